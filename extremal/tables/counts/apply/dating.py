"""Put rows into periods by their `time`, and say where the dates look wrong."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from extremal.support.calendar import PERIODS, Days, first_days, period_labels, period_numbers
from extremal.support.display import amount, some_names
from extremal.tables.counts.apply.records import Periods, Roles
from extremal.tables.dates import moments
from extremal.tables.keys import filled_down, first_rows, group_ids
from extremal.tables.questions import Answer, Question
from extremal.tables.reading import Reading
from extremal.tables.table import Column, listed, values_of
from extremal.tables.timeline import Timeline, dates_in, dates_of_parts
from extremal_solvers.runtime.arrays import Ints, Mask

# With this many events expected, seeing none has a chance of 5%.
_TELLING_EVENTS = 3
# More names than this would make too long a command.
_MOST_NAMED = 20


def timeline_of(time: Sequence[Column], order: str | None) -> Timeline | None:
    """The dates in the first column; or, if it has only a part of them, in one for each letter."""
    if not time or order == "labels":
        return None
    line = dates_in(time[0], order)
    if order and len(time) >= len(order) and (line is None or line.grain == "year"):
        return dates_of_parts(dict(zip(order, time, strict=False)))
    return line


def undated_rows(line: Timeline, roles: Roles, reading: Reading) -> Mask:
    """They are refused, unless they may be dropped."""
    time = roles.time
    table, spell, is_undated = time[0].table, reading.options.spell, np.isnat(line.days)
    faulty = np.flatnonzero(is_undated & ~np.any([column.is_missing for column in time], axis=0))
    names = [table.row_name(row) for row in faulty[: _MOST_NAMED + 1]]
    if len(names) > _MOST_NAMED:
        names = time[0].cells.at(pd.unique(time[0].codes[faulty])[: _MOST_NAMED + 1])
    for row in faulty[:1]:
        text = " ".join(column.text(row) for column in time)
        if line.order in ("dmy", "mdy", "ymd") and set(moments(text)) & {"dmy", "mdy", "ymd"}:
            fault = f"{text!r} is no date in the order {line.order}. Write all dates in one order."
            raise time[0].error(fault, row)
        is_nameable = len(faulty) <= _MOST_NAMED or (len(names) <= _MOST_NAMED and len(time) == 1)
        answer: Answer = {"ignore": names} if is_nameable else {"missing": "drop"}
        if is_nameable or reading.options.missing != "drop":
            more = f", nor are {len(faulty) - 1:,} more" * (len(faulty) > 1)
            raise Question(
                f"{time[0].place(row)}: {text[:40]!r} is not a date like the others{more}."
                f"{_at_stake(roles, faulty)} Mend that, or leave all such rows out with "
                f"{reading.options.spell_all(answer)}.",
                answer,
            )
    if is_undated.any() and reading.options.missing != "drop":
        raise Question(
            f"{time[0].place(is_undated.argmax())}: the date is missing, as in "
            f"{is_undated.sum():,} of the {len(table):,} rows."
            f"{_at_stake(roles, np.flatnonzero(is_undated))} Fill it in, or leave such rows out "
            f"with {spell('missing', 'drop')}.",
            {"missing": "drop"},
        )
    if is_undated.any():
        reading.notes.append(f"Rows with no date were left out: {is_undated.sum():,}.")
    return np.asarray(is_undated)


def _at_stake(roles: Roles, rows: Ints) -> str:
    if not roles.amount:
        return ""
    sums = np.nansum(values_of(roles.amount), axis=1)
    return f" Such rows hold {amount(sums[rows].sum())} of the {amount(sums.sum())} in all."


def check_period(line: Timeline, period: str, column: Column, reading: Reading) -> None:
    spell = reading.options.spell
    if line.order == "half converted":
        raise column.error(
            "the dates with a day above 12 are text, and all others are real dates. A spreadsheet "
            "has probably swapped the day and the month of those. Import the column again as text."
        )
    if line.ambiguous:
        raise Question(
            f"{column.place()}: {line.ambiguous!r} can be read in more than one order, and no "
            f"other date settles it. Give {spell('dates', 'dmy')} if the day comes first, "
            f"{spell('dates', 'mdy')} if the month does, or {spell('dates', 'ymd')} if the year "
            "does.",
            {"dates": line.order},
        )
    if PERIODS.index(period) < PERIODS.index(line.grain):
        raise Question(
            f"{column.place()}: the dates give only the {line.grain}, so they cannot be counted by "
            f"{period}. Give {spell('period', line.grain)}.",
            {"period": line.grain},
        )


def dated_periods(numbers: Ints, span: Ints, unit: str) -> Periods:
    """`numbers` are the records' periods, and `span` all that are to be kept."""
    labels = pa.array(period_labels(span, unit))
    return Periods(np.searchsorted(span, numbers), labels, unit, first_days(span, unit))


