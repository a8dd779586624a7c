"""Solve a conic problem whose points are searched for: at rising penalties, with a phase one."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from extremal_solvers.conic.master import ConicMaster, MasterSolution
from extremal_solvers.conic.over_points import LEAST_PROVED_MISS
from extremal_solvers.conic.pricer import ConicPricer
from extremal_solvers.conic.problem import ConicProblem
from extremal_solvers.masters.columns import ColumnFamily
from extremal_solvers.runtime.arrays import Floats
from extremal_solvers.runtime.clock import Clock
from extremal_solvers.runtime.errors import Infeasible, Unbounded

# What a unit of miss costs, when the objective's largest coefficient is 1. It is raised while the
# master prefers to pay it. It starts low because it bounds the duals, and large ones slow a search.
_PENALTIES = (1e2, 1e4, 1e6)


@dataclass
class ConicOutcome:
    #: The best solution that meets the rows.
    best: MasterSolution | None = None
    #: No mixture has a lower objective. It is infinite if none meets the constraints.
    bound: float = -math.inf
    is_late: bool = False
    #: The duals of the rows that gave the bound, and the greatest score under them.
    bounding: tuple[Floats, float] | None = None


def minimise(
    family: ColumnFamily,
    master: ConicMaster,
    doubt: Callable[[Floats], float],
    clock: Clock,
    rng: np.random.Generator,
    goal: float | None = None,
) -> ConicOutcome:
    """The objective's coefficients must be at most 1. When time runs out, the best so far is given.

    `doubt` says by how much the mean score under some duals may differ from the one that is meant.
    With a `goal`, it stops once the objective is below that, or seems unable to get there.
    Raises `Unbounded` only if the constraints can be met.
    """
    problem = master.problem

    def search(stated: ConicProblem, penalty: float) -> ConicPricer:
        master.problem, master.penalty = stated, penalty
        pricer = ConicPricer(family, master, doubt, clock, rng, goal if stated.unit else None)
        pricer.run()
        return pricer

    def phase_one() -> ConicOutcome:
        found = search(problem.times(0), 1.0)
        bound = math.inf if found.bound > LEAST_PROVED_MISS else -math.inf
        return ConicOutcome(found.best, 0.0 if found.best else bound, found.is_late)

    try:
        return _phase_two(problem, search, phase_one) if problem.unit else phase_one()
    except (
        Infeasible
    ) as claim:  # The master can miss its ties, so only the constraints are at fault.
        ray = claim.args[0][: len(problem.b)]
        floor = problem.floor_of_ray(ray / np.abs(ray).max())
        # Moments are of about size 1, so prices this small cannot make up for the floor.
        is_proved = floor and floor.value > LEAST_PROVED_MISS + 1e3 * np.abs(floor.prices).sum()
        return ConicOutcome(bound=math.inf if is_proved else -math.inf)


def _phase_two(
    problem: ConicProblem,
    search: Callable[[ConicProblem, float], ConicPricer],
    phase_one: Callable[[], ConicOutcome],
) -> ConicOutcome:
    outcome = ConicOutcome()
    is_feasible = False
    for penalty in _PENALTIES:
        try:
            found = search(problem, penalty)
        except Unbounded:  # Perhaps only because a miss is too cheap.
            if is_feasible and penalty == _PENALTIES[-1]:
                raise
        else:
            candidates = filter(None, [found.best, outcome.best])
            best = min(candidates, key=lambda own: problem.objective(own.x), default=None)
            outcome.best, outcome.is_late = best, found.is_late
            if found.bound > outcome.bound:
                outcome.bound, outcome.bounding = found.bound, found.bounding
            if found.has_met or found.is_late:
                break
        if not (is_feasible or outcome.best):
            match = phase_one()
            if match.best is None:
                return ConicOutcome(None, max(outcome.bound, match.bound), match.is_late)
        is_feasible = True
    return outcome
