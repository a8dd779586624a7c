"""A row for each period and a column for each component."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow.compute as pc

from extremal.io.counts.cell_values import GAP, counts_in, missing_advice, without_gaps
from extremal.io.counts.columns import Column, Role, timeline_of, with_role
from extremal.io.counts.merged_cells import filled_down
from extremal.io.counts.reading import Counted, Reading, Table
from extremal.io.counts.timeline import period_labels, period_numbers
from extremal.io.counts.total_columns import ROWS_COMPARED, summary_columns
from extremal.io.counts.total_rows import observation_rows
from extremal.io.tables.texts import picked, strings
from extremal.support.display import some_names
from extremal_solvers.arrays import Ints, Mask


def read_wide(table: Table, columns: Sequence[Column], reading: Reading) -> Counted:
    grid = table.grid
    if reading.options.period:
        raise grid.error(
            None,
            None,
            f"{reading.options.name('period')} is for a log or a long table, and this one already "
            "has its periods. Leave the option out.",
        )
    labels = with_role(columns, Role.PERIOD, Role.LABEL)
    for column in labels:
        reading.leave_column(table, column.index, column.role)
    components = _components(table, columns, reading)
    rows = observation_rows(table, columns, components, reading)
    sample = grid.codes[np.flatnonzero(rows)[:ROWS_COMPARED]][:, [c.index for c in components]]
    names = [column.name for column in components]
    summaries = summary_columns(grid.texts.values[sample], names, grid.source, reading)
    for k in sorted(summaries):
        reading.leave_column(table, components[k].index, summaries[k])
    components = [column for k, column in enumerate(components) if k not in summaries]
    _check_headings(table, components, reading)

    counts = counts_in(components, rows, reading)
    if not labels:
        counts = _with_blank_rows(table, grid.row_numbers[rows], counts, reading)
    counts, complete = without_gaps(counts, reading)
    period = _period(columns, rows, reading)
    if labels and complete is not None:
        rows[rows] = complete
    return Counted(counts, [c.heading for c in components], _labels(labels, rows), period)


def _components(table: Table, columns: Sequence[Column], reading: Reading) -> list[Column]:
    grid, found = table.grid, []
    for column in with_role(columns, Role.COUNT, Role.AMOUNT):
        named = reading.is_named("columns", column.heading, grid.column_name(column.index))
        if reading.options.columns and not named:
            reading.leave_column(table, column.index, "not asked for")
        elif grid.texts.is_money[column.codes[:ROWS_COMPARED]].any() and column.role is Role.AMOUNT:
            reading.leave_column(table, column.index, "amount")
        elif column.pattern == "doubtful" and not named:
            doubt = f"{column.name!r} is so regular that it may number the periods"
            raise grid.error(None, column.index, reading.either_way(column.name, doubt))
        else:
            found.append(column)
    if not found:
        kinds = some_names([f"{column.name!r} ({column.role})" for column in columns] or ["none"])
        raise grid.error(
            None,
            None,
            f"no column of counts was found; the columns read are {kinds}. If one holds counts, "
            f"name it with {reading.options.name('keep')}.",
        )
    return found


def _check_headings(table: Table, components: Sequence[Column], reading: Reading) -> None:
    seen, grid = set[str](), table.grid
    for column in components:
        ignore = reading.options.spell("ignore", grid.column_name(column.index))
        if not column.heading:
            row = int(np.argmax(column.codes != 0))
            message = (
                f"{grid.text(row, column.index)!r} has no heading. Head its column, or give "
                f"{ignore}."
            )
            raise grid.error(row, column.index, message)
        if column.heading in seen:
            message = f"the heading {column.heading!r} is repeated. Rename one, or give {ignore}."
            raise grid.error(None, column.index, message)
        seen.add(column.heading)


def _with_blank_rows(table: Table, numbers: Ints, counts: Ints, reading: Reading) -> Ints:
    """With no labels, only its place shows that a wholly blank row is a period."""
    blank, missing = table.blank_rows, reading.options.missing
    if not table.grid.headed:
        inside = blank[(blank > numbers[0]) & (blank < numbers[-1])]
        is_double_spaced = len(inside) == len(numbers) - 1 > 1 and (np.diff(numbers) == 2).all()
        if is_double_spaced or not (len(inside) or missing == "zero"):
            return counts
        if (blank > numbers[-1]).any() and missing == "zero":
            reading.notes.append(
                f"The blank rows after row {numbers[-1]} were not counted. If they are periods "
                "with no events, write 0 in the last."
            )
        blank = blank[blank < numbers[-1]]
    if len(blank) and missing == "error":
        raise table.grid.error(
            None,
            None,
            f"row {blank[0]} is wholly blank, so its counts are missing. {missing_advice(reading)}",
        )
    return np.insert(counts, np.searchsorted(numbers, blank), GAP, axis=0) if len(blank) else counts


def _period(columns: Sequence[Column], rows: Mask, reading: Reading) -> str | None:
    """The length of a period, if the labels tell it. Repeats and gaps are pointed out."""
    line = timeline_of(columns)
    if line is None or np.isnat(line.days[rows]).any():
        return None
    numbers = period_numbers(line.days[rows], line.unit)
    seen = np.bincount(numbers - numbers.min())
    if seen.max() > 1:
        if not any(c.is_counter or c.pattern == "id" for c in columns):
            again = period_labels(numbers.min() + np.flatnonzero(seen > 1)[:1], line.unit)[0]
            reading.notes.append(f"{again} has several rows. Each was read as a period of its own.")
        return None
    if not line.is_regular:
        return None
    absent = numbers.min() + np.flatnonzero(seen == 0)
    if len(absent) and line.unit != "day" and len(set(np.diff(np.flatnonzero(seen)))) > 1:
        listed = some_names(period_labels(absent[:8], line.unit), len(absent[8:]))
        reading.notes.append(
            f"Nothing was read for {listed}. If there were no events then, add them with zeros."
        )
        return line.unit
    return None if len(absent) and line.unit != "day" else line.unit


def _labels(labels: Sequence[Column], rows: Mask) -> Any:
    periods = [c for c in with_role(labels, Role.PERIOD) if c.pattern != "run"]
    shown = (periods or with_role(labels, Role.PERIOD) or labels[:1])[:3]
    parts = [picked(c.table.grid.texts.array, filled_down(c.codes)[rows]) for c in shown]
    if len(parts) > 1:
        return pc.binary_join_element_wise(*parts, strings([" "])[0])
    return parts[0] if parts else None
