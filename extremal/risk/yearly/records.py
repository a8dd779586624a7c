"""The losses of a log that a model is fitted to: from their thresholds up, in one year's prices."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.risk.severity.thresholds import apparent_threshold
from extremal.risk.yearly.extent import coverage_of, unseen_periods
from extremal.risk.yearly.inflation import price_factors
from extremal.risk.yearly.limits import apparent_limit
from extremal.risk.yearly.settings import EACH_YEAR, Settings
from extremal.support import checks
from extremal.support.calendar import Calendar, Days
from extremal.support.display import amount, some_names
from extremal.tables.count_table import CountTable, Events
from extremal_solvers.runtime.arrays import Floats, Ints, Mask

PERIODS_A_YEAR = {"day": 365, "week": 52, "month": 12, "quarter": 4, "year": 1}
ALL_EVENTS = "all events"
#: A threshold that is less than this much above another is the same one.
SAME_THRESHOLD = 1.2


@dataclass(frozen=True)
class Entries:
    """One for each event."""

    #: Its row in `Records.counts`, and its cell.
    rows: Ints
    cells: Ints
    days: Days
    #: NaN where it is not known.
    amounts: Floats
    thresholds: Floats
    censored: Mask
    #: Events × components, if an event can hit several; otherwise events × 0.
    parts: Floats

    def among(self, kept: Any) -> "Entries":
        return Entries(*(getattr(self, own.name)[kept] for own in fields(self)))

    @property
    def years(self) -> Ints:
        return np.asarray(self.days.astype("M8[Y]").astype(np.int64) + 1970)


@dataclass(frozen=True)
class Records:
    """A *cell* has one count and one severity. It is a component, or else all whole events."""

    table: CountTable
    calendar: Calendar
    #: The period of each row: those of the table, with any empty ones that are added at its ends.
    times: Ints
    table_rows: slice
    #: The share of each period that the log covers.
    coverage: Floats
    names: list[str]
    entries: Entries
    #: For each cell, in the log's own prices: the threshold used, and the one that the log shows.
    #: Both are empty where each loss has its own.
    thresholds: dict[str, float]
    apparent: dict[str, float]
    notes: list[str]

    @property
    def span(self) -> int:
        return int(self.times.max()) + 1

    @property
    def periods_a_year(self) -> int:
        return PERIODS_A_YEAR[self.calendar.period]

    @property
    def is_shared(self) -> bool:
        return bool(self.entries.parts.shape[1])

    @property
    def exposure(self) -> Floats:
        """Rows × cells. It is 1 if the table has none."""
        table = self.table
        if table.exposure is None:
            return np.ones((len(self.times), len(self.names)))
        columns = [0] if self.is_shared else [table.names.index(name) for name in self.names]
        return table.exposure[self.table_rows, columns]

    def counts(self) -> Ints:
        """Rows × cells."""
        shape = len(self.times), len(self.names)
        places = np.ravel_multi_index((self.entries.rows, self.entries.cells), shape)
        return np.bincount(places, minlength=shape[0] * shape[1]).reshape(shape)

    def rows_to_fit(self, counts: Ints) -> Mask:
        """Those of whole periods, unless a column of `counts` would then be constant."""
        is_whole: Mask = self.coverage[self.times] == 1
        return is_whole if np.ptp(counts[is_whole], axis=0).all() else np.ones_like(is_whole)

    def before(self, time: int) -> "Records":
        """The log as it stood when that period began, with the cells that had a loss by then."""
        size = int(np.searchsorted(self.times, time))
        entries = self.entries.among(self.entries.rows < size)
        present, cells = np.unique(entries.cells, return_inverse=True)
        return replace(
            self,
            times=self.times[:size],
            table_rows=slice(self.table_rows.start, min(self.table_rows.stop, size)),
            coverage=self.coverage[: self.times[size - 1] + 1],
            names=[self.names[j] for j in present],
            entries=replace(entries, cells=cells),
        )


def has_amounts(table: CountTable) -> bool:
    return table._events is not None and table._events.amounts is not None


def records_of(table: CountTable, settings: Settings) -> Records:
    events, calendar = _checked_events(table)
    is_shared = isinstance(table.schema["amount"], list) and not table.schema["by"]
    names = [ALL_EVENTS] if is_shared else list(table.names)
    entries, first = _entries(events, len(table.names), is_shared=is_shared)
    notes = list[str]()

    used = apparent = dict[str, float]()
    thresholds = _own_thresholds(settings.threshold, entries, events, first)
    if thresholds is None:
        used, apparent = _thresholds(names, entries, settings, notes)
        thresholds = np.array(list(used.values()))[entries.cells]
    if settings.censored is None:
        censored = _at_apparent_limits(entries, notes)
    else:
        censored = _censored(settings.censored, entries.amounts, events, first)
    entries = replace(entries, thresholds=thresholds, censored=censored)
    kept = ~(entries.amounts < thresholds) & ~(entries.amounts <= 0)
    kept &= ~_blanks_too_small(entries, kept, np.random.default_rng(settings.seed))
    notes += _on_amounts(entries, kept)
    if not kept.any():
        raise InputError(
            f"{table.source} has no loss of {amount(thresholds.min())} or more. Lower the "
            "threshold."
        )
    days = entries.days  # Even a loss that is left out shows that the log was being kept.
    entries = entries.among(kept)

    times = calendar.times(np.asarray(table._days))
    if settings.inflation is not None:
        middle = times.max() + 1 + PERIODS_A_YEAR[calendar.period] // 2
        coming = int(str(calendar.days(np.array([middle]))[0])[:4])
        factors, note = price_factors(settings.inflation, entries.years, coming)
        entries = replace(
            entries, amounts=factors * entries.amounts, thresholds=factors * entries.thresholds
        )
        notes.append(note)

    has_events = np.bincount(entries.cells, minlength=len(names)) > 0
    if empty := [name for name, has in zip(names, has_events, strict=True) if not has]:
        notes.append(
            f"No capital is held for {some_names(empty)}: no loss there reaches the threshold."
        )
    entries = replace(entries, cells=(np.cumsum(has_events) - 1)[entries.cells])
    names = [name for name in names if name not in empty]
    coverage = coverage_of(calendar, days, int(times.max()) + 1)
    rows = slice(0, len(times))
    records = Records(table, calendar, times, rows, coverage, names, entries, used, apparent, notes)
    if table.exposure is not None:  # It says when losses could occur.
        return records
    return _lengthened(records, unseen_periods(calendar, days, records.span))


def _lengthened(records: Records, extra: int) -> Records:
    """With so many empty periods, shared between its ends."""
    if not extra:
        return records
    after = extra // 2
    before = extra - after
    calendar, span = records.calendar, records.span
    start = calendar.days(np.array([-before]))[0]
    times = np.concatenate([np.arange(-before, 0), records.times, span + np.arange(after)])
    note = (
        "A log begins before its first loss and ends after its last. So as not to overstate the "
        f"rate, it is taken to cover {extra:,} {calendar.period}{'s' * (extra != 1)} more than the "
        f"{len(records.times):,} that were read."
    )
    return replace(
        records,
        calendar=replace(calendar, first_day=str(start)),
        times=times + before,
        table_rows=slice(before, before + len(records.times)),
        coverage=np.pad(records.coverage, (before, after), constant_values=1),
        entries=replace(records.entries, rows=records.entries.rows + before),
        notes=[*records.notes, note],
    )


def _checked_events(table: CountTable) -> tuple[Events, Calendar]:
    checks.instance(table, CountTable, "what read_counts makes of a log of losses")
    if table._events is None:
        raise InputError(
            f"{table.source} was read as a {table.layout} table of counts, and capital needs a log "
            "with a row for each loss. If it is one, give layout='log' to read_counts."
        )
    events = table._events.one_by_one()
    if events.amounts is None:
        raise InputError(f"{table.source} was read without amounts. Give amount= to read_counts.")
    if table.period is None or table._days is None:
        raise InputError(
            f"{table.source} has no dates, so the losses of a year cannot be worked out. Give each "
            "event its date, or only count the events with --no-amount."
        )
    return events, Calendar(table.period, str(table._days.min()))


def _entries(events: Events, size: int, *, is_shared: bool) -> tuple[Entries, Ints]:
    """With no thresholds yet; and the place of each among the table's events."""
    amounts = np.asarray(events.amounts)
    first, cells, parts = np.arange(len(amounts)), events.components, np.zeros((len(amounts), 0))
    if is_shared:
        _, first, event = np.unique(events.rows, return_index=True, return_inverse=True)
        parts = np.zeros((len(first), size))
        parts[event, events.components] = np.nan_to_num(amounts).clip(0)
        amounts, cells = parts.sum(axis=1), np.zeros(len(first), int)
    nothing = np.zeros(len(first))
    days = events.days[first]
    return Entries(events.periods[first], cells, days, amounts, nothing, nothing > 0, parts), first


