"""The log and many made-up logs like it, each summed up by year."""

from typing import NamedTuple

import numpy as np

from extremal.data.monte_carlo import Statistics, simulate
from extremal.risk.yearly.model import LogModel
from extremal.risk.yearly.records import Entries
from extremal.support.progress import ProgressCallback
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.kernels import Kernel

# The losses that are drawn in all, a second's work; and the least logs that they make.
_LOSSES_DRAWN, _LEAST_LOGS = 3e7, 100
_VALUES_AT_ONCE = 2**22
# A loss is looked up at an exponential variable, in steps of under a hundredth.
_TABLE_END, _TABLE_SIZE = 32.0, 4096
_LEAST_YEARS = 3
_LARGEST_KEPT = 10


class _Logs(NamedTuple):
    #: Logs × stretches. The last ends with the log, so the first may be cut short.
    counts: Floats
    totals: Floats
    #: Logs × ranks, largest first.
    largest: Floats


def histories_of(
    model: LogModel, rng: np.random.Generator, progress: ProgressCallback
) -> tuple[Statistics, str]:
    """The logs' statistics, and the stretch that they are summed by: a year, or else a period.

    Amounts are those on record. So the made-up logs have blanks and limits, as the log has.
    """
    records = model.records
    has_years = records.span >= _LEAST_YEARS * records.periods_a_year
    length = records.periods_a_year if has_years else 1
    stretches = (np.arange(records.span) + -records.span % length) // length
    members = np.zeros((stretches[-1] + 1, records.span))
    members[stretches[records.times], records.times] = 1

    own = stretches[records.times[records.entries.rows]]
    counts = np.bincount(own, minlength=len(members)).astype(float)
    is_known = ~np.isnan(records.entries.amounts)
    amounts = records.entries.amounts[is_known]
    totals = np.bincount(own[is_known], amounts, len(members)).astype(float)
    known_shares = _known_shares(records.entries, own, len(members))
    largest = np.sort(amounts)[::-1][:_LARGEST_KEPT]

    steps = (np.arange(_TABLE_SIZE) + 0.5) * _TABLE_END / _TABLE_SIZE
    tables = np.array(
        [cell.limits.recorded_isf(cell.severity, np.exp(-steps)) for cell in model.cells]
    )
    # A higher threshold starts the exponential variable further on.
    shares = members @ model.recorded_shares / np.maximum(members.sum(axis=1, keepdims=True), 1)
    offsets = -np.log(np.maximum(shares, 1e-6))

    def draw(n: int) -> _Logs:
        events = (members @ model.past_counts(n, rng)).astype(np.int64)
        known = events if is_known.all() else rng.binomial(events, known_shares)
        variables = rng.standard_exponential(known.sum())
        sums, tops = np.zeros((n, len(totals))), np.zeros((n, len(largest)))
        _add_up(known, variables, offsets, tables, _TABLE_SIZE / _TABLE_END, sums, tops)
        return _Logs(events.sum(axis=2, dtype=float), sums, tops)

    def measure(logs: _Logs) -> Statistics:
        whole = slice(int(records.span % length > 0), None)
        years = len(records.times) / records.periods_a_year
        return {
            "counts": logs.counts[:, whole],
            "totals": logs.totals[:, whole],
            "mean count": logs.counts.sum(axis=1) / years,
            "mean total": logs.totals.sum(axis=1) / years,
            "largest": logs.largest,
        }

    values, _ = simulate(
        _Logs(counts[None], totals[None], largest[None]),
        draw,
        measure,
        affordable=_LOSSES_DRAWN / len(amounts),
        least=_LEAST_LOGS,
        batch=_VALUES_AT_ONCE // max(len(amounts), records.span * len(model.cells)),
        progress=progress,
        stage="backtests",
    )
    return values, "year" if has_years else records.calendar.period


def _known_shares(entries: Entries, stretches: Ints, size: int) -> Floats:
    """Stretches × cells: the share of losses that have an amount. With no loss, it is the log's."""
    is_known = ~np.isnan(entries.amounts)
    events, known = np.zeros((2, size, entries.cells.max() + 1))
    np.add.at(events, (stretches, entries.cells), 1)
    np.add.at(known, (stretches, entries.cells), is_known)
    shares = known / np.maximum(events, 1)
    return np.asarray(np.where(events > 0, shares, is_known.mean()))


@Kernel
def _add_up(
    events: Ints,
    variables: Floats,
    offsets: Floats,
    tables: Floats,
    steps_a_unit: float,
    totals: Floats,
    largest: Floats,
) -> None:
    """`events` is logs × stretches × cells, and each takes the next of the `variables`."""
    used, last = 0, largest.shape[1] - 1
    for log in range(events.shape[0]):
        for stretch in range(events.shape[1]):
            for cell in range(events.shape[2]):
                for _ in range(events[log, stretch, cell]):
                    place = int((variables[used] + offsets[stretch, cell]) * steps_a_unit)
                    loss = tables[cell, min(place, tables.shape[1] - 1)]
                    used += 1
                    totals[log, stretch] += loss
                    if loss > largest[log, last]:
                        rank = last
                        while rank > 0 and largest[log, rank - 1] < loss:
                            largest[log, rank] = largest[log, rank - 1]
                            rank -= 1
                        largest[log, rank] = loss
