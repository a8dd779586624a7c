"""The sums of money in a log, and the rows that may be no losses: refunds and copies."""

import math
import re

import numpy as np
import pandas as pd

from extremal.errors import InputError
from extremal.support.calendar import Days
from extremal.support.display import amount, some_names
from extremal.tables.counts.apply.records import Amounts, Roles
from extremal.tables.counts.apply.values import numbers_in
from extremal.tables.keys import first_rows, group_count, group_ids
from extremal.tables.questions import Question
from extremal.tables.reading import Reading
from extremal.tables.table import listed
from extremal_solvers.runtime.arrays import Floats, Ints, Mask

_SIGNS = {"€": "EUR", "£": "GBP", "$": "USD", "US$": "USD", "¥": "JPY"}
# Rows that would all have a twin less often than this, by chance, are a block that was pasted.
_NO_CHANCE = 1e-3


def amounts_of(roles: Roles, reading: Reading) -> tuple[Amounts, Mask]:
    """And the rows of the other sign. Several columns are the components, if none names those."""
    none = np.zeros(len(roles.table), dtype=bool)
    if not roles.amount:
        return Amounts(), none
    are_components = len(roles.amount) > 1 and not roles.by and not roles.count
    try:
        values = np.column_stack(list(map(numbers_in, roles.amount)))
    except InputError as fault:
        if are_components:
            raise
        return Amounts(refusal=fault), none
    sums = np.where(np.isnan(values).all(axis=1), np.nan, np.nansum(values, axis=1))
    notes, refusal, stated = [], _on_currencies(roles), reading.options.sign
    if len(roles.amount) > 1 and not are_components:
        values = sums[:, None]
        notes.append(f"The amount is the sum of {listed(roles.amount)}.")
    if roles.count:
        notes.append(f"A row's amount is shared equally among its {listed(roles.count)} events.")
    if stated is None and (sums < 0).any() and (sums > 0).any():
        return Amounts(values, 1, tuple(notes), refusal or _on_signs(sums, roles, reading)), none

    sign = -1 if stated == "negative" or (stated is None and (sums < 0).any()) else 1
    if sign < 0:
        notes.append("The losses are written as negative amounts, and were turned round.")
    is_refund = sign * sums < 0
    return Amounts(sign * values[~is_refund], sign, tuple(notes), refusal), is_refund


def _on_signs(sums: Floats, roles: Roles, reading: Reading) -> Question:
    parts = {"positive": sums[sums > 0], "negative": sums[sums < 0]}
    told = [f"{len(own):,} {sign}, adding up to {amount(own.sum())}" for sign, own in parts.items()]
    spell, likeliest = reading.options.spell, "positive" if np.nansum(sums) >= 0 else "negative"
    return Question(
        f"{roles.amount[0].place()}: the amounts have both signs: {told[0]}; and {told[1]}. Say "
        f"which are the losses, with {spell('sign', 'positive')} or {spell('sign', 'negative')}. "
        "The others are left out, as refunds.",
        {"sign": likeliest},
    )


def _on_currencies(roles: Roles) -> InputError | None:
    signs = set()
    for column in (own for own in roles.amount if own.cells.is_money.any()):
        written = column.cells.at(np.unique(column.codes[column.cells.is_money[column.codes]]))
        signs |= {re.sub(r"[\d\s.,'’()+−-]", "", text).upper() for text in written}
    currencies = sorted({_SIGNS.get(sign, sign) for sign in signs})
    if len(currencies) < 2:
        return None
    message = (
        f"the amounts are in several currencies: {some_names(currencies)}. Convert them to one."
    )
    return roles.amount[0].error(message)


def copied_rows(roles: Roles, days: Days, reading: Reading) -> Mask:
    """Those to leave out: the later copies of rows, on the dates that were pasted in twice."""
    table, stated = roles.table, reading.options.repeats
    twins = group_ids(table.codes)
    times = np.bincount(twins)
    is_pasted = _in_blocks(twins, days)
    copies_before = pd.Series(twins[is_pasted]).groupby(twins[is_pasted]).cumcount().to_numpy()
    is_pasted[is_pasted] = copies_before >= times[twins[is_pasted]] / 2
    if is_pasted.any() and stated is None:
        row, spell = int(is_pasted.argmax()), reading.options.spell
        raise Question(
            f"{table.place(row)}: {is_pasted.sum():,} rows, from {days[is_pasted].min()} to "
            f"{days[is_pasted].max()}, repeat others in every column. If they were pasted in "
            f"twice, give {spell('repeats', 'drop')}; if they are further events, "
            f"{spell('repeats', 'keep')}.",
            {"repeats": "drop"},
        )
    is_pasted &= stated == "drop"
    copies = len(table) - len(times)
    _note_twins(roles, copies - int(is_pasted.sum()), copies, reading)
    return is_pasted


def _in_blocks(twins: Ints, days: Days) -> Mask:
    """The rows in runs of dates on which every row has a twin, if chance cannot explain that."""
    has_twin = np.bincount(twins) % 2 == 0
    date_of = pd.factorize(days, sort=True)[0]
    dates = date_of[first_rows(twins)]
    is_doubled = np.bincount(dates, ~has_twin) == 0
    runs = np.cumsum(np.diff(is_doubled, prepend=False))
    lengths = np.bincount(runs[dates], is_doubled[dates])
    # How often a row has a twin outside each run, by Laplace's rule.
    shares = (has_twin.sum() - lengths + 1) / (len(has_twin) - lengths + 2)
    is_block = lengths * np.log(shares) + np.log(len(has_twin) - lengths + 1) < math.log(_NO_CHANCE)
    return np.asarray(is_block[runs[date_of]])


def _note_twins(roles: Roles, kept: int, copies: int, reading: Reading) -> None:
    size = len(roles.table)
    # Round amounts repeat by chance.
    if not roles.amount or roles.amount[0].levels <= (size - copies) / 2:
        return
    if kept:
        reading.notes.append(
            f"Rows that repeat another in every column were counted again: {kept:,}."
        )
    keys = [own.codes for own in (*roles.time, *roles.amount)]
    if group_count(keys) == size - copies:
        return
    for column in roles.table.columns:
        if column in (*roles.time, *roles.amount) or column.levels < 0.8 * size:
            continue
        if again := size - copies - group_count([column.codes, *keys]):
            reading.notes.append(
                f"{again:,} rows repeat the {column.name!r}, the date and the amount of another, "
                "and were counted again. If they are copies, leave them out with "
                f"{reading.options.name('ignore')}."
            )
            return
