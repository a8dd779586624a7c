"""Phase two: among the mixtures that meet the target, one with the greatest mean gain."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from extremal_solvers.arrays import Floats, Ints, blocks, unseen_rows
from extremal_solvers.clock import Clock, OutOfTime
from extremal_solvers.column_generation import ColumnFamily, Master, Mixture
from extremal_solvers.errors import SolverError
from extremal_solvers.interior_master import InteriorMaster
from extremal_solvers.simplex_master import SimplexMaster

# What a unit of artificial variable costs beside the gains: raised while any are left.
_PENALTIES = (10, 1e3, 1e5)
_MAX_ROUNDS = 400
_STARTS = 200
_LEAST_PROFIT = 1e-10

Gains: TypeAlias = Callable[[Ints], Floats]


@dataclass(frozen=True)
class Optimum:
    mixture: Mixture
    value: float
    #: No mixture that meets the target gains more. Infinite if pricing was only heuristic.
    bound: float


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
        """Each round's mixture, if it meets the target."""
        family, points = self.family, self.start
        exact = math.prod(map(len, self.choices)) <= self.most_listed
        if exact:
            grids = np.meshgrid(*self.choices, indexing="ij")
            known = np.stack(grids, axis=-1).reshape(-1, len(self.choices))
        else:
            known = np.concatenate([points, _ascend(gains, self.choices, points, clock, rng)])
        known_gains = _in_blocks(gains, known, clock)
        unit = float(np.abs(known_gains).max()) or 1.0
        for penalty in _PENALTIES:
            master, worth = self._master(gains, points, unit, penalty, exact)
            values = []
            for _ in range(_MAX_ROUNDS):
                mixture, duals = master.solve(clock)
                values.append(float(gains(mixture.points) @ mixture.weights))
                scores = partial(family.scores, duals=worth * duals)
                merit = partial(_sum_of, gains, scores)
                if exact:
                    offers = known
                    merits: Floats = known_gains + _in_blocks(scores, known, clock)
                    bound = float(merits.max() - worth * duals @ family.target)
                else:
                    near = mixture.points[
                        rng.choice(len(mixture.points), _STARTS, p=mixture.weights)
                    ]
                    offers, bound = _ascend(merit, self.choices, near, clock, rng), math.inf
                    merits = merit(offers)
                if met := family.error(mixture) <= self.tol:
                    yield Optimum(mixture, values[-1], bound)
                better = np.flatnonzero(
                    merits > merit(mixture.points) @ mixture.weights + _LEAST_PROFIT * unit
                )
                better = better[np.argsort(-merits[better], kind="stable")[: 2 * len(duals) + 32]]
                fresh = unseen_rows(offers[better], master.points)
                if not len(fresh) or (not exact and _crawling(values, unit)):
                    break
                master.add(fresh)
            if met:
                return
            points = np.concatenate([self.start, unseen_rows(master.points, self.start)])

    def _master(
        self, gains: Gains, points: Ints, unit: float, penalty: float, exact: bool
    ) -> tuple[Master, float]:
        """A master, and the gain that a unit of its cost stands for.

        Vertex duals mislead a heuristic, but only they are sharp enough for a proof.
        """
        if exact:
            master = SimplexMaster(
                self.family, points, costs=lambda some: 2 - gains(some) / unit, penalty=penalty
            )
            return master, unit
        worth = unit * penalty
        return InteriorMaster(
            self.family, points, self.tol, costs=lambda some: -gains(some) / worth
        ), worth


def _sum_of(first: Gains, second: Gains, points: Ints) -> Floats:
    return first(points) + second(points)


def _crawling(values: list[float], unit: float) -> bool:
    return len(values) > 8 and abs(values[-1] - values[-8]) <= 1e-2 * abs(values[-1]) + 1e-9 * unit


def _in_blocks(function: Gains, points: Ints, clock: Clock) -> Floats:
    parts = []
    for rows in blocks(len(points), 4096):
        clock.check()
        parts.append(function(points[rows]))
    return np.concatenate(parts)


def _ascend(
    merit: Gains,
    choices: Sequence[Ints],
    near: Ints,
    clock: Clock,
    rng: np.random.Generator,
) -> Ints:
    """The points met in three sweeps of coordinate ascent, each holding one random place."""
    points = near[rng.integers(len(near), size=_STARTS)]
    held = rng.integers(-1, len(choices), size=_STARTS)
    for j, options in enumerate(choices):
        moved = (held == j) | (rng.random(_STARTS) < np.linspace(0, 1, _STARTS) ** 4)
        points[moved, j] = rng.choice(options, np.count_nonzero(moved))
    met = []
    for _ in range(3):
        for j in rng.permutation(len(choices)):
            trials = np.repeat(points, len(choices[j]), axis=0)
            trials[:, j] = np.tile(choices[j], _STARTS)
            best = choices[j][_in_blocks(merit, trials, clock).reshape(_STARTS, -1).argmax(axis=1)]
            points[:, j] = np.where(held == j, points[:, j], best)
        met.append(points.copy())
        held[::2] = -1
    return np.concatenate(met)
