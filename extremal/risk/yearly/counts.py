"""How many losses a year has: by independent periods, or by a series if the log calls for one."""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import scipy

from extremal.calibration.observed import Observed
from extremal.calibration.result import CalibrationResult
from extremal.risk.yearly.cells import Cell
from extremal.risk.yearly.records import Records
from extremal.risk.yearly.settings import Settings
from extremal.series.account import change_of
from extremal.series.estimate import LEAST_PERIODS, estimate
from extremal.series.inputs import Periods, Stated
from extremal.series.margins import FittedMargins
from extremal.series.model import CountSeries
from extremal.support.account import LeftOut
from extremal.support.display import some_names
from extremal.support.progress import ProgressCallback
from extremal.tables.count_table import CountTable
from extremal_solvers.runtime.arrays import Floats, Ints

_FEW_PERIODS, _FEW_YEARS = 60, 5
# A year of lags is tried if the yearly counts would spread so widely less often than this.
_TOO_SPREAD, _LEAST_YEARS, _MOST_LAGS, _SERIES_DRAWN = 0.01, 4, 12, 200
_PLAIN = Stated((), False, 0)


@dataclass(frozen=True)
class OnePeriod:
    """The components' counts in an average period."""

    table: CountTable
    observed: Observed
    result: CalibrationResult
    #: The arguments of `fit` that give it.
    options: dict[str, Any]
    notes: list[str]


def fit_one_period(records: Records, settings: Settings, progress: ProgressCallback) -> OnePeriod:
    names, counts = _by_component(records)
    table = _recounted(records.table, names, counts[records.table_rows])
    counts = counts[records.rows_to_fit(counts)]
    options = dict(settings.counts)
    marginals, kind = options.pop("marginals", "parametric"), options.pop("kind", "pearson")
    asked = options.pop("shrink", None)
    shrink = _noise_share(counts) if asked is None else asked
    observed = Observed.of(counts, list(names), marginals, shrink, kind)
    # Correlations from a short log are not worth failing over.
    defaults = {"nearest": True} | ({} if "solver" in options else {"method": "smooth"})
    options = defaults | options
    result = observed.calibrate(**options, rng=settings.seed, progress=progress)
    options |= {"marginals": marginals, "shrink": shrink, "kind": kind}

    (size, width), notes = counts.shape, []
    if width > 1 and size < _FEW_PERIODS:
        notes.append(
            f"Each correlation is from only {size} {table.period}s, so its standard error is about "
            f"{1 / math.sqrt(size - 1):.2f}."
        )
    if width > 1 and asked is None and shrink == 1:
        notes.append("The correlations of the counts seem to be mere noise, so they were set to 0.")
    elif width > 1 and asked is None:
        notes.append(
            f"About {shrink:.0%} of the counts' correlations seems to be noise, so they were "
            f"multiplied by {1 - shrink:.2f}."
        )
    return OnePeriod(table, observed, result, options, notes)


def _by_component(records: Records) -> tuple[tuple[str, ...], Ints]:
    """The components that have a loss, and their counts."""
    if not records.is_shared:
        return tuple(records.names), records.counts()
    entries, size = records.entries, len(records.times)
    hits = [np.bincount(entries.rows[own > 0], minlength=size) for own in entries.parts.T]
    names = tuple(name for name, own in zip(records.table.names, hits, strict=True) if own.any())
    return names, np.transpose([own for own in hits if own.any()])


def _recounted(table: CountTable, names: tuple[str, ...], counts: Ints) -> CountTable:
    empty = [
        LeftOut("component", own, "below the threshold") for own in table.names if own not in names
    ]
    return replace(table, counts=counts, names=names, left_out=(*table.left_out, *empty))


def _noise_share(counts: Ints) -> float:
    """The shrinkage with the least expected squared error (Schäfer and Strimmer 2005)."""
    size, pairs = len(counts), ~np.eye(counts.shape[1], dtype=bool)
    scores = (counts - counts.mean(axis=0)) / np.maximum(counts.std(axis=0), 1e-300)
    correlation = scores.T @ scores / size
    variance = ((scores**2).T @ scores**2 / size - correlation**2) / (size - 1)
    signal = (correlation[pairs] ** 2).sum()
    return float(np.clip(variance[pairs].sum() / signal, 0, 1).round(2)) if signal else 1.0


def periods_of(records: Records, cells: list[Cell]) -> Periods:
    """Each cell's counts. Where thresholds differ, the share of losses recorded is an exposure."""
    counts = np.full((records.span, len(cells)), np.nan)
    by_row = records.counts()
    rows = records.rows_to_fit(by_row)
    counts[records.times[rows]] = by_row[rows]
    recorded, table = recorded_shares(records, cells), records.table
    exposure = None
    if table.exposure is not None or (recorded < 1).any():
        at_risk = np.ones(counts.shape)
        if table.exposure is not None:
            at_risk[:] = np.nan
            at_risk[records.times] = records.exposure
        exposure = at_risk * recorded
    return Periods(counts, tuple(records.names), exposure, records.calendar)


