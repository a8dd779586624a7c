"""A table's columns as numbers, with what it takes to write them back, and what is left out."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from extremal.couplings.frame_format import ColumnFormat, FrameFormat, plain_cells
from extremal.errors import InputError
from extremal.support import checks
from extremal.support.display import some_names
from extremal_solvers.arrays import Floats, Mask

_ID = re.compile(
    r"(^|[\W_])(id|no|nr|number|ref|key|index|unnamed: 0)$|(?-i:[a-z]I[Dd])$", re.IGNORECASE
)
# A column with more different words than this, most of them in a single row, is no category.
_FEW_WORDS = 8
# Gaps are tied to the rest of the row if they are this common, and this well foretold by a column.
_COMMON_GAPS, _FORETOLD = 0.03, 0.3
# Each doubles the number of groups.
_MOST_FLAGS = 3


@dataclass(frozen=True)
class Encoded:
    #: Rows × components, with NaN where a cell is missing.
    values: Floats
    names: list[str]
    format: FrameFormat
    notes: list[str]

    def having(self, quality: str) -> Mask:
        """The components whose columns have this attribute of `ColumnFormat` set."""
        places = [c.component for c in self.format.columns if getattr(c, quality)]
        return np.isin(np.arange(len(self.names)), [k for k in places if k is not None])

    @property
    def is_flag(self) -> Mask:
        flags = [c.missing_flag for c in self.format.columns if c.missing_flag is not None]
        return np.isin(np.arange(len(self.names)), flags)


def encode(frame: Any, keep: Collection[str], categories: Collection[str]) -> Encoded:
    names = [str(label) for label in frame.columns]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{names.count(name)} columns are named {name!r}. Rename all but one.")
    for name in (*keep, *categories):
        checks.choice(name, names, "A column in keep or categories")
    formats, columns, left_out = list[ColumnFormat](), list[Floats](), list[str]()
    for name, (label, cells) in zip(names, frame.items(), strict=True):
        label = label if isinstance(label, str | int | float) else name
        column = _format_of(label, cells, is_category=name in categories)
        numbers = column.read(cells)
        for value in numbers[np.isinf(numbers)]:
            raise InputError(f"Column {name} holds {value}. Make that a number, or missing.")
        if name not in (*keep, *categories) and (why := _why_no_data(column, numbers)):
            left_out.append(f"{name} ({why})")
            continue
        if len(np.unique(numbers[~np.isnan(numbers)])) > 1:
            column = replace(column, component=sum(c.component is not None for c in formats))
        elif column.words is None:
            column = replace(column, words=plain_cells(cells.dropna()[:1]))
        formats.append(column)
        columns.append(numbers)
    notes = []
    if left_out:
        notes.append(f"Left out: {some_names(left_out)}. To imitate one, name it in keep (--keep).")
    varying = [k for k, column in enumerate(formats) if column.component is not None]
    if not varying:
        raise InputError(" ".join(["No column that is left has two different values.", *notes]))
    return _with_gaps(np.transpose(columns), formats, varying, notes)


def _format_of(label: Any, cells: Any, *, is_category: bool) -> ColumnFormat:
    dtype = str(cells.dtype)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        every = plain_cells(cells.cat.categories)
        seen = plain_cells(cells.cat.remove_unused_categories().cat.categories)
        is_nominal = not cells.cat.ordered and len(seen) > 2
        return ColumnFormat(
            label, "ordered" if cells.cat.ordered else dtype, None, seen, is_nominal, every
        )
    held = pd.api.types.infer_dtype(cells, skipna=True)
    if not is_category and held in ("date", "datetime"):
        return ColumnFormat(label, str(pd.to_datetime(cells).dtype), None)
    if not is_category and held == "string" and _are_written_dates(cells.dropna()):
        return ColumnFormat(label, dtype, None, is_written_date=True)
    # Beyond 2⁵³, whole numbers are codes, and floats would not tell them apart.
    is_category |= (
        held == "integer"
        and cells.notna().any()
        and max(map(abs, plain_cells(cells.dropna()))) > 2**53
    )
    if not is_category and cells.dtype.kind in "iufmM":
        return ColumnFormat(label, dtype, None)
    if not is_category and held in ("integer", "floating", "mixed-integer-float", "decimal"):
        return ColumnFormat(label, "Int64" if held == "integer" else "float64", None)
    words = sorted(set(plain_cells(cells.dropna())), key=lambda word: (isinstance(word, str), word))
    return ColumnFormat(label, dtype, None, words, is_nominal=len(words) > 2)


def _are_written_dates(cells: Any) -> bool:
    is_shaped = len(cells) > 0 and cells.str.fullmatch(r"\d{4}-\d\d-\d\d").all()
    return bool(
        is_shaped and pd.to_datetime(cells, format="%Y-%m-%d", errors="coerce").notna().all()
    )


def _why_no_data(column: ColumnFormat, numbers: Floats) -> str:
    given = numbers[~np.isnan(numbers)]
    _, times = np.unique(given, return_counts=True)
    steps = np.diff(given)
    if len(times) <= _FEW_WORDS and (column.words is not None or len(times) < len(given)):
        return ""
    if column.words is not None:
        is_long = np.mean([len(str(word).split()) for word in column.words[:100]]) > 3
        is_single = np.count_nonzero(times == 1) > len(given) / 2
        is_single |= _is_headed_as_id(column) and len(times) > len(given) / 10
        return "" if not is_single else "free text" if is_long else "an identifier"
    is_monotone = len(steps) > 3 and ((steps > 0).all() or (steps < 0).all())
    if column.holds_dates:
        return "the dates of the rows" if is_monotone else ""
    if (given % 1).any() or len(given) < 5:
        return ""
    # Counts that lay this close together would have had ties.
    is_crowded = times.max() == 1 and len(given) ** 2 > 10 * np.ptp(given)
    is_counter = is_crowded and (len(given) >= 30 or (is_monotone and not np.ptp(steps)))
    is_named = _is_headed_as_id(column) and (times.max() == 1 or given.min() >= 1000)
    return "an identifier" if is_counter or is_named or np.abs(given).max() > 2**53 else ""


def _is_headed_as_id(column: ColumnFormat) -> bool:
    return bool(_ID.search(str(column.label)))


def _with_gaps(
    columns: Floats, formats: list[ColumnFormat], varying: list[int], notes: list[str]
) -> Encoded:
    """Gaps that the rest of the row foretells become components. The others come by chance."""
    values, gaps = columns[:, varying], np.isnan(columns)
    names, flags = [str(formats[k].label) for k in varying], list[Mask]()
    for k in np.argsort(-gaps.var(axis=0), kind="stable"):
        same = [place for place, flag in enumerate(flags) if (flag == gaps[:, k]).all()]
        is_common = _COMMON_GAPS <= gaps[:, k].mean() <= 1 - _COMMON_GAPS
        if (
            not same
            and is_common
            and len(flags) < _MOST_FLAGS
            and _is_foretold(gaps[:, k], columns, formats)
        ):
            same = [len(flags)]
            flags.append(gaps[:, k].copy())
            names.append(f"{formats[k].label} is missing")
        if same:
            formats[k] = replace(formats[k], missing_flag=len(varying) + same[0])
            gaps[:, k] = False
    if flags:
        flagged = [str(column.label) for column in formats if column.missing_flag is not None]
        notes.append(f"Whether {some_names(flagged)} is missing depends on the rest of the row.")
    if by_chance := np.count_nonzero(gaps):
        notes.append(
            f"{by_chance:,} cells are missing. Sampled frames have gaps in the same patterns, "
            "whatever their values."
        )
    patterns, times = np.unique(gaps, axis=0, return_counts=True) if by_chance else (gaps[:1], [1])
    frame_format = FrameFormat(formats, patterns, np.divide(times, np.sum(times)))
    return Encoded(np.column_stack([values, *flags]), names, frame_format, notes)


def _is_foretold(gaps: Mask, columns: Floats, formats: list[ColumnFormat]) -> bool:
    """By the correlation ratio of the gaps on some other column's categories or quarters."""
    for column, own in zip(columns.T, formats, strict=True):
        rows = ~np.isnan(column)
        if rows.sum() < 2 or not gaps[rows].var():
            continue
        bins = (
            column[rows].astype(int)
            if own.words
            else np.digitize(column[rows], np.quantile(column[rows], [0.25, 0.5, 0.75]), right=True)
        )
        sizes = np.bincount(bins)
        shares = np.bincount(bins, gaps[rows]) / np.maximum(sizes, 1)
        explained = shares[bins].var() / gaps[rows].var()
        # By chance, n times that is chi-squared, with a degree of freedom for each bin.
        if explained > max(_FORETOLD**2, (2 * np.count_nonzero(sizes) + 25) / rows.sum()):
            return True
    return False


