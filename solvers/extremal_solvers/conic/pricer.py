"""Pricing for a conic master, with a proved bound wherever the greatest score can be bounded.

For duals y of the rows, and a floor on objective + y · moments over the problem's own constraints,

    objective ≥ floor + y · target − the greatest score y · column of any point.

That holds for every mixture that meets the constraints, whatever y is. With no objective, a bound
above zero proves that no mixture does.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from extremal_solvers.column_generation.loop import generate_columns
from extremal_solvers.conic.master import ConicMaster, MasterSolution
from extremal_solvers.conic.over_points import LEAST_PROVED_MISS
from extremal_solvers.masters.columns import (
    FINAL_NODES,
    QUICK_NODES,
    CandidateColumns,
    ColumnFamily,
    Mixture,
    score_rounding,
)
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.clock import Clock, OutOfTime

# A master that misses its rows by less than this in all has met them.
_MET = 1e-8
# The gap to aim for, beside the objective's largest coefficient. The master has two more digits.
_GAP = 2e-8
# Progress comes in fits. The search has stalled if so many rounds close next to none of the gap.
_WINDOW = 12
_NEXT_TO_NONE = 0.95
# The share of the time that is kept for a last, long try at a bound.
_FINAL_SHARE = 0.1
# That try may find better points, and the search then goes on. But each try takes seconds.
_MOST_FINALS = 3
# The share of the gap that is spent on keeping rare values out of pricing.
_STEADYING = 0.1
# The master's duals swing, so pricing first tries them mixed with this share of the best so far.
# More makes them lag.
_SMOOTHING = 0.5
# The master's own duals are priced too, if that leaves fewer useful points than this for each row.
_FEW_PER_ROW = 0.25
# A pool grows while the search is stuck, but not past this, as a round takes time in proportion.
_LARGEST_POOL = 4000


@dataclass(frozen=True)
class _Prices:
    duals: Floats
    #: The bound on the objective is this less the greatest score.
    offset: float

    def towards(self, other: "_Prices", share: float) -> "_Prices":
        """A mean of two valid bounds is one too."""
        return _Prices(
            (1 - share) * self.duals + share * other.duals,
            (1 - share) * self.offset + share * other.offset,
        )


class ConicPricer:
    """The search at one penalty."""

    def __init__(
        self,
        family: ColumnFamily,
        master: ConicMaster,
        doubt: Callable[[Floats], float],
        clock: Clock,
        rng: np.random.Generator,
        goal: float | None = None,
    ) -> None:
        self._goal = goal
        self._family, self._master, self._doubt = family, master, doubt
        self._whole_clock, self._rng = clock, rng
        self._clock = clock if family.is_listed else clock.share(1 - _FINAL_SHARE)
        self._problem = master.problem
        self._target = family.target.copy()
        self._target[self._problem.rows] = 0
        self._gaps: list[float] = []
        self._finals = 0
        #: The dual bound that would hold if no better point exists than was seen, and its prices.
        self._estimated_bound = -math.inf
        self._best_prices: _Prices | None = None
        self.best: MasterSolution | None = None
        self.bound = -math.inf
        self.bounding: tuple[Floats, float] | None = None
        #: Whether the last master met its rows.
        self.has_met = False
        self.is_late = False

    def run(self) -> None:
        try:
            if self._problem.unit and not self._family.is_listed:
                self._bound_without_constraints()
            generate_columns(self._master, self, self._clock)
        except OutOfTime:
            self.is_late = True
            with contextlib.suppress(OutOfTime):
                self._try_hard()

    def _bound_without_constraints(self) -> None:
        """With duals of zero. Early duals can prove less: say, that a chance is below 2.5."""
        x, z = np.zeros(len(self._problem.c)), np.zeros(len(self._problem.b))
        prices = self._prices(x, z, np.zeros(len(self._target)))
        if prices.offset > -math.inf:
            self._price_exactly(prices, QUICK_NODES, self._clock)

    def price(self, solution: MasterSolution) -> Ints | None:
        objective = self._problem.objective(solution.x)
        self.has_met = solution.miss <= _MET
        if self.has_met:
            # Of equally good solutions, the latest has the best duals.
            if self.best is None or objective <= self._problem.objective(self.best.x) + _GAP:
                self.best = solution
            if not self._problem.unit or (self._goal is not None and objective < self._goal):
                return None
        paid = 0.0 if self.has_met else self._master.penalty * solution.miss
        value = objective + paid
        # Once no point could save half of what is paid, the rows will not be met at this penalty.
        wanted_gap = max(_GAP * max(1, abs(value)), paid / 2)

        gap = self._gaps[-1] if self._gaps else _GAP
        candidates = self._candidates(solution, gap)
        # If all that is left of the gap went on steadying, the master need not be solved again.
        while candidates.empty and wanted_gap < value - self._estimated_bound < gap / 2:
            gap = value - self._estimated_bound
            candidates = self._candidates(solution, gap)
        self._gaps.append(max(value - self._estimated_bound, 0))
        self._clock.record("programme", self._gaps[-1], len(self._master.points))
        if self.has_met and self._goal is not None and self._estimated_bound > self._goal:
            return None
        if self._gaps[-1] > wanted_gap and not self._has_stalled():
            if self._gaps[-1] > _NEXT_TO_NONE * min(self._gaps[:-1], default=math.inf):
                # Points with no weight still steady the duals. Dropping them now could cycle.
                grown = min(len(self._master.points), _LARGEST_POOL)
                self._master.room = max(self._master.room, grown)
            return candidates.fresh

        if self._problem.unit and not self.has_met:
            return None  # A higher penalty, or phase one, comes next.
        better = self._try_hard()
        candidates.offer(better)
        estimate_before = self._estimated_bound
        self._lower_estimate(better)
        is_refuted = self._estimated_bound < estimate_before - wanted_gap
        if is_refuted and self._finals < _MOST_FINALS and not candidates.empty:
            return candidates.fresh
        return None

    def _candidates(self, solution: MasterSolution, gap: float) -> CandidateColumns:
        prices = self._steadied(self._prices(solution.x, solution.z, solution.duals), gap)
        candidates = CandidateColumns(self._family, self._master.points, prices.duals)
        if self._best_prices is not None:
            smoothed = prices.towards(self._best_prices, _SMOOTHING)
            candidates.offer(self._look(smoothed, solution.mixture))
        if len(candidates.fresh) < _FEW_PER_ROW * len(prices.duals):
            candidates.offer(self._look(prices, solution.mixture))
        return candidates

    def _look(self, prices: _Prices, near: Mixture) -> Ints:
        """Points that score high at these prices. The prices are kept if they are the best yet."""
        found = CandidateColumns(self._family, self._master.points, prices.duals)
        found.offer(self._price_exactly(prices, QUICK_NODES, self._clock))
        found.search(near, self._clock, self._rng)
        self._lower_estimate(found.fresh)
        if prices.offset - found.top_score >= self._estimated_bound:
            self._estimated_bound, self._best_prices = prices.offset - found.top_score, prices
        return found.fresh

    def _prices(self, x: Floats, z: Floats, duals: Floats) -> _Prices:
        rows, duals = self._problem.rows, duals.copy()
        floor = self._problem.floor(x, z) if self._problem.unit else self._problem.floor_of_ray(z)
        if floor is None:
            return _Prices(duals, -math.inf)
        duals[rows] = floor.prices
        rounding = score_rounding(floor.prices) + self._doubt(duals)
        return _Prices(duals, floor.value + math.fsum(duals * self._target) - rounding)

    def _steadied(self, prices: _Prices, gap: float) -> _Prices:
        """A point with a rare value can score high and yet matter little, as it can carry next to
        no weight. Lowering a fixed row's dual by ε / target hides it, and costs the bound ε."""
        fixed = np.flatnonzero(self._target)
        each = _STEADYING * min(gap, 1) / max(len(fixed), 1)
        duals = prices.duals.copy()
        duals[fixed] -= each / self._target[fixed]
        return _Prices(duals, prices.offset - each * len(fixed))

    def _lower_estimate(self, points: Ints) -> None:
        if self._best_prices is not None and len(points):
            top_score = float(self._family.scores(points, self._best_prices.duals).max())
            self._estimated_bound = min(self._estimated_bound, self._best_prices.offset - top_score)

    def _try_hard(self) -> Ints:
        """Bound the scores at the best prices, if that could prove anything new."""
        points = self._master.points[:0]
        is_settled = self.bound > LEAST_PROVED_MISS or self._estimated_bound <= LEAST_PROVED_MISS
        if self._best_prices is None or self._estimated_bound <= self.bound + _GAP:
            return points
        if not self._problem.unit and is_settled:
            return points
        self._finals += 1
        points = self._price_exactly(
            self._best_prices, FINAL_NODES / 4, self._whole_clock.share(0.5)
        )
        if self._target.any() and _GAP < self._estimated_bound - self.bound < math.inf:
            # The bound falls short, and rare values are the usual cause.
            steadier = self._steadied(self._best_prices, self._estimated_bound - self.bound)
            self._price_exactly(steadier, FINAL_NODES / 4, self._whole_clock)
        return points

    def _price_exactly(self, prices: _Prices, nodes: float, clock: Clock) -> Ints:
        greatest, points, _ = self._family.maximum(prices.duals, nodes, clock)
        if prices.offset - greatest > self.bound:
            self.bound, self.bounding = prices.offset - greatest, (prices.duals, greatest)
        return points

    def _has_stalled(self) -> bool:
        if len(self._gaps) <= _WINDOW:
            return False
        return not min(self._gaps[-_WINDOW:]) < _NEXT_TO_NONE * self._gaps[-1 - _WINDOW]
