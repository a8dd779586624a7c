"""Is a target in the convex hull of a family of columns too large to list?

That is, does some mixture of the columns average to the target? Two steps alternate.

- A *master* finds the mixture of a pool of columns that comes closest. Its duals y point from that
  mixture towards the target. The *score* of a column is y · column.
- *Pricing* looks in the whole family for columns that score higher than any in the pool.

A mixture cannot score more than its best column. So if every column of the family scores less than
everything within the tolerance of the target, then y proves all of that to be outside the hull.
"""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from extremal_solvers.arrays import Floats, Ints, unseen_rows
from extremal_solvers.clock import Clock, OutOfTime

# A backstop for a search that gains just enough in each round not to count as stalled.
_MAX_ROUNDS = 500
#: The share of the tolerance that a widened master may use. The rest is for rounding.
BOX_SHARE = 0.99
# Widening is also tried on a stall within this many tolerances. Further off, it would not suffice.
_WITHIN_SIGHT = 100
# The weight of the past in smoothed duals. More steadies them, but makes them lag.
_SMOOTHING = 0.7
# Levels of effort for the heuristic. Each is several times dearer than the one before.
_EFFORTS = 3
# A round adds at most a column for each row, which could renew a whole basis, or else this many.
_LEAST_BATCH = 32
# The rounding allowed in a score, for each unit of Σ|y|. It is ample for a sum of many terms, and
# far below the default tolerance.
_SCORE_ROUNDING = 1e-11
# Nodes of exact pricing: a quick try while columns still come, a long one when they stop.
_QUICK_NODES = 3e6
_FINAL_NODES = 1e9


@dataclass(frozen=True)
class Mixture:
    points: Ints
    weights: Floats


@dataclass(frozen=True)
class Cutoff:
    """A proof: duals · column ≤ bound for every column, and all near the target score higher."""

    duals: Floats
    bound: float
    #: What a check of the bound needs besides the duals, if anything.
    evidence: Mapping[str, Any] | None = None


class Ceiling(NamedTuple):
    """A proved upper bound on every score, perhaps infinite, and the best points met."""

    bound: float
    points: Ints
    evidence: Mapping[str, Any] | None = None


class ColumnFamily(ABC):
    """Columns indexed by points, which are rows of small integers."""

    target: Floats
    #: How far each row may miss its target, for each unit of the tolerance.
    leeway: Floats

    @abstractmethod
    def columns(self, points: Ints) -> Floats:
        """One row for each point."""

    @abstractmethod
    def error(self, mixture: Mixture) -> float:
        """How far a mixture is from the target, in the units of the tolerance."""

    @abstractmethod
    def scores(self, points: Ints, duals: Floats) -> Floats:
        """columns(points) @ duals, without forming the columns."""

    @abstractmethod
    def search(self, duals: Floats, near: Mixture, effort: int, rng: np.random.Generator) -> Ints:
        """Points with high scores, by a heuristic that works harder as `effort` rises from 0."""

    @abstractmethod
    def maximum(self, duals: Floats, nodes: float, clock: Clock) -> Ceiling:
        """Exact pricing, as far as so many nodes of a search allow."""


class Master(Protocol):
    name: str
    #: Whether its duals jump between vertices from round to round, and so need steadying.
    swings: bool
    points: Ints

    def add(self, points: Ints) -> None: ...

    def widen(self, slack: Floats) -> None:
        """From now on, let each row miss its target by this much at no cost."""

    def solve(self, clock: Clock) -> tuple[Mixture, Floats]:
        """The closest mixture of the pool, and the duals."""


@dataclass(frozen=True)
class SearchOutcome:
    """The closest mixture found, and a proof if the target is outside."""

    mixture: Mixture | None = None
    error: float = math.inf
    cutoff: Cutoff | None = None
    #: Duals under which the heuristic found no column as good as the target. They prove nothing.
    suspicion: Floats | None = None


def score_rounding(duals: Floats) -> float:
    """By how much rounding may have moved a score."""
    return _SCORE_ROUNDING * float(np.abs(duals).sum())


