"""A column as dates."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from extremal.support.calendar import MONTHS_IN, PERIODS, Days
from extremal.tables.cells import matches
from extremal.tables.dates import FIRST_YEAR, LAST_YEAR, TIME, Moment, moments, month_number
from extremal.tables.table import Column
from extremal.tables.words import is_number
from extremal_solvers.runtime.arrays import Floats, Ints

#: The years 1954 to 2064, as a spreadsheet numbers their days.
SERIAL_DAYS = (20_000, 60_000)
_NO_DAY = np.datetime64("NaT", "D")
# Enough rows to tell how a column writes its dates.
_ROWS_SAMPLED = 2000
# A series keeps its weeks or months though one date in ten is booked a little off.
_IN_STEP = 0.9


@dataclass(frozen=True)
class Timeline:
    #: For each row, the first day of what its cell names; NaT if that is no date.
    days: Days
    #: What a cell names: a day, a month, and so on.
    grain: str
    #: A cell that could be read in two orders, if the other cells do not settle it.
    ambiguous: str | None = None
    #: The order in which dates such as 01/02/21 were read.
    order: str | None = None

    @cached_property
    def distinct(self) -> Days:
        days = self.days[~np.isnat(self.days)].astype(np.int64)
        return np.asarray(np.flatnonzero(np.bincount(days - days.min())) + days.min(), "M8[D]")

    @cached_property
    def unit(self) -> str:
        """The longest period of which each date names one, as the ends of months name months."""
        days = self.distinct
        if len(days) < (3 if self.grain == "day" else 2):
            return self.grain
        months = days.astype("M8[M]")
        gaps, into = np.diff(months).astype(int), days - months.astype("M8[D]")
        before_end = (months + 1).astype("M8[D]") - days
        # A month may be named by its first or last working day.
        into, before_end = into.astype(int), before_end.astype(int)
        in_step = max(np.bincount(into).max(), np.sum(into <= 3), np.sum(before_end <= 4))
        if in_step >= _IN_STEP * len(days) and gaps.all() and self.grain != "week":
            return next(unit for unit in PERIODS[::-1] if not (gaps % MONTHS_IN[unit]).any())
        in_step = np.bincount(days.astype(int) % 7).max()
        return "week" if in_step >= _IN_STEP * len(days) else "day"

    @property
    def is_regular(self) -> bool:
        """Whether these look like the periods of a series, and not like the dates of events."""
        steps = np.diff(self.distinct).astype(int)
        return self.unit != "day" or not len(steps) or bool(np.mean(steps == 1) >= 0.6)


def dates_in(column: Column, order: str | None) -> Timeline | None:
    """Typed or written dates; or years, stamps or a spreadsheet's days. None if it has none."""
    cells, codes = column.cells, column.codes
    sample = codes[:: len(codes) // _ROWS_SAMPLED + 1]
    sample = sample[~cells.is_missing[sample]]
    if not len(sample):
        return None
    if cells.dates is not None:
        return Timeline(cells.dates[0][codes], cells.dates[1])
    are_whole = cells.is_count[sample].mean() > 0.5
    if not are_whole and are_written_dates(cells.at(sample[:: len(sample) // 40 + 1])):
        return _written_dates(column, order)

    def are_mostly(low: int, high: int) -> bool:
        """A few may be mistyped, and those are then no dates."""
        return bool(np.mean((cells.values[sample] >= low) & (cells.values[sample] <= high)) >= 0.5)

    if are_whole and are_mostly(FIRST_YEAR, LAST_YEAR):
        return Timeline(composed(column.values), "year")
    if (stamped := stamped_dates(column.values, order)) is not None:
        return stamped
    return _serial_dates(column.values) if are_mostly(*SERIAL_DAYS) else None


def are_written_dates(texts: list[str]) -> bool:
    """2021.01 is a month, but 1999.5 and 12.2034 among other decimals are not."""
    needed = 1 if all(map(is_number, texts)) else 0.5
    return bool(np.mean([bool(moments(text)) for text in texts]) >= needed)


def dates_of_parts(parts: Mapping[str, Column]) -> Timeline | None:
    """From the year "y", and the quarter "q" or the month "m" and the day "d"."""
    numbers = {part: part_numbers(column) for part, column in parts.items()}
    years = numbers["y"]
    years = np.where(years < 69, years + 2000, np.where(years < 100, years + 1900, years))
    if "q" in numbers:
        line = Timeline(composed(years, 3 * numbers["q"] - 2), "quarter")
    else:
        grain = "day" if "d" in numbers else "month"
        line = Timeline(composed(years, numbers["m"], numbers.get("d", 1)), grain)
    return None if np.isnat(line.days).all() else line


def part_numbers(column: Column) -> Floats:
    """3 for "3", "March" or "Q3"; 2021 for "FY2021". NaN where the cell has no such number."""
    numbers, worded = column.cells.values.copy(), pd.unique(column.codes[np.isnan(column.values)])
    for code, text in zip(worded, column.cells.at(worded), strict=True):
        digits = re.search(r"\d{1,4}", text, re.ASCII)
        numbers[code] = month_number(text) or (int(digits[0]) if digits else np.nan)
    return numbers[column.codes]


def composed(years: Floats, months: Any = 1, days: Any = 1) -> Days:
    """NaT where the parts make no date."""
    valid = (
        (years >= FIRST_YEAR) & (years <= LAST_YEAR) & (months >= 1) & (months <= 12) & (days >= 1)
    )
    month = np.where(valid, 12 * (years - 1970) + months - 1, 0).astype(np.int64).astype("M8[M]")
    day = month.astype("M8[D]") + np.where(valid, days - 1, 0).astype(np.int64)
    return np.where(valid & (day.astype("M8[M]") == month), day, _NO_DAY)


def calendar_parts(days: Days) -> Ints:
    """A row for each number that a date implies: its month, its day of the year, and so on."""
    months, years = days.astype("M8[M]"), days.astype("M8[Y]")
    month, weekday = (months - years).astype(int), (days.astype(int) + 3) % 7
    thursdays = days - weekday + 3
    parts = [
        month,
        month // 3,
        (days - months).astype(int),
        (days - years).astype(int),
        ((months + 1).astype("M8[D]") - months).astype(int) - 1,
        (thursdays - thursdays.astype("M8[Y]")).astype(int) // 7,
        weekday,
        weekday - 1,
        (weekday + 1) % 7,
    ]
    return np.asarray(np.array(parts) + 1)


def stamped_dates(values: Floats, order: str | None = None) -> Timeline | None:
    """Numbers such as 20211 (a quarter), 202101, 012021, 210131, 20210131 or 31012021."""
    given = values[~np.isnan(values)]
    if not len(given) or not 1e4 <= given.min() <= given.max() < 1e8:
        return None
    (high, low), pairs = divmod(values, 10_000), (values // 100 % 100, values % 100)
    forms = [("month", (values // 100, pairs[1])), ("day", (high, *pairs))]
    # Counts would pass for the others too easily, but for there being many or their order.
    quarters = np.unique(4 * (given // 10) + given % 10)
    if len(quarters) > 3 and np.mean(np.diff(quarters) == 1) >= 0.7:
        forms.append(("quarter", (values // 10, 3 * (values % 10) - 2)))
    if len(set(given // 10_000)) > 3:
        forms += [
            ("month", (low, high)),
            ("day", (low, high % 100, high // 100)),
            ("day", (low, high // 100, high % 100)),
        ]
    if len(set(given // 100 % 100)) > 3 and len(given) > 7 and given.max() < 1e6:
        forms.append(("day", (2000 + high, *pairs)))
    lines = [Timeline(composed(*parts), grain) for grain, parts in forms]
    fitting = [line for line in lines if np.count_nonzero(~np.isnat(line.days)) == len(given)]
    if len(fitting) > 1 and given.min() > 1e6:  # The day or the month may come first.
        if order:
            return fitting[order == "mdy"]
        return replace(fitting[0], ambiguous=f"{given[0]:.0f}", order="dmy")
    return fitting[0] if fitting else None


def _serial_dates(values: Floats) -> Timeline:
    is_day = (values >= SERIAL_DAYS[0]) & (values <= SERIAL_DAYS[1])
    days = np.datetime64("1899-12-30") + np.where(is_day, values, 0).astype(np.int64)
    return Timeline(np.where(is_day, days, _NO_DAY), "day")


def _written_dates(column: Column, order: str | None) -> Timeline:
    """The order of day and month is the user's, or else the one that fits the most cells."""
    codes, present = pd.factorize(column.codes)
    texts, days = column.cells.texts.take(present), np.full(len(present), _NO_DAY)
    iso = matches(texts, r"^\d{4}-\d\d-\d\d($|[T ]\d)")
    try:  # The usual form needs no Python.
        days[iso] = pc.utf8_slice_codeunits(texts.filter(iso), 0, 10).cast(pa.date32())
    except pa.ArrowInvalid:
        iso[:] = False
    rest = pc.replace_substring_regex(texts.filter(~iso), TIME, "").dictionary_encode()
    written = rest.dictionary.to_pylist()
    meanings = list(map(moments, written))
    chosen, rival = _choose_order(meanings, order)
    found = [
        meaning.get(chosen) or meaning.get("any") or meaning.get("fiscal") for meaning in meanings
    ]
    grains = Counter(moment.grain for moment in found if moment) + Counter(day=int(iso.sum()))
    grain = max(grains, key=grains.__getitem__, default="day")
    # A year among months is a heading or a subtotal, and so is a month among days.
    listed = [moment.day if moment and moment.grain == grain else None for moment in found]
    days[iso] = days[iso] if grain == "day" else _NO_DAY
    days[~iso] = np.array(listed, dtype="M8[D]")[rest.indices.to_numpy()]
    # Excel turns into dates only those that it can read its own way round, and swaps those.
    converted = days[iso]
    if (
        chosen in ("dmy", "mdy")
        and len(converted) > 7
        and all(len(meaning.keys() & {"dmy", "mdy"}) < 2 for meaning in meanings)
        and (converted - converted.astype("M8[M]")).astype(int).max() < 12
    ):
        return Timeline(days[codes], grain, order="half converted")
    differing = (
        text
        for text, meaning in zip(written, meanings, strict=True)
        if rival and meaning.get(chosen) != meaning.get(rival)
    )
    return Timeline(days[codes], grain, next(differing, None), chosen)


def _choose_order(meanings: list[dict[str, Moment]], order: str | None) -> tuple[str, str | None]:
    """The best order, and another that fits as well."""
    fits = Counter(key for meaning in meanings for key in meaning)
    # 2010-11 is a month, unless every label spans two years.
    if fits["fiscal"] > 1 and fits["fiscal"] == sum(map(bool, meanings)):
        return "fiscal", None
    best = max(fits[key] for key in ("dmy", "mdy", "ymd"))
    if order or not best:
        return order or "any", None
    lines = {
        key: Timeline(np.array([m[key].day for m in meanings if key in m], dtype="M8[D]"), "day")
        for key in ("dmy", "mdy", "ymd")
        if fits[key] == best
    }
    # Days mistaken for two-digit years would scatter the dates over decades.
    spans = {key: int(np.ptp(line.distinct.astype(int))) for key, line in lines.items()}
    likely = [key for key in lines if spans[key] <= 2 * min(spans.values()) + 366]
    fits_all = best == sum(bool(lines.keys() & meaning.keys()) for meaning in meanings)
    likely.sort(key=lambda key: -PERIODS.index(lines[key].unit))
    return likely[0], likely[1] if len(likely) > 1 and fits_all else None
