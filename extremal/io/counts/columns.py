"""Give each column a role, from its values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np
import pyarrow as pa

from extremal.io.counts import hints
from extremal.io.counts.merged_cells import filled_down
from extremal.io.counts.periods import divides_years, period_pattern
from extremal.io.counts.reading import Reading, Table
from extremal.io.counts.timeline import (
    Timeline,
    calendar_parts,
    composed,
    serial_dates,
    stamped_dates,
    written_dates,
)
from extremal.io.tables.cells import FAULT
from extremal.io.tables.dates import moments, month_number, names_part_of_year
from extremal.io.tables.texts import CURRENCIES, as_numpy
from extremal_solvers.arrays import Floats, Ints

_ROWS_SAMPLED = 10_000
_DATES_SAMPLED = 40
_MOSTLY = 0.6


class Role(StrEnum):
    COUNT = "count"
    PERIOD = "period"
    LABEL = "label"
    AMOUNT = "amount"


@dataclass(frozen=True, eq=False)
class Column:
    table: Table
    index: int
    role: Role
    #: How a period or a label was known: "dates", "years", "run", "cycle", "id" and so on.
    pattern: str | None = None
    date_order: str | None = None

    @property
    def name(self) -> str:
        return self.table.name(self.index)

    @property
    def heading(self) -> str:
        return self.table.headings[self.index]

    @property
    def codes(self) -> Ints:
        return self.table.grid.codes[:, self.index]

    @property
    def values(self) -> Floats:
        return self.table.grid.texts.values[self.codes]

    @cached_property
    def levels(self) -> int:
        """How many different cells it has, blanks aside."""
        seen = np.zeros(len(self.table.grid.texts), dtype=bool)
        seen[self.codes] = True
        return int(np.count_nonzero(seen[1:]))

    @property
    def is_category(self) -> bool:
        """Words that recur: neither a description of each row, nor the same in all."""
        given = int(np.count_nonzero(self.codes))
        recur = 1 < self.levels < given and self.levels <= max(0.7 * given, 8)
        return self.role is Role.LABEL and self.pattern is None and recur and not self.is_currency

    @property
    def is_currency(self) -> bool:
        texts = self.table.grid.texts
        return bool(texts.matching(f"^({CURRENCIES}|)$")[self.codes[:_ROWS_SAMPLED]].all())

    @property
    def is_counter(self) -> bool:
        """It numbers the rows."""
        return self.pattern in ("run", "id") and self.levels == np.count_nonzero(self.codes)

    @cached_property
    def timeline(self) -> Timeline | None:
        match self.pattern:
            case "dates":
                return written_dates(self.table.grid.texts, self.codes, self.date_order)
            case "years":
                return Timeline(composed(self.values), "year")
            case "stamps":
                return stamped_dates(self.values, self.date_order)
            case "serial days":
                return serial_dates(self.values)
        return None

    @cached_property
    def looks_like_money(self) -> bool:
        """Large, and far more scattered than counts of that size would be."""
        values = self.values[:_ROWS_SAMPLED]
        values = values[values > 0]
        if self.role is Role.AMOUNT or len(values) < 2:
            return self.role is Role.AMOUNT
        varied = len(np.unique(values)) > min(len(values) / 2, 100)
        return bool(np.median(values) >= 50 and values.std() > 0.4 * values.mean() and varied)


def with_role(columns: Sequence[Column], *roles: Role) -> list[Column]:
    return [column for column in columns if column.role in roles]


def assign_roles(table: Table, reading: Reading) -> list[Column]:
    """The columns that are neither empty nor ignored."""
    grid, columns, leading = table.grid, list[Column](), True
    for index, heading in enumerate(table.headings):
        names = heading, grid.column_name(index)
        if not grid.codes[:, index].any():
            if heading and table.has_header:
                reading.is_named("ignore", *names)
                reading.leave_column(table, index, "empty")
            continue
        if reading.is_named("ignore", *names):
            reading.leave_column(table, index, "ignored")
            continue
        role, pattern = _role(table, index, leading=leading)
        if pattern not in (None, "dates", "names") and reading.is_named("keep", *names):
            role, pattern = Role.COUNT, None
        column = Column(table, index, role, pattern, reading.options.dates)
        columns.append(column)
        # Once the rows are numbered, the next column is as likely to be counts as any.
        leading &= role in (Role.PERIOD, Role.LABEL) and not column.is_counter
    return _with_parts_of_dates(_with_parts_of_years(columns, reading), reading)


def _with_parts_of_years(columns: list[Column], reading: Reading) -> list[Column]:
    """Beside years that repeat, small numbers may be quarters, months and days."""
    at = next((k for k, c in enumerate(columns) if c.pattern in ("years", "blocks")), None)
    if at is None or columns[at].levels > 0.7 * len(columns[at].codes):
        return columns
    outer = [filled_down(columns[at].codes[:_ROWS_SAMPLED])]
    texts = columns[at].table.grid.texts
    for k in at + 1, at - 1, at + 2, at - 2:
        if not 0 <= k < len(columns) or reading.is_named("keep", columns[k].heading):
            continue
        column, codes = columns[k], columns[k].codes[:_ROWS_SAMPLED]
        if column.role is Role.COUNT:
            values = texts.values[codes]
            if len(outer) == 1:
                is_part = divides_years(texts.values[outer[0]], values, column.heading)
            else:
                is_day = hints.period_unit(column.heading) == "day" and not (values > 31).any()
                is_part = is_day and group_ids(outer).max() + 1 < 0.8 * len(codes)
            if is_part and (abs(k - at) == 1 or len(outer) > 1):
                columns[k] = column = replace(column, role=Role.PERIOD, pattern="cycle")
        if column.role is Role.PERIOD:
            outer.append(codes)
    return columns


def _with_parts_of_dates(columns: list[Column], reading: Reading) -> list[Column]:
    """Numbers that only repeat a part of the row's date, such as its month."""
    line, size = timeline_of(columns), min(len(columns[0].codes), 500) if columns else 0
    if line is None or size < 8:
        return columns
    dated = np.flatnonzero(~np.isnat(line.days[:size]))
    parts = calendar_parts(line.days[dated])
    for k, column in enumerate(columns):
        if column.role is Role.COUNT and not reading.is_named("keep", column.heading):
            values = column.table.grid.texts.values[column.codes[dated]]
            if len(set(values)) > 2 and (parts == values).all(axis=1).any():
                columns[k] = replace(column, role=Role.PERIOD, pattern="part of the date")
    return columns