def recorded_shares(records: Records, cells: list[Cell]) -> Floats:
    """Periods × cells: of the losses from a cell's lowest threshold up, the share that is recorded.

    A loss that had the chance p of being recorded stands for 1/p. This is pooled over each year.
    """
    entries, shares = records.entries, np.ones((records.span, len(cells)))
    days = records.calendar.days(np.arange(records.span))
    years = days.astype("M8[Y]").astype(np.int64) + 1970
    for j, cell in enumerate(cells):
        if np.ptp(cell.sample.thresholds):
            own = entries.among(entries.cells == j)
            present, which = np.unique(own.years, return_inverse=True)
            chances = np.maximum(cell.severity.sf(own.thresholds * (1 - 1e-12)), 1e-6)
            by_year = np.bincount(which) / np.bincount(which, 1 / chances)
            shares[:, j] = np.interp(years, present, by_year)
    return shares


def series_for(
    records: Records, cells: list[Cell], settings: Settings
) -> tuple[CountSeries | None, list[str]]:
    """None if independent periods will do; and notes on it."""
    data, stated = periods_of(records, cells), _stated(settings)
    if len(records.times) < LEAST_PERIODS:
        stated = _PLAIN
    if stated == _PLAIN and data.exposure is None:
        return None, []

    def fitted(stated: Stated) -> CountSeries:
        return estimate(data, stated, np.random.default_rng(settings.seed), least_periods=2)[0]

    model, length = fitted(stated), records.periods_a_year
    if stated.lags is None and _years_spread_more(model, data, length, settings.seed):
        most = min(_MOST_LAGS, length, len(records.times) // 4)
        model = fitted(Stated(model.season, model.trend, max(most, model.lags)))
    if _ends_within_a_period(records):
        # Its few losses would pass for a quiet spell, and lower the capital.
        model = model._continuing(np.vstack([data.counts[:-1], np.full(len(cells), np.nan)]))
    margins = cast(FittedMargins, model._margins)
    if margins.exposure is None and not (model.season or model.trend or model.lags):
        return None, []

    parts = ["a season"] * bool(model.season) + ["memory"] * bool(model.lags)
    if model.trend:
        parts.append(f"a trend: their number {change_of(margins)}")
    if margins.exposure is not None:
        parts.insert(0, "an exposure, for how much was at risk or was recorded")
        # In the coming year, every loss from the lowest threshold up counts.
        at_risk = margins.exposure[-1] / recorded_shares(records, cells)[-1]
        model = model.with_exposure(1.0 if records.table.exposure is None else at_risk)
    return model, [f"The counts of losses are a series with {some_names(parts)}."]


def _ends_within_a_period(records: Records) -> bool:
    """Whether the last period may be incomplete. Dates that only name periods do not show that."""
    calendar, days = records.calendar, records.entries.days
    are_labels = (calendar.days(calendar.times(days)) == days).all()
    last_day = calendar.days(np.array([records.span]))[0] - 1
    return bool(not are_labels and days.max() < last_day)


def _stated(settings: Settings) -> Stated:
    """With no trend, a trend would pass for memory. So `trend=False` alone asks for neither."""
    stated = Stated.of(settings.season, settings.trend, settings.lags)
    return _PLAIN if stated == Stated(None, False, None) else stated


def _years_spread_more(model: CountSeries, data: Periods, length: int, seed: int) -> bool:
    """A rate that varies from year to year can be too faint to show between two months."""
    years = len(data.counts) // length
    if years < _LEAST_YEARS or length == 1:
        return False
    start, is_seen = len(data.counts) - years * length, ~np.isnan(data.counts[-years * length :])
    drawn = model.sample(_SERIES_DRAWN, years * length, start, rng=seed)
    both = np.concatenate([np.nan_to_num(data.counts[None, start:]), drawn * is_seen])
    totals = both.reshape(len(both), years, -1).sum(axis=2)
    gaps = (totals[0] - totals[1:].mean(axis=0)) / np.maximum(totals[1:].std(axis=0), 1e-9)
    return bool(scipy.special.chdtrc(years - 1 - model.trend, gaps @ gaps) < _TOO_SPREAD)


def on_length(records: Records) -> list[str]:
    notes, totals, calendar = [], records.counts().sum(axis=1), records.calendar
    if (years := len(records.times) / records.periods_a_year) < _FEW_YEARS:
        notes.append(
            f"The log covers only {years:.2g} year{'s' * (round(years, 1) != 1)}. Supervisors of "
            "banks ask for five to ten."
        )
    rows = records.rows_to_fit(records.counts())
    if cut_short := [calendar.label(time) for time in records.times[~rows]]:
        notes.append(
            f"The log covers only part of {some_names(cut_short)}. The losses there are in the "
            "severities, but the rates are those of the other periods."
        )
    is_last_fitted = len(totals) > 2 and rows[-1]
    if is_last_fitted and totals[-1] < (usual := totals[-4:-1].mean()) / 2 - np.sqrt(usual):
        notes.append(
            f"The last {calendar.period}, {calendar.label(records.span - 1)}, has only "
            f"{totals[-1]:,} losses, after about {usual:,.0f} in each before it. If it is not "
            "complete, leave it out with ignore."
        )
    return notes
