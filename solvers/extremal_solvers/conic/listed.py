"""Solve a scaled conic problem whose points are all listed: by POT, HiGHS or Clarabel."""

import math
import warnings

import numpy as np

from extremal_solvers.conic.listing import Listing
from extremal_solvers.conic.over_points import Outcome, OverPoints
from extremal_solvers.conic.problem import ConicProblem
from extremal_solvers.conic.sparse_masters import (
    Basis,
    ListedSettings,
    Optimum,
    Rows,
)
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.clock import Clock

_SETTINGS = ListedSettings()


class Listed(OverPoints):
    def __init__(
        self, problem: ConicProblem, listing: Listing, sizes: Floats, tails: Floats, clock: Clock
    ) -> None:
        super().__init__(problem, problem, listing, sizes, tails, clock)
        self._listing = listing

    def by_network_simplex(self) -> Outcome:
        """For two marginals, a linear objective and no constraint."""
        import ot

        problem, listing = self._problem, self._listing
        x, z = np.zeros(len(problem.c)), np.zeros(len(problem.b))
        costs = listing.costs(-problem.c[problem.moments] / self._sizes)
        first, second = np.split(listing.masses, [listing.takes[1, 0]])
        lowest = costs.min()  # POT needs costs that are not negative.
        capped = np.minimum(costs - lowest, _SETTINGS.largest_entry).reshape(len(first), -1)
        with warnings.catch_warnings(action="ignore"):  # Whatever it gives is checked.
            plan, log = self._clock.run(lambda: ot.emd(first, second, capped, 10**9, log=True))
        points = np.flatnonzero(plan)
        potentials = np.append(log["u"] + lowest, log["v"])
        value = float(plan.ravel()[points] @ costs[points])
        self._keep(Optimum(points, plan.ravel()[points], x, z, potentials, value, z))
        self._outcome.pool = points
        return self._outcome

    def by_conic_solver(self, pool: Ints, basis: Basis | None, rng: np.random.Generator) -> Outcome:
        """Raises `Unbounded` only if the constraints can be met."""
        if self._listing.has_a_banned_value:
            return Outcome(bound=math.inf)
        listing = self._listing
        rows = len(self._problem.b) + listing.pair_count + len(listing.masses)
        if not self._problem.is_linear or len(listing) <= _SETTINGS.all_at_once_per_row * rows:
            pool = np.arange(len(listing))
        self._outcome.basis = basis
        return self._from_pool(pool[~listing.is_banned[pool]], rng)

    def _pricer(self, rows: Rows, rng: np.random.Generator) -> "_Pricer":
        return _Pricer(rows, self._listing, self._clock, rng)

    def _exact_law(self, optimum: Optimum) -> tuple[Ints, Floats]:
        problem, listing = self._problem, self._listing
        prices = -problem.gradient(optimum.x, optimum.z)[problem.moments] / self._sizes
        reduced = listing.reduced(listing.costs(prices), optimum.potentials)
        used = optimum.weights > 0
        return listing.with_exact_marginals(optimum.points[used], optimum.weights[used], reduced)

    def _least_mean_cost(self, prices: Floats, guess: Floats) -> tuple[float, Floats]:
        potentials = self._listing.feasible_potentials(self._listing.costs(prices), guess)
        return self._listing.bound(potentials), potentials


class _Pricer:
    """Looks at every point."""

    def __init__(
        self,
        rows: Rows,
        listing: Listing,
        clock: Clock,
        rng: np.random.Generator,
    ) -> None:
        self._rows, self._listing, self._clock, self._rng = rows, listing, clock, rng
        self.latest: Optimum | None = None
        #: The duals with the highest estimated bound, and their reduced costs.
        self.best: Optimum | None = None
        self._best_bound = -math.inf
        self._best_reduced: Floats | None = None

    def price(self, optimum: Optimum) -> Ints | None:
        rows, listing, settings = self._rows, self._listing, self._rows.settings
        self.latest = optimum
        stage = "phase one" if rows.is_elastic else "programme"
        if len(optimum.points) == len(listing) or (rows.is_elastic and optimum.value < 1e-12):
            self._clock.record(stage, 0, len(optimum.points))
            return None
        gradient = rows.problem.gradient(optimum.x, optimum.z)[rows.problem.moments]
        reduced = listing.reduced(listing.costs(-gradient / rows.sizes), optimum.potentials)
        self._clock.spend(30 * listing.takes.size)

        # Each value's mass could at best move to its cheapest point.
        by_value = np.minimum(listing.least_by_value(reduced, listing.rarest), 0)
        saving = min(float(-listing.masses @ by_value), max(float(-reduced.min()), 0))
        if optimum.value - saving > self._best_bound:
            self.best, self._best_bound, self._best_reduced = (
                optimum,
                optimum.value - saving,
                reduced,
            )
        self._clock.record(stage, optimum.value - self._best_bound, len(optimum.points))

        is_profitable = reduced * listing.capacities < -settings.least_profit
        is_profitable[optimum.points] = False
        profitable = np.flatnonzero(is_profitable)
        batch = len(rows.right)
        if len(profitable) <= 2 * batch:
            return profitable if len(profitable) else None
        assert self._best_reduced is not None
        # The duals swing, so the points are ranked at duals nearer the best ones.
        ranking = settings.smoothing * self._best_reduced + (1 - settings.smoothing) * reduced
        ranking = ranking[profitable]
        by_value = listing.cheapest_among(profitable, ranking)
        cheapest = np.argpartition(ranking * listing.capacities[profitable], batch)[:batch]
        # The very best are much alike, so some are drawn from all that would help.
        drawn = self._rng.integers(len(profitable), size=batch // 2 + 1)
        return np.unique(np.concatenate([by_value, profitable[cheapest], profitable[drawn]]))
