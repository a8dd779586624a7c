"""Which columns of a long table give the period, the component and the count."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from extremal.tables import hints
from extremal.tables.counts.propose.clocks import best_clock, state_time
from extremal.tables.counts.propose.columns import (
    Candidate,
    Role,
    stated,
    with_role,
    without_synonyms,
)
from extremal.tables.counts.propose.proposal import Proposal
from extremal.tables.counts.propose.total_rows import leave_total_levels, leave_total_records
from extremal.tables.keys import filled_down, group_count, group_ids
from extremal.tables.questions import Answer, Fork, Question
from extremal.tables.table import Table, entries
from extremal_solvers.runtime.arrays import Ints

# A few pairs may be missing, or repeated by a slip.
_NEARLY = 0.9
# With fewer rows, counts could fill a grid by chance, and pass for keys.
_TELLING_ROWS = 10


@dataclass(frozen=True)
class Keys:
    periods: list[Candidate]
    categories: list[Candidate]
    counts: list[Candidate]

    @cached_property
    def _ids(self) -> tuple[Ints, Ints]:
        periods = _ids(self.periods)
        return periods, _ids(self.categories) if self.categories else np.zeros_like(periods)

    @cached_property
    def _pairs(self) -> int:
        """How many different pairs of a period and a component have a row."""
        return group_count(self._ids)

    @property
    def is_unique(self) -> bool:
        return self._pairs == len(self.periods[0])

    @property
    def is_nearly_unique(self) -> bool:
        return self._pairs >= _NEARLY * len(self.periods[0])

    @property
    def fill(self) -> float:
        """The share of all possible pairs that have a row."""
        return self._pairs / float(np.prod([ids.max() + 1.0 for ids in self._ids]))

    @property
    def is_full(self) -> bool:
        return self.fill >= _NEARLY

    @property
    def is_crossed(self) -> bool:
        """Whether both periods and components recur."""
        return all(1 < ids.max() + 1 <= 0.75 * len(ids) for ids in self._ids)


def find_keys(columns: Sequence[Candidate]) -> Keys | None:
    """None if the table cannot be a long one."""
    counts = stated(columns, "count") or _count_candidates(columns)
    periods = [
        own for own in with_role(columns, Role.PERIOD) if not own.is_counter and own.levels > 1
    ]
    time = stated(columns, "time") or periods
    by = stated(columns, "by") or without_synonyms([own for own in columns if own.is_category])
    if (
        time and len(by) > 1 and not by[0].stated
    ):  # A season tells nothing that the period does not.
        by = [own for own in by if _ids([*time, own]).max() > _ids(time).max()] or by
    if not counts or (time and by):
        return Keys(time, by, counts) if counts else None

    # A key has not been recognised: it is words that name periods, or numbers that are codes.
    coded = [
        own for own in columns if own.pattern == "id" and not own.is_counter and own.levels > 1
    ]
    numbers = [own for own in with_role(columns, Role.COUNT) if not own.stated]
    if not counts[0].stated:
        counts, numbers = counts[-1:], counts[:-1]
    clock = best_clock(time)
    loose = [own for own in time if not own.stated and own.pattern in ("cycle", "blocks")]
    loose = [
        own for own in loose if not hints.period_unit(own.heading) and own.levels not in (52, 53)
    ]
    loose = [own for own in loose if clock is None or own not in clock.columns]
    known = [own for own in time if own not in loose]
    worded = [by] if stated(by, "by") else [[own] for own in by]
    sides = [*([known] if known else []), *worded, *([own] for own in (*loose, *coded, *numbers))]
    if len(sides) != 2 and (len(sides) < 2 or len(sides) != len(worded)):
        return Keys(time, [], counts) if time and counts[0].stated else None
    when, *others = sorted(sides, key=_likeness_to_periods, reverse=True)
    keys = Keys(when, [own for side in others for own in side], counts)
    is_grid = keys.is_unique and keys.is_full and len(when[0]) >= _TELLING_ROWS
    return keys if keys.is_crossed and (is_grid or not numbers) else None


def _count_candidates(columns: Sequence[Candidate]) -> list[Candidate]:
    """Without exposures; and beside one that is headed as a count, without money."""
    counts = with_role(columns, Role.COUNT)
    counts = [
        c for c in counts if not hints.says(hints.EXPOSURE, c.heading) or c.typical < 1000
    ] or counts
    if sum(hints.is_count(column.heading) for column in counts) == 1:
        is_money = [hints.is_amount(own.heading) or own.looks_like_money for own in counts]
        return [
            c
            for c, money in zip(counts, is_money, strict=True)
            if hints.is_count(c.heading) or not money
        ]
    return counts or with_role(columns, Role.AMOUNT)[:1]


def _likeness_to_periods(side: list[Candidate]) -> tuple[bool | int, ...]:
    said = bool(stated(side, "time")) - bool(stated(side, "by"))
    dated = any(column.timeline is not None or column.pattern == "names" for column in side)
    hinted = any(hints.period_unit(column.heading) for column in side)
    return said, dated, hinted, _has_digits(side[0]), max(column.levels for column in side)


def _has_digits(column: Candidate) -> bool:
    return bool((column.is_number | column.says(r"\d")).mean() > 0.7)


def _ids(columns: Sequence[Candidate]) -> Ints:
    return group_ids([filled_down(column.words) for column in columns])


def propose_long(table: Table, columns: Sequence[Candidate], proposal: Proposal) -> None:
    keys, options = _keys(table, columns, proposal), proposal.options
    for column in columns:
        if column in (*keys.periods, *keys.categories, *keys.counts):
            continue
        if options.exposure is None and hints.says(hints.EXPOSURE, column.heading):
            exposure = options.spell("exposure", column.entry)
            proposal.notes.append(f"If {column.name!r} is the exposure, {exposure} keeps it.")
        elif column.looks_like_money:
            proposal.leave_column(column, "amount")
    clock = best_clock(keys.periods)
    if clock and not options.period and keys.is_unique:
        dates = len(clock.line.distinct) + np.isnat(clock.line.days).sum()
        clock = None if _ids(keys.periods).max() + 1 > dates else clock  # Hours, say.
    is_odd = _unlike_periods(keys) if clock is None else np.isnat(clock.line.days)
    is_left = leave_total_records(table, is_odd, keys.counts, proposal)
    for row in np.flatnonzero(is_odd & ~is_left & (clock is None)):
        if not proposal.keeps_row(table, row):
            doubt = f"{keys.periods[0].text(row)!r} is no period like the others"
            raise proposal.doubt(table.place(row), doubt, table.row_name(row))
    if len(keys.categories) > 1:  # With one, its total is found among the components.
        leave_total_levels(keys.categories, _ids(keys.periods), keys.counts, proposal)
    state_time(clock.columns if clock else keys.periods, clock, proposal)
    proposal.state(by=entries(keys.categories) or False, count=entries(keys.counts))
    proposal.may_hide_totals = True


def _unlike_periods(keys: Keys) -> np.ndarray:
    """Rows with no digit in a period, where nearly all have one; or with no category."""
    first = keys.periods[0]
    is_worded = ~(first.is_number | first.says(r"\d")) & (first.codes != 0)
    lacks_category = np.all([column.codes == 0 for column in keys.categories], axis=0)
    return np.asarray(is_worded & (_has_digits(first) | (lacks_category & bool(keys.categories))))


def _keys(table: Table, columns: Sequence[Candidate], proposal: Proposal) -> Keys:
    """As the user stated or listed them, or as the values show, or else in the table's order."""
    places = {
        c: proposal.position("columns", c.heading, table.column_name(c.index)) for c in columns
    }
    named = sorted(
        (own for own in columns if places[own] is not None), key=lambda c: places[c] or 0
    )
    if len(named) < 3:
        numeric = {Role.COUNT, Role.AMOUNT}
        taken = {own.role in numeric for own in named if own.role is not Role.PERIOD}
        offered = [
            c
            for c in columns
            if c in named or c.role is Role.PERIOD or (c.role in numeric) not in taken
        ]
        if keys := find_keys(offered):
            _refuse_unclear_counts(keys.counts, proposal)
            _refuse_unclear_periods(keys, proposal)
            return keys
        named = [column for column in offered if not column.is_counter]
        if len(named) != 3 or any(column.stated for column in named):
            time, by, count = map(proposal.options.name, ("time", "by", "count"))
            raise table.error(
                "it is not clear which columns of this long table give the period, the component "
                f"and the count. Name them with {time}, {by} and {count}."
            )
    first, *middle, last = named
    periods = [first, *(own for own in middle[:-1] if own.role is Role.PERIOD)]
    return Keys(periods, [column for column in middle if column not in periods], [last])