def generate_columns(
    family: ColumnFamily,
    master: Master,
    *,
    tol: float,
    clock: Clock,
    rng: np.random.Generator,
    persist: bool = True,
) -> SearchOutcome:
    """Run until the error is within `tol`, the target is proved outside, or progress stops.

    Without `persist`, stop as soon as the target looks outside, even if a quick proof fails.
    """
    patience, progress_share = _stall_rule(len(family.target))
    best = SearchOutcome()
    idle_rounds = 0
    smoothed_duals = None
    widened = False
    for _ in range(_MAX_ROUNDS):
        mixture, duals = master.solve(clock)
        error = family.error(mixture)
        clock.record(master.name, error, len(master.points))
        idle_rounds = 0 if error < progress_share * best.error else idle_rounds + 1
        if error < best.error:
            best = SearchOutcome(mixture, error)
        if error <= tol or idle_rounds > patience:
            break

        pricing = _Pricing(family, master.points, duals)
        pricing.search(mixture, clock, rng)
        if master.swings:
            smoothed_duals = pricing.search_smoothed(smoothed_duals, mixture, rng)

        # The box is everything within the tolerance of the target. None of it scores less than
        # `box_score`, so a family that cannot score as much does not reach it.
        target_score = float(family.target @ duals) - pricing.rounding
        box_score = target_score - tol * float(np.abs(duals) @ family.leeway)
        if pricing.top_score < box_score or pricing.empty:
            last_chance = persist and pricing.empty and pricing.top_score < box_score
            nodes = _FINAL_NODES if last_chance else _QUICK_NODES
            bound, points, evidence = family.maximum(duals, nodes, clock)
            if bound < box_score:
                return replace(best, cutoff=Cutoff(duals, bound, evidence), suspicion=duals)
            pricing.offer(points)
        looks_outside = pricing.top_score < box_score
        if looks_outside:
            best = replace(best, suspicion=duals)

        # The target itself may be out of reach, or hard to reach, and a point near it easy.
        reaches_box_only = box_score <= pricing.top_score < target_score
        stalled_nearby = idle_rounds > 0 and error < _WITHIN_SIGHT * tol
        if (reaches_box_only or stalled_nearby) and not widened:
            master.widen(BOX_SHARE * tol * family.leeway)
            widened = True
            idle_rounds = 0
        elif pricing.empty or (looks_outside and not persist):
            break
        master.add(pricing.fresh)
    return best


def _stall_rule(rows: int) -> tuple[int, float]:
    """How many rounds may pass without cutting the error to what share.

    Patience decides more targets, but a round costs rows³. So a larger master gets less of it.
    """
    if rows <= 600:
        return 30, 0.99
    if rows <= 1500:
        return 8, 0.9
    return 3, 0.8


def approach(
    family: ColumnFamily,
    master: Master,
    distance: Callable[[Mixture], float],
    *,
    clock: Clock,
    rng: np.random.Generator,
) -> Mixture:
    """Generate columns for a least-squares master while they bring the target nearer."""
    mixture, duals = master.solve(clock)
    best = mixture
    distances = [distance(mixture)]
    with contextlib.suppress(OutOfTime):
        for _ in range(_MAX_ROUNDS):
            clock.record(master.name, distances[-1], len(master.points))
            if _has_settled(distances, len(duals)):
                break
            pricing = _Pricing(family, master.points, duals)
            pricing.search(mixture, clock, rng)
            if pricing.empty:
                pricing.offer(family.maximum(duals, _QUICK_NODES, clock).points)
            if pricing.empty:
                break
            master.add(pricing.fresh)
            mixture, duals = master.solve(clock)
            distances.append(distance(mixture))
            if distances[-1] == min(distances):
                best = mixture
    return best


def _has_settled(distances: list[float], rows: int) -> bool:
    """Whether the last three rounds gained next to nothing. One alone may just be unlucky."""
    # Small masters are cheap enough to run to the end. Others stop at about three digits.
    least_gain = 1e-9 if rows <= 100 else 1e-3
    earlier = distances[:-3]
    return bool(earlier) and min(distances) >= (1 - least_gain) * min(earlier)


class _Pricing:
    """One round's search for points that score higher than the whole pool."""

    def __init__(self, family: ColumnFamily, pool: Ints, duals: Floats) -> None:
        self._family, self._pool, self._duals = family, pool, duals
        self._pool_score = float(family.scores(pool, duals).max())
        self.rounding = score_rounding(duals)
        #: The highest score met, in the pool or outside it.
        self.top_score = self._pool_score
        #: The points found, best first.
        self.fresh = pool[:0]

    @property
    def empty(self) -> bool:
        return not len(self.fresh)

    def search(self, near: Mixture, clock: Clock, rng: np.random.Generator) -> None:
        """Run the family's heuristic, harder and harder, until it finds something."""
        for effort in range(_EFFORTS):
            clock.check()
            self.offer(self._family.search(self._duals, near, effort, rng))
            # A few walks for each row, and each sweeps the rows a few times for its effort.
            clock.spend(20 * len(self._duals) ** 2 * 4**effort)
            if not self.empty:
                break

    def search_smoothed(
        self, average: Floats | None, near: Mixture, rng: np.random.Generator
    ) -> Floats:
        """Also search at a running average of the duals (Wentges smoothing), and return it."""
        if average is None:
            return self._duals
        average = _SMOOTHING * average + (1 - _SMOOTHING) * self._duals
        self.offer(self._family.search(average, near, 0, rng))
        return average

    def offer(self, points: Ints) -> None:
        """Keep the best of these points and of those found before."""
        points = unseen_rows(np.concatenate([self.fresh, points]), self._pool)
        scores = self._family.scores(points, self._duals)
        batch = max(len(self._duals), _LEAST_BATCH)
        leaders = np.argsort(-scores, kind="stable")[:batch]
        beats_pool = scores[leaders] > self._pool_score + self.rounding
        self.fresh = points[leaders[beats_pool]]
        self.top_score = float(scores.max(initial=self.top_score))
