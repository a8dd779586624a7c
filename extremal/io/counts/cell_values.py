"""The counts in a table's cells, and what becomes of the missing ones."""

from collections.abc import Sequence

import numpy as np

from extremal.errors import InputError
from extremal.io.counts.columns import Column
from extremal.io.counts.reading import Reading
from extremal.io.tables.cells import why_no_number
from extremal.io.tables.grid import Grid
from extremal.io.tables.numbers import why_ambiguous
from extremal.support import checks
from extremal_solvers.arrays import Ints, Mask, Values

#: Stands for a missing count.
GAP = -1
_NO_COUNT = -2


def counts_in(columns: Sequence[Column], rows: Mask, reading: Reading) -> Ints:
    """Rows × columns, with `GAP` for a missing count if the user allows those."""
    grid = columns[0].table.grid
    texts, size = grid.texts, int(rows.sum())
    job = f"{size:,} rows of {len(columns):,} counts"
    checks.fits_in_memory(8.0 * size * len(columns), job, "Use fewer rows or columns.")
    lookup = np.where(texts.is_count, texts.values, np.where(texts.missing, GAP, _NO_COUNT))
    lookup = lookup.astype(np.int64)
    counts = np.empty((size, len(columns)), dtype=np.int64, order="F")
    least = 0 if reading.options.missing == "error" else GAP
    for found, column in zip(counts.T, columns, strict=True):
        lookup.take(
            column.codes if size == len(rows) else column.codes[rows], out=found, mode="clip"
        )
        if found.min() < least:
            row = np.flatnonzero(rows)[np.argmax(found < least)]
            raise _fault(grid, row, column, reading)
    ambiguous = np.flatnonzero(texts.is_ambiguous & texts.is_count)
    if len(ambiguous) and not texts.decimal_marks:
        code = ambiguous[0]
        reading.notes.append(
            f"Numbers such as {texts[code]} were read as {texts.values[code]:.0f}."
        )
    return counts


def _fault(grid: Grid, row: int, column: Column, reading: Reading) -> InputError:
    code, text = column.codes[row], grid.text(row, column.index)
    ignore = reading.options.spell("ignore", column.name)
    if grid.texts.missing[code]:
        is_empty = grid.texts.missing[column.codes].all()
        message = (
            f"{column.name!r} is empty. Leave it out with {ignore}."
            if is_empty
            else f"the count is missing in {column.name!r}. {missing_advice(reading)}"
        )
    elif not grid.texts.is_number[code]:
        message = why_no_number(text)
    elif np.isnan(grid.texts.values[code]):
        message = why_ambiguous(text)
    else:
        message = (
            f"{text} is not a count, which is a whole number, 0 or more. Mend it; or, if "
            f"{column.name!r} holds amounts or rates, leave it out with {ignore}."
        )
    return grid.error(row, column.index, message)


def missing_advice(reading: Reading) -> str:
    spell = reading.options.spell
    return (
        f"If that means no events, give {spell('missing', 'zero')}. If the count is unknown, "
        f"{spell('missing', 'drop')} leaves its period out, and {spell('missing', 'pairwise')} "
        "only that count."
    )


def without_gaps(counts: Ints, reading: Reading) -> tuple[Values, Mask | None]:
    """The counts with each `GAP` dealt with as the user asked; and the rows kept, if not all."""
    if reading.options.missing == "error" or counts.min() >= 0:
        return counts, None
    gaps = counts == GAP
    if reading.options.missing == "zero":
        reading.notes.append(f"Missing counts were read as zero: {gaps.sum():,} of {gaps.size:,}.")
        return np.maximum(counts, 0, out=counts), None
    if reading.options.missing == "pairwise":
        reading.notes.append(
            f"{gaps.sum():,} of {gaps.size:,} counts are missing. The rest of their rows is used."
        )
        return np.where(gaps, np.nan, counts), None
    complete = np.asarray(~gaps.any(axis=1))
    reading.notes.append(
        f"Periods with a missing count were left out: {np.sum(~complete):,} of {len(gaps):,}."
    )
    return counts[complete], complete
