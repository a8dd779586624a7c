"""A row for each component and a column for each period. Turned over, it is a wide table."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from extremal.io.counts.body import merged_levels
from extremal.io.counts.columns import Column, Role, assign_roles, group_ids
from extremal.io.counts.long import read_long
from extremal.io.counts.reading import Counted, Reading, Table
from extremal.io.counts.total_rows import without_grand_total
from extremal.io.counts.wide import read_wide
from extremal.io.tables.dates import month_number, names_part_of_year
from extremal.io.tables.grid import check_size
from extremal.io.tables.texts import Texts, strings


def name_columns(columns: Sequence[Column]) -> list[Column]:
    """The columns before the first counts that could name the components."""
    first = next((c.index for c in columns if c.role in (Role.COUNT, Role.AMOUNT)), len(columns))
    return [column for column in columns if column.index < first]


def read_transposed(table: Table, columns: Sequence[Column], reading: Reading) -> Counted:
    grid = table.grid
    if parts := years_down_parts_across(columns):
        return _unfolded(table, columns, parts, reading)
    check_size(grid.source, grid.width, len(grid))
    naming = _naming(table, columns)
    periods = [
        c.index for c in columns if c not in naming and (c.role is not Role.LABEL or not c.heading)
    ]
    for column in columns:
        if column not in naming and column.index not in periods:
            reading.leave_column(table, column.index, "label")
    names = _names(table, naming)

    codes, texts = grid.codes[:, periods].T, grid.texts
    row_numbers = grid.row_numbers
    if table.has_header:
        labels = [table.headings[index] for index in periods]
        distinct = {label: len(texts) + k for k, label in enumerate(dict.fromkeys(labels))} | {
            "": 0
        }
        added = strings(list(dict.fromkeys(labels)))
        texts = Texts(pa.concat_arrays([texts.array, added]), texts.delimiter)
        codes = np.column_stack([[distinct[label] for label in labels], codes])
        names = ["index", *names]
        row_numbers = np.insert(row_numbers, 0, row_numbers[0] - 1)
    turned = replace(
        grid,
        texts=texts,
        codes=np.asfortranarray(codes),
        row_numbers=grid.column_numbers[periods],
        column_numbers=row_numbers,
        flipped=True,
    )
    wide = without_grand_total(Table(turned, names, True, np.zeros(0, dtype=int)), reading)
    counted = read_wide(wide, assign_roles(wide, reading), reading)
    if table.has_header:
        reading.left_out[:] = [x for x in reading.left_out if (x.kind, x.name) != ("row", "index")]
    return counted


def years_down_parts_across(columns: Sequence[Column]) -> list[Column]:
    """The columns of months or quarters, if each row is one component in one year."""
    before = name_columns(columns)
    after = [column for column in columns if column not in before]
    if not (any(c.pattern == "years" for c in before) and any(c.is_category for c in before)):
        return []
    keys = [column.codes for column in before if column.pattern == "years" or column.is_category]
    if any(column.is_counter for column in before) or group_ids(keys).max() + 1 < len(keys[0]):
        return []
    numbers = [_part_number(column.heading) for column in after]
    size = np.count_nonzero(numbers)
    return after[:size] if size in (4, 12) and numbers[:size] == list(range(1, size + 1)) else []


def _part_number(heading: str) -> int:
    numbered = re.fullmatch(r"[QqMm]?(\d\d?)", heading)
    return int(numbered[1]) if numbered else month_number(heading) or 0


def _unfolded(
    table: Table, columns: Sequence[Column], parts: list[Column], reading: Reading
) -> Counted:
    """Read as a long table, with a row for each cell."""
    grid, size = table.grid, len(parts)
    keys = [c for c in name_columns(columns) if c.pattern == "years" or c.is_category]
    for column in columns:
        if column not in keys and column not in parts:
            reading.leave_column(table, column.index, "not used")
    texts = Texts(
        pa.concat_arrays([grid.texts.array, strings([str(k + 1) for k in range(size)])]),
        grid.texts.delimiter,
    )
    keys.sort(key=lambda column: column.pattern != "years")
    year, *names = (np.repeat(column.codes, size) for column in keys)
    part = np.tile(len(grid.texts) + np.arange(size), len(grid))
    cells = np.column_stack([column.codes for column in parts]).ravel()
    long = replace(
        grid,
        texts=texts,
        codes=np.asfortranarray(np.column_stack([year, part, *names, cells])),
        row_numbers=np.repeat(grid.row_numbers, size),
        column_numbers=grid.column_numbers[
            [c.index for c in (keys[0], parts[0], *keys[1:], parts[0])]
        ],
    )
    unit = "month" if size == 12 else "quarter"
    headings = [keys[0].name, unit, *(column.name for column in keys[1:]), "count"]
    unfolded = Table(long, headings, True, np.zeros(0, dtype=int))
    return read_long(unfolded, assign_roles(unfolded, reading), reading)


def _naming(table: Table, columns: Sequence[Column]) -> list[Column]:
    """The columns that name the components: words, or numbers that are not headed like a period."""
    before = name_columns(columns)
    worded = [c for c in before if c.role is Role.LABEL and c.pattern is None]
    if not worded and (after := [c for c in columns if c.role is Role.LABEL and not c.pattern]):
        return [c for c in columns[:1] if is_corner(c.heading)] or after[:1]
    return [
        column
        for column in (before if worded else columns[:1])
        if column in worded or (table.has_header and is_corner(column.heading))
    ]


def is_corner(heading: str) -> bool:
    numbered = any(map(str.isdigit, heading.removeprefix("Unnamed: 0")))
    return not numbered and not names_part_of_year(heading)


def _names(table: Table, naming: Sequence[Column]) -> list[str]:
    worded = [c for c in naming if c.role is Role.LABEL and c.pattern is None] or naming
    levels = [table.grid.texts.at(column.codes) for column in worded]
    if not levels:
        return [f"X{k + 1}" for k in range(len(table.grid))]
    distinct = [level for level in levels if all(level) and len(set(level)) == len(level)]
    return distinct[0] if distinct else merged_levels(levels)
