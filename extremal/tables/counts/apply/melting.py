"""Wide tables, long tables and logs as records."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from extremal.errors import InputError
from extremal.support.calendar import PERIODS, first_days, period_labels, period_numbers
from extremal.tables.cells import matches, spelt_like
from extremal.tables.counts.apply import dating
from extremal.tables.counts.apply.amounts import amounts_of, copied_rows
from extremal.tables.counts.apply.categories import components_of, uncategorised_rows
from extremal.tables.counts.apply.records import Periods, Records, Roles
from extremal.tables.counts.apply.values import counts_in, exposures_in, increments
from extremal.tables.keys import filled_down, first_rows, group_count, group_ids
from extremal.tables.questions import Question
from extremal.tables.reading import Reading
from extremal.tables.table import Column, Table, check_size, listed
from extremal.tables.timeline import Timeline
from extremal_solvers.runtime.arrays import Ints, Mask

# With rows for this share of its days and components, a table is a series and no list of events.
_FULL = 0.9
_LEAST_PERIODS = 3


def melt_wide(roles: Roles, reading: Reading) -> Records:
    """A row for each period, and a column for each component."""
    table, options = roles.table, reading.options
    for key in ("period", "amount") if table.flipped else ("period", "by", "amount"):
        if getattr(options, key):
            raise table.error(
                f"{options.name(key)} is for a log or a long table, and this one already has its "
                "periods and components. Leave the option out."
            )
    names = _component_names(roles, reading)
    line = dating.timeline_of(roles.time, options.dates)
    periods = Periods(None, _labels(roles.time))
    if line is not None and not np.isnat(line.days).any():
        periods = periods._replace(unit=_unit_of_rows(line, reading), days=line.days)
    groups, counts = np.broadcast_to(0, len(table)), counts_in(roles.count, reading)
    if options.cumulative:
        times = np.arange(len(table)) if periods.days is None else periods.days
        counts = increments(counts, groups, times, roles, reading)
    records = Records(roles, periods, groups, names, counts, exposures_in(roles, reading))
    return records if roles.time else replace(records, blanks=_blank_periods(table, reading))


def melt_long(roles: Roles, reading: Reading) -> Records:
    """A row for each period and component. A pair that has none is missing."""
    options = reading.options
    if not roles.time or not roles.count or roles.amount:
        time, count, amount = map(options.name, ("time", "count", "amount"))
        raise roles.table.error(f"a long table needs {time} and {count}, and has no {amount}.")
    roles, line = _with_keys(roles, dating.timeline_of(roles.time, options.dates), reading)
    groups, names = components_of(roles, reading, by_name=False)
    counts = counts_in(roles.count, reading)
    # Small counts with no zero among them suggest that a period with no events has no rows.
    omits_zeros = options.missing == "zero" or bool(1 <= counts.min() <= 2)
    if line is None:
        periods, is_sparse = (
            dating.labelled_periods(roles.time, reading, fills_gaps=omits_zeros),
            False,
        )
    else:
        filled = group_count([(line.days - line.days.min()).astype(np.int64), groups])
        is_sparse = filled <= _FULL * len(line.distinct) * (groups.max() + 1)
        periods = _periods_of_long(line, is_sparse, omits_zeros, reading)
    assert periods.of_records is not None
    if options.cumulative:
        times = periods.of_records if line is None else line.days
        counts = increments(counts, groups, times, roles, reading)

    check_size(f"{roles.table.source}, by component,", len(periods.labels), len(names))
    shape = len(periods.labels), int(groups.max()) + 1
    pairs = np.ravel_multi_index((periods.of_records, groups), shape)
    rows = np.bincount(pairs, minlength=shape[0] * shape[1]).reshape(shape)
    if rows.max() > 1 and not options.period:
        raise _on_repeated_pairs(roles, pairs, counts, reading)
    is_absent = rows == 0
    for entry in options.ignore:  # Such a period has lost its rows, and is left out later.
        is_absent[matches(periods.labels, spelt_like(entry))] = False
    if line is not None and options.period:
        dating.check_period(line, options.period, roles.time[0], reading)
        dating.note_partial_periods(
            line.days, line.unit, options.period, counts.clip(0).sum(), reading
        )
        # Between the dates of events, nothing is expected.
        if options.missing != "zero" and not (line.unit == "day" and is_sparse):
            is_absent |= _lacks_rows(line, periods, groups, shape)
    return Records(roles, periods, groups, names, counts, exposures_in(roles, reading), is_absent)


def melt_log(roles: Roles, reading: Reading) -> Records:
    """A row for each event, or for a stated count of them. Where there is none, there were none."""
    options = reading.options
    line = dating.timeline_of(roles.time, options.dates)
    if line is None and options.dates != "labels":
        raise _without_dates(roles, reading)
    period = options.period or max("month", line.unit if line else "day", key=PERIODS.index)
    if line is not None:
        dating.check_period(line, period, roles.time[0], reading)
    roles, line = _with_keys(roles, line, reading)
    if line is not None:
        dating.refuse_stray_dates(line, roles.time[0], reading)
        roles, line = _without(
            roles, line, copied_rows(roles, line.days, reading), "repeated", reading
        )
    amounts, is_refund = amounts_of(roles, reading)
    roles, line = _without(roles, line, is_refund, "refund", reading)
    groups, names = components_of(roles, reading, by_name=True)
    if line is None:
        periods = dating.labelled_periods(roles.time, reading, fills_gaps=True)
    else:
        periods = _periods_of_log(line, period, roles, reading)

    counts: Ints = np.broadcast_to(1, (len(groups), 1))
    if roles.count:
        counts = counts_in(roles.count, reading)
    elif amounts.values is not None and amounts.values.shape[1] > 1:
        counts, names = (amounts.values > 0).astype(np.int64), [own.name for own in roles.amount]
        reading.notes.append("An event counts for each component that it has an amount for.")
    days = None if line is None else line.days
    if options.cumulative:
        counts = increments(
            counts, groups, periods.of_records if days is None else days, roles, reading
        )
    check_size(f"{roles.table.source}, by component,", len(periods.labels), len(names))
    exposure = exposures_in(roles, reading)
    return Records(roles, periods, groups, names, counts, exposure, amounts=amounts, days=days)


def _with_keys(
    roles: Roles, line: Timeline | None, reading: Reading
) -> tuple[Roles, Timeline | None]:
    """The rows that have a date and a category."""
    if line is not None:
        roles, line = _without(
            roles, line, dating.undated_rows(line, roles, reading), "no date", reading
        )
    return _without(roles, line, uncategorised_rows(roles, reading), "no category", reading)


def _without(
    roles: Roles, line: Timeline | None, rows: Mask, use: str, reading: Reading
) -> tuple[Roles, Timeline | None]:
    if line is not None and rows.any():
        line = replace(line, days=line.days[~rows])
    return roles.without(rows, use, reading), line


def _component_names(roles: Roles, reading: Reading) -> list[str]:
    if not roles.count:
        raise roles.table.error("no columns are left to read. Leave fewer out.")
    names: dict[str, None] = {}
    for column in roles.count:
        if not column.heading or column.heading in names:
            number, row = column.table.column_name(column.index), int(np.argmax(column.codes != 0))
            fault = f"{column.place(row)}: {column.text(row)!r} has no heading. Head its column"
            if column.heading:
                fault = f"{column.place()}: the heading {column.heading!r} is repeated. Rename one"
            raise Question(
                f"{fault}, or give {reading.options.spell('ignore', number)}.", {"ignore": number}
            )
        names[column.heading] = None
    return list(names)


def _labels(time: Sequence[Column]) -> Any:
    in_order = sorted(time, key=lambda column: column.index)
    parts = [column.cells.texts.take(filled_down(column.codes)) for column in in_order]
    return pc.binary_join_element_wise(*parts, " ") if parts else None


def _unit_of_rows(line: Timeline, reading: Reading) -> str | None:
    """The length of a period, if the dates tell it. Repeats and gaps are pointed out."""
    present, rows = np.unique(period_numbers(line.days, line.unit), return_counts=True)
    if rows.max() > 1:
        again = period_labels(present[rows > 1][:1], line.unit)[0]
        reading.notes.append(f"{again} has several rows. Each was read as a period of its own.")
        return None
    if not line.is_regular:
        return None
    if dating.note_absent_periods(present, line.unit, "add them with zeros", reading):
        return line.unit
    # Even gaps, as between censuses, are periods of another length.
    has_gaps = len(present) <= np.ptp(present)
    return None if has_gaps and line.unit != "day" else line.unit


def _blank_periods(table: Table, reading: Reading) -> Ints:
    """With no labels, only its place shows that a wholly blank row is a period."""
    blank, numbers, missing = table.blank_rows, table.row_numbers, reading.options.missing
    if table.frame is None:
        inside = blank[(blank > numbers[0]) & (blank < numbers[-1])]
        is_double_spaced = len(inside) == len(numbers) - 1 > 1 and (np.diff(numbers) == 2).all()
        if is_double_spaced or not (len(inside) or missing == "zero"):
            return blank[:0]
        if (blank > numbers[-1]).any() and missing == "zero":
            reading.notes.append(
                f"The blank rows after row {numbers[-1]} were not counted. If they are periods "
                "with no events, write 0 in the last."
            )
        blank = blank[blank < numbers[-1]]
    return np.searchsorted(numbers, blank)


def _periods_of_long(
    line: Timeline, is_sparse: bool, omits_zeros: bool, reading: Reading
) -> Periods:
    unit = reading.options.period or line.unit
    numbers = period_numbers(line.days, unit)
    # Working days, or the dates of surveys, leave gaps that are no periods.
    is_daily = unit == "day" and not reading.options.period
    has_gaps = is_daily and (not is_sparse or bool(np.is_busday(line.days).all()))
    span = dating.span_of(numbers, fills_gaps=omits_zeros and not has_gaps)
    dating.note_absent_periods(
        span, unit, f"give {reading.options.spell('missing', 'zero')}", reading
    )
    periods = dating.dated_periods(numbers, span, unit)
    return periods if line.is_regular or not has_gaps else periods._replace(unit=None)


def _lacks_rows(line: Timeline, periods: Periods, groups: Ints, shape: tuple[int, int]) -> Mask:
    """Where a sum over a longer period would pass over some of the table's own periods."""
    own, longer = period_numbers(line.days, line.unit), np.asarray(periods.of_records)
    pairs = first_rows(group_ids([own - own.min(), groups]))
    found = np.bincount((longer * shape[1] + groups)[pairs], minlength=shape[0] * shape[1])
    # Every month or the like is expected, but of days only those that some component has.
    present, first = np.unique(own, return_index=True)
    lacking = found.reshape(shape) < np.bincount(longer[first], minlength=shape[0])[:, None]
    for k in np.flatnonzero(np.diff(present) > 1) if line.unit != "day" else ():
        for row, step in (first[k], 1), (first[k + 1], -1):
            days = first_days([own[row], own[row] + step], line.unit)
            lacking[longer[row]] |= not np.ptp(period_numbers(days, str(periods.unit)))
    return np.asarray(lacking)


