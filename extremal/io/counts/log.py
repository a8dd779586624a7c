"""A row for each event: its date, and its categories or the amount that each component bore."""

import re
from collections.abc import Sequence

import numpy as np

from extremal.io.counts import dating, hints
from extremal.io.counts.amounts import (
    NO,
    YES,
    amount_column,
    amounts_in,
    loss_amounts,
    refuse_currencies,
    without_offsets,
)
from extremal.io.counts.categories import components_of, uncategorised, without_synonyms
from extremal.io.counts.columns import Column, Role, timeline_of, with_role
from extremal.io.counts.logged_losses import LoggedLosses
from extremal.io.counts.reading import Counted, Reading, Table
from extremal.io.counts.timeline import Timeline, period_labels, period_numbers
from extremal.io.counts.total_columns import ROWS_COMPARED, summary_columns
from extremal.io.options import PERIODS
from extremal.io.tables.grid import check_size
from extremal.io.tables.texts import strings
from extremal.support.display import some_names
from extremal_solvers.arrays import Ints, Mask

_LEAST_PERIODS = 3
_MOST_CATEGORIES = 2
_MOST_CODES = 100


def read_log(table: Table, columns: Sequence[Column], reading: Reading) -> Counted:
    grid = table.grid
    named = [
        c for c in columns if reading.is_named("columns", c.heading, grid.column_name(c.index))
    ]
    clocks = named if timeline_of(named) else columns
    if (line := timeline_of(clocks)) is None:
        raise grid.error(
            None, None, "a log needs dates, and no column has any. Write them as 2021-03-31."
        )
    date = dating.date_column(clocks)
    period = reading.options.period or max("month", line.unit, key=PERIODS.index)
    dating.refuse_rival_dates(clocks, period, reading)
    dating.check_period(line, period, date, reading)
    chosen = [
        c
        for c in named
        if c.role is not Role.PERIOD
        or (c.pattern in ("cycle", "names") and date.pattern != "years")
    ]
    flags = [c for c in chosen or columns if grid.texts.matching(f"{YES}|{NO}")[c.codes].all()]
    flags *= len(flags) > 1 and not any(c.is_category and c not in flags for c in chosen or columns)
    categories = [] if flags else _categories(table, chosen or columns, bool(chosen), reading)
    rows = dating.dated_rows(line, date, reading)
    rows &= ~uncategorised(categories, rows, reading)
    table.rows(rows)
    dating.refuse_stray_dates(line, rows, date, reading)

    amounts = flags or [
        c for c in with_role(chosen or columns, Role.AMOUNT, Role.COUNT) if c not in categories
    ]
    events: Ints
    if categories:
        components, names = _sorted(*components_of(categories, rows, reading))
        events, used = np.arange(len(components)), categories
    else:
        events, components, used = _by_amounts(table, amounts, rows, reading)
        names = [column.name for column in used] or ["events"]
    _account_for(columns, used, date, reading)
    counted = _counted(line, rows, events, components, names, period, date, reading)
    is_shared = bool(used) and not categories and not flags
    others = [
        c for c in with_role(columns, Role.AMOUNT, Role.COUNT) if c not in (*categories, *flags)
    ]
    money = [
        c
        for c in others
        if c.looks_like_money or hints.is_amount(c.heading) or c in chosen or len(others) == 1
    ]
    if flags or not (money or is_shared):
        return counted

    def losses() -> LoggedLosses:
        numbers = period_numbers(line.days[rows], period)
        when = counted.labels.to_pylist(), numbers - numbers.min()
        sources = used if is_shared else [amount_column(money, chosen)]
        refuse_currencies(columns, sources, rows, reading)
        values, notes = loss_amounts(sources, columns, rows, reading)
        if is_shared:
            return LoggedLosses(*when, names, None, values, notes)
        if len(money) > 1:
            ignore = reading.options.spell("ignore", sources[0].name)
            notes += (f"The amounts are those of {sources[0].name!r}. For others, give {ignore}.",)
        return LoggedLosses(*when, names, components, values[:, 0], notes, sources[0].name)

    return counted._replace(losses=losses)


