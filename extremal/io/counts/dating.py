"""Put dated rows into calendar periods, and say where the dates look wrong."""

from collections.abc import Sequence

import numpy as np

from extremal.io.counts import hints
from extremal.io.counts.columns import Column, dated_columns
from extremal.io.counts.reading import Reading
from extremal.io.counts.timeline import Days, Timeline, first_days, period_labels, period_numbers
from extremal.io.options import PERIODS
from extremal.io.tables.cells import STATISTIC, TOTAL
from extremal.io.tables.dates import moments
from extremal.io.tables.grid import Grid
from extremal_solvers.arrays import Mask

# With this many events expected, seeing none has a chance of 5%.
_TELLING_EVENTS = 3


def date_column(columns: Sequence[Column]) -> Column:
    return dated_columns(columns)[0]


def refuse_rival_dates(columns: Sequence[Column], period: str, reading: Reading) -> None:
    """Such as the dates of a policy and of a payment, if no heading marks that of the event."""
    first, *others = dated_columns(columns)
    if first.timeline is None or hints.is_event_date(first.heading):
        return
    for other in others:
        if (line := other.timeline) and other.levels > 1 and line.grain == first.timeline.grain:
            numbers = [period_numbers(each.days, period) for each in (line, first.timeline)]
            if (numbers[0] != numbers[1]).any():
                choices = " or ".join(
                    reading.options.spell("columns", c.name) for c in (first, other)
                )
                message = (
                    f"{first.name!r} and {other.name!r} could both date the events. Give {choices}."
                )
                raise first.table.grid.error(None, None, message)


def dated_rows(line: Timeline, column: Column, reading: Reading) -> Mask:
    """The rows that have a date. Totals are left out, and any other row without one is refused."""
    grid, dated = column.table.grid, ~np.isnat(line.days)
    undated = np.flatnonzero(~dated)
    is_summary = (grid.texts.matching(TOTAL) | grid.texts.matching(STATISTIC))[grid.codes[undated]]
    is_summary = np.asarray(is_summary.any(axis=1))
    for row in undated[is_summary]:
        reading.leave_row(grid, row, "a summary, with no date")
    if not len(rest := undated[~is_summary]):
        return dated
    written = rest[~grid.texts.missing[column.codes[rest]]]
    if len(written) or reading.options.missing != "drop":
        row = (written if len(written) else rest)[0]
        raise grid.error(row, column.index, _why_no_date(grid, row, column, line, reading))
    reading.notes.append(f"Rows with no date were left out: {len(rest):,}.")
    return dated


def _why_no_date(grid: Grid, row: int, column: Column, line: Timeline, reading: Reading) -> str:
    text, spell = grid.text(row, column.index), reading.options.spell
    if grid.texts.missing[column.codes[row]]:
        return (
            "the date is missing. Fill it in, or leave such rows out with "
            f"{spell('missing', 'drop')}."
        )
    if line.order in ("dmy", "mdy", "ymd") and set(moments(text)) & {"dmy", "mdy", "ymd"}:
        whose = "that was asked for" if reading.options.dates else "of most other dates"
        return (
            f"{text!r} is no date in the order {line.order}, {whose}. Write all dates in one order."
        )
    return (
        f"{text[:40]!r} is not a date like the others. Mend it, or leave the row out with "
        f"{spell('ignore', grid.row_name(row))}."
    )


def check_period(line: Timeline, period: str, column: Column, reading: Reading) -> None:
    grid, spell = column.table.grid, reading.options.spell
    if line.order == "half converted":
        raise grid.error(
            None,
            column.index,
            "the dates with a day above 12 are text, and all others are real dates. A spreadsheet "
            "has probably swapped the day and the month of those. Import the column again as text.",
        )
    if line.ambiguous:
        raise grid.error(
            None,
            column.index,
            f"{line.ambiguous!r} can be read in more than one order, and no other date settles it. "
            f"Give {spell('dates', 'dmy')} if the day comes first, {spell('dates', 'mdy')} if the "
            f"month does, or {spell('dates', 'ymd')} if the year does.",
        )
    if PERIODS.index(period) < PERIODS.index(line.grain):
        raise grid.error(
            None,
            column.index,
            f"the dates give only the {line.grain}, so they cannot be counted by {period}. Give "
            f"{spell('period', line.grain)}.",
        )


def refuse_stray_dates(line: Timeline, rows: Mask, column: Column, reading: Reading) -> None:
    """One mistyped year would add hundreds of empty periods."""
    grid, at = column.table.grid, np.flatnonzero(rows)
    days = line.days[at].astype(np.int64)
    few = max(1, len(days) // 50)
    if len(days) < 10:
        return
    ends = np.partition(days, [few, len(days) - few - 1])
    low, high = ends[few], ends[-few - 1]
    # Among events at a steady rate, no gap is as long as thirty average ones.
    reach = max((high - low) * max(30 / len(days), 0.5), 370)
    ordered = line.distinct.astype(np.int64)
    for k in np.flatnonzero(np.diff(ordered) > reach):
        before, after = ordered[k], ordered[k + 1]
        stray = days <= before if after <= low else days >= after if before >= high else days < days
        for row in at[stray]:
            if not reading.keeps_row(grid, row):
                doubt = (
                    f"{grid.text(row, column.index)!r} is {(after - before) / 365.25:.1f} years "
                    "from the other dates, and every period between would count as having no events"
                )
                raise grid.error(
                    row, column.index, reading.either_way(grid.row_name(row), doubt, "an event")
                )


def note_partial_periods(
    days: Days, grain: str, period: str, events: float, reading: Reading
) -> None:
    """A first or last period that the rows cover only in part has too low a count."""
    ends = np.array([days.min(), days.max()])
    first, last = period_numbers(ends, period)
    # A row that is dated by its month covers all of that month.
    start, stop = first_days(period_numbers(ends, grain) + np.arange(2), grain)
    rate = events / (stop - start).astype(int)
    for number, end, day, verb in (first, start, ends[0], "start"), (last, stop, ends[1], "end"):
        opening, closing = first_days([number, number + 1], period)
        uncovered = (end - opening if verb == "start" else closing - end).astype(int)
        share = uncovered / (closing - opening).astype(int)
        label = period_labels(np.array([number]), period)[0]
        # A weekend or a holiday at the edge is no sign of anything.
        if (
            uncovered > 3
            and (share > 1 / 3 or rate * uncovered >= _TELLING_EVENTS)
            and not reading.is_named("ignore", label)
        ):
            reading.notes.append(
                f"The dates {verb} on {day}, so the {period} {label} may be only partly covered "
                f"({1 - share:.0%} of it), and its counts too low. "
                f"{reading.options.spell('ignore', label)} leaves it out."
            )
