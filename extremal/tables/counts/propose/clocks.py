"""Which columns date the rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from extremal.support.calendar import PERIODS, period_numbers
from extremal.tables import hints
from extremal.tables.counts.apply.dating import timeline_of
from extremal.tables.counts.propose.columns import Candidate, Role, stated, with_role
from extremal.tables.counts.propose.proposal import Proposal
from extremal.tables.dates import month_number
from extremal.tables.table import entries
from extremal.tables.timeline import Timeline, part_numbers

_LARGEST = {"quarter": 4, "month": 12, "day": 31}


@dataclass(frozen=True)
class Clock:
    """A column of dates; or the year, and then the other parts of a date."""

    columns: list[Candidate]
    line: Timeline
    #: As the option `dates` has it.
    order: str | None

    @property
    def heading(self) -> str:
        return self.columns[0].heading


def clocks_of(columns: Sequence[Candidate]) -> list[Clock]:
    """The likeliest to date the rows first."""
    given = stated(columns, "time")
    order = given[0].date_order if given else None
    if order and len(given) >= len(order) and (line := timeline_of(given, order)):
        return [Clock(given[: len(order)], line, order)]
    periods = given or with_role(columns, Role.PERIOD)

    def doubts(clock: Clock) -> tuple[bool, ...]:
        return (
            clock.columns[0].levels < 2 and len(clock.columns) == 1,
            clock.line.grain == "year",
            not hints.is_event_date(clock.heading),
            hints.is_other_date(clock.heading),
            len(clock.columns) > 1,
            np.isnat(clock.line.days).mean() > 0.05,
        )

    return sorted(filter(None, (_clock(column, periods) for column in periods)), key=doubts)


def best_clock(columns: Sequence[Candidate]) -> Clock | None:
    return next(iter(clocks_of(columns)), None)


def check_rivals(clocks: Sequence[Clock], is_event: np.ndarray, proposal: Proposal) -> None:
    """Ask if another would count differently and no heading settles it, or would date more rows."""
    best = clocks[0]
    period = proposal.options.period or max("month", best.line.unit, key=PERIODS.index)

    def undated(clock: Clock) -> int:
        return int(np.count_nonzero(np.isnat(clock.line.days) & is_event))

    def is_rival(other: Clock) -> bool:
        says_event = hints.is_event_date(other.heading)
        if other.line.grain == best.line.grain:
            may_date = says_event or not hints.is_event_date(best.heading)
        else:  # Such as the year of an accident, beside the day of a payment.
            may_date = says_event and hints.is_other_date(best.heading)
        coarser = max(period, other.line.grain, key=PERIODS.index)
        ours, theirs = (period_numbers(clock.line.days, coarser) for clock in (best, other))
        return may_date and bool((ours != theirs).any())

    others = [clock for clock in clocks[1:] if clock.columns[0].levels > 1]
    fuller = [
        own for own in others if undated(own) < undated(best) and proposal.options.missing != "drop"
    ]
    ranked = [best, *(own for own in others if own in fuller or is_rival(own))]
    ranked.sort(key=lambda own: (hints.is_other_date(own.heading), undated(own) * bool(fuller)))
    if len(ranked) > 1:
        lacking = f" {best.heading!r} lacks one in {undated(best):,} of the rows." * bool(fuller)
        question = f"which date is that of the event?{lacking}"
        raise proposal.choice(question, "time", [clock.columns for clock in ranked])


def state_time(time: Sequence[Candidate], clock: Clock | None, proposal: Proposal) -> None:
    """`time` are all the columns that label a period. Those of the clock go first."""
    options = proposal.options
    if not time or options.time == ():
        return
    proposal.found["time"] = entries(dict.fromkeys([*(clock.columns if clock else []), *time]))
    proposal.found["dates"] = "labels" if clock is None else clock.order
    # The order matters only where rows are put into longer periods.
    is_regrouped = options.period or proposal.found.get("layout") == "log"
    if clock and clock.line.ambiguous and is_regrouped:
        proposal.found["dates"] = None


def _clock(column: Candidate, periods: Sequence[Candidate]) -> Clock | None:
    if (line := column.timeline) is None:
        return None
    if line.grain != "year":
        is_ordered = line.order in ("dmy", "mdy", "ymd")
        return Clock([column], line, line.order if is_ordered else column.date_order)
    others = [other for other in periods if other is not column and other.timeline is None]
    parts = {_part(other, len(others)): other for other in reversed(others)}
    for order, units in ("ymd", ["month", "day"]), ("ym", ["month"]), ("yq", ["quarter"]):
        if all(unit in parts for unit in units):
            columns = [column, *(parts[unit] for unit in units)]
            if composed := timeline_of(columns, order):
                return Clock(columns, composed, order)
    # Weeks, or months in a language that we do not know, make the years mere labels.
    has_other_parts = any(own.pattern in ("cycle", "names") or own.stated for own in others)
    return None if has_other_parts else Clock([column], line, None)


def _part(column: Candidate, parts: int) -> str | None:
    """Which part of a date the column holds, if there are this many beside the year."""
    if not column.is_number[:100].any():
        cells = column.cells.at(np.unique(column.codes)[:100])
        if sum(map(bool, map(month_number, cells))) > len(cells) / 2:
            return "month"
        return "quarter" if sum("q" in cell.lower() for cell in cells) > 1 else None
    if column.pattern not in ("cycle", "run", "blocks") and not column.stated:
        return None
    largest, unit = int(np.nanmax(part_numbers(column))), hints.period_unit(column.heading)
    if column.stated and (unit or parts == 2):
        return unit or ("month" if largest <= 12 else "day")
    unit = unit or {4: "quarter", 12: "month"}.get(largest)
    return unit if largest <= _LARGEST.get(str(unit), 0) else None