def _categories(
    table: Table, columns: Sequence[Column], chosen: bool, reading: Reading
) -> list[Column]:
    worded = [
        c for c in columns if c.is_category or (chosen and c.role in (Role.LABEL, Role.PERIOD))
    ]
    numeric = with_role(columns, Role.COUNT)
    codes = [c for c in numeric if not c.looks_like_money and c.levels <= _MOST_CODES]
    # Beside an amount, or alone, small numbers are codes. Several of them are amounts themselves.
    are_codes = len(codes) == 1 or len(codes) < len(with_role(columns, Role.COUNT, Role.AMOUNT))
    if chosen:
        return sorted(worded + codes * (are_codes or bool(worded)), key=lambda column: column.index)
    # A remark that only some events have is no category, nor is the number of a claim that is
    # paid in parts.
    usual = [c for c in worded if np.count_nonzero(c.codes) > 0.5 * len(c.codes)]
    usual = [c for c in usual if c.levels <= max(0.3 * len(c.codes), 60)]
    found = without_synonyms(usual or codes * are_codes)
    if not found:  # In a short log, a category may never recur.
        found = [
            c
            for c in with_role(columns, Role.LABEL)
            if c.pattern is None and 1 < c.levels < 10 and c.codes.all() and not c.is_currency
        ]
    if len(found) > _MOST_CATEGORIES:
        raise table.grid.error(
            None,
            None,
            f"the events could be counted by any of {some_names([repr(c.name) for c in found])}. "
            f"Name one or two, as in {reading.options.spell('columns', found[0].name)}.",
        )
    return found


def _sorted(components: Ints, names: list[str]) -> tuple[Ints, list[str]]:
    """By name, with 2 before 10, so that the order of the rows does not matter."""

    def key(k: int) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), names[k].casefold())

    order = sorted(range(len(names)), key=key)
    return np.argsort(order)[components], [names[k] for k in order]


def _by_amounts(
    table: Table, amounts: list[Column], rows: Mask, reading: Reading
) -> tuple[Ints, Ints, list[Column]]:
    """An event counts for each component that it cost anything."""
    size, amounts = int(rows.sum()), without_offsets(amounts, rows)
    if len(amounts) > 1:
        values = np.column_stack([amounts_in(column, rows) for column in amounts])
        names = [column.name for column in amounts]
        totals = summary_columns(values[:ROWS_COMPARED], names, table.grid.source, reading)
        for k in sorted(totals):
            reading.leave_column(table, amounts[k].index, totals[k])
        parts = [k for k in range(len(amounts)) if k not in totals]
        # Amounts that every event has, such as gross and net, tell no components apart.
        if len(parts) > 1 and not (hits := values[:, parts] > 0).all():
            reading.notes.append(
                "An event counts for each component that it has an amount or a yes for."
            )
            if (unknown := np.isnan(values[:, parts]).sum()) and (values[:, parts] == 0).any():
                reading.notes.append(f"Missing amounts were taken for zero: {unknown:,}.")
            events, components = np.nonzero(hits)
            return events, components, [amounts[k] for k in parts]
    return np.arange(size), np.zeros(size, dtype=int), []


def _account_for(
    columns: Sequence[Column], used: Sequence[Column], date: Column, reading: Reading
) -> None:
    listed = {left.name for left in reading.left_out}
    for column in columns:
        is_part = date.pattern == "years" and column.role is Role.PERIOD and not column.is_counter
        if column in used or column is date or is_part or column.name in listed:
            continue
        role = (
            "amount"
            if column.looks_like_money
            else "another date"
            if column.timeline
            else "not used"
        )
        reading.leave_column(column.table, column.index, role)


def _counted(
    line: Timeline,
    rows: Mask,
    events: Ints,
    components: Ints,
    names: list[str],
    period: str,
    date: Column,
    reading: Reading,
) -> Counted:
    grid, days = date.table.grid, line.days[rows]
    numbers = period_numbers(days, period)
    span = np.arange(numbers.min(), numbers.max() + 1)
    if len(span) < _LEAST_PERIODS and (not reading.options.period or len(span) < 2):
        finer = PERIODS[max(PERIODS.index(period) - 1, 0)] if len(line.distinct) > 21 else "day"
        raise grid.error(
            None,
            None,
            f"the events, from {days.min()} to {days.max()}, fall in too few {period}s to show a "
            "correlation. Count by shorter periods, as with "
            f"{reading.options.spell('period', finer)}.",
        )
    check_size(f"{grid.source}, counted by {period},", len(span), len(names))
    cells = (numbers[events] - span[0]) * len(names) + components
    counts = np.bincount(cells, minlength=len(span) * len(names)).reshape(len(span), -1)
    is_default = period == "month" and not reading.options.period
    choice = f" For another period, give {reading.options.spell('period', 'quarter')} or the like."
    reading.notes.append(
        f"{len(days):,} events were counted by the {period} of {date.name!r}.{choice * is_default}"
    )
    if empty := int(np.count_nonzero(~counts.any(axis=1))):
        reading.notes.append(
            f"Of the {len(span):,} {period}s, {empty:,} had no event and count as zeros."
        )
    dating.note_partial_periods(days, line.unit, period, len(days), reading)
    return Counted(counts, names, strings(period_labels(span, period)), period)
