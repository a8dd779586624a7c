"""Labels that are written only in the first of the rows that share them, as in a pivot table."""

from dataclasses import replace

import numpy as np

from extremal.io.counts.reading import Reading, Table
from extremal_solvers.arrays import Ints

# Fewer blanks than this are more likely to be omissions.
_LEAST_SHARE = 0.15


def filled_down(codes: Ints) -> Ints:
    if codes.all():
        return codes
    return codes[np.maximum.accumulate(np.where(codes != 0, np.arange(len(codes)), 0))]


def with_labels_filled_down(table: Table, reading: Reading) -> Table:
    """The first columns, if each label is written once, above blanks, beside other labels."""
    grid = table.grid
    for column in range(min(grid.width - 2, 3)):
        codes, beside = grid.codes[:, column], grid.codes[:, column + 1]
        given = codes[codes != 0]
        if not codes[0] or len(given) < 2 or len(given) > (1 - _LEAST_SHARE) * len(codes):
            break
        numbers = grid.texts.values[given]
        are_years = ((numbers > 1900) & (numbers < 2100)).all()
        is_once = len(np.unique(given)) == len(given) or (column and (np.diff(given) != 0).all())
        if not (
            is_once
            and (np.isnan(numbers).all() or are_years or column)
            and beside[codes != 0].all()
        ):
            break
        filled = np.array(grid.codes)
        # A row with no other label either is not under the merged cell: it may be a total.
        is_labelled = grid.codes[:, column + 1 : column + 3].any(axis=1) & (
            (beside != 0) | ~grid.texts.is_number[grid.codes[:, column + 2]]
        )
        filled[:, column] = np.where(is_labelled, filled_down(codes), codes)
        grid = replace(grid, codes=np.asfortranarray(filled))
        reading.notes.append(
            f"Each blank in {table.name(column)!r} was read as the label above it."
        )
    return replace(table, grid=grid)
