"""Tell whether a table is wide, transposed, long or a log, and refuse where it could be either."""

import re
from collections.abc import Sequence

import numpy as np
import scipy

from extremal.errors import InputError
from extremal.io.counts import hints
from extremal.io.counts.columns import (
    Column,
    Role,
    dated_columns,
    group_ids,
    timeline_of,
    with_role,
)
from extremal.io.counts.long_keys import Keys, find_keys
from extremal.io.counts.periods import are_periods
from extremal.io.counts.reading import Reading, Table
from extremal.io.counts.timeline import Timeline
from extremal.io.counts.transposed import is_corner, name_columns, years_down_parts_across
from extremal.io.tables.dates import names_part_of_year

_COMPLETE = 0.9
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
_MEANINGS = {
    "wide": "each column is a component",
    "transposed": "each row is a component",
    "long": "each row gives the count of one component in one period",
    "log": "each row is one event",
}


def tell_layout(table: Table, columns: Sequence[Column], reading: Reading) -> str:
    """One layout, or a refusal that gives the option for each that is possible."""
    if reading.options.layout:
        return reading.options.layout
    possible = _by_header(table, columns, reading) or _by_rows(_asked_for(columns, reading))
    if len(possible) == 1:
        return possible[0]
    choices = [
        f"If {_MEANINGS[name]}, give {reading.options.spell('layout', name)}." for name in possible
    ]
    raise InputError(
        f"{table.grid.source}: the values do not settle the layout. {' '.join(choices)}"
    )


def _asked_for(columns: Sequence[Column], reading: Reading) -> Sequence[Column]:
    """Without the columns of numbers that the user did not choose."""
    numeric = with_role(columns, Role.COUNT, Role.AMOUNT)
    named = [
        c
        for c in numeric
        if reading.is_named("columns", c.heading, c.table.grid.column_name(c.index))
    ]
    return [c for c in columns if c in named or c not in numeric] if named else columns


def _by_header(table: Table, columns: Sequence[Column], reading: Reading) -> list[str]:
    """The layouts that are possible if the headings are, or may be, periods."""
    if not table.has_header or not columns:
        return []
    before = name_columns(columns)
    before = before or [c for c in columns[:1] if is_corner(c.heading)]
    counts = [c for c in columns if c not in before and c.role is not Role.LABEL]
    headings, rows = [column.heading for column in counts], len(table.grid)
    is_timed = any(c.timeline is not None or c.pattern == "names" for c in before)
    has_names = any(c.role is Role.LABEL and c.pattern is None for c in before)
    if len(counts) < 2:
        return []
    if has_names and years_down_parts_across(columns):
        return ["transposed"]
    dated = are_periods(headings)
    seasonal = np.mean(list(map(names_part_of_year, headings))) > 0.7
    # Q1 to Q4 may as well be questions.
    quarters = any(re.fullmatch(r"[qQ]\d+", heading) for heading in headings)
    numbered = _numbered_by(headings)
    if (
        dated
        or (seasonal and not quarters)
        or (numbered is not None and hints.period_unit(numbered) and len(numbered) > 2)
    ):
        if is_timed:
            return ["wide", "transposed"] if dated else ["wide"]
        is_named = has_names or (bool(before) and rows < len(counts))
        if is_named and rows <= 3 * len(counts):
            return ["transposed"]
        if has_names or rows <= len(counts):
            return ["transposed", "wide"]
        reading.notes.append(
            f"The headings look like periods, and were read as components. If each row is a "
            f"component, give {reading.options.spell('layout', 'transposed')}."
        )
        return ["wide"]
    if is_timed or not has_names or len(with_role(counts, Role.COUNT)) < 4:
        return []
    # Months in a language that we do not know still show their years.
    years = [int(match[0]) for heading in headings if (match := _YEAR.search(heading))]
    if len(years) > 0.7 * len(headings) and (len(set(years)) > 1 or rows < len(counts)):
        return ["transposed", "wide"]
    if not any(column.levels == rows for column in before if column.role is Role.LABEL):
        return []
    rows_differ, columns_differ = _levels_differ(with_role(counts, Role.COUNT))
    is_ordinal = numbered is not None and numbered.lower() in ("", "t", "p", "m", "w", "d")
    if numbered is not None and numbered.lower() in ("site", "plot", "sample", "trap", "station"):
        return ["transposed", "wide"]
    if numbered == "" and rows < len(counts) and rows_differ and not columns_differ:
        return ["transposed"]
    if is_ordinal and (rows < len(counts) or (rows <= 2 * len(counts) and not columns_differ)):
        return ["transposed", "wide"]
    # Numbered items, such as sp1, sp2, …, are components.
    is_odd = rows < len(counts) and rows_differ and not columns_differ and numbered is None
    return ["transposed", "wide"] if is_odd else []


def _numbered_by(headings: Sequence[str]) -> str | None:
    """The word before the numbers, such as "week" or nothing, if the headings count up."""
    found = [
        match for heading in headings if (match := re.fullmatch(r"(\D*?)[\W_]*(\d{1,9})", heading))
    ]
    if len(found) < max(3, 0.7 * len(headings)) or len({match[1] for match in found}) > 1:
        return None
    steps = np.diff([int(match[2]) for match in found])
    return found[0][1] if np.mean(steps == 1) >= 0.7 else None


