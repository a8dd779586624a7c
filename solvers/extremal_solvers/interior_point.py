"""A dense primal-dual interior-point method for the mixture with the least residual.

    minimise  Σ_plain |rᵢ| + Σ_squared ½ rᵢ² + c · w,   r = Aᵀ w,   w ≥ 0,   Σ w = 1.

It is Mehrotra's predictor-corrector method on the normal equations. A is dense, which suits BLAS
and not HiGHS.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from extremal_solvers.arrays import Floats, Mask, blocks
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
    over, under = slice(n, n + len(plain)), slice(n + len(plain), None)
    costs = np.concatenate([np.zeros(n) if prices is None else prices, np.ones(2 * len(plain))])
    right = np.append(np.zeros(m - 1), 1)

    def rows_of(x: Floats) -> Floats:
        rows: Floats = x[:n] @ matrix
        rows[plain] += x[over] - x[under]
        return rows

    def columns_of(y: Floats) -> Floats:
        return np.concatenate([matrix @ y, y[plain], -y[plain]])

    def newton(
        centring: Floats, factor: Floats, ratios: Floats, s: Floats, primal: Floats, dual: Floats
    ) -> tuple[Floats, Floats, Floats]:
        dx, dy = centring / s - ratios * dual, np.zeros(m)
        for _ in range(2):  # The second pass takes out the first one's rounding.
            missing = primal - rows_of(dx) - softness * dy
            step = scipy.linalg.cho_solve((factor, False), missing, check_finite=False)
            dx, dy = dx + ratios * columns_of(step), dy + step
        return dx, dual - columns_of(dy), dy

    # Long columns can carry little weight, and start with little.
    weights = 1 / np.einsum("ij,ij->i", matrix, matrix)
    weights /= weights.sum()
    start = (weights @ matrix)[plain]
    margin = max(float(np.abs(weights @ matrix)[:-1].sum()) / m, 1e-3)
    x = np.concatenate([weights, np.maximum(-start, 0) + margin, np.maximum(start, 0) + margin])
    s, y = np.concatenate([margin / weights, np.ones(2 * len(plain))]), np.zeros(m)
    y[-1] = -s[:n].min()

    best, least = CentralSolution(x[:n], s[:n], y[:-1]), np.inf
    for _ in range(_MAX_ITERATIONS):
        residual = (x[:n] @ matrix)[:-1]
        objective = np.abs(residual[plain]).sum() + residual[squared] @ residual[squared] / 2
        objective += costs[:n] @ x[:n]
        primal, dual = right - rows_of(x) - softness * y, costs - columns_of(y) - s
        gap = x @ s
        # The Lagrangian bound, which is what pricing will see of these duals.
        bound = y[-1] - (matrix @ y - costs[:n]).max() - softness @ y**2 / 2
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
