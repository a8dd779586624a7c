"""Column generation for the greatest mean gain, with a rising penalty on missing the target."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from extremal_solvers.arrays import EPSILON, Ints, unseen_rows
from extremal_solvers.clock import Clock, OutOfTime
from extremal_solvers.column_generation import ColumnFamily, Master, Mixture
from extremal_solvers.errors import SolverError
from extremal_solvers.phase_two.pricing import AscentPricing, Gains, ListedPricing, Pricing

# What a unit of artificial variable costs beside the gains: raised while any are left.
_PENALTIES = (10, 1e3, 1e5)
_MAX_ROUNDS = 400
_LEAST_PROFIT = 1e-10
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
    """A point takes one of `choices[j]` in each place j, and `start` holds a matching mixture.

    Up to `most_listed` points, pricing looks at them all; beyond, it is coordinate ascent.
    """

    family: ColumnFamily
    choices: Sequence[Ints]
    start: Ints
    most_listed: int
    tol: float

    def maximise(self, gains: Gains, clock: Clock, rng: np.random.Generator) -> Optimum:
        """When time runs out, the best so far is returned."""
        best = None
        try:
            for best in self._matches(gains, clock, rng):
                clock.record("phase two", best.bound - best.value, len(best.mixture.points))
        except OutOfTime:
            if best is None:
                raise
        if best is None:
            raise SolverError("Phase two lost the match to the target. Move it a little inside.")
        return best

    def _matches(self, gains: Gains, clock: Clock, rng: np.random.Generator) -> Iterator[Optimum]:
        """Each round's mixture, if it meets the target. Raises the penalty until the last does."""
        pricing, points = self._pricing(gains, clock, rng), self.start
        for penalty in _PENALTIES:
            master, worth = pricing.master(points, penalty)
            for candidate in self._rounds(pricing, master, worth, clock):
                if meets_target := self.family.error(candidate.mixture) <= self.tol:
                    yield candidate
            if meets_target:
                return
            points = np.concatenate([self.start, unseen_rows(master.points, self.start)])

    def _pricing(self, gains: Gains, clock: Clock, rng: np.random.Generator) -> Pricing:
        if math.prod(map(len, self.choices)) <= self.most_listed:
            return ListedPricing(self.family, gains, self.choices, clock)
        return AscentPricing(self.family, gains, self.choices, self.start, self.tol, clock, rng)

    def _rounds(
        self, pricing: Pricing, master: Master, worth: float, clock: Clock
    ) -> Iterator[Optimum]:
        """Column generation at one penalty: add the points whose merit beats the mixture's."""
        values = []
        for _ in range(_MAX_ROUNDS):
            mixture, master_duals = master.solve(clock)
            duals, own_gains = worth * master_duals, pricing.gains(mixture.points)
            values.append(float(own_gains @ mixture.weights))
            offers = pricing.offers(duals, mixture)
            offset, resolution = pricing.gains.offset, _RESOLUTION * pricing.gains.spread
            yield Optimum(mixture, offset + values[-1], offset + offers.bound, offset, resolution)

            mean_merit = (own_gains + self.family.scores(mixture.points, duals)) @ mixture.weights
            better = np.flatnonzero(offers.merits > mean_merit + _LEAST_PROFIT * pricing.gains.unit)
            best_first = better[np.argsort(-offers.merits[better], kind="stable")]
            fresh = unseen_rows(offers.points[best_first[: 2 * len(duals) + 32]], master.points)
            if not len(fresh) or pricing.has_settled(values):
                return
            master.add(fresh)
