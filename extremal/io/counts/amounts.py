"""The sums of money in a log: which columns hold the losses, and what is odd about them."""

import re
from collections.abc import Sequence

import numpy as np

from extremal.io.counts import hints
from extremal.io.counts.columns import Column, Role, group_ids
from extremal.io.counts.reading import Reading
from extremal.io.tables.cells import why_no_number
from extremal.io.tables.numbers import why_ambiguous
from extremal.support.display import some_names
from extremal_solvers.arrays import Floats, Mask

YES, NO = "^(true|yes|y|x|1|wahr|ja|vrai|oui|sí)$", "^(false|no|n|0||falsch|nein|faux|non)$"
_SIGNS = {"€": "EUR", "£": "GBP", "$": "USD", "US$": "USD", "¥": "JPY"}
_CURRENCIES_SAMPLED = 200_000


def amounts_in(column: Column, rows: Mask) -> Floats:
    """NaN where the cell is blank."""
    grid, values = column.table.grid, column.values
    if column.role is Role.LABEL:
        return grid.texts.matching(YES)[column.codes[rows]].astype(float)
    for row in np.flatnonzero(rows & np.isnan(values) & ~grid.texts.missing[column.codes]):
        explain = why_ambiguous if grid.texts.is_ambiguous[column.codes[row]] else why_no_number
        raise grid.error(row, column.index, explain(grid.text(row, column.index)))
    return values[rows]


def without_offsets(amounts: list[Column], rows: Mask) -> list[Column]:
    """A recovery or a net amount is no further part of the loss that it never exceeds."""
    plain = [column for column in amounts if not hints.is_offset(column.heading)]
    return [
        column
        for column in amounts
        if column in plain
        or not any(_is_within(column.values[rows], other.values[rows]) for other in plain)
    ]


def amount_column(money: Sequence[Column], chosen: Sequence[Column]) -> Column:
    """The user's choice, or else the one that is most like a gross loss."""
    return min(
        money,
        key=lambda c: (
            c not in chosen,
            "gross" not in c.name.lower(),
            hints.is_offset(c.heading),
            not hints.is_amount(c.heading),
        ),
    )


def refuse_currencies(
    columns: Sequence[Column], amounts: Sequence[Column], rows: Mask, reading: Reading
) -> None:
    grid = amounts[0].table.grid
    for column in columns:
        if column.is_currency and len(np.setdiff1d(column.codes[rows], [0])) > 1:
            raise grid.error(
                None,
                column.index,
                "the amounts are in several currencies. Convert them to one; or, if they already "
                f"are, give {reading.options.spell('ignore', column.name)}.",
            )
    codes = np.unique([column.codes[rows] for column in amounts])
    written = grid.texts.at(codes[grid.texts.is_money[codes]])
    signs = {re.sub(r"[\d\s.,'’()+−-]", "", text).upper() for text in written}
    if len(currencies := sorted({_SIGNS.get(sign, sign) for sign in signs})) > 1:
        raise grid.error(
            None,
            amounts[0].index,
            f"the amounts are in several currencies: {some_names(currencies)}. Convert them to "
            "one.",
        )


def loss_amounts(
    amounts: Sequence[Column], columns: Sequence[Column], rows: Mask, reading: Reading
) -> tuple[Floats, tuple[str, ...]]:
    """Events × `amounts`, and notes on them."""
    values, notes = np.column_stack([amounts_in(column, rows) for column in amounts]), []
    if np.count_nonzero(values < 0) > np.count_nonzero(values > 0):
        values = -values
        notes.append("Most amounts are negative, so the negative ones were taken as the losses.")
    repeats = len(values) - (group_ids([column.codes[rows] for column in columns]).max() + 1)
    # Round amounts repeat by chance.
    if repeats and len(np.unique(values)) > (len(values) - repeats) / 2:
        notes.append(f"Rows that repeat another in every column were counted again: {repeats:,}.")
    for part, own in zip(amounts, values.T, strict=True):
        for whole, other in zip(amounts, values.T, strict=True):
            if whole is not part and len(own) > 20 and _is_within(own, other):
                notes.append(
                    f"{part.name!r} never exceeds {whole.name!r}, and was added to it. If it is a "
                    "part of that, or a recovery, give "
                    f"{reading.options.spell('ignore', part.name)}."
                )
                break
    return values, tuple(notes)


def _is_within(part: Floats, whole: Floats) -> bool:
    return bool(np.mean(np.abs(part) > np.abs(np.nan_to_num(whole))) <= 0.01)
