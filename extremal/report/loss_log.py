"""From a log of losses to frequencies, correlations and severities, with what is thin in them."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from extremal.calibration.count_table import CountTable, account_of
from extremal.calibration.fit import Observed
from extremal.errors import InputError
from extremal.io.counts.logged_losses import LoggedLosses
from extremal.io.inputs import Inputs
from extremal.io.run_file import RunFile, by_component
from extremal.marginals.base import Marginal
from extremal.marginals.fitting import fit_marginal
from extremal.risk.families import Lognormal
from extremal.risk.fitting import FEW_LOSSES, FittedSeverity, fit_severity
from extremal.risk.severity import Severity
from extremal.risk.shared_events import SharedLoss
from extremal.support.account import LeftOut
from extremal.support.display import amount, some_names
from extremal_solvers.arrays import Floats, Ints

PERIODS_A_YEAR = {"day": 365, "week": 52, "month": 12, "quarter": 4, "year": 1}
ALL_EVENTS = "all events"
_LEAST_FOR_A_SPREAD = 3
_FEW_PERIODS = 60


@dataclass(frozen=True)
class CellFit:
    name: str
    #: In each period.
    counts: Ints
    frequency: Marginal
    amounts: Floats
    severity: Severity
    notes: tuple[str, ...]


@dataclass(frozen=True)
class LogFit:
    given: Inputs
    period: str
    threshold: float
    #: One for each component; or one for the whole events, if those hit several.
    cells: list[CellFit]
    shared: SharedLoss | None
    #: Where the data is thin, or a choice was made for the user.
    cautions: list[str]


def fit_log(table: CountTable, log: LoggedLosses, run: RunFile) -> LogFit:
    cautions, period = list(log.notes), str(table.period)
    rows, amounts, hits = _selected(table, log)
    totals = amounts if log.components is not None else np.nansum(amounts.clip(0), axis=1)
    threshold = _threshold(totals, run, cautions)
    kept = ~(totals < threshold) & ~(totals <= 0)
    if left := np.count_nonzero(~kept):
        why = f"below the threshold of {amount(threshold)}" if threshold else "of zero or less"
        cautions.append(
            f"Events with an amount {why} are in neither the counts nor the severities: {left:,}."
        )
    if unknown := np.count_nonzero(np.isnan(totals)):
        cautions.append(
            f"Events with no amount are in the counts, but not in the severities: {unknown:,}."
        )
    rows, amounts, totals, hits = rows[kept], amounts[kept], totals[kept], hits[kept]

    size = len(table.counts)
    counts = np.transpose([np.bincount(rows[own], minlength=size) for own in hits.T])
    table = replace(table, left_out=tuple(c for c in table.left_out if c.name != log.column))
    table = _recounted(table, counts, threshold, cautions)
    hits, amounts = (
        hits[:, counts.any(axis=0)],
        amounts if amounts.ndim == 1 else amounts[:, counts.any(axis=0)],
    )
    given = _count_inputs(table, run, cautions)
    shared = None
    if log.components is None:
        events = np.bincount(rows, minlength=size)
        frequency = fit_marginal(events, run.fit or "parametric", ALL_EVENTS)
        cells = _cells([ALL_EVENTS], events[:, None], [frequency], [totals], threshold, run)
        shared = SharedLoss(cells[0].severity, np.nan_to_num(amounts).clip(0), table.names)
    else:
        each = [totals[own & ~np.isnan(totals)] for own in hits.T]
        cells = _cells(
            list(table.names), table.counts, list(given.components), each, threshold, run
        )
    cautions += _on_severities(cells) + _on_time(table, period)
    return LogFit(given, period, threshold, cells, shared, cautions)


def _selected(table: CountTable, log: LoggedLosses) -> tuple[Ints, Floats, np.ndarray]:
    """Each event's row in the table, its amounts, and the components that it hit."""
    position = {label: k for k, label in enumerate(table.periods or ())}
    rows = np.array([position.get(label, -1) for label in log.labels])[log.periods]
    columns = [list(log.names).index(name) for name in table.names]
    amounts = log.amounts if log.components is not None else log.amounts[:, columns]
    hits = amounts > 0 if log.components is None else log.components[:, None] == columns
    kept = (rows >= 0) & hits.any(axis=1)
    return rows[kept], amounts[kept], hits[kept]


