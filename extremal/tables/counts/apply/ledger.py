"""Give every row of a file one use, and every amount. What was read is taken from the result."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from extremal.support.account import LedgerLine
from extremal.tables.counts.apply.adding import Counted
from extremal.tables.counts.apply.values import scaled_values
from extremal.tables.reading import Reading
from extremal.tables.table import Column, Table
from extremal.tables.words import YES
from extremal_solvers.runtime.arrays import Floats, Ints

# The numbers in these rows are years and the like.
_WITHOUT_AMOUNTS = ("header", "title", "units", "footnote")


def ledger_of(sheet: Table, counted: Counted, reading: Reading) -> list[LedgerLine]:
    """The amounts are a log's losses, or else the counts; or NaN if the rows have neither."""
    records, layout = counted.records, reading.options.layout
    role = "amount" if records.amounts and records.amounts.values is not None else "count"
    columns = _in_sheet(sheet, role, counted, reading)
    of_rows = np.zeros(len(sheet))
    for column in columns:
        of_rows += _amounts_in(column, are_ticks=layout == "log" and role == "count")

    uses = {"read": 0}
    use_of_row = np.full(len(sheet), -1, dtype=np.int16)
    moved = dict[str, float]()
    for use, numbers in [*reading.uses, *_cut_records(counted, role, moved)]:
        places = numbers - sheet.row_numbers[0]
        places = places[(places >= 0) & (places < len(sheet))]
        use_of_row[places[use_of_row[places] < 0]] = uses.setdefault(use, len(uses))
    use_of_row[use_of_row < 0] = 0

    rows = defaultdict(int, zip(uses, np.bincount(use_of_row, minlength=len(uses)), strict=True))
    rows["header"] += sheet.frame is not None
    rows["outside the cells"] = sheet.rows_outside
    was_melted = np.isin(sheet.row_numbers, _file_rows(counted))
    sums = np.bincount(use_of_row, np.where(was_melted, 0, of_rows), len(uses))
    amounts = defaultdict(float, zip(uses, sums, strict=True))
    for use, amount in (*moved.items(), ("read", _read_amount(counted, role))):
        amounts[use] += amount
    for use in _WITHOUT_AMOUNTS:
        amounts[use] = 0
    rest = of_rows[was_melted].sum() - sum(moved.values()) - amounts["read"]
    if columns and abs(rest) > 1e-9 * np.abs(of_rows).sum():
        amounts["carried forward" if reading.options.cumulative else "in cells with no count"] = (
            rest
        )
    lines = [
        LedgerLine(use, int(rows[use]), float(amounts[use])) for use in {*uses, *rows, *amounts}
    ]
    lines = [
        line if columns else line._replace(amount=np.nan)
        for line in lines
        if line.rows or (columns and line.amount)
    ]
    return sorted(lines, key=lambda line: (line.use != "read", line.use))


def _in_sheet(sheet: Table, role: str, counted: Counted, reading: Reading) -> list[Column]:
    """The columns that have a role, over all the rows of the file."""
    roles = counted.records.roles
    if reading.options.layout != "transposed":
        return [sheet.columns[column.index] for column in getattr(roles, role)]
    columns = replace(sheet, headings=reading.headings).named("count", reading.options)
    return [column for column in columns if not reading.names_column("ignore", column)]


def _amounts_in(column: Column, *, are_ticks: bool) -> Floats:
    values = np.nan_to_num(scaled_values(column))
    return values + column.says(YES) if are_ticks else values


def _file_rows(counted: Counted) -> Ints:
    """Of the records; or if the table was turned over, of their columns."""
    table = counted.records.roles.table
    if table.flipped:
        return table.column_numbers[[column.index for column in counted.records.roles.count]]
    return table.row_numbers


def _read_amount(counted: Counted, role: str) -> float:
    if role == "count":
        return float(np.nansum(counted.counts))
    events, amounts = counted.events, counted.records.amounts
    assert events is not None
    assert events.amounts is not None
    assert amounts is not None
    return amounts.sign * float(
        np.nansum(events.amounts * (1 if events.copies is None else events.copies))
    )


def _cut_records(counted: Counted, role: str, moved: dict[str, float]) -> list[tuple[str, Ints]]:
    """The rows that went with each cut of periods or components. Their amounts go in `moved`."""
    records, found = counted.records, list[tuple[str, Ints]]()
    if not counted.cuts:
        return found
    (count, width), of_records = records.counts.shape, records.periods.of_records
    values = records.counts.clip(0).astype(float)
    if role == "amount" and records.amounts and records.amounts.values is not None:
        shares = values / np.maximum(values.sum(axis=1, keepdims=True), 1)
        is_split = records.amounts.values.shape[1] > 1
        values = (
            records.amounts.sign
            * np.nan_to_num(records.amounts.values)
            * (values if is_split else shares)
        )
    if of_records is None:
        of_records = np.arange(count) + np.searchsorted(records.blanks, np.arange(count), "right")

    periods, components = (np.arange(len(own)) for own in counted.cuts[0][1:])
    is_kept, rows = np.ones((count, width), dtype=bool), _file_rows(counted)
    of_cells = records.groups[:, None] * width + np.arange(width)
    for use, kept_periods, kept_components in counted.cuts:
        periods, components = periods[kept_periods], components[kept_components]
        remains = np.isin(of_records, periods)[:, None] & np.isin(of_cells, components)
        moved[use] = moved.get(use, 0) + float(values[is_kept & ~remains].sum())
        is_kept, is_used = remains, remains.any(axis=0 if records.roles.table.flipped else 1)
        found.append((use, np.setdiff1d(rows, rows[is_used])))
    return found