def _column(given: Any, events: Events, first: Ints, key: str) -> Floats:
    """A column of the log by its heading, or a value for each row of `table.events`."""
    if isinstance(given, str):
        if not events.others:
            raise InputError(
                f"{key} names {given!r}, but the log has no spare column of numbers or of yes and "
                "no. If that column was given another role, leave it out with ignore."
            )
        return events.others[checks.choice(given, events.others, f"The column of {key}")][first]
    values = checks.float_array(np.asarray(given), key)
    if values.shape != events.rows.shape:
        raise InputError(
            f"{key} has {values.size:,} values, and the log {len(events.rows):,} events. Give one "
            "for each row of table.events, or the heading of a column."
        )
    return values[first]


def _own_thresholds(given: Any, entries: Entries, events: Events, first: Ints) -> Floats | None:
    """For each loss, if that is how they were stated."""
    is_by_name = isinstance(given, Mapping)
    if given is None or isinstance(given, numbers.Real) or is_by_name:
        return None
    if isinstance(given, str) and given == EACH_YEAR:
        years = entries.years - entries.years.min()
        least = np.full(years.max() + 1, np.inf)
        np.fmin.at(least, years, np.where(entries.amounts > 0, entries.amounts, np.inf))
        return np.asarray(np.where(np.isfinite(least), least, 0)[years])
    return checks.non_negative_array(_column(given, events, first, "threshold"), "Each threshold")


