"""A row for each period and component, with its count."""

from collections.abc import Sequence

import numpy as np

from extremal.io.counts import dating, hints
from extremal.io.counts.categories import components_of, uncategorised
from extremal.io.counts.cell_values import GAP, counts_in, missing_advice, without_gaps
from extremal.io.counts.columns import Column, Role, first_rows, group_ids, timeline_of
from extremal.io.counts.long_keys import Keys, find_keys
from extremal.io.counts.merged_cells import filled_down
from extremal.io.counts.reading import Counted, Reading, Table
from extremal.io.counts.timeline import Timeline, first_days, period_labels, period_numbers
from extremal.io.counts.total_columns import ROWS_COMPARED, summary_columns
from extremal.io.tables.cells import STATISTIC, TOTAL
from extremal.io.tables.grid import check_size
from extremal.io.tables.texts import strings
from extremal.support.account import LeftOut
from extremal.support.display import some_names
from extremal_solvers.arrays import Ints, Mask


def read_long(table: Table, columns: Sequence[Column], reading: Reading) -> Counted:
    grid, keys = table.grid, _keys(table, columns, reading)
    for column in columns:
        if column not in (*keys.periods, *keys.categories, keys.count):
            reading.leave_column(
                table, column.index, "amount" if column.looks_like_money else "not used"
            )
    line = timeline_of(keys.periods)
    if line is not None and not reading.options.period and _is_finer_than_days(line, keys):
        line = None
    rows = _data_rows(keys, line, reading)
    rows &= ~uncategorised(keys.categories, rows, reading)
    table.rows(rows)
    components, names = components_of(keys.categories, rows, reading)
    found = counts_in([keys.count], rows, reading)[:, 0]
    if line is not None:
        periods, labels, unit = _dated_periods(line, keys, rows, found, reading)
    else:
        periods, labels, unit = *_labelled_periods(keys, rows, reading), None

    check_size(f"{grid.source}, with a column for each component,", len(labels), len(names))
    cells, shape = periods * len(names) + components, (len(labels), len(names))
    given = np.bincount(cells, minlength=shape[0] * shape[1])
    if given.max() > 1 and not reading.options.period:
        _refuse_repeats(keys, rows, cells, given, unit, reading)
    counts: Ints = np.zeros(len(given), dtype=np.int64)
    np.add.at(counts, cells, np.maximum(found, 0))
    counts[given == 0] = GAP
    is_absent = given == 0
    if line is not None and reading.options.period:
        is_absent |= _lacks_rows(
            line, rows, periods, components, shape, keys.fill, reading.options.period
        )
    if reading.options.missing != "zero" or not reading.options.period:
        counts[cells[found == GAP]] = counts[is_absent] = GAP
    if is_absent.any() and reading.options.missing == "error":
        period, component = divmod(int(np.argmax(is_absent)), len(names))
        raise grid.error(
            None,
            None,
            f"read as a long table, it lacks a row for {names[component]!r} in {labels[period]} "
            f"(as for {is_absent.sum():,} of {len(given):,} such pairs). "
            f"{missing_advice(reading)}",
        )
    counts, complete = without_gaps(counts.reshape(shape), reading)
    labels = labels if complete is None else [labels[k] for k in np.flatnonzero(complete)]
    totals = summary_columns(counts[:ROWS_COMPARED].astype(float), names, grid.source, reading)
    reading.left_out += [LeftOut("component", names[k], totals[k]) for k in sorted(totals)]
    kept = [k for k in range(len(names)) if k not in totals]
    reading.notes.append(
        f"The periods are from {_listed(keys.periods)}, the components from "
        f"{_listed(keys.categories)} and the counts from {keys.count.name!r}."
    )
    return Counted(counts[:, kept], [names[k] for k in kept], strings(labels), unit)