def _on_repeated_pairs(roles: Roles, pairs: Ints, counts: Ints, reading: Reading) -> Question:
    table, options, ids = roles.table, reading.options, group_ids([pairs])
    firsts = first_rows(ids)[ids]
    again = np.flatnonzero(firsts != np.arange(len(ids)))
    names = [table.row_name(row) for row in again[:20]]
    added = {"layout": "log", "count": [column.entry for column in roles.count]}
    are_few = len(again) == len(names)
    are_copies = are_few and (counts[again] == counts[firsts[again]]).all()
    leaving = f" If they are copies, give {options.spell('ignore', *names)}."
    return Question(
        f"{table.place(again[0])}: read as a long table, this has the period and the component of "
        f"{table.row_name(firsts[again[0]])}. To add up such rows, give "
        f"{options.spell_all(added)}.{leaving * are_few}",
        {"ignore": names} if are_copies else added,
    )


def _periods_of_log(line: Timeline, period: str, roles: Roles, reading: Reading) -> Periods:
    """Every period from the first event to the last."""
    options, days, numbers = reading.options, line.days, period_numbers(line.days, period)
    span = np.arange(numbers.min(), numbers.max() + 1)
    if len(span) < (2 if options.period else _LEAST_PERIODS):
        finer = PERIODS[max(PERIODS.index(period) - 1, 0)] if len(line.distinct) > 21 else "day"
        fault = (
            f"{roles.table.source}: the events, from {days.min()} to {days.max()}, fall in too few "
            f"{period}s to show a correlation."
        )
        if finer == period or PERIODS.index(finer) < PERIODS.index(line.grain):
            raise InputError(f"{fault} Give a longer log, or finer dates.")
        advice = f"Count by shorter periods, as with {options.spell('period', finer)}."
        raise Question(f"{fault} {advice}", {"period": finer})

    note = f"{len(days):,} events were counted by the {period} of {listed(roles.time)}."
    if roles.count:
        note = f"{len(days):,} rows of {listed(roles.count)} were added up by {period}."
    if period == "month" and not options.period:
        note += f" For another period, give {options.spell('period', 'quarter')} or the like."
    reading.notes.append(note)
    if empty := np.count_nonzero(np.bincount(numbers - span[0]) == 0):
        reading.notes.append(
            f"Of the {len(span):,} {period}s, {empty:,} had no event and count as zeros."
        )
    dating.note_partial_periods(days, line.unit, period, len(days), reading)
    return dating.dated_periods(numbers, span, period)


def _without_dates(roles: Roles, reading: Reading) -> InputError:
    options = reading.options
    if not roles.time:
        return roles.table.error(
            "a log needs dates, and no column has any. Write them as 2021-03-31, or name the "
            f"column of periods with {options.name('time')}."
        )
    return roles.time[0].error(
        f"{roles.time[0].text(0)[:40]!r} is not a date. Write dates as 2021-03-31; or, if each "
        f"value of {listed(roles.time)} names a period, give {options.spell('dates', 'labels')}.",
        0,
    )
