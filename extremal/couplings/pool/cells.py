"""The rows of a pool. Each cell is one value, or a short range of them from which one is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from extremal.marginals.base import MarginalTable
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, Values, offsets_of
from extremal_solvers.runtime.kernels import Kernel

#: In place of a flag's position, for a component that has no gaps.
NO_FLAG = -1
# A share of the pool below this is rounding, and no row.
_NO_MASS = 1e-12


@dataclass(frozen=True)
class Ranges:
    """The cells that one component can have: from the position `first` in `values` to `last`."""

    values: Values
    #: Within a range, values are drawn in proportion to these.
    frequencies: Floats
    first: Ints
    last: Ints

    @cached_property
    def levels(self) -> Floats:
        """The share of the frequencies below each value, and then 1."""
        running = np.append(0, np.cumsum(self.frequencies))
        return np.asarray(running / running[-1])

    @cached_property
    def laws(self) -> Any:
        """Ranges × values, sparse."""
        lengths = self.last - self.first + 1
        starts = offsets_of(lengths.tolist())
        places = np.arange(starts[-1]) + np.repeat(self.first - starts[:-1], lengths)
        chances = self.frequencies[places]
        chances = chances / np.repeat(np.add.reduceat(chances, starts[:-1]), lengths)
        return scipy.sparse.csr_array((chances, places, starts), (len(lengths), len(self.values)))

    def mean_scores(self, masses: Floats, kind: str) -> Floats:
        """Each range's mean of the standardised values or ranks, if the ranges have these masses.

        They are all 0 if the masses leave one value, or none.
        """
        chances = self.laws.T @ np.where(masses > _NO_MASS, masses, 0)
        if np.count_nonzero(chances) < 2:
            return np.zeros(len(masses))
        table = MarginalTable(self.values, chances / chances.sum(), 0, ranked=kind != "pearson")
        return np.asarray(self.laws @ table.scores)


@dataclass(frozen=True)
class Cells:
    #: Rows × components: the number of each cell's range.
    codes: Ints
    ranges: Sequence[Ranges]
    #: For each component, the one that is 1 in the rows where it is missing; or `NO_FLAG`.
    flags: Ints

    def is_given(self, j: int) -> Mask:
        return self._is_unset(int(self.flags[j]))

    def _is_unset(self, flag: int) -> Mask:
        if flag == NO_FLAG:
            return np.ones(len(self.codes), dtype=bool)
        own = self.ranges[flag]
        return np.asarray((own.values[own.first] == 0)[self.codes[:, flag]])

    def masses(self, j: int, weights: Floats) -> Floats:
        """Of component j's ranges."""
        return np.asarray(np.bincount(self.codes[:, j], weights, len(self.ranges[j].first)), float)

    def scores(self, weights: Floats, kind: str) -> Floats:
        """Rows × components: each cell's mean score among the given values, and 0 for a gap."""
        scores = np.empty(self.codes.shape, order="F")
        for j, ranges in enumerate(self.ranges):
            is_given = self.is_given(j)
            means = ranges.mean_scores(self.masses(j, weights * is_given), kind)
            scores[:, j] = means[self.codes[:, j]] * is_given
        return scores

    def correlations(self, weights: Floats, kind: str) -> Floats:
        """Each pair's is over the rows that have both, and is 0 if one of the two is constant."""
        scores = self.scores(weights, kind)
        matrix: Floats = scores.T @ (scores * weights[:, None])
        if (self.flags == NO_FLAG).all():
            return matrix

        flags, flag_of = np.unique(self.flags, return_inverse=True)
        is_unset = np.array([self._is_unset(flag) for flag in flags])
        starts = offsets_of([len(own.first) for own in self.ranges])
        # A component is ranked afresh for each flag, among the rows in which that is not set.
        tables = np.empty((len(flags), starts[-1]))
        for j, ranges in enumerate(self.ranges):
            given = weights * is_unset[flag_of[j]]
            whole = self.masses(j, given)
            for table, rows in zip(tables, self._rows_with_gaps, strict=True):
                lost = np.bincount(self.codes[rows, j], given[rows], len(whole))
                table[starts[j] : starts[j + 1]] = ranges.mean_scores(whole - lost, kind)
        for k in np.flatnonzero(self.flags != NO_FLAG).tolist():
            _fill_row(k, self.codes, starts, tables, flag_of, is_unset, weights, matrix)
        return matrix

    @cached_property
    def _rows_with_gaps(self) -> list[Ints]:
        return [np.flatnonzero(~self._is_unset(flag)) for flag in np.unique(self.flags)]

    def pair_law(self, i: int, j: int, weights: Floats) -> Floats:
        shape = len(self.ranges[i].first), len(self.ranges[j].first)
        masses = scipy.sparse.coo_array((weights, (self.codes[:, i], self.codes[:, j])), shape)
        return np.asarray((self.ranges[i].laws.T @ masses @ self.ranges[j].laws).toarray())

    def draw(self, rows: Ints, shares: Floats) -> Values:
        """A value for each cell of these rows, by inversion at `shares` within its range."""
        codes, starts, first, last, levels, values = self._end_to_end
        places = np.empty(shares.shape, dtype=np.int64)
        _invert(codes, rows, shares, starts, first, last, levels, places)
        return values[places]

    @cached_property
    def _end_to_end(self) -> tuple[Ints, Ints, Ints, Ints, Floats, Values]:
        """Each component has one place more than values, for the level 1."""
        offsets = offsets_of([len(own.levels) for own in self.ranges])
        each = list(zip(self.ranges, offsets, strict=False))
        return (
            np.ascontiguousarray(self.codes),
            offsets_of([len(own.first) for own in self.ranges]),
            np.concatenate([own.first + offset for own, offset in each]),
            np.concatenate([own.last + offset for own, offset in each]),
            np.concatenate([own.levels for own in self.ranges]),
            np.concatenate([np.append(own.values, 0) for own in self.ranges]),
        )


@Kernel.heuristic
def _fill_row(
    k: int,
    codes: Ints,
    starts: Ints,
    tables: Floats,
    flag_of: Ints,
    is_unset: Mask,
    weights: Floats,
    matrix: Floats,
) -> None:
    """The correlations of component k, which has gaps."""
    for j in range(codes.shape[1]):
        ours, theirs = tables[flag_of[j], starts[k] :], tables[flag_of[k], starts[j] :]
        total = mass = 0.0
        for row in range(len(codes)):
            weight = weights[row] * (is_unset[flag_of[k], row] & is_unset[flag_of[j], row])
            total += weight * ours[codes[row, k]] * theirs[codes[row, j]]
            mass += weight
        matrix[j, k] = matrix[k, j] = total / mass if mass > 0 else 0.0


@Kernel
def _invert(
    codes: Ints,
    rows: Ints,
    shares: Floats,
    starts: Ints,
    first: Ints,
    last: Ints,
    levels: Floats,
    places: Ints,
) -> None:
    for i in range(len(rows)):
        for j in range(codes.shape[1]):
            code = starts[j] + codes[rows[i], j]
            low, high = first[code], last[code]
            level = levels[low] + shares[i, j] * (levels[high + 1] - levels[low])
            while low < high:
                middle = (low + high) // 2
                if levels[middle + 1] <= level:
                    low = middle + 1
                else:
                    high = middle
            places[i, j] = low
