"""The search for the two ends of a range, and the test of whether each is proved."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from extremal.calibration.calibrate import calibrate_on_clock
from extremal.calibration.problem import Problem
from extremal.couplings.base import Coupling
from extremal.ejd.mixture import ExtremeMixture
from extremal.errors import CalibrationError
from extremal.programmes.functions import Function
from extremal.programmes.linear import Greatest, greatest_mean
from extremal.programmes.optimiser import SPACES, check_dense_rows
from extremal.programmes.space import Expectation
from extremal.risk.bounds.levels import Level
from extremal_solvers.runtime.arrays import EPSILON, Floats
from extremal_solvers.runtime.clock import Clock, OutOfTime

# The relative accuracy to which a range counts as proved, as `Range` promises.
_PROVED = 1e-6
# Only a guard: with weights that are not whole numbers, a quantile can creep by tiny steps.
_MAX_QUANTILE_STEPS = 100
# The share of the time left that one step may use. A quantile takes several steps each way.
_STEP_SHARE = 0.2
# At the edge of what is feasible, a miss too small for the LP to see can buy many times as much
# chance. A quantile must clear its level by this many times the LP's resolution.
_CLEARANCE = 100
# Strides stop at this share of the total's standard deviation, however small a weight is.
_FINEST_STRIDE = 0.01


@dataclass(frozen=True)
class End:
    value: float
    model: Coupling
    is_proved: bool
    #: False if the value may be owed to what the tables or the LP leave out.
    is_attained: bool = True


class MatchingModels:
    """All the models of one family that match a target, and the weighted total under them."""

    def __init__(
        self, problem: Problem, method: str, weights: Floats, clock: Clock, rng: np.random.Generator
    ) -> None:
        self._problem, self.weights, self._clock, self._rng = problem, weights, clock, rng
        self.space = space = SPACES[method](problem.components)
        self.is_listed = space.may_list([Expectation(self.of_total(np.abs), 1)])
        if not self.is_listed and method == "extreme":
            check_dense_rows(space, len(problem.pairs[0]) + 1, "")
        solver = "explicit" if method == "extreme" else "auto"
        match = calibrate_on_clock(problem, method, solver, clock.aside(), rng)
        if match.status != "matched":
            message = f"No model matches, so there is no range. {match.summary()}"
            if match.status == "outside_family":
                message += " method='lattice' covers every joint law."
            raise CalibrationError(message)
        if isinstance(match.model, ExtremeMixture):
            space.pool = 1 - 2 * match.model.structures

        laws = problem.components.marginals
        largest_total = np.abs(weights) @ [np.abs(law.values).max() for law in laws]
        #: Totals that differ by less than this are one total, rounded in two ways. A sum of J
        #: products errs by about J · EPSILON of its size, and the factor 4 covers two with room.
        self.rounding = float(4 * (len(laws) + 2) * EPSILON * largest_total)
        # A clipped count moves by 1 or more. So the mean square of that move bounds both its chance
        # and its mean size.
        clipped = np.array([law.truncation_error**2 * law.variance for law in laws])
        for j, (law, kept) in enumerate(zip(laws, space.kept, strict=True)):
            cut = law.values - np.clip(law.values, *law.values[kept][[0, -1]])
            clipped[j] += law.probabilities @ np.abs(cut)
        #: The most that truncation changes a probability, and the mean of a stop-loss payment.
        self.truncated_chance = float(clipped[weights != 0].sum())
        self.truncated_amount = float(np.abs(weights) @ clipped)
        # The target is met, as in calibration, by the correlations of the marginals' tables.
        space.pair_tails = np.maximum(space.pair_tails - space.truncation_errors, 0)

    def of_total(self, payoff: Callable[[Floats], Floats]) -> Function:
        return Function.of_total(self._problem.components, payoff, self.weights)

    def maximise(self, function: Function, share: float, goal: float | None = None) -> Greatest:
        """Use at most a `share` of the time left."""
        clock = self._clock.share(share)
        return greatest_mean(self.space, self._problem, function, clock, self._rng, goal)

    def law(self, best: Greatest) -> tuple[Floats, Floats]:
        """The totals under a model, with repeats, and their masses."""
        return best.found.law_of_total(self.weights)


def ends_of_mean(models: MatchingModels, gain: Function, truncated: float = 0) -> tuple[End, End]:
    """The least and the greatest mean gain. `truncated` bounds what the tables leave out of it."""
    # The least gain is minus the greatest loss.
    low = models.maximise(replace(gain, f=lambda argument: -gain.f(argument)), 0.5)
    high = models.maximise(gain, 1)

    # The true end lies within the gap to its dual bound, give or take what the LP cannot see.
    doubt = max(end.bound - end.value + end.resolution for end in (low, high))
    size = max(abs(end.value - end.offset) for end in (low, high))
    offset_rounding = 4 * EPSILON * abs(high.offset)
    is_solved = doubt <= _PROVED * size + offset_rounding
    is_whole = truncated <= _PROVED * max(abs(low.value), abs(high.value))
    is_proved = is_solved and is_whole and not (low.profits_by_missing or high.profits_by_missing)
    return (
        End(0.0 - low.value, low.found.model, is_proved),  # Never −0.0.
        End(high.value, high.found.model, is_proved),
    )


def ends_of_quantile(models: MatchingModels, level: Level) -> tuple[End, End]:
    """The least and the greatest quantile of the total."""
    any_match = models.maximise(models.of_total(np.zeros_like), 0.5, goal=-math.inf)
    lower = _push_quantile(models, any_match, level, way=-1)
    upper = _push_quantile(models, any_match, level, way=1)
    return lower, upper


def _push_quantile(models: MatchingModels, best: Greatest, level: Level, way: int) -> End:
    """Move the quantile down (way = −1) or up (way = 1) as far as it will go.

    A quantile is not linear in the model, but the chance of passing a given total is. So each step
    optimises that chance at a total `stride` beyond the present quantile. An exact search needs no
    stride, since its optimum leaps far by itself. A heuristic one strides on until it fails, and
    then bisects. Both end when they fail to pass the quantile itself.
    """
    quantile = level.quantile(*models.law(best))
    deviation = _deviation(*models.law(best))
    finest = max(np.abs(models.weights).min(), _FINEST_STRIDE * deviation)
    stride = 0.0 if models.is_listed else _rounded_down(deviation, finest)
    out_of_reach = way * math.inf
    is_last = False
    with suppress(OutOfTime):
        for _ in range(_MAX_QUANTILE_STEPS):
            aim = quantile + way * stride
            gains = _gains_past(models, level, aim, way)
            found = models.maximise(gains, _STEP_SHARE, goal=-way * level.goal)
            moved = level.quantile(*models.law(found))
            if way * (moved - quantile) > models.rounding:
                best, quantile = found, moved
            elif stride == 0:
                is_last = _none_goes_past(models, level, found, way)
                break
            if way * (moved - aim) <= models.rounding:
                out_of_reach = aim
            gap = way * (out_of_reach - quantile)
            if abs(gap) <= models.rounding:
                break
            stride = _rounded_down(min(stride, gap / 2), finest)
    is_attained = _is_attained(models, level, best, quantile)
    is_proved = is_last and is_attained and not best.profits_by_missing
    return End(quantile, best.found.model, is_proved, is_attained)


def _rounded_down(stride: float, finest: float) -> float:
    """A whole number of the finest strides, so that no two aims mean the same total."""
    return finest * math.floor(stride / finest) if stride > 0 else 0.0


def _deviation(totals: Floats, masses: Floats) -> float:
    return math.sqrt(masses @ (totals - masses @ totals) ** 2)


def _gains_past(models: MatchingModels, level: Level, x: float, way: int) -> Function:
    """Gains whose mean exceeds −way · level.goal if the quantile lies past x, in that direction."""
    payoff = level.payoff(x + way * models.rounding)
    return models.of_total(lambda totals: -way * payoff(totals))


def _none_goes_past(models: MatchingModels, level: Level, found: Greatest, way: int) -> bool:
    """Whether the dual bound on `_gains_past` x shows that no model's quantile lies past x."""
    doubt = found.resolution + models.truncated_chance
    # The doubt covers rounding, which in the bound would hide a tie with the level.
    greatest = found.value if found.is_exact else found.bound
    if way > 0:
        return level.is_surely_reached(-greatest, doubt)
    return level.is_surely_missed(greatest, doubt)


def _is_attained(models: MatchingModels, level: Level, found: Greatest, quantile: float) -> bool:
    """Whether the model found has this quantile, whatever the tables and the LP leave out."""
    totals, masses = models.law(found)
    doubt = models.truncated_chance + found.found.misplaced
    doubt += _CLEARANCE * found.resolution
    at = float(level.payoff(quantile + models.rounding)(totals) @ masses)
    just_below = float(level.payoff(quantile - models.rounding)(totals) @ masses)
    return level.is_surely_reached(at, doubt) and level.is_surely_missed(just_below, doubt)