def labelled_periods(time: Sequence[Column], reading: Reading, *, fills_gaps: bool) -> Periods:
    """Where `time` holds no dates."""
    if reading.options.period:
        option = reading.options.name("period")
        raise time[0].error(
            f"{listed(time)} holds no dates, so {option} cannot apply. Leave it out."
        )
    codes, cells = [filled_down(column.words) for column in time], time[0].cells
    if len(codes) == 1 and cells.is_count[codes[0]].all():
        numbers = cells.values[codes[0]].astype(np.int64)
        # Periods are numbered from a small start, and few numbers are skipped.
        are_ordinal = numbers.min() < 1000 and np.ptp(numbers) < 3 * time[0].levels
        span = span_of(numbers, fills_gaps=fills_gaps and bool(are_ordinal))
        return Periods(np.searchsorted(span, numbers), pa.array(list(map(str, span))))
    ids = group_ids(codes)
    parts = [own.cells.at(key[first_rows(ids)]) for own, key in zip(time, codes, strict=True)]
    return Periods(ids, pa.array(list(map(" ".join, zip(*parts, strict=True)))))


def span_of(numbers: Ints, *, fills_gaps: bool) -> Ints:
    """The periods that have a row, in order; with `fills_gaps`, also those between them."""
    present = np.sort(pd.unique(numbers))
    step = np.gcd.reduce(np.diff(present)) if len(present) > 3 else 1
    return np.arange(present[0], present[-1] + 1, step) if fills_gaps else present


def note_absent_periods(present: Ints, unit: str, remedy: str, reading: Reading) -> bool:
    """Whether some are skipped here and there. Days often are, and that needs no note."""
    if unit == "day" or len(set(np.diff(present))) < 2:
        return False
    absent = np.setdiff1d(np.arange(present[0], present[-1]), present)
    shown = some_names(period_labels(absent[:8], unit), len(absent[8:]))
    reading.notes.append(f"Nothing was read for {shown}. If there were no events then, {remedy}.")
    return True


def refuse_stray_dates(line: Timeline, column: Column, reading: Reading) -> None:
    """One mistyped year would add hundreds of empty periods."""
    days = line.days.astype(np.int64)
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
        is_stray = ((after <= low) & (days <= before)) | ((before >= high) & (days >= after))
        if strays := [
            k for k in np.flatnonzero(is_stray) if not reading.keeps_row(column.table, k)
        ]:
            names = list(map(column.table.row_name, strays))
            raise Question(
                f"{column.place(strays[0])}: {column.text(strays[0])!r} is "
                f"{(after - before) / 365.25:.1f} years from the other dates, and every period "
                f"between would count as having no events. {reading.either_way(names, 'an event')}",
                {"ignore": names},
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
        is_telling = uncovered > 3 and (share > 1 / 3 or rate * uncovered >= _TELLING_EVENTS)
        if is_telling and not reading.is_named("ignore", label):
            reading.notes.append(
                f"The dates {verb} on {day}, so the {period} {label} may be only partly covered "
                f"({1 - share:.0%} of it), and its counts too low. "
                f"{reading.options.spell('ignore', label)} leaves it out."
            )
