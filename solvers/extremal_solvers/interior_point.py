"""A dense primal-dual interior-point method for the mixture with the least residual.

    minimise  Σ_plain |rᵢ| + Σ_squared ½ rᵢ² + c · w,   r = Aᵀ w + u,   w ≥ 0,   Σ w = 1,

where each |uᵢ| is at most that row's slack, which is usually zero.

It is Mehrotra's predictor-corrector method on the normal equations. A is dense, which suits BLAS
and not HiGHS.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy

from extremal_solvers.arrays import Floats, Mask, blocks, offsets_of
from extremal_solvers.clock import Clock
from extremal_solvers.errors import SolverError

_MAX_ITERATIONS = 60
_OPERATIONS_BETWEEN_CHECKS = 1e10


@dataclass(frozen=True)
class CentralSolution:
    weights: Floats
    #: Each column's reduced cost.
    slacks: Floats
    duals: Floats


def least_residual(
    matrix: Floats,
    squared: Mask,
    slack: Floats,
    *,
    tol: float,
    relative_gap: float,
    clock: Clock,
    prices: Floats | None = None,
) -> CentralSolution:
    """`matrix` has a row for each weight, and a last column of ones that `squared` leaves out.

    Stops when every residual is within `tol`, or the objective is within `relative_gap` of least.
    With `prices` c, it takes both.
    """
    n, m = matrix.shape
    plain, softness = np.flatnonzero(~squared), np.append(squared, 0).astype(float)
    boxed = np.flatnonzero(slack > 0)
    # After the weights come the two signs of each plain residual. Then u = (rise − fall) / 2, where
    # rise + fall stays at twice the slack.
    edges = offsets_of([n, len(plain), len(plain), len(boxed), len(boxed)])
    _, over, under, rise, fall = itertools.starmap(slice, itertools.pairwise(edges))
    costs = np.zeros(edges[-1])
    costs[:n], costs[over], costs[under] = 0 if prices is None else prices, 1, 1
    right = np.append(np.zeros(m - 1), 1)

    def rows_of(x: Floats) -> Floats:
        rows: Floats = x[:n] @ matrix
        rows[plain] += x[over] - x[under]
        rows[boxed] += (x[rise] - x[fall]) / 2
        return rows

    def columns_of(y: Floats) -> Floats:
        return np.concatenate([matrix @ y, y[plain], -y[plain], y[boxed] / 2, -y[boxed] / 2])

    def keep_in_box(dx: Floats, ratios: Floats) -> Floats:
        """The change in the duals of rise + fall, spread over the variables, that cancels dx's."""
        change = np.zeros_like(dx)
        change[rise] = change[fall] = -(dx[rise] + dx[fall]) / (ratios[rise] + ratios[fall])
        return change

    def newton(
        centring: Floats, factor: Floats, ratios: Floats, s: Floats, primal: Floats, dual: Floats
    ) -> tuple[Floats, Floats, Floats]:
        dx, dy, ds = centring / s - ratios * dual, np.zeros(m), dual
        for refinement in range(3):  # The last pass takes out the rounding of the one before.
            if refinement:
                missing = primal - rows_of(dx) - softness * dy
                step = scipy.linalg.cho_solve((factor, False), missing, check_finite=False)
                dx, dy = dx + ratios * columns_of(step), dy + step
            change = keep_in_box(dx, ratios)
            dx, ds = dx + ratios * change, ds - change
        return dx, ds - columns_of(dy), dy

    # Long columns can carry little weight, and start with little.
    weights = 1 / np.einsum("ij,ij->i", matrix, matrix)
    weights /= weights.sum()
    start = (weights @ matrix)[plain]
    margin = max(float(np.abs(weights @ matrix)[:-1].sum()) / m, 1e-3)
    signed = np.maximum(-start, 0) + margin, np.maximum(start, 0) + margin
    x = np.concatenate([weights, *signed, slack[boxed], slack[boxed]])
    s, y = np.concatenate([margin / weights, np.ones(len(x) - n)]), np.zeros(m)
    y[-1] = -s[:n].min()

    best, least = CentralSolution(x[:n], s[:n], y[:-1]), np.inf
    for _ in range(_MAX_ITERATIONS):
        residual = (x[:n] @ matrix)[:-1]
        residual -= np.clip(residual, -slack, slack)
        objective = np.abs(residual[plain]).sum() + residual[squared] @ residual[squared] / 2
        objective += costs[:n] @ x[:n]
        primal, dual = right - rows_of(x) - softness * y, costs - columns_of(y) - s
        # The dual of rise + fall is free, and takes up what their residuals have in common.
        dual[rise], dual[fall] = (dual[rise] - dual[fall]) / 2, (dual[fall] - dual[rise]) / 2
        gap = x @ s
        # The Lagrangian bound, which is what pricing will see of these duals.
        bound = y[-1] - (matrix @ y - costs[:n]).max() - softness @ y**2 / 2
        bound -= slack @ np.abs(y[:-1])
        closed = objective - bound <= relative_gap * abs(objective)
        met = np.abs(residual).max(initial=0) <= tol
        if (closed or met) if prices is None else closed and (met or gap < tol):
            return CentralSolution(x[:n], s[:n], y[:-1])
        merit = objective - costs[:n] @ x[:n] + gap + np.abs(dual) @ x
        if merit < least:
            best, least = CentralSolution(x[:n], s[:n], y[:-1]), merit
        if merit > 10 * least or gap < 1e-6 * tol:
            break
        ratios = x / s
        diagonal = softness.copy()
        diagonal[plain] += ratios[over] + ratios[under]
        diagonal[boxed] += 1 / (1 / ratios[rise] + 1 / ratios[fall])
        factor = _factorise(matrix, ratios[:n], diagonal, clock)

        system = factor, ratios, s, primal, dual
        dx, ds, dy = newton(-x * s, *system)
        predicted = (x + min(1, _reach(x, dx)) * dx) @ (s + min(1, _reach(s, ds)) * ds)
        dx, ds, dy = newton((predicted / gap) ** 3 * gap / len(x) - x * s - dx * ds, *system)
        along, across = min(1, 0.99 * _reach(x, dx)), min(1, 0.99 * _reach(s, ds))
        if squared.any():
            along = across = min(along, across)
        x, s, y = x + along * dx, s + across * ds, y + across * dy
    return best


def _factorise(matrix: Floats, ratios: Floats, diagonal: Floats, clock: Clock) -> Floats:
    """The upper Cholesky factor of Aᵀ diag(ratios) A + diag(diagonal)."""
    normal = np.diag(diagonal)
    for rows in blocks(len(matrix), int(_OPERATIONS_BETWEEN_CHECKS / len(diagonal) ** 2)):
        clock.check()
        scaled = matrix[rows] * np.sqrt(ratios[rows, None])
        normal += scaled.T @ scaled
    entries, lift = normal.diagonal().copy(), 1e-15
    while lift < 1:
        np.fill_diagonal(normal, entries * (1 + lift))
        try:
            return clock.run(lambda: np.linalg.cholesky(normal)).T
        except np.linalg.LinAlgError:  # Dependent rows, rounded the wrong way.
            lift *= 100
    raise SolverError("The interior-point method broke down. Try solver='simplex'.")


def _reach(values: Floats, step: Floats) -> float:
    """How far along the step the values stay positive."""
    return 1 / max(float((-step / values).max()), 1e-300)
