"""Solve a transport problem on the whole lattice or by generating points, then recheck it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from extremal_solvers.arrays import Floats, Ints, unseen_rows
from extremal_solvers.transport.backends import Backend, CvxpyBackend, HighsBackend
from extremal_solvers.transport.flow import solve_as_flow
from extremal_solvers.transport.northwest import solve_by_northwest_corner
from extremal_solvers.transport.problem import TransportProblem

_LP_BACKENDS: dict[str, type[Backend]] = {"highs": HighsBackend, "cvxpy": CvxpyBackend}
#: These take two marginals only, and work on the whole lattice in exact integers.
DIRECT_BACKENDS = {"networkx": solve_as_flow, "northwest": solve_by_northwest_corner}
BACKENDS = (*_LP_BACKENDS, *DIRECT_BACKENDS)

_MAX_ROUNDS = 2000
_SMOOTHING = (0.0, 0.5, 0.9, 0.99)
_LEAST_PROFIT = 1e-9
_GAP_TOLERANCE = 1e-8
_MARGINAL_TOLERANCE = 1e-9


@dataclass(frozen=True)
class TransportSolution:
    points: Ints
    masses: Floats
    duals: list[Floats]
    objective: float
    gap: float
    marginal_error: float
    columns: int

    @property
    def optimal(self) -> bool:
        small_gap = abs(self.gap) <= _GAP_TOLERANCE * max(1, abs(self.objective))
        return small_gap and self.marginal_error <= _MARGINAL_TOLERANCE


def solve_transport(
    problem: TransportProblem, backend: str, *, generate: bool, on_gap: Callable[[float], None]
) -> TransportSolution:
    if backend in DIRECT_BACKENDS:
        return _recheck(problem, *DIRECT_BACKENDS[backend](problem), problem.lattice_size)
    master = _LP_BACKENDS[backend](problem)
    points = _first_points(problem) if generate else problem.lattice()
    # Feasible duals, since yᵢyⱼ ≤ ½(yᵢ² + yⱼ²).
    anchor = np.concatenate(problem.scores) ** 2 * (len(problem.scores) - 1) / 2
    anchor_bound = float(anchor @ problem.supply)
    for _ in range(_MAX_ROUNDS):
        masses, duals = master.solve_with(points)
        solution = _recheck(problem, master.points, masses, duals, len(master.points))
        on_gap(solution.gap)
        # The LP is degenerate and its duals swing, so also price nearer the best duals seen.
        found = []
        for pull in _SMOOTHING:
            smoothed = pull * anchor + (1 - pull) * duals
            found.append(problem.candidates(smoothed))
            bound = smoothed @ problem.supply + problem.profits(found[-1], smoothed).max()
            if bound < anchor_bound:
                anchor, anchor_bound = smoothed, bound
        points = np.concatenate(found)
        points = unseen_rows(points[problem.profits(points, duals) > _LEAST_PROFIT], master.points)
        if not len(points):
            break
    return solution


def _first_points(problem: TransportProblem) -> Ints:
    """Each value beside the modes of the others: a start that knows nothing of the answer."""
    points = np.tile([np.argmax(masses) for masses in problem.masses], (len(problem.supply), 1))
    for j, start in enumerate(problem.offsets[:-1]):
        size = len(problem.masses[j])
        points[start : start + size, j] = np.arange(size)
    return unseen_rows(points, points[:0])


def _recheck(
    problem: TransportProblem, points: Ints, masses: Floats, duals: Floats, columns: int
) -> TransportSolution:
    """Measure feasibility and the duality gap without trusting the solver."""
    points, masses = points[masses > 0], masses[masses > 0]
    missed = np.abs(problem.incidence(points).T @ masses - problem.supply)
    tables = [table.copy() for table in np.split(duals, problem.offsets[1:-1])]
    # Raising one table by the largest profit left makes the duals feasible on the whole lattice.
    tables[0] += problem.profits(problem.candidates(duals), duals).max()
    objective = float(problem.gains(points) @ masses)
    return TransportSolution(
        points,
        masses,
        tables,
        objective,
        gap=float(np.concatenate(tables) @ problem.supply) - objective,
        marginal_error=float(np.add.reduceat(missed, problem.offsets[:-1]).max()),
        columns=columns,
    )
