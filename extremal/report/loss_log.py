"""From a log of losses to frequencies, correlations and severities, with what is thin in them."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from extremal.calibration.count_table import CountTable, Events, account_of
from extremal.calibration.fit import Observed
from extremal.errors import InputError
from extremal.io.inputs import Inputs
from extremal.io.run_file import RunFile, by_component
from extremal.marginals.fitting import fit_marginal
from extremal.report.cells import CellFit, Recorded, fit_cells, on_severities
from extremal.risk.shared_events import SharedLoss
from extremal.risk.thresholds import apparent_threshold
from extremal.support.account import LeftOut
from extremal.support.display import amount, some_names
from extremal_solvers.arrays import Floats, Ints, Mask

PERIODS_A_YEAR = {"day": 365, "week": 52, "month": 12, "quarter": 4, "year": 1}
ALL_EVENTS = "all events"
_FEW_PERIODS = 60


@dataclass(frozen=True)
class LogFit:
    given: Inputs
    period: str
    #: One for each component; or one for the whole events, if those hit several.
    cells: list[CellFit]
    shared: SharedLoss | None
    #: The largest loss of a year's run of periods, or of the whole log if that is shorter.
    worst_year: float
    #: Where the data is thin, or a choice was made for the user.
    cautions: list[str]

    @property
    def threshold(self) -> float:
        return min(cell.threshold for cell in self.cells)


def has_amounts(table: CountTable) -> bool:
    return table._events is not None and table._events.amounts is not None


def fit_log(table: CountTable, run: RunFile) -> LogFit:
    if table._events is None or table.period is None:
        raise InputError(
            f"{table.source} has no dates, so the losses of a year cannot be worked out. Give each "
            "event its date, or only count the events with --no-amount."
        )
    events = table._events.one_by_one()
    cautions, period, size = list[str](), table.period, len(table.counts)
    is_shared = isinstance(table.schema["amount"], list) and not table.schema["by"]
    rows, amounts, hits = _by_event(events, len(table.names), is_shared=is_shared)
    if is_shared:
        names, totals = [ALL_EVENTS], np.nansum(amounts.clip(0), axis=1)
        owners = np.zeros(len(rows), dtype=int)
    else:
        names, totals, owners = list(table.names), amounts, hits.argmax(axis=1)
    thresholds = _thresholds(names, totals, owners, run, cautions)
    kept = ~(totals < thresholds[owners]) & ~(totals <= 0)
    cautions += _on_amounts(totals, kept, thresholds)
    rows, amounts, totals, hits, owners = (a[kept] for a in (rows, amounts, totals, hits, owners))

    counts = np.transpose([np.bincount(rows[own], minlength=size) for own in hits.T])
    table = _recounted(table, counts, thresholds.min(), cautions)
    given = _count_inputs(table, run, cautions)
    frequencies = list(given.components)
    if is_shared:
        in_all = np.bincount(rows, minlength=size)
        frequencies = [fit_marginal(in_all, run.fit or "parametric", ALL_EVENTS)]
    recorded = [
        Recorded(
            name,
            np.bincount(rows[owners == j], minlength=size),
            np.sort(totals[(owners == j) & ~np.isnan(totals)]),
            float(thresholds[j]),
        )
        for j, name in enumerate(names)
    ]
    cells = fit_cells(recorded, frequencies, run)
    shared = None
    if is_shared:
        parts = np.nan_to_num(amounts[:, counts.any(axis=0)]).clip(0)
        shared = SharedLoss(cells[0].severity, parts, table.names)
    cautions += on_severities(cells) + _on_time(table, period)
    by_period = np.bincount(rows, np.nan_to_num(totals), size)
    worst_year = float(np.convolve(by_period, np.ones(PERIODS_A_YEAR[period])).max())
    return LogFit(given, period, cells, shared, worst_year, cautions)


def _by_event(events: Events, size: int, *, is_shared: bool) -> tuple[Ints, Floats, Mask]:
    """Each event's row in the table, its amounts, and which of the `size` components it hit."""
    amounts = np.asarray(events.amounts)
    if not is_shared:
        return events.periods, amounts, events.components[:, None] == np.arange(size)
    _, first, event = np.unique(events.rows, return_index=True, return_inverse=True)
    parts = np.zeros((len(first), size))
    parts[event, events.components] = amounts
    return events.periods[first], parts, parts > 0


