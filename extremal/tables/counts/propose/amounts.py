"""Which column of a log holds the losses."""

from collections.abc import Sequence

import numpy as np

from extremal.tables import hints
from extremal.tables.counts.propose.columns import Candidate, Role
from extremal.tables.counts.propose.proposal import Proposal
from extremal.tables.counts.propose.total_columns import ROWS_COMPARED, parts_of, summary_columns
from extremal.tables.table import values_of
from extremal_solvers.runtime.arrays import Floats, Mask

# Losses differ from each other by more than this share of their mean. Latitudes and ids do not.
_LEAST_SCATTER = 0.25
# Evenly spread numbers, such as road markers, have 0.58. Waits have 1, and most losses more.
_EVEN_SCATTER, _HEAVY_SCATTER = 0.65, 1.2


def shared_amounts(numbers: Sequence[Candidate], rows: Mask, proposal: Proposal) -> list[Candidate]:
    """The columns that each say what an event cost one component, if the log is of that kind."""
    columns = [own for own in numbers if not hints.says(hints.OFFSET, own.heading)]
    if len(columns) < 2 or any(_is_no_loss(c) or np.mean(c.sample < 0) > 0.1 for c in columns):
        return []
    values, names = _compared(columns, rows), [column.name for column in columns]
    totals = summary_columns(values, names, columns[0].table.source, proposal)
    kept = [k for k in range(len(columns)) if k not in totals]
    parts = [columns[k] for k in kept]
    # Amounts that every event has tell no components apart, and deaths are no part of a cost.
    if (
        len(parts) < 2
        or values[:, kept].all()
        or not (totals or len(set(map(_is_money, parts))) == 1)
    ):
        return []
    for k in sorted(totals):
        proposal.leave_column(columns[k], totals[k])
    for k in kept if len(values) > 20 else ():
        for whole in [j for j in kept if j != k and (values[:, k] <= values[:, j]).all()][:1]:
            proposal.notes.append(
                f"{names[k]!r} never exceeds {names[whole]!r}, and is added to it. If it is a part "
                "of that, or a recovery, give "
                f"{proposal.options.spell('amount', columns[whole].entry)}."
            )
    return parts


def propose_amount(
    numbers: Sequence[Candidate], columns: Sequence[Candidate], rows: Mask, proposal: Proposal
) -> list[Candidate]:
    """The one column that plainly holds the losses. A doubt goes into the proposal."""
    offered = [column for column in numbers if not column.is_numbering] or numbers
    candidates = [
        own for own in offered if _is_money(own) or _is_headed_so(own) or len(offered) == 1
    ]
    # Amounts that are not written as plain numbers must not be passed over for a rival that is.
    unread = [column for column in columns if _holds_written_amounts(column)]
    if not (candidates := candidates + unread):
        return []
    totals, parts = _totals_and_parts(candidates, rows)
    if not unread and (chosen := _plain_loss(candidates, totals, parts)):
        if len(candidates) > 1:
            other = proposal.options.name("amount")
            proposal.notes.append(
                f"The amounts are those of {chosen.name!r}. For others, give {other}."
            )
        _doubt_currencies(chosen, columns, rows, proposal)
        return [] if proposal.amount_doubt else [chosen]

    has_currencies = any(column.is_currency and column.levels > 1 for column in columns)

    def doubts(column: Candidate) -> tuple[bool | float, ...]:
        return (
            _is_no_loss(column) or not (column in (*totals, *unread) or _may_be_loss(column)),
            column in parts or hints.says(hints.OFFSET, column.heading),
            column not in totals,
            has_currencies and not hints.names_currency(column.heading),
            column not in unread and bool(np.mean(column.values[:ROWS_COMPARED] > 0) < 0.5),
            not hints.is_amount(column.heading),
            -column.typical,
        )

    ranked = [[column] for column in sorted(candidates, key=doubts)]
    if doubts(ranked[0][0])[0]:
        ranked.insert(0, [])
    question, none = "which column holds the amount of each loss?", "none: only count the events"
    proposal.amount_doubt = proposal.choice(question, "amount", ranked, none)
    return []


