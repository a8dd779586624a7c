"""Is a target in the convex hull of a family of columns too large to list?

A master finds the mixture of the pooled columns that comes closest, with duals y. Pricing looks
for columns that score higher under y than any in the pool. If no column of the whole family can
score as high as any point within the tolerance of the target, then y proves them all outside.
"""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from extremal_solvers.arrays import Floats, Ints, unseen_rows
from extremal_solvers.clock import Clock, OutOfTime

_MAX_ROUNDS = 500
# The share of the tolerance that a widened master may use. The rest is for rounding.
_BOX_SHARE = 0.99
_SMOOTHING = 0.7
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
    def maximum(self, duals: Floats, nodes: float, clock: Clock) -> tuple[float, Ints]:
        """A proved upper bound on every score, perhaps infinite, and the best points met."""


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
    best, idle, anchor, widened = SearchOutcome(), 0, None, False
    patience, gain = _stall_rule(len(family.target))
    for _ in range(_MAX_ROUNDS):
        mixture, duals = master.solve(clock)
        error = family.error(mixture)
        clock.record(master.name, error, len(master.points))
        idle = 0 if error < gain * best.error else idle + 1
        if error < best.error:
            best = SearchOutcome(mixture, error)
        if error <= tol or idle > patience:
            break
        pricing = _Pricing(family, master.points, duals)
        pricing.search(mixture, clock, rng)
        anchor = pricing.search_nearer(anchor, mixture, rng) if master.swings else None
        target_score = float(family.target @ duals) - pricing.rounding
        # No point within the tolerance of the target scores less than this.
        wanted = target_score - tol * float(np.abs(duals) @ family.leeway)
        if pricing.top < wanted or not len(pricing.fresh):
            final = persist and not len(pricing.fresh) and pricing.top < wanted
            bound, points = family.maximum(duals, _FINAL_NODES if final else _QUICK_NODES, clock)
            if bound < wanted:
                return replace(best, cutoff=Cutoff(duals, bound), suspicion=duals)
            pricing.offer(points)
        if pricing.top < wanted:
            best = replace(best, suspicion=duals)
        # The target itself may be out of reach, or hard to reach, and a point near it easy.
        box_may_help = wanted <= pricing.top < target_score or (idle > 0 and error < 100 * tol)
        if box_may_help and not widened:
            master.widen(_BOX_SHARE * tol * family.leeway)
            widened, idle = True, 0
        elif not len(pricing.fresh) or (pricing.top < wanted and not persist):
            break
        master.add(pricing.fresh)
    return best


def _stall_rule(rows: int) -> tuple[int, float]:
    """How many rounds may pass without cutting the error to what share. A round costs rows³."""
    if rows <= 600:
        return 30, 0.99
    return (8, 0.9) if rows <= 1500 else (3, 0.8)


def approach(
    family: ColumnFamily,
    master: Master,
    distance: Callable[[Mixture], float],
    *,
    clock: Clock,
    rng: np.random.Generator,
) -> Mixture:
    """Generate columns for a least-squares master while they bring the target nearer."""
    best, duals = master.solve(clock)
    mixture, distances = best, [distance(best)]
    # Small masters are cheap enough to run to the end.
    stalled = 1e-3 if len(duals) > 100 else 1e-9
    with contextlib.suppress(OutOfTime):
        for _ in range(_MAX_ROUNDS):
            clock.record(master.name, distances[-1], len(master.points))
            if len(distances) > 3 and min(distances) >= (1 - stalled) * min(distances[:-3]):
                break
            pricing = _Pricing(family, master.points, duals)
            pricing.search(mixture, clock, rng)
            if not len(pricing.fresh):
                pricing.offer(family.maximum(duals, _QUICK_NODES, clock)[1])
            if not len(pricing.fresh):
                break
            master.add(pricing.fresh)
            mixture, duals = master.solve(clock)
            distances.append(distance(mixture))
            best = mixture if distances[-1] == min(distances) else best
    return best


class _Pricing:
    """One round's new columns: those that beat the whole pool, best first."""

    def __init__(self, family: ColumnFamily, pool: Ints, duals: Floats) -> None:
        self._family, self._pool, self._duals = family, pool, duals
        self.rounding = 1e-11 * float(np.abs(duals).sum())
        self.top = self._pool_best = float(family.scores(pool, duals).max())
        self.fresh = pool[:0]

    def search(self, near: Mixture, clock: Clock, rng: np.random.Generator) -> None:
        for effort in range(3):
            clock.check()
            self.offer(self._family.search(self._duals, near, effort, rng))
            if len(self.fresh):
                break

    def search_nearer(
        self, anchor: Floats | None, near: Mixture, rng: np.random.Generator
    ) -> Floats:
        """Also price at a running average of the duals (Wentges smoothing), and return it."""
        if anchor is None:
            return self._duals
        smoothed = _SMOOTHING * anchor + (1 - _SMOOTHING) * self._duals
        self.offer(self._family.search(smoothed, near, 0, rng))
        return smoothed

    def offer(self, points: Ints) -> None:
        points = unseen_rows(np.concatenate([self.fresh, points]), self._pool)
        scores = self._family.scores(points, self._duals)
        order = np.argsort(-scores, kind="stable")[: max(len(self._duals), 32)]
        self.fresh = points[order[scores[order] > self._pool_best + self.rounding]]
        self.top = float(scores.max(initial=self.top))