def _lacks_rows(
    line: Timeline,
    rows: Mask,
    periods: Ints,
    components: Ints,
    shape: tuple[int, int],
    fill: float,
    coarse: str,
) -> Mask:
    """Where a sum over a longer period would pass over some of the table's own periods."""
    own = period_numbers(line.days[rows], line.unit)
    is_daily = line.unit == "day"
    if is_daily and fill < 0.9:  # The dates of events, between which nothing is expected.
        return np.zeros(shape[0] * shape[1], dtype=bool)
    pairs = first_rows(group_ids([own - own.min(), components]))
    found = np.bincount((periods * shape[1] + components)[pairs], minlength=shape[0] * shape[1])
    # Every month or the like is expected, but of days only those that some component has.
    present, first = np.unique(own, return_index=True)
    expected = np.bincount(periods[first], minlength=shape[0])
    lacking = found.reshape(shape) < expected[:, None]
    for k in np.flatnonzero(np.diff(present) > 1) if not is_daily else ():
        for row, step in (first[k], 1), (first[k + 1], -1):
            days = first_days([own[row], own[row] + step], line.unit)
            lacking[periods[row]] |= not np.ptp(period_numbers(days, coarse))
    return lacking.ravel()


def _listed(columns: Sequence[Column]) -> str:
    return some_names([repr(column.name) for column in columns])


def _keys(table: Table, columns: Sequence[Column], reading: Reading) -> Keys:
    """As the user listed them, or as the values show, or else in the order of the table."""
    places = {
        c: reading.position("columns", c.heading, table.grid.column_name(c.index)) for c in columns
    }
    named = sorted((c for c in columns if places[c] is not None), key=lambda c: places[c] or 0)
    if len(named) < 3:
        numeric = {Role.COUNT, Role.AMOUNT}
        rivals = {c.role in numeric for c in named if c.role is not Role.PERIOD}
        offered = [
            c
            for c in columns
            if c in named or c.role is Role.PERIOD or (c.role in numeric) not in rivals
        ]
        if keys := find_keys(offered):
            _refuse_unclear_periods(keys, reading)
            return keys
        named = [column for column in offered if not column.is_counter]
        if len(named) != 3:
            raise table.grid.error(
                None,
                None,
                "it is not clear which columns of this long table give the period, the component "
                f"and the count. Name them in that order, as in "
                f"{reading.options.spell('columns', 'PERIOD', 'COMPONENT', 'COUNT')}.",
            )
    first, *middle, count = named
    periods = [first, *(c for c in middle[:-1] if c.role is Role.PERIOD)]
    return Keys(periods, [column for column in middle if column not in periods], count)


def _refuse_unclear_periods(keys: Keys, reading: Reading) -> None:
    """Words that we cannot read as periods, such as sites, or months in another language."""
    first, grid = keys.periods[0], keys.count.table.grid
    is_worded = first.role is Role.LABEL and not hints.period_unit(first.heading)
    is_numbered = [
        grid.texts.matching(r"\d")[c.codes].mean() > 0.7 for c in (first, keys.categories[0])
    ]
    months = [c for c in keys.categories if c.levels == 12 and first.pattern == "years"]
    if is_worded and first.pattern is None and is_numbered != [True, False]:
        orders = [[first, *keys.categories], [*keys.categories, first]]
    elif months and len(keys.categories) > 1 and len(keys.periods) == 1:
        names = [column.name for column in (first, *keys.categories, keys.count)]
        doubt = f"{months[0].name!r} has twelve values, so it may name months or components"
        raise grid.error(
            None,
            months[0].index,
            f"{doubt}. If months, number them. If components, give "
            f"{reading.options.spell('columns', *names)}.",
        )
    else:
        return
    choices = [
        f"If {order[0].name!r}, give "
        + reading.options.spell("columns", *(c.name for c in (*order, keys.count)))
        + "."
        for order in orders
    ]
    raise grid.error(
        None,
        None,
        " ".join(["this is a long table, but which column gives the periods?", *choices]),
    )


def _is_finer_than_days(line: Timeline, keys: Keys) -> bool:
    return keys.is_unique and keys.ids[0].max() + 1 > len(line.distinct) + np.isnat(line.days).sum()


def _data_rows(keys: Keys, line: Timeline | None, reading: Reading) -> Mask:
    if line is not None:
        return dating.dated_rows(line, dating.date_column(keys.periods), reading)
    grid = keys.count.table.grid
    says_so = grid.texts.matching(TOTAL) | grid.texts.matching(STATISTIC)
    summaries = np.any([says_so[column.codes] for column in keys.periods], axis=0)
    for row in np.flatnonzero(summaries):
        summaries[row] = not reading.keeps_row(grid, row)
        if summaries[row]:
            reading.leave_row(grid, row, "a summary, with no period")
    for column in keys.periods:
        is_odd = ~summaries & ~grid.texts.is_number[column.codes] & (column.codes != 0)
        for row in np.flatnonzero(is_odd) if is_odd.mean() < 0.3 else ():
            if not reading.keeps_row(grid, row):
                label = grid.text(row, column.index)
                raise grid.error(
                    row,
                    column.index,
                    reading.either_way(label, f"{label!r} is no period like the others"),
                )
    return np.asarray(~summaries)


