"""Look at a table, and propose a schema for what the user has not stated.

Every guess about rows and columns is made here, by the rules that the manual states. A rule may
refuse, by a `Question`, but it does not choose between equals.
"""

import numpy as np

from extremal.tables.body import body_of
from extremal.tables.counts.propose.columns import assign_roles
from extremal.tables.counts.propose.layout import tell_layout
from extremal.tables.counts.propose.log import propose_log
from extremal.tables.counts.propose.long import propose_long
from extremal.tables.counts.propose.proposal import Proposal
from extremal.tables.counts.propose.total_rows import without_grand_total
from extremal.tables.counts.propose.transposed import propose_transposed
from extremal.tables.counts.propose.wide import propose_wide
from extremal.tables.header import find_frame
from extremal.tables.options import ReadOptions
from extremal.tables.reading import Reading
from extremal.tables.table import Column, Table, entries

_PROPOSERS = {
    "wide": propose_wide,
    "transposed": propose_transposed,
    "long": propose_long,
    "log": propose_log,
}
# Fewer blanks than this share of a column are more likely to be omissions than merged cells.
_LEAST_MERGED = 0.15


def propose(sheet: Table, options: ReadOptions, *, to_fit: bool) -> Proposal:
    """With `to_fit`, a model is to be made, and what would defeat that is asked about too."""
    proposal = Proposal(options, to_fit=to_fit)
    table = _body(sheet, proposal)
    if not (columns := assign_roles(table, proposal)):
        raise table.error("no columns are left to read. Leave fewer out.")
    layout = tell_layout(table, columns, proposal)
    _PROPOSERS[layout](table, columns, proposal)
    proposal.state(layout=layout, time=False, by=False, count=False, exposure=False)
    if proposal.amount_doubt is None:
        proposal.state(amount=False)
    # The entries of `columns` that named columns have become roles. The rest name components.
    rest = [entry for entry in options.columns if entry not in proposal.used]
    proposal.found["columns"] = [entry for entry in rest if not table.find(entry)]
    return proposal


def _body(sheet: Table, proposal: Proposal) -> Table:
    """Propose the header, the rows around the table, and the labels to fill down."""
    header, others = find_frame(sheet, proposal)
    proposal.state(header=header or False)
    for row, role in others.items():
        proposal.leave_row(sheet, row, role, ignores=role != "title" or not header)
    table = without_grand_total(body_of(sheet, Reading(proposal.schema)), proposal)
    merged = _merged_columns(table) if proposal.options.fill_down is None else []
    proposal.state(fill_down=entries(merged) or False)
    return body_of(sheet, Reading(proposal.schema)) if merged else table


def _merged_columns(table: Table) -> list[Column]:
    """The first columns, if each label is written once, above blanks, beside other labels."""
    merged: list[Column] = []
    for column, beside in zip(table.columns[:3], table.columns[1:-1], strict=False):
        given = column.codes[column.codes != 0]
        if not column.codes[0] or not 2 <= len(given) <= (1 - _LEAST_MERGED) * len(table):
            break
        numbers = column.cells.values[given]
        are_labels = np.isnan(numbers).all() or ((numbers > 1900) & (numbers < 2100)).all()
        is_once = (np.diff(given) != 0).all() if merged else len(np.unique(given)) == len(given)
        if not (is_once and (are_labels or merged) and beside.codes[column.codes != 0].all()):
            break
        merged.append(column)
    return merged
