"""Mixtures of extreme measures. A point has a sign for each component: +1 if it rises with U."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from extremal.couplings.bounds import bounds_of
from extremal.couplings.extreme import extreme_measure
from extremal.couplings.mixture import ExtremeMixture
from extremal.marginals.components import Components
from extremal.programmes.functions import Function
from extremal.programmes.space import Expectation, Found, Space
from extremal_solvers.arrays import Floats, Ints, Values, blocks
from extremal_solvers.clock import Clock
from extremal_solvers.columns import Ceiling, ColumnFamily, Mixture
from extremal_solvers.cut.family import CutFamily
from extremal_solvers.cut.max_cut import bound_max_cut
from extremal_solvers.phase_two.ascent import Places

# Structures are listed up to J = 17, and if the functions need no more than so many counts in all.
_MOST_LISTED = 2**16
_MOST_LISTED_COUNTS = 2e9
# A heuristic search sees a staircase of at most this many steps, without its far tails.
_ROUGH_STEPS = 64
_ROUGH_TAIL = 1e-7
# Counts are formed half a megabyte at a time, to stay in the cache.
_COUNTS_PER_BLOCK = 2**16


class Staircase(NamedTuple):
    """Every component's quantile at U and at 1 − U, for each stretch of U on which none changes."""

    rising: Values
    falling: Values
    chances: Floats

    @classmethod
    def of(cls, components: Components) -> "Staircase":
        both = extreme_measure(components.marginals * 2, np.repeat([0, 1], len(components)))
        rising, falling = np.split(both.support, 2, axis=1)
        return cls(rising, falling, both.probabilities)

    def coarse(self) -> "Staircase":
        """Runs of steps, each standing at its middle."""
        likely = np.flatnonzero(self.chances > _ROUGH_TAIL / len(self.chances))
        runs = np.array_split(likely, min(_ROUGH_STEPS, len(likely)))
        chances = np.array([self.chances[run].sum() for run in runs])
        middles = [
            run[np.searchsorted(np.cumsum(self.chances[run]), chance / 2)]
            for run, chance in zip(runs, chances, strict=True)
        ]
        return Staircase(self.rising[middles], self.falling[middles], chances)

    def means(self, function: Function, points: Ints) -> Floats:
        members = list(function.members)
        rising, falling = self.rising[:, members], self.falling[:, members]
        means = np.empty(len(points))
        width = 1 if function.weights is not None else len(members)
        if function.weights is not None:
            all_rising = rising @ function.weights
            changes = ((falling - rising) * function.weights).T.astype(float)
        for rows in blocks(len(points), _COUNTS_PER_BLOCK // (len(self.chances) * width)):
            falls = points[rows][:, members] < 0
            if function.weights is not None:
                totals = all_rising + (falls @ changes).astype(all_rising.dtype)
                values = function.of(totals.ravel())
            else:
                values = function(np.where(falls[:, None], falling, rising).reshape(-1, width))
            means[rows] = values.reshape(len(falls), -1) @ self.chances
        return means


class ExtremeSpace(Space):
    """A pair's moment is the chance that its components are opposed."""

    def __init__(self, components: Components) -> None:
        super().__init__(components)
        lower, upper = bounds_of(components)
        self.origins, self.slopes = upper, lower - upper
        self.pair_tails = components.truncation_errors / (upper - lower + np.eye(len(upper)))
        self.kept = [slice(0, len(law.values)) for law in components]
        self.fixed_rows = 0
        # A structure and its reflection are one measure, so the first sign is always +1.
        signs: Ints = np.array([1, -1], dtype=np.int8)
        choices = [signs[:1]] + [signs] * (len(components) - 1)
        self.places = Places(choices, usual=choices, are_ordered=False)
        self.anchors = np.ones((1, len(components)), dtype=np.int8)

    @cached_property
    def _staircase(self) -> Staircase:
        return Staircase.of(self.components)

    @cached_property
    def _rough(self) -> Staircase:
        return self._staircase.coarse()

    def values(self, function: Function, points: Ints, *, roughly: bool = False) -> Floats:
        return (self._rough if roughly else self._staircase).means(function, points)

    def first_points(self, rows: int, rng: np.random.Generator) -> Ints:
        count = 3 * rows + 200
        # From the comonotone structure through to wholly random ones.
        falling_chances = np.minimum(np.linspace(0, 2, count), 0.5)
        falls = rng.random((count, len(self.components))) < falling_chances[:, None]
        return np.where(falls != falls[:, :1], -1, 1).astype(np.int8)

    def found(self, mixture: Mixture, functions: Sequence[Function]) -> Found:
        model = ExtremeMixture(self.components, mixture.points < 0, mixture.weights)
        signs = 1 - 2 * model.structures
        return Found(model, [float(model.weights @ self.values(f, signs)) for f in functions])

    def _base(self, pairs: Floats, clock: Clock) -> ColumnFamily:
        return CutFamily(pairs, np.ones_like(pairs), clock)

    def _may_list(self, wanted: Sequence[Expectation]) -> bool:
        widths = sum(1 if e.function.weights is not None else len(self.kept) for e in wanted)
        steps = 2 * sum(len(law.values) for law in self.components)
        structures = self.places.point_count
        return structures <= _MOST_LISTED and structures * steps * widths <= _MOST_LISTED_COUNTS

    def _ceiling(
        self,
        base: ColumnFamily,
        wanted: Sequence[Expectation],
        duals: Floats,
        function_duals: Floats,
        nodes: float,
        clock: Clock,
    ) -> Ceiling:
        """A function of a pair acts as a dual of that pair. The others are bounded one by one."""
        weights = cast(CutFamily, base).matrix(duals)
        constant = duals.sum() / 2
        for expectation, dual in zip(wanted, function_duals, strict=True):
            function, factor = expectation.function, dual / expectation.size
            if len(function.members) > 2:
                constant += self._greatest_mean(function, factor)
                continue
            i, j = function.members
            points = np.ones((2, len(weights)), dtype=np.int8)
            points[1, i] = -1
            together, opposed = factor * self.values(function, points)
            constant += (together + opposed) / 2
            weights[[i, j], [j, i]] += (together - opposed) / 4
        if constant == np.inf:
            return Ceiling(np.inf, self.anchors)
        of_pairs, signs, _ = bound_max_cut(weights, nodes, clock)
        return Ceiling(float(constant + of_pairs), (signs * signs[0])[None])

    def _greatest_mean(self, function: Function, factor: float) -> float:
        """A bound on factor × the mean under any structure, if the function is of a whole total."""
        totals = function.totals(self.components.marginals, self.kept)
        if totals is None or function.weights is None:
            return np.inf
        values = factor * function.of(totals)
        if np.diff(values, 2).min(initial=0) < -1e-14 * np.abs(values).max():
            return float(values.max())
        # A convex function has its greatest mean when all the terms of the total move together.
        together = np.where(function.weights < 0, -1, 1)[None]
        return factor * float(self.values(function, together)[0])
