"""Column generation for the greatest mean gain, with a rising penalty on missing the target."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from extremal_solvers.arrays import EPSILON, unseen_rows
from extremal_solvers.clock import Clock, OutOfTime
from extremal_solvers.column_generation import ColumnFamily, Mixture
from extremal_solvers.errors import SolverError
from extremal_solvers.phase_two.ascent import Gains, Places
from extremal_solvers.phase_two.pricing import AscentPricing, GainMaster, ListedPricing, Pricing

# What a unit of artificial variable costs beside the gains: raised while any are left. It starts
# low because it bounds the duals, and large duals slow the search.
_PENALTIES = (10, 1e3, 1e5)
# Only a guard: a search ends when no point is offered, or when it has settled.
_MAX_ROUNDS = 400
# How closely a master meets its rows, and so what share of the gains' spread it cannot see.
_RESOLUTION = 1e-12


@dataclass(frozen=True)
class Optimum:
    mixture: Mixture
    value: float
    #: No mixture that meets the target gains more. Infinite if pricing was only heuristic.
    bound: float
    #: The known gain nearest to zero. The search sees the gains less this.
    offset: float
    #: The least difference in value that the LP can tell.
    resolution: float

    @property
    def profits_by_missing(self) -> bool:
        """Whether the value beats the bound, by ten times what could be noise.

        Only a mixture that misses the target can. The miss is within the tolerance, but at the
        edge of what is feasible it may have bought any amount of gain.
        """
        return self.value - self.bound > 10 * self.resolution + 4 * EPSILON * abs(self.value)


@dataclass(frozen=True)
class PhaseTwo:
    """The points are those of `places`, and `start` is a mixture of them that meets the target.

    Up to `most_listed` points, pricing looks at them all; beyond, it is coordinate ascent.
    """

    family: ColumnFamily
    places: Places
    start: Mixture
    most_listed: int
    tol: float

    @property
    def is_listed(self) -> bool:
        return math.prod(map(len, self.places.choices)) <= self.most_listed

    def maximise(
        self,
        gains: Gains,
        clock: Clock,
        rng: np.random.Generator,
        near: Mixture | None = None,
        goal: float | None = None,
    ) -> Optimum:
        """When time runs out, the best so far is returned.

        An ascent begins from `near`, and stops once it has passed the `goal` or has no hope to.
        """
        family, start = self.family, self.start
        pricing: Pricing
        if self.is_listed:
            pricing = ListedPricing(family, gains, self.places.choices, start.points, clock)
        else:
            pricing = AscentPricing(
                family, gains, self.places, start, near or start, goal, self.tol, clock, rng
            )

        best = None
        try:
            for found in self._matches(pricing, clock):
                clock.record("phase two", found.bound - found.value, len(found.mixture.points))
                # An ascent's master is solved only roughly, and so its last may not be its best.
                if best is None or self.is_listed or found.value > best.value:
                    best = found
        except OutOfTime:
            if best is None:
                raise
        if best is None:
            raise SolverError("Phase two lost the match to the target. Move it a little inside.")
        return best

    def _matches(self, pricing: Pricing, clock: Clock) -> Iterator[Optimum]:
        """Each round's mixture, if it meets the target. Raises the penalty until the last does."""
        start, points = self.start.points, pricing.first_points
        for penalty in _PENALTIES:
            master, worth = pricing.master(points, penalty)
            for candidate in _rounds(pricing, master, worth, clock):
                meets_target = self.family.error(candidate.mixture) <= self.tol
                if meets_target:
                    yield candidate
            if meets_target:
                return
            points = np.concatenate([start, unseen_rows(master.points, start)])


def _rounds(pricing: Pricing, master: GainMaster, worth: float, clock: Clock) -> Iterator[Optimum]:
    """Column generation at one penalty. A unit of the master's cost is `worth` that much gain."""
    offset = pricing.gains.offset
    resolution = _RESOLUTION * pricing.gains.spread
    values = []
    for _ in range(_MAX_ROUNDS):
        mixture, duals = master.solve(clock)
        values.append(float(pricing.gains(mixture.points) @ mixture.weights))
        offers = pricing.offers(worth * duals, mixture, master.points)
        yield Optimum(mixture, offset + values[-1], offset + offers.bound, offset, resolution)
        if not len(offers.points) or pricing.has_settled(values):
            return
        master.add(offers.points)
