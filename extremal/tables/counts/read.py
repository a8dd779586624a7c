"""The steps of reading counts: load the cells, propose a schema, apply it, and give an account."""

import os
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from extremal.errors import InputError
from extremal.support.account import LeftOut
from extremal.support.display import some_names
from extremal.tables.body import with_lists_split
from extremal.tables.cells import Labels
from extremal.tables.count_table import CountTable
from extremal.tables.counts.apply import apply
from extremal.tables.counts.apply.adding import Counted
from extremal.tables.counts.apply.ledger import ledger_of
from extremal.tables.counts.propose import propose
from extremal.tables.counts.propose.proposal import Proposal
from extremal.tables.counts.propose.review import note_oddities, review
from extremal.tables.options import COLUMN_OPTIONS, ReadOptions, as_flags
from extremal.tables.questions import Question, refusal, settled
from extremal.tables.reading import Reading
from extremal.tables.sources import open_table
from extremal.tables.table import Table
from extremal.tables.words import plain_name
from extremal_solvers.runtime.arrays import frozen

#: What the table is read for. A doubt is raised only where it matters.
Purpose: TypeAlias = Literal["counts", "fit", "losses", "series"]


def read_table_of_counts(source: Any, options: ReadOptions, purpose: Purpose) -> CountTable:
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    sheet = open_table(source, options)
    options = with_lists_split(options, sheet)

    def read(tried: ReadOptions) -> CountTable:
        # A script that is being refused anyway is spared a second refusal about the amounts.
        asks_amount = purpose == "counts" and tried != options
        return _read(sheet, tried, purpose, file, asks_amount=asks_amount)

    return settled(read, options, file)


def _read(
    sheet: Table, options: ReadOptions, purpose: Purpose, file: str | None, *, asks_amount: bool
) -> CountTable:
    def raise_if_used(doubt: Exception | None) -> None:
        if doubt and (purpose == "losses" or (asks_amount and isinstance(doubt, Question))):
            raise doubt

    stated = ("layout", "header", "cumulative", *COLUMN_OPTIONS)
    is_complete = all(getattr(options, key) is not None for key in stated)
    proposal = (
        Proposal(options) if is_complete else propose(sheet, options, to_fit=purpose != "counts")
    )
    raise_if_used(proposal.amount_doubt)
    counted = apply(sheet, reading := Reading(proposal.schema, reasons=proposal.reasons))
    if not is_complete:
        review(counted, sheet.source, proposal)
    if proposal.schema.ignore != reading.options.ignore:
        counted = apply(sheet, reading := Reading(proposal.schema, reasons=proposal.reasons))
    if purpose != "series":
        _check_varies(counted, sheet.source, proposal, purpose)
    note_oddities(counted, proposal)

    schema, events, amounts = proposal.schema, counted.events, counted.records.amounts
    if events and amounts and (doubt := proposal.amount_doubt or amounts.refusal):
        if isinstance(doubt, Question):
            events = replace(
                events, refusal=refusal([str(doubt)], options.answered(doubt.answer), file)
            )
        else:
            events = replace(events, refusal=str(doubt))
            advice = f"To only count the events, give {options.spell_all({'amount': False})}."
            doubt = InputError(f"{doubt} {advice}")
        if options.amount:
            raise doubt
        raise_if_used(doubt)
        schema = replace(schema, amount=None) if len(schema.amount or ()) < 2 else schema
        proposal.notes.append(
            f"No amounts were read. To use them, name their column with {options.name('amount')}."
        )
    return CountTable(
        frozen(counted.counts),
        tuple(counted.names),
        None if counted.labels is None else Labels(counted.labels),
        str(schema.layout),
        counted.records.periods.unit,
        _left_out(proposal, reading),
        (*sheet.notes, *reading.notes, *proposal.notes, *(events.notes if events else ())),
        sheet.source,
        schema.given(),
        None if counted.exposure is None else frozen(np.array(counted.exposure)),
        events,
        _flags(schema, options),
        counted.days,
        tuple(ledger_of(sheet, counted, reading)),
    )


def _check_varies(counted: Counted, source: str, proposal: Proposal, purpose: Purpose) -> None:
    """A script may have a constant component if it has asked for it."""
    options, largest = proposal.options, np.fmax.reduce(counted.counts)
    constant = np.flatnonzero(~(np.fmin.reduce(counted.counts) < largest))
    names = [counted.names[j] for j in constant]
    if purpose == "counts":
        is_stated = options.count or options.by is not None
        names = [name for name in names if not is_stated and not proposal.is_named("keep", name)]
    if not names:
        return
    fault = f"{source}: {names[0]!r} is constant at {largest[counted.names.index(names[0])]:g}"
    if len(names) > 1:
        fault += f", and {some_names([repr(name) for name in names[1:]])} likewise"
    advice = (
        f"Leave {'them' if len(names) > 1 else 'it'} out with {options.spell('ignore', *names)}."
    )
    if purpose == "counts":
        advice = proposal.either_way(names)
    raise Question(f"{fault}, so it has no correlations. {advice}", {"ignore": names})


def _left_out(proposal: Proposal, reading: Reading) -> tuple[LeftOut, ...]:
    """Applying lists what is left out, and proposing knows why."""
    explained = {(item.kind, item.name) for item in proposal.left_out}
    ignored = set(map(plain_name, proposal.reasons))
    # A column of a transposed table is explained by its number and its heading: "column 9 'Sum'".
    numbered = {part.strip() for item in proposal.left_out for part in item.name.split("'")}
    rest = [
        item
        for item in reading.left_out
        if (item.kind, item.name) not in explained
        if plain_name(item.name) not in ignored and item.name not in numbered
    ]
    return (*proposal.left_out, *rest)


def _flags(schema: ReadOptions, options: ReadOptions) -> str:
    """The schema for a command, without what goes without saying."""
    given = schema.given()
    if given["header"] == 1:
        del given["header"]
    if options.cumulative is None:
        del given["cumulative"]
    for key in ("by", "amount") if schema.layout != "log" else ():
        if given[key] is False:
            del given[key]
    return as_flags(given)
