"""Which layouts a table fits. Unless that is exactly one, the user is asked."""

import re
from collections.abc import Sequence

import numpy as np

from extremal.tables import hints
from extremal.tables.counts.propose.clocks import Clock, best_clock
from extremal.tables.counts.propose.columns import Candidate, Role, stated, with_role
from extremal.tables.counts.propose.long import Keys, find_keys
from extremal.tables.counts.propose.proposal import Proposal
from extremal.tables.counts.propose.transposed import (
    is_corner,
    is_one_series,
    name_columns,
    unfolds,
)
from extremal.tables.dates import names_part_of_year
from extremal.tables.keys import group_count
from extremal.tables.periods import are_periods
from extremal.tables.questions import Answer, Fork
from extremal.tables.table import Table, entries, listed

_MOSTLY = 0.7
_ROWS_SAMPLED = 10_000
# Headings that number samples or periods, where others number the components: sp1, sp2, ….
_NUMBERED = r"(|[tpmwd]|site|plot|sample|trap|station)[\W_]*\d{1,9}"
_MEANINGS = {
    "wide": "each column is a component",
    "transposed": "each row is a component",
    "long": "each row gives the count of one component in one period",
    "log": "each row is one event",
}


def tell_layout(table: Table, columns: Sequence[Candidate], proposal: Proposal) -> str:
    options, answers = proposal.options, dict[str, Answer]()
    if options.layout:
        return options.layout
    if options.amount or options.count == () or options.sign or options.repeats:
        return "log"
    numeric = set(with_role(columns, Role.COUNT, Role.AMOUNT))
    if named := {column for column in numeric if proposal.names_column("columns", column)}:
        columns = [column for column in columns if column in named or column not in numeric]

    by_header = [] if options.count and (options.by or options.time) else _by_header(table, columns)
    if is_one_series(columns) and not options.count:
        answers["it is one series"] = {"layout": "transposed", "time": columns[0].entry}
        fitting = ["wide"] if options.time else ["wide", "transposed"]
    elif options.by and "transposed" in _by_header(table, columns):
        fitting = ["transposed"]
    elif options.count or options.by:
        fitting = by_header or _by_stated_roles(columns, proposal)
    else:
        fitting = by_header or _by_rows(columns, proposal)
    if options.amount == () and "log" in fitting:
        return "log"
    answers |= {_MEANINGS[name]: {"layout": name} for name in fitting}
    if len(answers) > 1:
        raise Fork(f"{table.source}: the values do not settle the layout.", answers)
    return fitting[0]


def _by_header(table: Table, columns: Sequence[Candidate]) -> list[str]:
    """A table is transposed if its headings are periods, above named rows."""
    before = name_columns(columns) or [own for own in columns[:1] if is_corner(own.heading)]
    headings = [own.heading for own in columns[len(before) :] if own.role is not Role.LABEL]
    if table.headings is None or len(headings) < 2:
        return []
    has_names = any(column.is_worded for column in before)
    if has_names and unfolds(columns):
        return ["transposed"]
    is_timed = any(own.timeline is not None or own.pattern == "names" for own in before)
    is_short = len(table) <= len(headings)
    if are_periods(headings) or (_are_unwritten_periods(headings, is_short) and not is_timed):
        if is_timed:
            return ["wide", "transposed"]
        if has_names or (before and is_short):
            return ["transposed"]
        return ["transposed", "wide"] if is_short else ["wide", "transposed"]
    if is_timed or not has_names or len(headings) < 4:
        return []
    # Microbiome tools write a row for each kind of organism, and a column for each sample.
    are_organisms = hints.says("otu|asv|taxon|feature", before[0].heading)
    have_years = _share(r".*(?<!\d)(19|20)\d\d(?!\d).*", headings) > _MOSTLY
    is_numbered = _share(_NUMBERED, headings) > _MOSTLY and _counts_up(headings)
    return ["transposed", "wide"] if are_organisms or have_years or is_numbered else []


