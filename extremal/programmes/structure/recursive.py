"""Exact pricing by dynamic programming."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from extremal.programmes.structure.grouping import Grouping
from extremal.programmes.structure.terms import Terms
from extremal_solvers.conic.oracle import Columns, Oracle
from extremal_solvers.recursion.recursion import Cheapest
from extremal_solvers.runtime.arrays import EPSILON, Floats, Ints, Mask
from extremal_solvers.runtime.clock import Clock

# Besides the cheapest point with each value, a round offers those through so many cheap arcs.
_FURTHER_ARCS = 60


class RecursiveOracle(Oracle):
    def __init__(self, grouping: Grouping, terms: Terms) -> None:
        assert terms.circuit is not None
        self._grouping, self.terms, self.circuit = grouping, terms, terms.circuit
        self.masses, self.owners = grouping.end_to_end(grouping.space.masses), grouping.owners
        self.members, self.pair_count = grouping.sizes[self.owners], len(grouping.pairs)
        self._recursion, self._features = self.circuit.recursion, self.circuit.features
        #: The moments that are known only to lie between two ends.
        self.rounded = terms.rounded

    @classmethod
    def of(cls, grouping: Grouping, terms: Terms) -> "RecursiveOracle | None":
        """None if every point is banned."""
        return None if terms.circuit is None else cls(grouping, terms)

    def at_one_end(self, is_greatest: Mask) -> "RecursiveOracle":
        """For the problem whose rounded functions are each taken at their greatest, or least."""
        columns = np.arange(self._features.shape[1] - len(self.rounded))
        chosen = np.flatnonzero(is_greatest)
        columns[len(self.masses) + np.array(self.rounded)[chosen]] = len(columns) + chosen
        other = RecursiveOracle(self._grouping, self.terms)
        other._features, other.rounded = self._features[:, columns], []
        other.circuit = self.circuit._replace(features=other._features)
        return other

    def least(self, prices: Floats, potentials: Floats, clock: Clock) -> tuple[float, Floats]:
        if not all(total.encloses for total in self.terms.totals) and prices[self.rounded].any():
            return -math.inf, np.zeros(len(potentials))
        gains = self._gains(prices, potentials, is_hopeful=True)
        rounding = (4 + len(self._recursion.starts)) * EPSILON * (self._magnitudes @ np.abs(gains))
        cheapest = Cheapest(self._recursion, -(self._features @ gains) - rounding)
        clock.spend(50 * len(self._recursion))
        return cheapest.least, self._by_value(cheapest)[0]

    def candidates(
        self, prices: Floats, potentials: Floats, near: Ints, clock: Clock, rng: np.random.Generator
    ) -> tuple[Columns, float]:
        clock.check()
        derivations, leasts = [], []
        for is_hopeful in (True, False) if self.rounded else (True,):
            costs = -(self._features @ self._gains(prices, potentials, is_hopeful))
            cheapest = Cheapest(self._recursion, costs)
            clock.spend(40 * len(costs))
            by_value, arcs = self._by_value(cheapest)
            # The very cheapest are all on one derivation, so the ranks grow ever further apart.
            some = rng.integers(len(costs), size=min(len(costs), 100 * _FURTHER_ARCS))
            ranks = np.geomspace(1, len(some), _FURTHER_ARCS).astype(int) - 1
            further = some[np.argsort(cheapest.through[some])[ranks]]
            arcs = np.unique(np.append(arcs[np.isfinite(by_value)], further))
            derivations.append(cheapest.derivations(arcs))
            leasts.append(cheapest.least)
        return self.columns(np.vstack(derivations)), leasts[0]

    def columns(self, derivations: Ints) -> Columns:
        """The functions of totals are worked out from the point, and so with the true weights."""
        count, stages = derivations.shape
        entries = np.ones(derivations.size), derivations.ravel(), stages * np.arange(count + 1)
        sums = scipy.sparse.csr_array(entries, (count, len(self._recursion))) @ self._features
        values, grouping = len(self.masses), self._grouping
        counts = np.rint(sums[:, :values].toarray() * self.members).astype(np.int32)
        moments = sums[:, values : values + grouping.columns[-1]].toarray()
        moments[:, list(grouping.totals)] = grouping.of_totals(counts)
        is_allowed = np.isfinite(moments).all(axis=1)
        return Columns(counts[is_allowed], scipy.sparse.csr_array(moments[is_allowed]))

    def _gains(self, prices: Floats, potentials: Floats, is_hopeful: bool) -> Floats:
        """Of each feature. A rounded total counts at its better end, or at its worse."""
        prices = prices.copy()
        at_greatest = np.where((prices[self.rounded] > 0) == is_hopeful, prices[self.rounded], 0)
        prices[self.rounded] -= at_greatest
        return np.concatenate([potentials, prices, at_greatest])

    def _by_value(self, cheapest: Cheapest) -> tuple[Floats, Ints]:
        """The least cost of a point that takes each value, and an arc of that point."""
        arcs, values = self._takers
        costs, least = cheapest.through[arcs], np.full(len(self.masses), np.inf)
        np.minimum.at(least, values, costs)
        best, ties = np.zeros(len(least), dtype=int), np.flatnonzero(costs == least[values])
        best[values[ties]] = arcs[ties]
        return least, best

    @cached_property
    def _takers(self) -> tuple[Ints, Ints]:
        entries = self._features[:, : len(self.masses)].tocoo()
        return entries.row, entries.col

    @cached_property
    def _magnitudes(self) -> Any:
        return abs(self._features)
