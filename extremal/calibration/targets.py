"""Targets that state every correlation by a structure, with no J × J matrix."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from extremal.errors import InputError
from extremal.support import checks
from extremal.support.display import some_names
from extremal.tables.labels import LabelledMatrix, are_positions
from extremal_solvers.runtime.arrays import Floats, Ints, frozen

# What arithmetic, or printing to ten digits, can do to a correlation.
_ROUNDING = 1e-9


class Structure(ABC):
    """A target for `calibrate` whose size grows like J."""

    #: What it has one of for each component.
    _entries = "labels"

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _between(self, first: Ints, second: Ints) -> Floats:
        """The target of each pair of different components. The two arrays are broadcast."""


class Clusters(Structure):
    """A target of independent clusters, such as patients who each have some visits.

    Parameters
    ----------
    labels
        The cluster of each of the J components, in any order. Clusters may differ in size.
    within
        The correlation of two members of a cluster. With `times`, one number r means
        ``r ** abs(s - t)`` for members at the times s and t. Or a matrix, which the times 0, 1, …
        index. With `kind="odds_ratio"` these are odds ratios, and a matrix's diagonal is ignored.
    times
        The time of each component. Without them, a matrix is indexed by the order in which a
        cluster's members are listed.

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> visits = ex.Clusters(["ann", "ann", "ann", "bob", "bob"], 0.5, times=[0, 1, 2, 0, 2])
    >>> model = ex.calibrate(stats.poisson([2, 3, 4, 1, 5]), visits).model
    >>> model.correlation()[0].round(6).tolist()
    [1.0, 0.5, 0.25, 0.0, 0.0]
    """

    def __init__(
        self, labels: ArrayLike, within: ArrayLike, *, times: ArrayLike | None = None
    ) -> None:
        self._numbers, self._labels = _numbered(labels, "cluster")
        self._within = frozen(checks.float_array(within, "The target within a cluster"))
        self._times = None if times is None else self._checked_times(times)
        if not self._within.ndim:
            checks.finite(self._within, "The target within a cluster")
            if self._within < 0 and self._times is not None:
                self._check_whole_lags(self._times)
            return
        _check_symmetric(self._within, "The matrix within a cluster")
        if self._times is None:
            self._times = self._places().astype(float)
        count = len(self._within)
        for j in np.flatnonzero(~np.isin(self._times, np.arange(count))):
            has = "too many members" if times is None else f"the time {self._times[j]:g}"
            raise InputError(
                f"The cluster {self._label_of(j)} has {has}. The {count} × {count} matrix is "
                f"indexed by the times 0 to {count - 1}."
            )

    def __len__(self) -> int:
        return len(self._numbers)

    def __repr__(self) -> str:
        return f"<Clusters: {len(self):,} components in {len(self._labels):,}>"

    def _label_of(self, component: Any) -> str:
        return repr(self._labels[[self._numbers[component]]].tolist()[0])

    def _between(self, first: Ints, second: Ints) -> Floats:
        return np.where(
            self._numbers[first] == self._numbers[second], self._inside(first, second), 0
        )

    def _inside(self, first: Ints, second: Ints) -> Floats:
        if self._times is None:
            return np.asarray(self._within)
        s, t = self._times[first], self._times[second]
        if self._within.ndim:
            return np.asarray(self._within[s.astype(int), t.astype(int)])
        lags = np.abs(s - t)
        return np.asarray(self._within ** (np.round(lags) if self._within < 0 else lags))

    def _by_size(self) -> list[Ints]:
        """For each size, an array with the members of a cluster in each row."""
        order, sizes = np.argsort(self._numbers, kind="stable"), np.bincount(self._numbers)
        starts = np.cumsum(sizes) - sizes
        return [order[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]

    def _places(self) -> Ints:
        places = np.empty(len(self), dtype=np.int64)
        for members in self._by_size():
            places[members] = np.arange(members.shape[1])
        return places

    def _checked_times(self, given: ArrayLike) -> Floats:
        if np.asarray(given).dtype.kind in "mM":
            raise InputError("The times must be numbers, not dates. Count them in a unit of yours.")
        times = checks.float_array(given, "The times")
        if times.shape != (len(self),):
            raise InputError(
                f"There are {len(self):,} labels, but the times have shape {times.shape}. Give one "
                "time for each component."
            )
        for j in np.flatnonzero(~np.isfinite(times)):
            raise InputError(f"The time at position {j} is {times[j]}. Give a finite one.")
        order = np.lexsort((times, self._numbers))
        is_repeat = (np.diff(self._numbers[order]) == 0) & (np.diff(times[order]) == 0)
        for j in order[1:][is_repeat]:
            raise InputError(
                f"The cluster {self._label_of(j)} has the time {times[j]:g} twice. Give each of "
                "its members its own."
            )
        return times

    def _check_whole_lags(self, times: Floats) -> None:
        _, firsts = np.unique(self._numbers, return_index=True)
        lags = times - times[firsts[self._numbers]]
        for j in np.flatnonzero(np.abs(lags - np.round(lags)) > _ROUNDING):
            raise InputError(
                f"The cluster {self._label_of(j)} has times that are {abs(lags[j]):g} apart, and "
                f"{self._within:g} has no such power. A negative correlation needs whole lags."
            )


class Groups(Structure):
    """A target that depends only on the groups of a pair, such as the rating classes of two loans.

    Parameters
    ----------
    labels
        The group of each of the J components. A group's members may differ in their marginals.
    matrix
        G × G, in sorted order of the labels. Its diagonal is the correlation of two different
        members of a group, and so is seldom 1. A DataFrame is aligned by label. One number serves
        for every pair.

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> rating = ex.Groups(["A", "A", "B", "B"], [[0.05, 0.02], [0.02, 0.1]])
    >>> model = ex.calibrate(stats.bernoulli([0.02, 0.03, 0.1, 0.2]), rating).model
    >>> model.correlation()[0].round(6).tolist()
    [1.0, 0.05, 0.02, 0.02]
    """

    def __init__(self, labels: ArrayLike, matrix: ArrayLike) -> None:
        self._numbers, distinct = _numbered(labels, "group")
        self._names = [str(label) for label in distinct.tolist()]
        what, count = "The group matrix", len(self._names)
        entries = checks.float_array(self._aligned(LabelledMatrix.of(matrix, what)), what)
        if not entries.ndim:
            entries = np.full((count, count), entries)
        if entries.shape != (count, count):
            raise InputError(
                f"{what} has shape {entries.shape}, but there are {count} groups: "
                f"{some_names(self._names)}. Give it one row and one column for each."
            )
        _check_symmetric(entries, what, self._names)
        # A group of one has no pair, so it may leave its diagonal entry out.
        is_unused = np.diag(np.bincount(self._numbers) == 1) & np.isnan(entries)
        entries = np.where(is_unused, np.abs(np.nan_to_num(entries)).max(axis=0), entries)
        for g, h in np.argwhere(~(np.abs(entries) <= 1 + _ROUNDING)):
            raise InputError(
                f"{what} has {entries[g, h]:.10g} for ({self._names[g]}, {self._names[h]}), and a "
                "correlation lies in [-1, 1]."
            )
        self._matrix: Floats = frozen((entries + entries.T) / 2)

    def __len__(self) -> int:
        return len(self._numbers)

    def __repr__(self) -> str:
        return f"<Groups: {len(self):,} components in {len(self._names):,}>"

    def _between(self, first: Ints, second: Ints) -> Floats:
        return self._matrix[self._numbers[first], self._numbers[second]]

    def _aligned(self, given: LabelledMatrix) -> Any:
        """A frame may have groups that no component is in."""
        if given.labels is None:
            return given.entries
        absent = [name for name in self._names if name not in given.labels]
        if not absent:
            order = [given.labels.index(name) for name in self._names]
            return given.entries[np.ix_(order, order)]
        if are_positions(given.labels) and len(absent) == len(self._names):
            return given.entries
        raise InputError(
            f"The group matrix has no row for the label {some_names(list(map(repr, absent)))}. "
            f"It has {some_names(list(map(repr, given.labels)))}."
        )


class Factors(Structure):
    """A target of a few common factors: a pair's correlation is the product of its two rows.

    Parameters
    ----------
    loadings
        J × K, with a row for each component; or J numbers, for one factor. The squares of a row
        add up to at most 1.

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> loadings = ex.Factors([[0.5, 0.1], [0.4, -0.3], [0.2, 0.5]])
    >>> model = ex.calibrate(stats.poisson([3, 5, 7]), loadings).model
    >>> model.correlation(of=[0, 2]).round(6).tolist()
    [[1.0, 0.15], [0.15, 1.0]]
    """

    _entries = "rows of loadings"

    def __init__(self, loadings: ArrayLike) -> None:
        rows = checks.float_array(loadings, "The loadings")
        if rows.ndim == 1:
            rows = rows[:, None]
        if rows.ndim != 2 or not rows.size:
            raise InputError(f"The loadings must be J × K, not shape {rows.shape}.")
        squares = (rows**2).sum(axis=1)
        for j in np.flatnonzero(~(squares <= 1 + _ROUNDING)):
            raise InputError(
                f"The squares of the loadings in row {j} add up to {squares[j]:.6g}. That is the "
                "share of a variance that the factors explain, so it must be from 0 to 1."
            )
        self._loadings: Floats = frozen(np.ascontiguousarray(rows))

    def __len__(self) -> int:
        return len(self._loadings)

    def __repr__(self) -> str:
        return f"<Factors: {len(self):,} components on {self._loadings.shape[1]:,}>"

    def _between(self, first: Ints, second: Ints) -> Floats:
        return np.asarray(np.vecdot(self._loadings[first], self._loadings[second]))


def _numbered(labels: Any, noun: str) -> tuple[Ints, Any]:
    """The place of each label among the different ones, and those in sorted order."""
    import pandas as pd

    is_listed = np.iterable(labels) and not isinstance(labels, str | dict | set)
    if not is_listed or getattr(labels, "ndim", 1) != 1 or not len(labels):
        raise InputError(f"Give the {noun} of each component, as a list or a vector of labels.")
    # As an array, since a categorical would be sorted in the order of its categories.
    numbers, distinct = pd.factorize(pd.Series(labels).to_numpy(), sort=True)
    for j in np.flatnonzero(numbers < 0):
        raise InputError(f"The {noun} label at position {j} is missing. Give it one.")
    return numbers, distinct


def _check_symmetric(matrix: Floats, what: str, names: list[str] | None = None) -> None:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{what} must be square, not shape {matrix.shape}.")
    names = names or [str(k) for k in range(len(matrix))]
    is_pair = ~np.eye(len(matrix), dtype=bool)
    for i, j in np.argwhere(is_pair & ~np.isfinite(matrix)):
        raise InputError(
            f"{what} has {matrix[i, j]} for ({names[i]}, {names[j]}). Give a number: only a full "
            "matrix can leave a pair free."
        )
    pairs = np.where(is_pair, matrix, 0)
    for i, j in np.argwhere(np.abs(pairs - pairs.T) > _ROUNDING):
        raise InputError(
            f"{what} is not symmetric: ({names[i]}, {names[j]}) is {matrix[i, j]:.10g} but "
            f"({names[j]}, {names[i]}) is {matrix[j, i]:.10g}. Make the two equal."
        )