def with_categories_in_order(encoded: Encoded) -> Encoded:
    """Number each column's categories along the direction in which their rows differ most.

    A Gaussian copula can then carry most of what the category says about the other columns.
    """
    values, formats = encoded.values.copy(), list(encoded.format.columns)
    if not encoded.having("is_nominal").any():
        return encoded
    ranks = pd.DataFrame(values).rank(pct=True)
    features = np.nan_to_num(((ranks - ranks.mean()) / ranks.std()).to_numpy())
    for k, column in enumerate(formats):
        if not column.is_nominal or column.words is None or column.component is None:
            continue
        codes = values[:, column.component]
        rows = ~np.isnan(codes)
        others = np.delete(features, column.component, axis=1)[rows]
        if not others.shape[1]:
            continue
        sizes = np.bincount(codes[rows].astype(int))
        means = pd.DataFrame(others).groupby(codes[rows]).mean().to_numpy()
        _, _, axes = np.linalg.svd(means * np.sqrt(sizes)[:, None], full_matrices=False)
        order = np.argsort(means @ axes[0] * np.sign(axes[0].sum() or 1), kind="stable")
        codes[rows] = np.argsort(order)[codes[rows].astype(int)]
        formats[k] = replace(column, words=[column.words[place] for place in order])
    return replace(encoded, values=values, format=replace(encoded.format, columns=formats))
