"""What shows only once the counts are read: totals, running totals, and oddities."""

import numpy as np
import pandas as pd
import scipy

from extremal.tables.counts.apply.adding import Counted
from extremal.tables.counts.propose.proposal import Proposal
from extremal.tables.counts.propose.total_columns import ROWS_COMPARED, summary_columns
from extremal.tables.questions import Question
from extremal_solvers.runtime.arrays import Floats

_ROWS = 10_000
_CODES = (99, 999, 9999, 99_999, 999_999)
# Counts that would rise so smoothly less often than this are running totals.
_NO_CHANCE = 1e-4
# The share of its steps at which a running total may have been corrected downwards.
_MOST_CORRECTIONS = 0.03
# Counts seldom outgrow their noise for so many periods on end.
_LONG_RISE = 100
_PERIODS_A_YEAR = {"quarter": 4, "month": 12}


def review(counted: Counted, source: str, proposal: Proposal) -> None:
    """Add to the proposal what is to be ignored."""
    options = proposal.options
    head = np.nan_to_num(counted.counts[:_ROWS]).astype(float)
    if proposal.may_hide_totals:
        totals = summary_columns(head[:ROWS_COMPARED], counted.names, source, proposal)
        for k in sorted(totals):
            proposal.leave("component", counted.names[k], totals[k])
    first = -1 if proposal.newest_first else 0
    in_order = counted.counts[:_ROWS][:: first or 1]
    # A running total that is not reported stays as it was.
    carried = pd.DataFrame(in_order, dtype=float).ffill().fillna(0).to_numpy()
    if options.cumulative is None and _seem_to_run(carried, counted):
        raise Question(
            f"{source}: the counts hardly ever fall. If they are running totals, give "
            f"{options.spell_all({'cumulative': True})}; if each is that of its period alone, "
            f"{options.spell_all({'cumulative': False})}.",
            {"cumulative": True},
        )
    proposal.state(cumulative=False)
    sums = np.nansum(counted.counts, axis=1) if options.cumulative else np.zeros(0)
    # Totals that were already running when the table starts have an outsize first step.
    if len(sums) > 3 and sums[first] > 3 * np.delete(sums, first).max() + 10:
        role = "its running totals seem to include earlier periods"
        if counted.labels is None:
            proposal.notes.append(f"The first period is far above the others: {role}.")
        elif not proposal.is_named("keep", label := counted.labels[first].as_py()):
            proposal.leave("period", label, role)


def _seem_to_run(counts: Floats, counted: Counted) -> bool:
    """Whether they rise as running totals do, but for a rare correction or a yearly restart."""
    steps = np.diff(counts, axis=0)
    # A single column with no periods may just be sorted.
    is_sorted = counts.shape[1] == 1 and counted.labels is None
    restarts = np.flatnonzero(steps.sum(axis=1) < 0)
    year = _PERIODS_A_YEAR.get(str(counted.records.periods.unit))
    if year and len(restarts) and (np.diff(restarts) == year).all():
        counts, steps = np.delete(counts, restarts, axis=0), np.delete(steps, restarts, axis=0)
    if is_sorted or counted.events or len(steps) < 3:
        return False
    if np.mean(steps < 0) > _MOST_CORRECTIONS or np.mean(steps > 0) < 0.25:
        return False
    # Running totals from zero start with no more than a step, and counts that grow start higher.
    start_low = len(counts) >= 8 and counts[0].sum() <= 2 * np.median(steps[:3].sum(axis=1)) + 2
    # The change in the steps of counts has six times their level as its variance, at least.
    changes = np.diff(steps, axis=0) ** 2 / (6 * counts[1:-1] + 1)
    are_smooth = scipy.special.chdtr(changes.size, changes.sum()) < _NO_CHANCE
    is_long = len(steps) >= _LONG_RISE
    return bool(are_smooth or is_long or (start_low and (steps >= 0).all()))


def note_oddities(counted: Counted, proposal: Proposal) -> None:
    """Counts that can be read, but that a user should look at."""
    head, tail = np.nan_to_num(counted.counts[:_ROWS]), np.nan_to_num(counted.counts[-_ROWS:])
    for j in np.flatnonzero(np.isin(head.max(axis=0), _CODES))[:3]:
        code, column = head[:, j].max(), head[:, j]
        if len(column) > 5 and 5 * column[column < code].max(initial=0) < code:
            proposal.notes.append(
                f"{counted.names[j]!r} has {code:.0f} among far smaller counts. If that stands for "
                "a missing value, clear it."
            )
    first, steps = head[:, 0], np.diff(head[:, 0])
    if counted.labels is None and len(steps) > 8 and (steps > 0).all():
        proposal.notes.append(
            f"{counted.names[0]!r} rises in every row, up to {first[-1]:,.0f}. If it numbers the "
            f"rows, give {proposal.options.spell('ignore', counted.names[0])}."
        )
    totals = tail.sum(axis=1)
    last = len(np.trim_zeros(totals, "b"))
    # Periods still to come are often filled with zeros.
    if (empty := len(totals) - last) and totals[:last].all() and empty * totals.mean() > 10:
        proposal.notes.append(
            f"The last {empty:,} of the periods had no events, unlike all before. If they are yet "
            f"to come, leave them out with {proposal.options.name('ignore')}."
        )