def _are_unwritten_periods(headings: Sequence[str], is_short: bool) -> bool:
    """Months with no year, "Week 1", or in a short table 1, 2, 3. But Q1 to Q4 may be questions."""
    if np.mean(list(map(names_part_of_year, headings))) > _MOSTLY:
        return not _share(r"q\d", headings)
    word = re.sub(r"[\W\d_]", "", headings[0])
    is_named_so = (len(word) > 2 and bool(hints.period_unit(word))) or (not word and is_short)
    return is_named_so and _share(rf"{word}[\W_]*\d+", headings) > _MOSTLY and _counts_up(headings)


def _share(pattern: str, headings: Sequence[str]) -> float:
    return float(np.mean([bool(re.fullmatch(pattern, own, re.IGNORECASE)) for own in headings]))


def _counts_up(headings: Sequence[str]) -> bool:
    numbers = [int(found[0]) for own in headings if (found := re.search(r"\d{1,9}$", own))]
    return len(numbers) > 2 and bool(np.mean(np.diff(numbers) == 1) >= _MOSTLY)


def _by_rows(columns: Sequence[Candidate], proposal: Proposal) -> list[str]:
    keys, clock = find_keys(columns), best_clock(columns)
    numbers = [own for own in with_role(columns, Role.COUNT, Role.AMOUNT) if not own.is_numbering]
    # Long: each pair of a period and a component occurs once.
    is_long = keys is not None and keys.is_crossed and keys.is_nearly_unique
    # Decimals are no counts.
    if clock is not None and numbers and not with_role(numbers, Role.COUNT):
        return ["log"]
    if keys and is_long and len(keys.counts) > 1 and keys.fill > 0.5:
        if with_role(keys.periods, Role.PERIOD):
            raise _on_panel(keys, proposal)
        is_long = False
    if keys and is_long and keys.is_full:
        return ["log", "long"] if clock and _is_loss(keys.counts[0]) else ["long"]
    # A log: dates that are scattered or repeat, with amounts or with no numbers.
    if clock is not None and (not numbers or _date_events(clock, columns)):
        return _by_numbers(columns, numbers, clock, keys if is_long else None)
    if keys and is_long and len(keys.counts) == 1:
        return ["log", "long"] if clock and _is_loss(keys.counts[0]) else ["long"]
    if clock is not None and len(numbers) == 1 and any(own.is_category for own in columns):
        return _of_one_number(numbers[0])
    # One column of counts beside recurring keys is more likely several components than one.
    return ["long", "wide"] if keys and keys.is_crossed and len(numbers) == 1 else ["wide"]


def _of_one_number(column: Candidate) -> list[str]:
    """Beside regular dates and a category."""
    signs = int(column.looks_like_money) + _is_loss(column)
    return [["wide"], ["log", "wide"], ["log"]][signs]


def _date_events(clock: Clock, columns: Sequence[Candidate]) -> bool:
    """In a series, even of several places, the dates are regular and have equally many rows."""
    days = clock.line.days[:_ROWS_SAMPLED]
    rows_a_day = np.unique(days[~np.isnat(days)], return_counts=True)[1]
    is_uneven = len(rows_a_day) and np.bincount(rows_a_day).max() < 0.6 * len(rows_a_day)
    if not clock.line.is_regular or is_uneven:
        return True
    keys = [own.words for own in columns if own.is_category or own.role is Role.PERIOD]
    return group_count(keys) < 0.5 * len(clock.line.days)


