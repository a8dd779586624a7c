"""Pricing for many classes of events, whose totals are too many to list.

A point is the number of events that occur in each class. Its score is quadratic in those numbers,
plus a function of their weighted total.
"""

import math

import numpy as np
import scipy

from extremal.programmes.structure.grouping import Grouping
from extremal.programmes.structure.totals import Total
from extremal_solvers.conic.oracle import Columns, Oracle
from extremal_solvers.lattice.box_bound import BoxMerit, bound_box, good_points
from extremal_solvers.runtime.arrays import EPSILON, Floats, Ints
from extremal_solvers.runtime.clock import Clock

# A bound tries up to 3 to the power of this many faces.
_MOST_CLASSES = 12
_MOST_TOTALS = 1_000_000
# The work of a bound: at the first try, and at most. Most rounds need no more than the first.
_QUICK_WORK, _MOST_WORK = 3e7, 2e9
# A point that gains less is not worth a round, if a thorough search may find a better one.
_LEAST_GAIN = 1e-9


class ClassOracle(Oracle):
    def __init__(self, grouping: Grouping, terms: Ints, by_total: Floats) -> None:
        """`by_total` has a row for each total of the classes' `terms`, and a column a function."""
        self._grouping, self._terms, self._by_total = grouping, terms, by_total
        self.masses, self.owners = grouping.end_to_end(grouping.space.masses), grouping.owners
        self.members, self.pair_count = grouping.sizes[self.owners], len(grouping.pairs)
        #: The score of an event that does not occur, and of one that does.
        self._low, self._high = grouping.end_to_end(grouping.space.scores).reshape(-1, 2).T

    @classmethod
    def of(cls, grouping: Grouping) -> "ClassOracle | None":
        """None unless the problem has this form."""
        functions, sizes = list(grouping.totals.values()), grouping.sizes
        if grouping.links or len(sizes) > _MOST_CLASSES or (np.diff(grouping.offsets) != 2).any():
            return None
        if not functions:
            return cls(grouping, 0 * sizes, np.zeros((1, 0)))
        weights = np.array([function.weights for function in functions], dtype=float)
        if np.ptp(weights, axis=0).any() or (weights < 0).any():
            return None
        amounts = [
            own * weight for own, weight in zip(grouping.space.choices, weights[0], strict=True)
        ]
        total = Total(functions, amounts, cells=None)
        if total.greatest > _MOST_TOTALS:
            return None
        by_total = total.values(np.arange(total.greatest + 1), is_checked=False)
        return cls(grouping, np.array([total.terms[j][1] for j in grouping.firsts]), by_total)

    def least(self, prices: Floats, potentials: Floats, clock: Clock) -> tuple[float, Floats]:
        merit, constant = self._merit(prices, potentials)
        least = -(constant + bound_box(merit, _MOST_WORK, clock).bound)
        return least, np.full(len(potentials), least)

    def candidates(
        self, prices: Floats, potentials: Floats, near: Ints, clock: Clock, rng: np.random.Generator
    ) -> tuple[Columns, float]:
        clock.check()
        merit, constant = self._merit(prices, potentials)
        points = good_points(merit, near[:, 1::2], rng)
        greatest, work = math.inf, _QUICK_WORK
        while constant + merit(points).max(initial=-math.inf) < _LEAST_GAIN < constant + greatest:
            greatest, found, _ = bound_box(merit, work, clock)
            points, work = np.vstack([found, points]), 4 * work
            if work > _MOST_WORK:
                break
        points = points[: 2 * (len(prices) + len(potentials))]
        return self._columns(points), -(constant + merit(points).max(initial=-math.inf))

    def _columns(self, points: Ints) -> Columns:
        sizes, (first, second) = self._grouping.sizes, self._grouping.pairs.T
        counts = np.stack([sizes - points, points], axis=-1).reshape(len(points), 2 * len(sizes))
        sums = (sizes - points) * self._low + points * self._high
        squares = (sizes - points) * self._low**2 + points * self._high**2
        products = sums[:, first] * sums[:, second] - (first == second) * squares[:, first]
        moments = np.hstack([products / self._ordered_pairs(), self._grouping.of_totals(counts)])
        return Columns(counts, scipy.sparse.csr_array(moments))

    def _ordered_pairs(self) -> Ints:
        sizes, (first, second) = self._grouping.sizes, self._grouping.pairs.T
        return np.asarray(sizes[first] * (sizes[second] - (first == second)))

    def _merit(self, prices: Floats, potentials: Floats) -> tuple[BoxMerit, float]:
        """Minus the reduced cost, and its constant. A class's scores add up to base + rise · s."""
        sizes, (of_pairs, of_totals) = self._grouping.sizes, np.split(prices, [self.pair_count])
        weights = np.zeros((len(sizes), len(sizes)))
        weights[tuple(self._grouping.pairs.T)] = of_pairs / self._ordered_pairs()
        weights = (weights + weights.T) / 2
        base, rise = sizes * self._low, self._high - self._low
        spared, struck = potentials.reshape(-1, 2).T

        constants = [spared.sum(), base @ weights @ base, -weights.diagonal() @ (base * self._low)]
        linear = (struck - spared) / sizes + 2 * rise * (weights @ base)
        linear -= weights.diagonal() * (self._high**2 - self._low**2)
        is_allowed = np.isfinite(self._by_total).all(axis=1)
        by_total = np.full(len(self._by_total), -np.inf)
        by_total[is_allowed] = self._by_total[is_allowed] @ of_totals
        merit = BoxMerit(sizes, linear, weights * np.outer(rise, rise), self._terms, by_total)
        return merit, float(sum(constants) + 16 * EPSILON * np.abs(constants).sum())