def _censored(given: Any, amounts: Floats, events: Events, first: Ints) -> Mask:
    """From a limit for all, a limit for each loss, or a yes or no for each."""
    if given is False:
        return np.zeros(len(amounts), bool)
    if isinstance(given, numbers.Real):
        limit = checks.positive(given, "censored, as a limit,")
        if (largest := float(np.nanmax(amounts))) > limit * (1 + 1e-9):
            raise InputError(
                f"censored gives the limit {amount(limit)}, but a loss is {amount(largest)}. Give "
                "the true limit, or a column that has each loss's."
            )
        return amounts >= limit
    values = _column(given, events, first, "censored")
    if np.isin(np.nan_to_num(values), (0, 1)).all():
        return np.asarray(values == 1)
    return (values > 0) & (amounts >= values)  # A blank, 0 or −99 stands for no limit.


def _at_apparent_limits(entries: Entries, notes: list[str]) -> Mask:
    """The losses at a limit that the whole log shows, or that their own cell does."""
    amounts, cells = entries.amounts, entries.cells
    own = np.array([apparent_limit(amounts[cells == j]) for j in range(cells.max() + 1)])
    limits = np.minimum(own, apparent_limit(amounts))
    censored = np.asarray(amounts >= limits[cells])
    if censored.any():
        shown = [amount(limit) for limit in np.unique(limits[limits < math.inf])]
        notes.append(
            f"The largest amounts heap up at {some_names(shown)}, which is taken as a limit that "
            "cut them off. If they are whole losses, set censored to false. If no loss can be "
            "larger, state maximum."
        )
    return censored


def _blanks_too_small(entries: Entries, kept: Mask, rng: np.random.Generator) -> Mask:
    """Of the events with no amount, the same share as is left out of their cell's known ones."""
    is_blank = np.isnan(entries.amounts)
    too_small = np.zeros(len(kept), bool)
    if is_blank.all():
        return too_small
    for j in np.unique(entries.cells[is_blank]):
        in_cell = entries.cells == j
        known = in_cell & ~is_blank
        share = 1 - kept[known if known.any() else ~is_blank].mean()
        blanks = np.flatnonzero(in_cell & is_blank)
        # At random, since an even choice would make the counts steadier than they are.
        too_small[rng.choice(blanks, round(share * len(blanks)), replace=False)] = True
    return too_small


def _thresholds(
    names: list[str], entries: Entries, settings: Settings, notes: list[str]
) -> tuple[dict[str, float], dict[str, float]]:
    """For each cell: the user's, or else the one that the log shows; and the one that it shows."""
    asked = [
        own if own is None else checks.non_negative(own, "threshold")
        for own in settings.each("threshold", names)
    ]
    is_open = np.array([own is None for own in asked])
    pooled = entries.amounts[is_open[entries.cells]]
    by_cell = [entries.amounts[entries.cells == j] for j in range(len(names))]
    common = apparent_threshold(pooled)
    if not common and is_open.sum() > 1:
        # Cells of very different sizes blur the edge of the whole, but may each show the same one.
        shown = [apparent_threshold(by_cell[j]) for j in np.flatnonzero(is_open)]
        shared = [own for own in shown if shown.count(own) > 1 and not (pooled < own).any()]
        common = max(shared, default=0.0)

    used, apparent, found = {}, {}, [amount(common)] * bool(common)
    for name, own, losses in zip(names, asked, by_cell, strict=True):
        used[name] = common if own is None else own
        apparent[name] = apparent_threshold(losses, used[name])
        if own is None and apparent[name] > SAME_THRESHOLD * common:
            used[name] = apparent[name]
            found.append(f"{amount(used[name])} for {name}")
    if found:
        notes.append(
            f"The log seems to have a reporting threshold: {some_names(found)}. The figures leave "
            "out smaller losses. To change it, state threshold."
        )
    return used, apparent


def _on_amounts(entries: Entries, kept: Mask) -> list[str]:
    found, is_blank = [], np.isnan(entries.amounts)
    why = "below the threshold" if entries.thresholds.any() else "of zero or less"
    if left := np.count_nonzero(~kept & ~is_blank):
        found.append(
            f"Events with an amount {why} are in neither the counts nor the severities: {left:,}."
        )
    blanks, counted = np.count_nonzero(is_blank), np.count_nonzero(is_blank & kept)
    if counted < blanks:
        found.append(
            f"Events with no amount are taken to be like the others: {blanks:,}. So "
            f"{blanks - counted:,} of them, picked at random, stand for amounts {why}. The other "
            f"{counted:,} are in the counts, but not in the severities."
        )
    elif blanks:
        found.append(
            f"Events with no amount are in the counts, but not in the severities: {blanks:,}."
        )
    if cut_off := np.count_nonzero(entries.censored & kept):
        found.append(
            f"Losses that were cut off at a limit count as at least that large: {cut_off:,}. The "
            "figures are for whole losses."
        )
    return found
