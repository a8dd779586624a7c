"""The date, the categories and the quantities of a log's events."""

from collections.abc import Sequence

import numpy as np

from extremal.tables import hints
from extremal.tables.counts.propose.amounts import propose_amount, shared_amounts
from extremal.tables.counts.propose.clocks import check_rivals, clocks_of, state_time
from extremal.tables.counts.propose.columns import (
    Candidate,
    Role,
    stated,
    with_role,
    without_synonyms,
)
from extremal.tables.counts.propose.proposal import Proposal
from extremal.tables.counts.propose.total_rows import leave_total_categories, leave_total_records
from extremal.tables.keys import group_ids
from extremal.tables.questions import Question
from extremal.tables.table import Table, entries, listed

#: A report takes no more, and a calibration of more from a log would take hours.
MOST_COMPONENTS = 1000
_MOST_CATEGORIES = 2
# With more different values, a column is seldom a kind of event.
_MOST_KINDS = 30
# Of a dozen components or more, three in four should not have fewer events than this.
_THIN_EVENTS, _THIN_SHARE, _SOME_COMPONENTS = 5, 0.75, 12


def propose_log(table: Table, columns: Sequence[Candidate], proposal: Proposal) -> None:
    options = proposal.options
    proposal.found["layout"] = "log"
    named = [column for column in columns if proposal.names_column("columns", column)]
    clocks = clocks_of(named) or clocks_of(columns)
    time = clocks[0].columns if clocks else stated(columns, "time")
    if not clocks and not _are_labels(time, proposal):
        return  # Applying says what is wrong with the dates.
    numbers = [c for c in with_role(columns, Role.COUNT, Role.AMOUNT) if not c.is_numbering]
    summed = (
        stated(columns, "amount", "count") or [c for c in numbers if c.looks_like_money] or numbers
    )
    rows = np.ones(len(table), dtype=bool)
    if clocks:
        is_undated = np.isnat(clocks[0].line.days)
        check_rivals(clocks, ~leave_total_records(table, is_undated, summed, proposal), proposal)
        rows = ~is_undated
    state_time(stated(columns, "time") or time, clocks[0] if clocks else None, proposal)

    columns = [column for column in columns if column not in time]
    chosen = [
        own for own in named if own in columns and own.timeline is None and not own.is_counter
    ]
    count = stated(columns, "count") or _ticks(chosen or columns, proposal)
    _refuse_quantities(columns, count, proposal)
    by = stated(columns, "by")
    if options.by is None and len(count) < 2:
        by = with_role(chosen, Role.LABEL, Role.PERIOD) or _categories(
            [] if chosen else columns, proposal
        )
    _refuse_too_many(by, columns, proposal)
    proposal.state(by=entries(by) or False, count=entries(count) or False)
    proposal.may_hide_totals = bool(options.count)
    rows &= ~leave_total_categories(by, rows, summed, proposal)

    numbers = [
        own for own in with_role(columns, Role.COUNT, Role.AMOUNT) if own not in (*by, *count)
    ]
    amounts = stated(columns, "amount")
    if options.amount is None and count and any(column.looks_like_money for column in numbers):
        proposal.notes.append(f"No amounts were read. To use some, give {options.name('amount')}.")
    if options.amount is None and not count:
        offered = [column for column in numbers if column in chosen] or numbers
        amounts = [] if by or options.by == () else shared_amounts(offered, rows, proposal)
        amounts = amounts or propose_amount(offered, columns, rows, proposal)
        proposal.state(**({"amount": entries(amounts)} if amounts else {}))
    if len(amounts) == 1:
        proposal.leave_column(amounts[0], "amount")


def _are_labels(time: Sequence[Candidate], proposal: Proposal) -> bool:
    """Stated periods that are no dates: weeks beside years, say, or small numbers."""
    is_numbered = bool(time) and time[0].role is Role.PERIOD and 0 < time[0].typical < 1000
    return proposal.options.dates == "labels" or len(time) > 1 or is_numbered


def _ticks(columns: Sequence[Candidate], proposal: Proposal) -> list[Candidate]:
    """A column of yes and no for each component, where no category names those."""
    options = proposal.options
    if options.count is not None or options.by is not None or options.amount:
        return []
    ticks = [column for column in columns if column.is_yes_or_no]
    has_category = any(column.is_category and column not in ticks for column in columns)
    return ticks if len(ticks) > 1 and not has_category else []


