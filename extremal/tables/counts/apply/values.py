"""The numbers in a table's cells."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.support import checks
from extremal.support.display import some_names
from extremal.tables.cells import Cells
from extremal.tables.counts.apply.records import GAP, Roles
from extremal.tables.numbers import why_ambiguous
from extremal.tables.questions import Question
from extremal.tables.reading import Reading
from extremal.tables.table import Column, Position
from extremal.tables.words import NO, YES, why_no_number
from extremal_solvers.runtime.arrays import Floats, Ints, Mask

_NO_COUNT = -2
# Thousands, millions and billions, as in 2.5M.
_EXPONENTS = {"K": "e3", "M": "e6", "B": "e9"}


def counts_in(columns: Sequence[Column], reading: Reading) -> Ints:
    """Rows × columns, with `GAP` for a missing count."""
    size, options = len(columns[0]), reading.options
    job = f"{size:,} rows of {len(columns):,} counts"
    checks.fits_in_memory(8.0 * size * len(columns), job, "Use fewer rows or columns.")
    are_ticks = options.layout == "log" and len(columns) > 1
    lookups = {own: _as_counts(own, are_ticks, reading) for own in {c.cells: None for c in columns}}
    counts = np.empty((size, len(columns)), dtype=np.int64, order="F")
    for found, column in zip(counts.T, columns, strict=True):
        lookups[column.cells].take(column.codes, out=found, mode="clip")
        if found.min() == _NO_COUNT:
            raise _no_count(found.argmin(), column, reading)
    if options.missing == "error" and counts.min() == GAP:
        k, row = np.argwhere(counts.T == GAP)[0]
        fault = f"{columns[k].place(row)}: the count is missing in {columns[k].name!r}."
        raise on_missing(fault, counts, reading)
    return counts


def _as_counts(cells: Cells, are_ticks: bool, reading: Reading) -> Ints:
    lookup = np.where(cells.is_count, cells.values, np.where(cells.is_missing, GAP, _NO_COUNT))
    if are_ticks:
        lookup[cells.says(YES)], lookup[cells.says(NO)], lookup[0] = 1, 0, 0
    for code in np.flatnonzero(cells.is_ambiguous & cells.is_count)[: not cells.decimal_marks]:
        reading.notes.append(
            f"Numbers such as {cells.at([code])[0]} were read as {lookup[code]:.0f}."
        )
    return lookup.astype(np.int64)


def scaled_values(column: Column) -> Floats:
    """With those that end in K, M or B. NaN where the cell has no number."""
    values = column.values
    rows = np.flatnonzero(column.says(r"^(\d+\.?\d*|\.\d+) ?(?-i:[KMB])$"))
    for row, text in zip(rows, column.cells.at(column.codes[rows]), strict=True):
        values[row] = float(re.sub(" ?[KMB]", _EXPONENTS[text[-1]], text))
    return values


def numbers_in(column: Column) -> Floats:
    """Amounts or exposures. NaN where the cell is blank."""
    values = scaled_values(column)
    if len(faulty := np.flatnonzero(np.isnan(values) & ~column.is_missing)):
        rows = list(map(column.table.row_name, faulty[1:9]))
        others = f" So it is in {some_names(rows, len(faulty[9:]))}." if rows else ""
        raise InputError(f"{_no_number(faulty[0], column)}{others}")
    return values


def exposures_in(roles: Roles, reading: Reading) -> Floats | None:
    """Rows × the columns of counts, for all of which a single column of exposures serves."""
    width = max(len(roles.count), 1)
    if not roles.exposure:
        return None
    if len(roles.exposure) not in (1, width):
        raise roles.table.error(
            f"{reading.options.name('exposure')} names {len(roles.exposure)} columns, beside "
            f"{width} of counts. Name one for all, or one for each in the same order."
        )
    values = np.column_stack(list(map(numbers_in, roles.exposure)))
    is_wrong = (values < 0) | (np.isnan(values) & (reading.options.missing == "error"))
    for row, k in np.argwhere(is_wrong):
        found = roles.exposure[k].text(row) or "a blank"
        raise roles.exposure[k].error(
            f"an exposure is a number, 0 or more, not {found}. Mend it.", row
        )
    return np.broadcast_to(values, (len(values), width))


def increments(totals: Ints, series: Ints, times: Any, roles: Roles, reading: Reading) -> Ints:
    """Undo running totals, rows × columns. Each of the `series` runs in order of `times`."""
    steps, missing = np.full_like(totals, GAP), reading.options.missing
    order, is_dated = np.lexsort((times, series)), times.dtype.kind == "M"
    for k, column in enumerate(roles.count):
        known = np.flatnonzero(totals[order, k] != GAP)
        at = order[known]
        goes_on = np.diff(series[at], prepend=-1) == 0
        if is_dated:
            falls = goes_on & (np.diff(totals[at, k], prepend=0) < 0)
            goes_on &= ~_yearly_restarts(times[at], falls)
        step = np.where(goes_on, np.diff(totals[at, k], prepend=0), totals[at, k])
        if step.min(initial=0) < 0 and missing not in ("drop", "pairwise"):
            fall = int(np.argmax(step < 0))
            raise Question(
                f"{column.place(at[fall])}: the running total falls from "
                f"{totals[at[fall - 1], k]:,} to {totals[at[fall], k]:,}. Mend it, or leave such "
                f"periods out with {reading.options.spell('missing', 'drop')}.",
                {"missing": "drop"},
            )
        # A step across a blank belongs to two periods, unless the blank means no events.
        spans_gap = (np.diff(known, prepend=-1) > 1) & (missing != "zero")
        steps[at, k] = np.where((step < 0) | spans_gap, GAP, step)
    reading.notes.append("The counts are the steps of the running totals, which start from 0.")
    return steps


def _yearly_restarts(days: Any, falls: Mask) -> Mask:
    """Each year's first row, if the total falls at most of those. Any month may be the first."""
    months = days.astype("M8[M]").astype(np.int64)
    if not falls.any():
        return falls
    first_month = np.bincount(months[falls] % 12).argmax()
    starts = np.diff((months - first_month) // 12, prepend=(months[0] - first_month) // 12) > 0
    # One fall in another month than January is more likely a slip.
    is_habit = falls[starts].sum() >= max(starts.sum() / 2, 1 if first_month == 0 else 2)
    return np.asarray(starts & is_habit)


def on_missing(fault: str, counts: Ints, reading: Reading) -> Question:
    """`counts` is periods × components, with its gaps."""
    spell = reading.options.spell
    gaps, zeros, ones, twos = (np.count_nonzero(counts == k) for k in (GAP, 0, 1, 2))
    # Poisson counts with so many ones and twos would have ones² / (2 twos) zeros. If none is
    # written, and the gaps are not far fewer, the zeros were probably left blank.
    if not zeros and ones and gaps >= 0.3 * ones**2 / (2 * twos + 1):
        likeliest = "zero"
    else:
        likeliest = "drop" if (counts == GAP).any(axis=1).mean() < 0.5 else "pairwise"
    return Question(
        f"{fault} If that means no events, give {spell('missing', 'zero')}. If the count is "
        f"unknown, {spell('missing', 'drop')} leaves its period out, and "
        f"{spell('missing', 'pairwise')} only that count.",
        {"missing": likeliest},
    )


def _no_number(row: Position, column: Column) -> InputError:
    explain = why_ambiguous if column.cells.is_ambiguous[column.codes[row]] else why_no_number
    return column.error(explain(column.text(row)), row)


def _no_count(row: Position, column: Column, reading: Reading) -> InputError:
    if np.isnan(column.values[row]):
        return _no_number(row, column)
    return Question(
        f"{column.place(row)}: {column.text(row)} is not a count, which is a whole number, 0 or "
        f"more. Mend it; or, if {column.name!r} holds amounts or rates, leave it out with "
        f"{reading.options.spell('ignore', column.entry)}.",
        {"ignore": column.entry},
    )