def _levels_differ(counts: Sequence[Column]) -> tuple[bool, bool]:
    """Components differ in their means, as periods seldom do: a two-way analysis of variance."""
    roots = np.sqrt(np.nan_to_num(np.column_stack([c.values[:200] for c in counts[:500]])).clip(0))
    if roots.sum(axis=0).argmax() == len(counts) - 1:  # Perhaps a total.
        roots = roots[:, :-1]
    roots -= roots.mean()
    by_row, by_column = roots.mean(axis=1, keepdims=True), roots.mean(axis=0, keepdims=True)
    freedom = (roots.shape[0] - 1) * (roots.shape[1] - 1)
    if not freedom:
        return False, False
    noise = max(((roots - by_row - by_column) ** 2).sum() / freedom, 1e-9)
    ratios = [
        roots.size * np.mean(effect**2) / (effect.size - 1) / noise
        for effect in (by_row, by_column)
    ]
    chances = scipy.special.fdtrc(np.array(roots.shape) - 1, freedom, ratios)
    # Periods that trend differ too, but less than components do.
    return bool(chances[0] < 5e-3), bool(chances[1] < 1e-3 and ratios[1] > ratios[0] / 10)


def _by_rows(columns: Sequence[Column]) -> list[str]:
    keys, line = find_keys(columns), timeline_of(columns)
    keys = keys if keys and keys.is_crossed else None
    if keys and keys.pairs >= _COMPLETE * len(keys.count.codes) and keys.fill >= _COMPLETE:
        return (
            ["long", "log"]
            if line and keys.count.role is Role.COUNT and hints.is_amount(keys.count.heading)
            else ["long"]
        )
    if line is not None and (possible := _by_dates(columns, line, keys)):
        return possible
    if keys and keys.pairs >= _COMPLETE * len(keys.count.codes):
        return ["long"]
    if len(counts := with_role(columns, Role.COUNT)) > 1:
        return ["wide"]
    has_keys = any(
        (c.is_category and not np.ptp(np.unique(c.codes, return_counts=True)[1]))
        or (c.pattern in ("cycle", "blocks") and not hints.period_unit(c.heading))
        for c in columns
    )
    is_indexed = any(
        c.role is Role.PERIOD and c.levels == len(c.codes) and not c.is_counter for c in columns
    )
    # One column of counts beside recurring labels is more likely several components than one.
    return ["long", "wide"] if counts and has_keys and not is_indexed else ["wide"]


def _by_dates(columns: Sequence[Column], line: Timeline, keys: Keys | None) -> list[str]:
    """The layouts that are possible if the rows are, or may be, events."""
    values = with_role(columns, Role.COUNT, Role.AMOUNT)
    if not values:
        return ["log"]
    if len(values) > 1 and all(np.nanmax(c.values, initial=0) <= 1 for c in values[:50]):
        # Yes or no for each component, with a yes in every row, and mostly just one.
        marks = np.nansum([column.values for column in values], axis=0)
        is_flagged = marks.all() and np.mean(marks == 1) > 0.6
        return ["log", "wide"] if is_flagged and _rows_repeat(columns, line) else []
    if len(values) > 3 and not any(_may_be_amount(c, is_alone=False) for c in values[:50]):
        return []
    is_alone, has_categories = len(values) == 1, any(c.is_category for c in columns)
    amounts = [column for column in values if _may_be_amount(column, is_alone=is_alone)]
    is_money = any(c.role is Role.AMOUNT or hints.is_amount(c.heading) for c in amounts)
    repeats = _rows_repeat(columns, line)
    is_eventful = repeats or not line.is_regular
    rival = "long" if has_categories and (keys or is_alone) else "wide"
    if len(amounts) == len(values):
        if has_categories and is_alone:
            return ["log"] if is_eventful or is_money else ["log", rival]
        return [] if not is_eventful else ["log"] if is_money else ["log", "wide"]
    if keys and hints.is_count(keys.count.heading):
        return ["long"]
    # In a log, small numbers are codes or weights: they are few, and never zero.
    small = [column for column in values if column not in amounts]
    are_counts = any((c.values == 0).any() for c in small) or len(small) > max(len(amounts), 1)
    if not is_eventful or (are_counts and not is_money) or len(small) > len(amounts) + 2:
        return []
    is_doubtful = amounts or has_categories or (repeats and not hints.is_count(small[0].heading))
    return ["log", rival] if is_doubtful else []


def _may_be_amount(column: Column, *, is_alone: bool) -> bool:
    if column.role is Role.AMOUNT or (is_alone and hints.is_amount(column.heading)):
        return True
    return column.looks_like_money and not hints.is_count(column.heading)


def _rows_repeat(columns: Sequence[Column], line: Timeline) -> bool:
    """Whether two rows have the same date and the same categories."""
    # A run of numbers after the years may be their months; otherwise it only numbers the rows.
    counters = [c for c in columns if c.is_counter and (c is columns[0] or line.grain != "year")]
    parts = [c for c in with_role(columns, Role.PERIOD) if c.timeline is None and c not in counters]
    date = dated_columns(columns)[0]
    keys = [column.codes for column in (date, *parts, *(c for c in columns if c.is_category))]
    return bool(group_ids(keys).max() + 1 < len(line.days))
