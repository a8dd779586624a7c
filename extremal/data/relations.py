"""Exact relations in a table: a column that is a sum of others, or a function of another."""

import graphlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from extremal.couplings.pool.sums import Sum
from extremal_solvers.runtime.arrays import Floats, Ints, Mask

# Sums are looked for in so many rows, and then checked in all.
_ROWS_SEARCHED = 5000
# A sum may be off by this share of its standard deviation, as when its parts are rounded to cents.
_SLACK = 1e-4
# A standardised factor below this is rounding.
_NO_FACTOR = 1e-7
# A sum must hold in this many rows beyond those that its factors could fit anyway.
_SPARE_ROWS = 10
_LARGEST_DENOMINATOR, _MOST_DECIMALS = 1000, 9
_MOST_SETS = 30
# Independent columns would pass for a function less often than this.
_NO_CHANCE = 1e-10
# Most pairs of columns show that they are no function within so many neighbouring rows.
_ROWS_SCREENED = 300


@dataclass(frozen=True)
class Function:
    """The component `target` is fixed by `source`, wherever both are given."""

    target: int
    source: int
    #: Whether each of its values has one unbroken stretch of the source, as an age band has.
    is_banding: bool

    @property
    def sources(self) -> Sequence[int]:
        return [self.source]

    def describe(self, names: Sequence[str]) -> str:
        return f"{names[self.target]} as a function of {names[self.source]}"


@dataclass(frozen=True)
class Relations:
    """No column is the target of two, or depends on itself."""

    sums: Sequence[Sum]
    functions: Sequence[Function]

    def __iter__(self) -> Iterator[Sum | Function]:
        """Each comes after those that give its sources."""
        every: list[Sum | Function] = [*self.sums, *self.functions]
        by_target = {own.target: own for own in every}
        graph = {target: own.sources for target, own in by_target.items()}
        order = graphlib.TopologicalSorter(graph).static_order()
        return (by_target[j] for j in order if j in by_target)

    @property
    def members(self) -> list[int]:
        return sorted({j for own in self for j in (own.target, *own.sources)})


def find_relations(values: Floats, is_eligible: Mask, is_number: Mask) -> Relations:
    """`values` has NaN for a gap. Only numbers, and flags as 0 and 1, can be in a sum."""
    found = Relations([], [])
    for own in _sums(values, np.flatnonzero(is_eligible & is_number)):
        if _is_new(own, found):
            found = replace(found, sums=[*found.sums, own])
    for function in _functions(values, np.flatnonzero(is_eligible), is_number):
        if _is_new(function, found):
            found = replace(found, functions=[*found.functions, function])
    return found


def _is_new(relation: Sum | Function, known: Relations) -> bool:
    sources = {own.target: own.sources for own in known}
    reached, waiting = set[int](), list(relation.sources)
    while waiting:
        reached.add(j := waiting.pop())
        waiting += set(sources.get(j, ())) - reached
    return relation.target not in sources and relation.target not in reached