def _plain_loss(
    candidates: Sequence[Candidate], totals: Sequence[Candidate], parts: Sequence[Candidate]
) -> Candidate | None:
    """The only candidate, the only one whose heading plainly says so, or the total of others."""
    if len(candidates) == 1:
        only = candidates[0]
        is_varied = (only.scatter > _EVEN_SCATTER or _may_be_loss(only)) and not _is_measure(only)
        return only if is_varied or hints.is_amount(only.heading) else None
    wholes = [own for own in candidates if own not in parts and not _is_no_loss(own)]
    marked = [own for own in wholes if own in totals or hints.is_amount(own.heading)]
    marked = [own for own in marked if not hints.says(hints.OFFSET, own.heading)] or marked
    marked = [own for own in marked if hints.says("gross", own.heading)] or marked
    if len(marked) != 1:
        return None
    # "Legal cost" says that it is money, but not that it is the loss.
    is_plain = hints.is_plain_amount(marked[0].heading) or hints.says("gross", marked[0].heading)
    return marked[0] if is_plain or marked[0] in totals else None


def _totals_and_parts(
    candidates: Sequence[Candidate], rows: Mask
) -> tuple[list[Candidate], list[Candidate]]:
    candidates = [column for column in candidates if not _is_measure(column)]
    totals, parts = list[Candidate](), list[Candidate]()
    values = _compared(candidates, rows) if len(candidates) > 2 else np.zeros((0, 0))
    for j, column in enumerate(candidates[: values.shape[1]]):
        if not _is_no_loss(column) and (found := parts_of(values, j)):
            totals.append(column)
            parts += [candidates[k] for k in found]
    return totals, parts


def _doubt_currencies(
    amount: Candidate, columns: Sequence[Candidate], rows: Mask, proposal: Proposal
) -> None:
    for column in columns if not hints.names_currency(amount.heading) else ():
        if column.is_currency and len(np.setdiff1d(column.words[rows], [0])) > 1:
            proposal.amount_doubt = column.error(
                "the amounts are in several currencies. Convert them to one; or, if they already "
                f"are, give {proposal.options.spell('amount', amount.entry)}."
            )


def _compared(columns: Sequence[Candidate], rows: Mask) -> Floats:
    return np.nan_to_num(values_of(columns, np.flatnonzero(rows)[:ROWS_COMPARED]))


def _is_money(column: Candidate) -> bool:
    return column.looks_like_money or hints.is_amount(column.heading)


def _is_headed_so(column: Candidate) -> bool:
    return hints.is_amount(column.heading) or hints.says(hints.LOSS, column.heading)


def _holds_written_amounts(column: Candidate) -> bool:
    """Such as 618.5K, or a currency sign in the wrong encoding."""
    if (
        column.role is not Role.LABEL
        or column.stated
        or not _is_headed_so(column)
        or _is_measure(column)
    ):
        return False
    return bool(column.says(r"^[\d\s.,]+\D{1,3}$")[column.codes != 0].mean() > 0.5)


def _may_be_loss(column: Candidate) -> bool:
    """By its heading, its currency sign or its cents; or by a tail heavier than that of waits."""
    cents = 100 * column.sample
    has_cents = (
        np.allclose(cents, cents.round(), rtol=1e-12) and np.mean(cents.round() % 10 > 0) > 0.7
    )
    is_written_so = column.cells.is_money[column.codes].any() or (
        has_cents and column.scatter > _LEAST_SCATTER
    )
    return bool(is_written_so or _is_headed_so(column) or column.scatter > _HEAVY_SCATTER)


def _is_measure(column: Candidate) -> bool:
    is_numbered = hints.is_numbering(column.heading) and not hints.says("damages?", column.heading)
    return is_numbered or hints.says(hints.MEASURE, column.heading)


def _is_no_loss(column: Candidate) -> bool:
    is_insured = hints.says("sum", column.heading) and hints.says("insured", column.heading)
    return _is_measure(column) or is_insured or hints.says(hints.TERMS, column.heading)