def _by_numbers(
    columns: Sequence[Candidate], numbers: Sequence[Candidate], clock: Clock, keys: Keys | None
) -> list[str]:
    """Of rows that may be events. Whole numbers that are no money may make them observations."""
    describe = f"{hints.MEASURE}|{hints.QUANTITY}"
    counts = [own for own in with_role(numbers, Role.COUNT) if not _is_loss(own)]
    counts = [own for own in counts if not hints.says(describe, own.heading)]
    has_categories = any(column.is_category for column in columns)
    has_losses = any(_is_loss(own) or own.looks_like_money for own in numbers)
    is_sure = any(map(_is_loss, numbers)) or (len(numbers) == 1 and has_categories and has_losses)
    others = [own for own in columns if own not in clock.columns and own.levels > 1]
    has_more_dates = any(own.timeline and own.timeline.grain == "day" for own in others)
    is_register = has_more_dates or len(with_role(others, Role.LABEL)) >= max(4, len(counts))
    dates_repeat = len(clock.line.distinct) < 0.95 * len(clock.line.days)
    may_be_long = keys is not None and len(counts) == 1 and not (is_sure or is_register)
    if may_be_long and (hints.is_count(counts[0].heading) or clock.line.unit != "day"):
        return ["long"]
    # Decimals beside the one count of each period and component may be its rate.
    has_amount = any(hints.is_amount(own.heading) for own in numbers)
    if keys and keys.is_unique and len(counts) == 1 and not (is_register or has_amount):
        return ["long", "log"]
    if not counts or is_register or (is_sure and (dates_repeat or len(counts) < 3)):
        return ["log"]
    if len(counts) == 1 and has_categories:
        return ["log", "long"]
    are_ticks = all(own.is_yes_or_no for own in counts)
    return (
        ["log", "wide"]
        if dates_repeat and (has_losses or are_ticks or len(counts) < 3)
        else ["wide", "log"]
    )


def _is_loss(column: Candidate) -> bool:
    """Its heading or its decimals say that it is money."""
    if hints.says(hints.LOSS, column.heading) and column.typical >= 50:
        return True
    is_measure = hints.says(f"{hints.MEASURE}|{hints.EXPOSURE}", column.heading)
    return hints.is_amount(column.heading) or (column.role is Role.AMOUNT and not is_measure)


def _on_panel(keys: Keys, proposal: Proposal) -> Fork:
    by, count = entries(keys.categories), entries(keys.counts)
    written = proposal.options.written
    answers = {
        "each has its own components": written({"layout": "long", "by": by, "count": count}),
        "they are to be added up": written({"layout": "log", "by": False, "count": count}),
        "each row is an observation": {"layout": "wide"},
    }
    if any(map(_is_loss, keys.counts)):
        answers[_MEANINGS["log"]] = {"layout": "log"}
    where = keys.counts[0].table.source
    return Fork(f"{where}: each period has a row for each {listed(keys.categories)}.", answers)


def _by_stated_roles(columns: Sequence[Candidate], proposal: Proposal) -> list[str]:
    """Where the counts or the categories are stated, it is left to see whether rows repeat."""
    options, clock = proposal.options, best_clock(columns)
    time = stated(columns, "time") or (clock.columns if clock else with_role(columns, Role.PERIOD))
    found, by = find_keys(columns), [column for column in columns if column.is_category]
    is_coded = found is not None and found.is_crossed and found.is_nearly_unique
    if not time:
        return (
            ["long"]
            if options.by or (is_coded and len(stated(columns, "count")) == 1)
            else ["wide"]
        )
    keys = Keys(time, by, [])
    if not options.by and not options.period:
        is_alone = len(stated(columns, "count")) == 1 or options.by == ()
        has_repeats = group_count([column.codes for column in time]) < len(time[0])
        is_scattered = bool(by) and clock is not None and not clock.line.is_regular
        if not is_alone or not (has_repeats or is_scattered):
            return ["wide"]
    is_regular = clock is None or clock.line.is_regular or bool(by)
    are_days = clock is not None and clock.line.unit == "day"
    is_series = (
        keys.is_nearly_unique if keys.is_full and is_regular else keys.is_unique and not are_days
    )
    if options.count:
        return ["long" if is_series or (is_coded and options.by is None and not by) else "log"]
    if not with_role(columns, Role.COUNT) or (options.amount == () and not is_series):
        return ["log"]
    if is_series and not any(map(_is_loss, with_role(columns, Role.COUNT, Role.AMOUNT))):
        return ["long"]
    keyed = "long" if is_series else "log"
    return list(
        dict.fromkeys(keyed if name == "wide" else name for name in _by_rows(columns, proposal))
    )