def _threshold(totals: Floats, run: RunFile, cautions: list[str]) -> float:
    """The user's; or, where losses crowd against the smallest, the one that the log shows."""
    if run.capital.threshold is not None:
        return run.capital.threshold
    if len(sizes := totals[totals > 0]) < 150:
        return 0.0
    # In logarithms, a law that starts abruptly is about as dense there as up to its median.
    share = max(0.03, 10 / len(sizes))
    least, low, middle = np.quantile(sizes, [0, share, 0.5])
    if not 0 < math.log(low / least) < 4 * share * math.log(middle / least):
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(least)) - 1)
    threshold = min(math.floor(least / unit + 1e-9) * unit, float(least))
    cautions.append(
        f"The losses crowd against {amount(threshold)}, which was taken as the threshold of "
        "reporting. The figures leave out smaller losses. The key threshold sets another."
    )
    return threshold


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
        cautions.append(
            f"The correlations of the counts were multiplied by {1 - shrink:.2f}, the share of "
            "them "
            "that seems more than noise. The key shrink sets this."
        )
    return Inputs(observed.components, observed.target, account_of(table), observed)


def _noise_share(counts: Ints) -> float:
    """The shrinkage with the least expected squared error (Schäfer and Strimmer 2005)."""
    size, pairs = len(counts), ~np.eye(counts.shape[1], dtype=bool)
    scores = (counts - counts.mean(axis=0)) / np.maximum(counts.std(axis=0), 1e-300)
    correlation = scores.T @ scores / size
    variance = ((scores**2).T @ scores**2 / size - correlation**2) / (size - 1)
    signal = (correlation[pairs] ** 2).sum()
    return float(np.clip(variance[pairs].sum() / signal, 0, 1).round(2)) if signal else 1.0


def _cells(
    names: list[str],
    counts: Ints,
    frequencies: list[Marginal],
    amounts: list[Floats],
    threshold: float,
    run: RunFile,
) -> list[CellFit]:
    families, cells = by_component(run.capital.families, names, "capital.families"), []
    for name, own, frequency, sizes, family in zip(
        names, counts.T, frequencies, amounts, families, strict=True
    ):
        severity: Severity
        if len(np.unique(sizes)) < _LEAST_FOR_A_SPREAD and family != "empirical":
            severity, notes = _borrowed(sizes, amounts, threshold)
        else:
            try:
                severity = fit_severity(sizes, family or "auto", threshold)
            except InputError as error:
                raise InputError(f"The severity of {name}: {error}") from None
            notes = severity.notes
        cells.append(CellFit(name, own, frequency, np.sort(sizes), severity, notes))
    return cells


def _borrowed(
    sizes: Floats, everyone: list[Floats], threshold: float
) -> tuple[Severity, tuple[str, ...]]:
    """Too few losses to have a spread: a lognormal with the spread within the other components."""
    logs = [np.log(own) for own in everyone if len(own)]
    squares = sum(((own - own.mean()) ** 2).sum() for own in logs)
    if not squares > 1e-12:
        raise InputError(
            "Too few losses differ to fit a severity. Count by fewer categories, or set families = "
            "'empirical'."
        )
    sigma = math.sqrt(squares / sum(len(own) - 1 for own in logs))
    mu = float((np.log(sizes) if len(sizes) else np.concatenate(logs)).mean())
    what = "spread is that within" if len(sizes) else "size and spread are those of"
    return Lognormal(mu, sigma, threshold), (
        f"It has too few different amounts for a fit, so its {what} all the components.",
    )


def _on_severities(cells: list[CellFit]) -> list[str]:
    groups = {
        f"With fewer than {FEW_LOSSES} losses, the tail is a guess": [
            c for c in cells if len(c.amounts) < FEW_LOSSES
        ],
        "With too few losses for a fit, the spread is borrowed from the rest": [
            c for c in cells if not isinstance(c.severity, FittedSeverity)
        ],
        "The tail has no mean, so expected shortfall is infinite": [
            c for c in cells if c.severity.mean() == math.inf
        ],
        "The severity fits poorly": [
            c for c in cells if any("poor" in note or "chance" in note for note in c.notes)
        ],
    }
    return [
        f"{fault}: {some_names([f'{cell.name} ({len(cell.amounts):,})' for cell in group])}."
        for fault, group in groups.items()
        if group
    ]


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