def _role(table: Table, index: int, *, leading: bool) -> tuple[Role, str | None]:
    texts, heading = table.grid.texts, table.headings[index] if table.has_header else "unheaded"
    codes = table.grid.codes[:_ROWS_SAMPLED, index]
    given = codes[~texts.missing[codes] & ~texts.matching(FAULT)[codes]]
    if not len(given):
        return (Role.LABEL, "id") if hints.is_index(heading) else (Role.COUNT, None)
    if texts.is_money[given].mean() > 0.25:
        return Role.AMOUNT, None
    numeric, values = texts.is_number[given], texts.values[given]
    values = values[~np.isnan(values)]
    if not texts.is_count[given].mean() > 0.5:
        spread = given[:: len(given) // _DATES_SAMPLED + 1]
        if pattern := _written_period(texts.at(spread)):
            return Role.PERIOD, pattern
    if numeric.mean() < 0.25:
        return Role.LABEL, None
    if not len(values):
        return Role.COUNT, None
    pattern = period_pattern(values, heading, leading=leading)
    if pattern is None and leading and _dates_events(table, index, values):
        pattern = "serial days"
    if pattern == "doubtful" and not hints.is_index(heading) and heading:
        return Role.COUNT, pattern
    if pattern:
        return Role.PERIOD, pattern.replace("doubtful", "run")
    unheaded = not heading and len(set(codes)) == len(codes) and (leading or codes.all())
    if hints.is_index(heading) or unheaded or _are_identifiers(values):
        return (Role.PERIOD, "run") if hints.period_unit(heading) else (Role.LABEL, "id")
    fractional = np.mean(values[values != 0] % 1 != 0) if values.any() else 0
    return Role.AMOUNT if fractional > 0.3 else Role.COUNT, None


def _written_period(cells: list[str]) -> str | None:
    found = [bool(moments(cell)) for cell in cells]
    # 2021.01 is a month, but 1999.5 and 12.2034 among other decimals are not.
    numeric = all(cell.replace(".", "", 1).replace(",", "", 1).isdigit() for cell in cells)
    if np.mean(found) >= (1 if numeric else 0.5):
        return "dates"
    return "names" if np.mean(list(map(names_part_of_year, cells))) >= _MOSTLY else None


def _dates_events(table: Table, index: int, values: Floats) -> bool:
    """A spreadsheet's numbers for the days of 1987 to 2036, before a column of words."""
    grid = table.grid
    if (
        index + 1 == grid.width
        or len(values) < 5
        or not 32_000 < values.min() < values.max() < 50_000
    ):
        return False
    beside = grid.codes[:_DATES_SAMPLED, index + 1]
    return not (grid.texts.is_number | grid.texts.missing)[beside].any()


def _are_identifiers(values: Floats) -> bool:
    """In no order, and so close together that counts would have had ties."""
    steps = np.diff(values)
    crowded = (
        len(values) >= 30 and len(values) ** 2 > 30 * np.ptp(values) and not (values % 1).any()
    )
    shuffled = 0.25 < np.mean(steps > 0) < 0.75 if crowded else False
    return bool(shuffled and len(np.unique(values)) == len(values))


def dated_columns(columns: Sequence[Column]) -> list[Column]:
    """Those with dates, the likeliest to date the rows first."""

    def doubts(column: Column) -> tuple[bool, ...]:
        is_coarse = column.timeline is not None and column.timeline.grain == "year"
        return column.levels < 2, is_coarse, not hints.is_event_date(column.heading)

    return sorted((column for column in columns if column.timeline is not None), key=doubts)


def timeline_of(columns: Sequence[Column]) -> Timeline | None:
    """From the best column of dates; or from years, with the months and days beside them."""
    dated = dated_columns(columns)
    if not dated or dated[0].pattern != "years":
        return dated[0].timeline if dated else None
    parts = {_part(column): column for column in reversed(with_role(columns, Role.PERIOD))}
    years = dated[0].values
    if "month" in parts:
        months = _month_numbers(parts["month"])
        if "day" in parts:
            return Timeline(composed(years, months, parts["day"].values), "day")
        return Timeline(composed(years, months), "month")
    if "quarter" in parts:
        return Timeline(composed(years, 3 * _month_numbers(parts["quarter"]) - 2), "quarter")
    has_other_parts = any(c.pattern in ("cycle", "names") for c in parts.values())
    return None if has_other_parts else dated[0].timeline


def _part(column: Column) -> str | None:
    """Which part of a date the column holds."""
    if column.pattern == "names":
        cells = column.table.grid.texts.at(np.unique(column.codes))
        if sum(map(bool, map(month_number, cells))) > len(cells) / 2:
            return "month"
        return "quarter" if sum("q" in cell.lower() for cell in cells) > 1 else None
    if column.pattern not in ("cycle", "run", "blocks"):
        return None
    largest = int(np.nanmax(column.values))
    unit = hints.period_unit(column.heading) or {4: "quarter", 12: "month"}.get(largest)
    return unit if largest <= {"quarter": 4, "month": 12, "day": 31}.get(str(unit), 0) else None


def _month_numbers(column: Column) -> Floats:
    if column.pattern != "names":
        return column.values
    present, ids = np.unique(column.codes, return_inverse=True)
    numbers = [
        month_number(cell) or next((int(c) for c in cell if c in "1234"), np.nan)
        for cell in column.table.grid.texts.at(present)
    ]
    return np.array(numbers, dtype=float)[ids]


def group_ids(keys: Sequence[Ints]) -> Ints:
    """A number for each row's combination of keys, from 0 in the order of first appearance."""
    ids = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        joined = np.ascontiguousarray(ids * (int(key.max()) + 1) + key, dtype=np.int64)
        array = pa.Array.from_buffers(pa.int64(), len(joined), [None, pa.py_buffer(joined)])
        ids = as_numpy(array.dictionary_encode().indices).astype(np.int64)
    return ids


def first_rows(ids: Ints) -> Ints:
    """The row at which each of `group_ids` first appears."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(ids), prepend=-1))