def _thresholds(
    names: list[str], totals: Floats, owners: Ints, run: RunFile, cautions: list[str]
) -> Floats:
    """For each component the user's, or else the one that the log shows."""
    asked = by_component(run.capital.threshold, names, "capital.threshold")
    is_open = np.array([own is None for own in asked])
    common = apparent_threshold(totals[is_open[owners]])
    thresholds = np.array([common if own is None else own for own in asked], dtype=float)
    found, doubted = [amount(common)] * bool(common), list[str]()
    for j, name in enumerate(names):
        if (own := apparent_threshold(totals[owners == j], thresholds[j])) < 1.2 * thresholds[j]:
            continue
        if own:
            (found if is_open[j] else doubted).append(f"{amount(own)} for {name}")
            thresholds[j] = own if is_open[j] else thresholds[j]
    if found:
        cautions.append(
            f"The log seems to have a reporting threshold: {some_names(found)}. The figures leave "
            "out smaller losses. To change it, set capital.threshold in a run file."
        )
    if doubted:
        cautions.append(
            f"The losses seem to be recorded only from {some_names(doubted)}, which is above the "
            "threshold that you set. That distorts the fit, so raise the threshold."
        )
    return thresholds


def _on_amounts(totals: Floats, kept: Mask, thresholds: Floats) -> list[str]:
    found = []
    if left := np.count_nonzero(~kept):
        why = "below the threshold" if thresholds.any() else "of zero or less"
        found.append(
            f"Events with an amount {why} are in neither the counts nor the severities: {left:,}."
        )
    if unknown := np.count_nonzero(np.isnan(totals)):
        found.append(
            f"Events with no amount are in the counts, but not in the severities: {unknown:,}."
        )
    return found


def _recounted(
    table: CountTable, counts: Ints, threshold: float, cautions: list[str]
) -> CountTable:
    names, has_events = np.array(table.names), counts.any(axis=0)
    if not has_events.any():
        raise InputError(
            f"{table.source} has no loss of {amount(threshold)} or more. Lower the threshold."
        )
    if empty := names[~has_events].tolist():
        cautions.append(
            f"No capital is held for {some_names(empty)}: no loss there reaches the threshold."
        )
    left_out = (
        *table.left_out,
        *(LeftOut("component", name, "below the threshold") for name in empty),
    )
    return replace(
        table,
        counts=counts[:, has_events],
        names=tuple(names[has_events].tolist()),
        left_out=left_out,
    )


def _count_inputs(table: CountTable, run: RunFile, cautions: list[str]) -> Inputs:
    size, width = table.counts.shape
    shrink = _noise_share(table.counts) if run.shrink is None else run.shrink
    observed = Observed.of(
        table.counts, list(table.names), run.fit or "parametric", shrink, run.kind
    )
    if width > 1 and size < _FEW_PERIODS:
        cautions.append(
            f"Each correlation is from only {size} {table.period}s, so its standard error is about "
            f"{1 / math.sqrt(size - 1):.2f}."
        )
    if width > 1 and run.shrink is None:
        done = (
            "The correlations of the counts seem to be mere noise, so they were set to 0."
            if shrink == 1
            else f"About {shrink:.0%} of the counts' correlations seems to be noise, so they were "
            f"multiplied by {1 - shrink:.2f}."
        )
        cautions.append(f"{done} To change that, give --shrink.")
    return Inputs(observed.components, observed.target, account_of(table), observed)


def _noise_share(counts: Ints) -> float:
    """The shrinkage with the least expected squared error (Schäfer and Strimmer 2005)."""
    size, pairs = len(counts), ~np.eye(counts.shape[1], dtype=bool)
    scores = (counts - counts.mean(axis=0)) / np.maximum(counts.std(axis=0), 1e-300)
    correlation = scores.T @ scores / size
    variance = ((scores**2).T @ scores**2 / size - correlation**2) / (size - 1)
    signal = (correlation[pairs] ** 2).sum()
    return float(np.clip(variance[pairs].sum() / signal, 0, 1).round(2)) if signal else 1.0


def _on_time(table: CountTable, period: str) -> list[str]:
    size, totals, found = len(table.counts), table.counts.sum(axis=1), []
    if (years := size / PERIODS_A_YEAR[period]) < 5:
        found.append(
            f"The log covers only {years:.2g} year{'s' * (round(years, 1) != 1)}. Supervisors of "
            "banks ask for five to ten."
        )
    if (
        size > 5
        and np.ptp(totals)
        and (trend := scipy.stats.spearmanr(np.arange(size), totals)).pvalue < 0.01
    ):
        found.append(
            f"The number of events {'rises' if trend.statistic > 0 else 'falls'} over time. The "
            f"figures are for an average year of the log, with independent {period}s."
        )
    return found
