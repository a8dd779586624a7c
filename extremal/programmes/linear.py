"""The greatest mean of one function, over all the laws that have a correlation matrix.

This programme is stated directly, since loading CVXPY would take longer than solving it does.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from extremal.calibration.problem import Problem
from extremal.errors import SolverError
from extremal.programmes.found import Found
from extremal.programmes.functions import Function
from extremal.programmes.optimiser import Optimiser
from extremal.programmes.space import Expectation, Space
from extremal_solvers.conic.ascent import in_blocks
from extremal_solvers.conic.problem import Cone, ConicProblem
from extremal_solvers.runtime.arrays import EPSILON
from extremal_solvers.runtime.clock import Clock, OutOfTime

# How closely a master meets its rows, and so what share of the function's spread it cannot see.
_RESOLUTION = 1e-12
# A gap of this share of the value is not worth another attempt in other units.
_CLOSED = 1e-8


@dataclass(frozen=True)
class Greatest:
    found: Found
    value: float
    #: No law that has the matrix gives more. It is infinite if the points were only searched.
    bound: float
    #: The function's value nearest to zero. The solver sees the function less this.
    offset: float
    #: The least difference in value that the solver can tell.
    resolution: float

    @property
    def is_exact(self) -> bool:
        """Whether the bound exceeds the value only by its own allowance for rounding."""
        return abs(self.bound - self.value) <= 64 * EPSILON * self.resolution / _RESOLUTION

    @property
    def profits_by_missing(self) -> bool:
        """Whether the value beats the bound, by ten times what could be noise.

        Only a law that misses the matrix can. The miss is within the tolerance, but at the edge of
        what is feasible it may have bought any amount of gain.
        """
        return self.value - self.bound > 10 * self.resolution + 4 * EPSILON * abs(self.value)


def greatest_mean(
    space: Space,
    problem: Problem,
    function: Function,
    clock: Clock,
    rng: np.random.Generator,
    goal: float | None = None,
) -> Greatest:
    """When time runs out, the best so far. With a `goal`, a search only tries to pass that."""
    is_listed = space.may_list([Expectation(function, 1)])
    tried = space.listed if is_listed else space.first_points(space.fixed_rows + 1, rng)
    values = in_blocks(lambda points: space.values(function, points), tried, clock)
    # If the values straddle zero they stay as they are, and tiny ones keep their digits.
    offset, spread = float(np.clip(0, values.min(), values.max())), float(np.ptp(values))
    centred = replace(function, f=lambda argument: function.f(argument) - offset)

    pairs = problem.pairs
    count = len(pairs[0])
    conic = ConicProblem(
        P=scipy.sparse.csr_array((count + 1, count + 1)),
        c=np.append(np.zeros(count), -1),
        A=scipy.sparse.eye_array(count, count + 1, format="csr"),
        b=(problem.target - space.origins)[pairs] / space.slopes[pairs],
        cones=[Cone("zero", count)],
        moments=np.arange(count + 1),
    )
    wanted = [Expectation(centred, spread or 1.0)]
    lowest = None if goal is None else offset - goal
    optimiser = Optimiser(space, problem.target, wanted, conic, clock, rng, goal=lowest)

    best, value, bound, is_late = None, -math.inf, math.inf, False
    for attempt in optimiser.attempts():
        is_late = attempt.is_late
        if attempt.bound < math.inf:
            bound = min(bound, -attempt.bound)
        if attempt.found and attempt.means and problem.matches(attempt.found.model):
            best, value = attempt.found, float(attempt.means.values[-1])
        if best and (not is_listed or bound - value <= _CLOSED * abs(value) + _RESOLUTION * spread):
            break
    if best is None:
        if is_late:
            raise OutOfTime
        raise SolverError("The search lost the match to the target. Move it a little inside.")
    return Greatest(best, offset + value, offset + bound, offset, _RESOLUTION * spread)
