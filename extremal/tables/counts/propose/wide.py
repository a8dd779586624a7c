"""The periods, the components and the totals of a wide table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from extremal.support.display import some_names
from extremal.tables import hints
from extremal.tables.counts.propose.clocks import best_clock, state_time
from extremal.tables.counts.propose.columns import Candidate, Role, stated, with_role
from extremal.tables.counts.propose.proposal import Proposal
from extremal.tables.counts.propose.total_columns import ROWS_COMPARED, summary_columns
from extremal.tables.counts.propose.total_rows import observation_rows
from extremal.tables.questions import Question
from extremal.tables.table import Table, entries, listed, values_of

# An exposure, such as a population, is at least this many times any count that comes from it.
_EXPOSURE_RATIO = 30
# No counts in the thousands are this scattered, and few are so many times all the others.
_WIDEST_SCATTER, _AMOUNT_RATIO = 1.5, 1000


def propose_wide(table: Table, columns: Sequence[Candidate], proposal: Proposal) -> None:
    proposal.state(count=entries(wide_components(table, columns, proposal)))


def wide_components(
    table: Table, columns: Sequence[Candidate], proposal: Proposal
) -> list[Candidate]:
    """The columns of counts. The time, and the rows to ignore, go into the proposal."""
    for column in with_role(columns, Role.PERIOD, Role.LABEL):
        proposal.leave_column(column, column.role)
    components = stated(columns, "count") or _components(table, columns, proposal)
    rows = observation_rows(table, columns, components, proposal)
    if not proposal.options.count:
        sample = values_of(components, np.flatnonzero(rows)[:ROWS_COMPARED])
        names = [column.name for column in components]
        summaries = summary_columns(sample, names, table.source, proposal)
        for k in sorted(summaries):
            proposal.leave_column(components[k], summaries[k])
        components = [column for k, column in enumerate(components) if k not in summaries]

    observed = table.rows(rows)
    labels = [replace(own, table=observed) for own in with_role(columns, Role.PERIOD, Role.LABEL)]
    periods, clock = with_role(labels, Role.PERIOD), best_clock(labels)
    _refuse_factors(periods, components, proposal)
    telling = [column for column in periods if column.pattern != "run"]
    state_time(stated(labels, "time") or (telling or periods or labels[:1])[:3], clock, proposal)
    proposal.newest_first = bool(clock and clock.line.days[0] > clock.line.days[-1])

    unasked = [
        column if observed is table else replace(column, table=observed)
        for column in components
        if not (column.stated or any(proposal.names_column(k, column) for k in ("keep", "columns")))
    ]
    _refuse_exposures(unasked, proposal)
    _refuse_amounts(unasked, bool(clock), proposal)
    return components


def _components(table: Table, columns: Sequence[Candidate], proposal: Proposal) -> list[Candidate]:
    found = []
    for column in with_role(columns, Role.COUNT, Role.AMOUNT):
        is_asked_for = proposal.names_column("columns", column)
        if proposal.options.columns and not is_asked_for:
            proposal.leave_column(column, "not asked for")
        elif column.role is Role.AMOUNT and column.cells.is_money[column.codes].any():
            proposal.leave_column(column, "amount")
        elif column.pattern == "doubtful" and not is_asked_for:
            doubt = f"{column.name!r} is so regular that it may number the periods"
            raise proposal.doubt(column.place(), doubt, column.entry)
        else:
            found.append(column)
    if not found:
        kinds = some_names([f"{column.name!r} ({column.role})" for column in columns] or ["none"])
        raise table.error(
            f"no column of counts was found; the columns read are {kinds}. If one holds counts, "
            f"name it with {proposal.options.name('count')}."
        )
    return found


def _refuse_factors(
    periods: Sequence[Candidate], counts: Sequence[Candidate], proposal: Proposal
) -> None:
    """Numbers that only recur in a fixed pattern may be the levels of factors, as well as time."""
    is_told = any(own.stated or own.timeline or hints.period_unit(own.heading) for own in periods)
    factors = [own for own in periods if own.pattern in ("cycle", "blocks")]
    if not factors or is_told or proposal.options.time is not None:
        return
    for column in (own for own in counts if not own.stated):
        times = np.unique(column.codes, return_counts=True)[1]
        factors += [column] * bool(len(times) > 1 and times.min() == times.max() >= 5)
    if len(factors) > 1:
        factors.sort(key=lambda column: column.index)
        names, options = entries(factors), proposal.options
        raise Question(
            f"{factors[0].table.source}: {listed(factors)} recur in a fixed pattern. If they "
            f"number the periods, give {options.spell('time', *names)}. If they are the levels of "
            f"factors, and there is no time, give {options.spell('ignore', *names)}.",
            {"ignore": names},
        )


def _refuse_amounts(columns: Sequence[Candidate], has_dates: bool, proposal: Proposal) -> None:
    """Rates, temperatures and sums of money, all at once."""
    sums = [own for own in columns if hints.is_plain_amount(own.heading) and own.typical >= 1000]
    for column in sums if not has_dates else ():
        if column.scatter > _WIDEST_SCATTER:
            raise column.error(
                f"{column.name!r} holds amounts, but no column has dates, so the events cannot be "
                f"counted by period. Add their dates; or, if these are counts, give "
                f"{proposal.options.spell('keep', column.entry)}."
            )
        rest = [own.typical for own in columns if own is not column]
        if rest and column.typical > _AMOUNT_RATIO * max(rest):
            doubt = f"{column.name!r} is far larger than the other counts, and may hold amounts"
            raise proposal.doubt(column.place(), doubt, column.entry)
    others = [own for own in columns if own.role is Role.AMOUNT or np.mean(own.sample < 0) > 0.1]
    for column in others:
        for row in np.flatnonzero(column.is_number & ~column.cells.is_count[column.codes]):
            they = (
                "holds amounts or rates, leave it"
                if len(others) == 1
                else "hold amounts or rates, leave them"
            )
            names = [own.entry for own in others]
            raise Question(
                f"{column.place(row)}: {column.text(row)} is not a count, which is a whole number, "
                f"0 or more. If {listed(others)} {they} out with "
                f"{proposal.options.spell('ignore', *names)}.",
                {"ignore": names},
            )


def _refuse_exposures(columns: Sequence[Candidate], proposal: Proposal) -> None:
    hinted = [column for column in columns if hints.is_exposure(column.heading)]
    for column in hinted if len(hinted) < len(columns) else ():
        largest = max(other.typical for other in columns if other not in hinted)
        if column.typical > _EXPOSURE_RATIO * largest or column.role is Role.AMOUNT:
            options = proposal.options
            is_free = options.exposure is None and len(hinted) == 1
            offer = f" If so, give {options.spell('exposure', column.entry)}." * is_free
            raise Question(
                f"{column.place()}: {column.name!r} is unlike the counts, and may be their "
                f"exposure.{offer} {proposal.either_way([column.entry])}",
                {"exposure" if is_free else "ignore": column.entry},
            )