def _refuse_unclear_counts(counts: list[Candidate], proposal: Proposal) -> None:
    if len(counts) > 1 and not counts[0].stated:
        each = sorted(([own] for own in counts), key=lambda one: not hints.is_count(one[0].heading))
        ranked = [*each, counts] if hints.is_count(each[0][0].heading) else [counts, *each]
        raise proposal.choice("which columns hold the counts?", "count", ranked)


def _refuse_unclear_periods(keys: Keys, proposal: Proposal) -> None:
    """Words that we cannot read as periods, such as sites, or months in another language."""
    first, options = keys.periods[0], proposal.options
    if not keys.categories or stated([*keys.periods, *keys.categories], "time", "by"):
        return

    def roles(time: Sequence[Candidate], by: Sequence[Candidate]) -> Answer:
        return options.written({"time": entries(time), "by": entries(by)})

    second, *rest = keys.categories
    is_numbered = _has_digits(first) and not _has_digits(second)
    if first.is_worded and not hints.period_unit(first.heading) and not is_numbered:
        answers = {
            repr(first.name): roles([first], keys.categories),
            repr(second.name): roles([second], [*rest, first]),
        }
        raise Fork(
            f"{first.table.source}: in this long table, which column gives the periods?", answers
        )
    months = [own for own in keys.categories if own.levels == 12 and first.pattern == "years"]
    if months and rest and len(keys.periods) == 1:
        as_months = roles([first, months[0]], [c for c in keys.categories if c is not months[0]])
        raise Question(
            f"{first.table.source}: {months[0].name!r} has twelve values. If it names months, give "
            f"{options.spell_all(as_months)}. If components, give "
            f"{options.spell_all(roles([first], keys.categories))}.",
            as_months,
        )