def _refuse_quantities(
    columns: Sequence[Candidate], count: Sequence[Candidate], proposal: Proposal
) -> None:
    """Small whole numbers that are headed as how many there are of what a row records."""
    options = proposal.options
    found = [
        own for own in with_role(columns, Role.COUNT) if hints.says(hints.QUANTITY, own.heading)
    ]
    if (
        count
        or options.count == ()
        or not (found := [c for c in found if not c.stated and c.levels > 1])
    ):
        return
    # Of what was ordered and what was returned, the second is never the greater.
    found.sort(key=lambda column: np.mean(column.sample))
    offers = " or ".join(options.spell("count", column.entry) for column in found)
    if options.layout or options.amount or (options.time and options.by and options.amount == ()):
        proposal.notes.append(f"Each row counts once. To add up quantities, give {offers}.")
        return
    raise Question(
        f"{found[0].table.source}: does a row count once, or by its {listed(found)}? To add up the "
        f"quantities, give {offers}. To count the rows, give {options.spell('layout', 'log')}.",
        {"count": found[0].entry},
    )


def _categories(columns: Sequence[Candidate], proposal: Proposal) -> list[Candidate]:
    """One or two columns of recurring words. Numbers that may be codes are asked about."""
    columns = [column for column in columns if not column.stated]
    # A remark that only some events have is no category, nor is the number of a claim that is
    # paid in parts.
    usual = [c for c in columns if c.is_category and np.count_nonzero(c.codes) > 0.5 * len(c)]
    found = without_synonyms([own for own in usual if own.levels <= max(0.3 * len(own), 60)])
    if not found:  # In a short log, a category may never recur.
        found = [
            own for own in columns if own.is_worded and 1 < own.levels < 10 and own.codes.all()
        ]
        found = [column for column in found if not column.is_currency]
    codes = [own for own in with_role(columns, Role.COUNT) if 1 < own.levels <= _MOST_KINDS]
    codes = [own for own in codes if own.sample.all() and not _is_measured(own)]
    if not found and codes:
        is_sure = [
            hints.is_numbering(own.heading) or hints.says(hints.KIND, own.heading) for own in codes
        ]
        raise _which_categories(codes, proposal, none_first=not any(is_sure))
    if len(found) > _MOST_CATEGORIES or (len(found) > 1 and any(map(_is_status, found))):
        raise _which_categories(found, proposal, none_first=all(map(_is_status, found)))
    return found


def _is_measured(column: Candidate) -> bool:
    words = f"{hints.MEASURE}|{hints.QUANTITY}|{hints.LOSS}"
    return (
        column.looks_like_money
        or hints.is_amount(column.heading)
        or hints.says(words, column.heading)
    )


def _is_status(column: Candidate) -> bool:
    """A tick, a word on how the case is handled, or one that nearly all the rows have."""
    is_constant = np.bincount(column.words).max() > 0.95 * len(column)
    return is_constant or column.is_yes_or_no or hints.says(hints.HANDLING, column.heading)


def _which_categories(
    found: Sequence[Candidate], proposal: Proposal, *, none_first: bool, fault: str = ""
) -> Question:
    def doubts(column: Candidate) -> tuple[bool, ...]:
        return (
            _is_status(column) or hints.is_other_date(column.heading),
            not column.codes.all() or bool(column.says("^https?://").any()),
            column.levels > _MOST_KINDS,
            not hints.says(hints.CAUSE, column.heading),
            not hints.says(hints.KIND, column.heading),
        )

    ranked = [[column] for column in sorted(found, key=doubts)]
    question = f"{fault}which column says what kind of event a row is? Two may be given."
    return proposal.choice(question, "by", [[], *ranked] if none_first else ranked, "all as one")


def _refuse_too_many(
    by: Sequence[Candidate], columns: Sequence[Candidate], proposal: Proposal
) -> None:
    """Components that are more than can be fitted, or that have next to no events."""
    events = np.bincount(group_ids([column.words for column in by])) if by else np.zeros(0)
    thin = np.count_nonzero(events < _THIN_EVENTS)
    fault = f"by {listed(by)} there are {len(events):,} components, and " if by else ""
    if len(events) > MOST_COMPONENTS:
        fault += f"{MOST_COMPONENTS:,} can be fitted"
    elif thin >= _THIN_SHARE * len(events) and len(events) >= _SOME_COMPONENTS and not by[0].stated:
        fault += f"{thin} of them have fewer than {_THIN_EVENTS} events"
    else:
        return
    options = proposal.options
    if not proposal.to_fit:
        proposal.notes.append(f"Counted {fault}. For fewer, give another {options.name('by')}.")
        return
    fewer = [
        own for own in with_role(columns, Role.LABEL) if 1 < own.levels < min(len(events), 100)
    ]
    if fewer:
        raise _which_categories(fewer, proposal, none_first=False, fault=f"{fault}. So ")
    keeping = f" To keep them, give {options.spell('by', *entries(by))}." * (
        len(events) <= MOST_COMPONENTS
    )
    raise Question(
        f"{by[0].table.source}: {fault}. Add a column with fewer kinds and name it with "
        f"{options.name('by')}, or count all events as one with {options.spell_all({'by': False})}."
        f"{keeping}",
        {"by": False},
    )