def _dated_periods(
    line: Timeline, keys: Keys, rows: Mask, found: Ints, reading: Reading
) -> tuple[Ints, list[str], str | None]:
    unit, days = reading.options.period or line.unit, line.days[rows]
    if reading.options.period:
        dating.check_period(line, unit, dating.date_column(keys.periods), reading)
        dating.note_partial_periods(days, line.unit, unit, float(found.clip(0).sum()), reading)
    numbers = period_numbers(days, unit)
    # Working days, or the dates of surveys, leave gaps that are no periods.
    has_gaps = (
        unit == "day"
        and not reading.options.period
        and (keys.fill > 0.9 or np.is_busday(days).all())
    )
    span = _span(numbers, fills_gaps=not has_gaps and _omits_zeros(found, reading))
    if len(span) <= np.ptp(span) and unit != "day" and len(set(np.diff(span))) > 1:
        absent = np.setdiff1d(np.arange(span[0], span[-1]), span)
        listed = some_names(period_labels(absent[:8], unit), len(absent[8:]))
        zero = reading.options.spell("missing", "zero")
        reading.notes.append(
            f"Nothing was read for {listed}. If there were no events then, give {zero}."
        )
    return (
        np.searchsorted(span, numbers),
        period_labels(span, unit),
        None if has_gaps and not line.is_regular else unit,
    )


def _labelled_periods(keys: Keys, rows: Mask, reading: Reading) -> tuple[Ints, list[str]]:
    grid, first = keys.count.table.grid, keys.periods[0]
    if reading.options.period:
        message = (
            f"{first.name!r} holds no dates, so {reading.options.name('period')} cannot apply. "
            "Leave it out."
        )
        raise grid.error(None, first.index, message)
    codes = [filled_down(column.codes)[rows] for column in keys.periods]
    if len(codes) == 1 and grid.texts.is_count[codes[0]].all():
        numbers = grid.texts.values[codes[0]].astype(np.int64)
        found = grid.texts.values[keys.count.codes[rows]]
        is_dense = (
            first.pattern != "id" and np.ptp(numbers) < 3 * first.levels and numbers.min() < 1000
        )
        span = _span(numbers, fills_gaps=is_dense and _omits_zeros(np.nan_to_num(found), reading))
        return np.searchsorted(span, numbers), list(map(str, span))
    ids = group_ids(codes)
    parts = [grid.texts.at(key[first_rows(ids)]) for key in codes]
    return ids, list(map(" ".join, zip(*parts, strict=True)))


def _omits_zeros(found: np.ndarray, reading: Reading) -> bool:
    """Whether a period with no rows at all may be one with no events."""
    return reading.options.missing == "zero" or 1 <= found.min() <= 2


def _span(numbers: Ints, *, fills_gaps: bool | np.bool_) -> Ints:
    present = (
        np.flatnonzero(np.bincount(numbers - numbers.min())) + numbers.min()
        if np.ptp(numbers) < 1e7
        else np.unique(numbers)
    )
    step = np.gcd.reduce(np.diff(present)) if len(present) > 3 else 1
    return np.arange(present[0], present[-1] + 1, step) if fills_gaps else present


def _refuse_repeats(
    keys: Keys, rows: Mask, cells: Ints, given: Ints, unit: str | None, reading: Reading
) -> None:
    grid, spell = keys.count.table.grid, reading.options.spell
    first, second = np.flatnonzero(rows)[cells == cells[np.argmax(given[cells] > 1)]][:2]
    adding = f", or add such rows up with {spell('period', unit)}" if unit else ""
    raise grid.error(
        second,
        None,
        f"read as a long table, this has the period and the component of {grid.row_name(first)}. "
        f"Leave it out with {spell('ignore', grid.row_name(second))}{adding}. If each row is one "
        f"event, give {spell('layout', 'log')}.",
    )
