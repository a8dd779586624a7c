"""Is a target in the convex hull of a family of columns too large to list?

A master finds the mixture of the pooled columns that comes closest, with duals y. Pricing looks
for columns that score higher under y than any in the pool. If no column of the whole family can
score as high as the target, then y proves that the target is outside.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from solvers.arrays import Floats, Ints, unseen_rows
from solvers.clock import Clock

_MAX_ROUNDS = 500
_PATIENCE = 30
# Nodes of exact pricing: a quick try while columns still come, a long one when they stop.
_QUICK_NODES = 3e6
_FINAL_NODES = 1e9


@dataclass(frozen=True)
class Mixture:
    points: Ints
    weights: Floats


@dataclass(frozen=True)
class Cutoff:
    """A proof: duals · column ≤ bound for every column, and the target scores higher."""

    duals: Floats
    bound: float


class Family(ABC):
    """Columns indexed by points, which are rows of small integers."""

    target: Floats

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
    points: Ints

    def add(self, points: Ints) -> None: ...

    def solve(self, clock: Clock) -> tuple[Mixture, Floats]:
        """The closest mixture of the pool, and the duals."""


@dataclass(frozen=True)
class Outcome:
    """The closest mixture found, and a proof if the target is outside."""

    mixture: Mixture | None = None
    error: float = math.inf
    cutoff: Cutoff | None = None


def generate_columns(
    family: Family, master: Master, *, tol: float, clock: Clock, rng: np.random.Generator
) -> Outcome:
    """Run until the error is within `tol`, the target is proved outside, or progress stops."""
    best, idle = Outcome(), 0
    for _ in range(_MAX_ROUNDS):
        mixture, duals = master.solve(clock)
        error = family.error(mixture)
        clock.record(master.name, error, len(master.points))
        idle = 0 if error < 0.99 * best.error else idle + 1
        if error < best.error:
            best = Outcome(mixture, error)
        if error <= tol or idle > _PATIENCE:
            break
        fresh, cutoff = _price(family, master.points, mixture, duals, clock, rng)
        if cutoff is not None:
            return Outcome(best.mixture, best.error, cutoff)
        if not len(fresh):
            break
        master.add(fresh)
    return best


def _price(
    family: Family,
    pool: Ints,
    mixture: Mixture,
    duals: Floats,
    clock: Clock,
    rng: np.random.Generator,
) -> tuple[Ints, Cutoff | None]:
    """Columns that improve on the pool, best first; or a proof that the target is outside."""
    rounding = 1e-11 * np.abs(duals).sum()
    wanted = float(family.target @ duals) - rounding
    pool_best = float(family.scores(pool, duals).max())

    def improving(points: Ints) -> tuple[Ints, float]:
        points = unseen_rows(points, pool)
        scores = family.scores(points, duals)
        order = np.argsort(-scores, kind="stable")[: len(duals)]
        return points[order[scores[order] > pool_best + rounding]], scores.max(initial=pool_best)

    for effort in range(3):
        clock.check()
        fresh, top = improving(family.search(duals, mixture, effort, rng))
        if len(fresh):
            break
    if top < wanted or not len(fresh):
        bound, points = family.maximum(duals, _QUICK_NODES if len(fresh) else _FINAL_NODES, clock)
        if bound < wanted:
            return fresh, Cutoff(duals, bound)
        fresh, _ = improving(np.concatenate([fresh, points]))
    return fresh, None
