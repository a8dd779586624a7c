"""Checks that samples give no real row away. They see only the samples and the real table."""

from collections.abc import Collection, Iterator
from typing import Any, TypeAlias

import numpy as np

from extremal.couplings.base import Coupling
from extremal.couplings.frame_format import OTHER, ColumnFormat, plain_cells
from extremal.data.imitation.holders import FEW
from extremal.data.imitation.words import is_flag
from extremal.support.findings import Check, Picture
from extremal_solvers.runtime.arrays import Floats

_ROWS_DRAWN = 4000
# A rare value's rows are compared with so many others. A share then has an error of 0.016 at most,
# and this gap is far beyond chance even among thousands of comparisons.
_ROWS_GIVEN, _LARGEST_GAP = 1000, 0.1
_MOST_RARE_VALUES_TRIED = 20
# The worst of hundreds of columns stays within this many standard errors.
_STANDARD_ERRORS, _SLACK = 4, 0.05
_ADVICE = "A column in keep (--keep) is not guarded. Take it out, or treat samples as real data."
_BASIS = "a guarded model would give"

#: Each column of the model, with its real cells.
_Columns: TypeAlias = list[tuple[ColumnFormat, Any]]


def leak_checks(
    model: Coupling, frame: Any, keys: Collection[str], rng: np.random.Generator
) -> list[Check]:
    """`keys` names the columns that identify people, all of whose values are leaks."""
    columns = model._format.columns if model._format else []
    by_name = {str(label): cells for label, cells in frame.items()}
    real = [
        (column, by_name[str(column.label)]) for column in columns if str(column.label) in by_name
    ]
    sample = model.sample_frame(_ROWS_DRAWN, rng=rng)
    return [_words(real, sample, keys), _numbers(real, sample), _flags(model, real, rng)]


def _check(name: str, what: str, observed: float, high: float) -> Check:
    picture = Picture("bars", np.array([high]), np.array([observed]), ("", name))
    return Check(name, observed, 0, high, what, _ADVICE, picture, basis=_BASIS)


def _words(real: _Columns, sample: Any, keys: Collection[str]) -> Check:
    import pandas as pd

    shares = {"any column": 0.0}
    for column, cells in real:
        drawn = sample[column.label].dropna()
        if str(column.label) in keys:
            shares[str(column.label)] = drawn.isin(cells).sum() / len(sample)
        elif column.words is not None:
            times = pd.Series(plain_cells(cells.dropna()), dtype=object).value_counts()
            if not is_flag(list(times.index)):
                rare = set(times.index[times < FEW]) - {OTHER}
                # A word that is rarer than one in the sample would be missed there.
                least = 1 / len(cells) if rare & set(column.words) else 0
                found = sum(word in rare for word in plain_cells(drawn)) / len(sample)
                shares[str(column.label)] = max(found, least)
    worst = max(shares, key=shares.__getitem__)
    what = f"the share of samples with a real key, or a word of under {FEW} rows, in {worst}"
    return _check("rare words", what, float(shares[worst]), 0)


def _numbers(real: _Columns, sample: Any) -> Check:
    """A fresh real row also has a rare value now and then: as often as a row has another's."""
    cases = [(0.0, 0.0, "the share of samples with a rare real number")]
    for column, cells in real:
        if column.words is not None or column.component is None:
            continue
        values, drawn = (column.read(own.dropna()) for own in (cells, sample[column.label]))
        if not len(drawn):
            continue
        distinct, times = np.unique(values, return_counts=True)
        fresh = times[(times > 1) & (times <= FEW)].sum() / len(values)
        centre = (fresh * len(values) + 2) / (len(values) + 4)
        # Both shares come from the one table, and rows repeat in pairs.
        error = np.sqrt(3 * centre * (1 - centre) / len(values))
        copied = np.isin(drawn, distinct[times < FEW]).mean()
        what = f"the share of samples whose {column.label} is one that under {FEW} real rows hold"
        cases.append((copied, min(fresh + _STANDARD_ERRORS * error + _SLACK, 1), what))
        if share := np.isin(drawn, lone_extremes(values)).mean():
            cases.append((share, 0, f"the share of samples with {column.label}'s lone extreme"))
    observed, high, what = max(cases, key=lambda case: (case[0] > case[1], case[0]))
    return _check("rare numbers", what, float(observed), float(high))


def lone_extremes(values: Floats) -> Floats:
    """Those that one row has. One next to the commonest value is a flag, and tells nothing."""
    distinct, times = np.unique(values[~np.isnan(values)], return_counts=True)
    ends = distinct[[0, -1]][times[[0, -1]] == 1]
    return np.asarray(ends[np.abs(ends - distinct[times.argmax()]) != 1])


def _flags(model: Coupling, real: _Columns, rng: np.random.Generator) -> Check:
    """Rows that are drawn with a rare flag or word must be like any others."""
    worst, where = 0.0, "a rare flag or word"
    for _, (j, value) in zip(range(_MOST_RARE_VALUES_TRIED), _rare(model, real), strict=False):
        flag = model._format.flags(len(model.names))[j] if model._format else -1
        # A row that has the value also has no gap there, which is no secret.
        no_gap = {model.names[flag]: 0} if flag >= 0 else None
        plain = np.sort(model.sample(_ROWS_DRAWN, rng=rng, given=no_gap), axis=0)
        given = model.sample(_ROWS_GIVEN, rng=rng, given={model.names[j]: value})
        gaps = [_largest_gap(*pair) for pair in zip(given.T, plain.T, strict=True)]
        gaps[j] = 0
        if max(gaps) > worst:
            worst, where = max(gaps), f"a rare {model.names[j]}"
    what = f"the most that {where} changes the distribution function of another column"
    return _check("rare flags", what, worst, _LARGEST_GAP)


def _rare(model: Coupling, real: _Columns) -> Iterator[tuple[int, Any]]:
    """The rarest value of each column of flags or words, if few rows can have given it."""
    for column, cells in real:
        if (j := column.component) is None:
            continue
        law = model.marginals[j]
        rarest = law.values[[law.probabilities.argmin()]]
        holders = law.probabilities.min() * cells.count()
        if column.words is not None:
            holders = np.count_nonzero(column.read(cells, pools=True) == rarest)
        if holders < FEW - 0.5 and (column.words is not None or len(law.values) == 2):
            yield j, column.write(rarest, np.zeros(1, bool)).iloc[0]


def _largest_gap(values: Floats, sorted_values: Floats) -> float:
    """Between the two samples' distribution functions."""
    own = np.sort(values)
    gaps = [
        np.searchsorted(own, own, side) / len(own)
        - np.searchsorted(sorted_values, own, side) / len(sorted_values)
        for side in ("left", "right")
    ]
    return float(np.abs(gaps).max())