def _sums(values: Floats, columns: Ints) -> Iterator[Sum]:
    """Of the columns in a sum, the one that is least heaped on a few values is the target.

    Heaps, such as round amounts and zeros, survive only in the columns that are drawn.
    """
    ordered = np.array(sorted(columns.tolist(), key=lambda j: _smoothness(values[:, j])), dtype=int)
    for members in _complete_sets(np.isnan(values[:, ordered])):
        own = values[:, ordered[members]]
        own = own[~np.isnan(own).any(axis=1)]
        own = own[:: len(own) // _ROWS_SEARCHED + 1]
        for target, sources in _dependent_columns(own):
            relation = _fitted(values, int(ordered[members][target]), ordered[members][sources])
            if relation is not None:
                yield relation


def _smoothness(column: Floats) -> tuple[float, float]:
    given = column[~np.isnan(column)]
    shares = np.unique(given, return_counts=True)[1] / max(len(given), 1)
    return -round(float(shares @ shares), 12), float(given.std()) if len(given) else 0.0


def _complete_sets(gaps: Mask) -> list[Mask]:
    """Sets of columns that are given together: in each column's own rows, or in enough rows."""
    patterns = list({own.tobytes(): own for own in gaps.T}.values())
    patterns.sort(key=np.count_nonzero)
    sets = [~gaps[~own].any(axis=0) for own in patterns[:_MOST_SETS]]
    lost = np.zeros(len(gaps), dtype=bool)
    for own in patterns:
        if np.count_nonzero(~(lost | own)) > 2 * gaps.shape[1] + _SPARE_ROWS:
            lost = lost | own
    sets.append(~gaps[~lost].any(axis=0))
    return [own for own in {own.tobytes(): own for own in sets}.values() if own.sum() > 1]


def _dependent_columns(rows: Floats) -> Iterator[tuple[int, Ints]]:
    """By Gram–Schmidt: each column that earlier ones span, and which of those it needs."""
    if len(rows) <= _SPARE_ROWS:
        return
    varying = np.flatnonzero(np.ptp(rows, axis=0) > 0)[: len(rows) - _SPARE_ROWS]
    centred = rows[:, varying] - rows[:, varying].mean(axis=0)
    triangle = np.asarray(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r"))
    is_spanned = np.abs(np.diag(triangle)) < _SLACK
    for k in np.flatnonzero(is_spanned):
        earlier = np.flatnonzero(~is_spanned[:k])
        factors = np.linalg.lstsq(triangle[:, earlier], triangle[:, k])[0]
        is_needed = np.abs(factors) > max(abs(triangle[k, k]), _NO_FACTOR)
        yield int(varying[k]), varying[earlier[is_needed]]


def _fitted(values: Floats, target: int, sources: Ints) -> Sum | None:
    """With plain fractions as its factors, if that holds in every row."""
    rows = values[~np.isnan(values[:, [target, *sources]]).any(axis=1)]
    total, parts = rows[:, target], rows[:, sources]
    if len(total) - np.unique(total, return_counts=True)[1].max() < len(sources) + _SPARE_ROWS:
        return None
    scales = parts.std(axis=0)
    fitted = (
        np.linalg.lstsq((parts - parts.mean(axis=0)) / scales, total - total.mean())[0] / scales
    )
    factors = [float(Fraction(own).limit_denominator(_LARGEST_DENOMINATOR)) for own in fitted]
    constant = round(float(np.median(total - parts @ factors)), 6) + 0.0
    places = (d for d in range(_MOST_DECIMALS) if (np.round(total, d) == total).all())
    slack = float(np.abs(total - constant - parts @ factors).max())
    if slack > _SLACK * total.std():
        return None
    return Sum(target, sources.tolist(), factors, constant, next(places, None), slack)


def _functions(values: Floats, columns: Ints, is_number: Mask) -> Iterator[Function]:
    """The sources with the fewest values come first."""
    levels = {j: len(np.unique(values[~np.isnan(values[:, j]), j])) for j in columns}
    columns = np.array([j for j in columns if levels[j] > 1], dtype=int)
    for source in sorted(columns.tolist(), key=levels.__getitem__):
        order = np.argsort(values[:, source], kind="stable")
        order = order[~np.isnan(values[order, source])]
        places = np.linspace(0, len(order) - 2, min(len(order) - 1, _ROWS_SCREENED), dtype=int)
        steps = values[order[places + 1]] - values[order[places]]
        may_be_one = ~(np.abs(steps[steps[:, source] == 0]) > 0).any(axis=0)
        for target in columns[may_be_one[columns]].tolist():
            if target == source or levels[target] > levels[source]:
                continue
            rows = order[~np.isnan(values[order, target])]
            is_banding = _kind_of(values[rows, source], values[rows, target], is_number[source])
            if is_banding is not None:
                yield Function(target, source, is_banding)


def _kind_of(source: Floats, target: Floats, is_ordered: bool) -> bool | None:
    """Whether the function is a banding. None if there is none, or it may be chance.

    The rows are in order of the source. The evidence is in those that their neighbour foretells.
    """
    is_repeat, is_level = np.diff(source) == 0, np.diff(target) == 0
    if not len(source) or (is_repeat & ~is_level).any():
        return None
    _, places, times = np.unique(target, return_inverse=True, return_counts=True)
    is_banding = bool(is_ordered and np.count_nonzero(~is_level) == len(times) - 1)
    is_foretold = is_level if is_banding else is_repeat
    surprises = -np.log(times[places[1:]] / len(target)) * is_foretold
    # One group alone, such as the zeros that two columns share, shows no function.
    by_group = np.bincount(np.cumsum(~is_foretold), surprises)
    log_chance = by_group.max(initial=0) - by_group.sum()
    return is_banding if log_chance < math.log(_NO_CHANCE) else None
