"""The model of a log: its cells, their counts, and the year that follows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from extremal.couplings.base import Coupling
from extremal.couplings.independent import Independent
from extremal.errors import InputError
from extremal.marginals.fitting import fit_marginal
from extremal.risk.aggregate.covers import covers_of
from extremal.risk.aggregate.marks import YearModel
from extremal.risk.aggregate.shared_events import SharedLoss
from extremal.risk.severity.base import Severity
from extremal.risk.yearly import counts
from extremal.risk.yearly.cells import Cell, fit_cells, on_severities
from extremal.risk.yearly.records import ALL_EVENTS, Records, records_of
from extremal.risk.yearly.settings import Settings
from extremal.series.model import CountSeries
from extremal.series.window import Window
from extremal.support.progress import ProgressCallback, report
from extremal.tables.count_table import CountTable
from extremal_solvers.runtime.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class LogModel:
    settings: Settings
    records: Records
    cells: list[Cell]
    one_period: counts.OnePeriod
    #: Of the cells' counts, unless independent periods will do.
    series: CountSeries | None
    series_notes: list[str]

    @property
    def notes(self) -> list[str]:
        is_by_period = self.series is None and not self.records.is_shared
        return [
            *counts.on_length(self.records),
            *on_severities(self.cells, is_alone=len(self.cells) == 1),
            *self.records.notes,
            *(self.one_period.notes if is_by_period else self.series_notes),
        ]

    @property
    def count_structure(self) -> dict[str, Any]:
        """The settings that ask for these counts."""
        series = self.series
        return {
            "trend": bool(series and series.trend),
            "season": list(series.season) if series and series.season else False,
            "lags": series.lags if series else 0,
        }

    def with_cells(self, cells: list[Cell]) -> "LogModel":
        if (self.recorded_shares == 1).all():
            return replace(self, cells=cells)
        # The share of losses that was recorded depends on the severity, and so the counts do.
        series, notes = counts.series_for(self.records, cells, self.settings)
        return replace(self, cells=cells, series=series, series_notes=notes)

    @cached_property
    def average_year(self) -> YearModel:
        """Of independent periods, each like the log's average one."""
        records, laws = self.records, list[Severity](cell.severity for cell in self.cells)
        model: Coupling = self.one_period.result.model
        if records.is_shared:
            kind = self.settings.counts.get("marginals", "parametric")
            events = records.counts()
            events = events[records.rows_to_fit(events), 0]
            model = Independent({ALL_EVENTS: fit_marginal(events, kind, ALL_EVENTS)})
            parts = records.entries.parts
            laws = [SharedLoss(laws[0], parts[:, parts.any(axis=0)], self.one_period.table.names)]
        covers = tuple(covers_of(self.settings.layers, records.names, "capital.layers"))
        return YearModel(model, laws, records.periods_a_year, covers=covers)

    @cached_property
    def coming_year(self) -> YearModel:
        average = self.average_year
        if self.series is None:
            return average
        window = Window(self.series, average.periods)
        for name in set(self.records.names) - set(window.names):
            raise InputError(
                f"The exposure of {name} has ended, so it has no losses to come. Leave it out with "
                "ignore."
            )
        return YearModel(window, average.laws, covers=average.covers)

    @property
    def rates(self) -> Floats:
        """Each cell's mean number of losses in the coming year."""
        return self.coming_year.periods * self.coming_year.model._components.means

    @cached_property
    def recorded_shares(self) -> Floats:
        return counts.recorded_shares(self.records, self.cells)

    def past_means(self) -> Floats:
        """The mean count of each period of the log, as far as it is covered: periods × cells."""
        means = self.average_year.model._components.means
        if self.series is not None:
            means = self.series.mean(self.records.span)
        return np.asarray(self.records.coverage[:, None] * means)

    def past_counts(self, n: int, rng: np.random.Generator) -> Ints:
        """Other histories: n × periods × cells."""
        span, coverage = self.records.span, self.records.coverage
        if self.series is None:
            drawn = self.average_year.model.sample(n * span, rng=rng).reshape(n, span, -1)
        else:
            drawn = self.series.sample(n, span, rng=rng)
        for time in np.flatnonzero(coverage < 1):
            drawn[:, time] = rng.binomial(drawn[:, time].astype(np.int64), coverage[time])
        return drawn


def fit_log(table: CountTable, settings: Settings, progress: ProgressCallback) -> LogModel:
    return fit_records(records_of(table, settings), settings, progress)


def fit_records(records: Records, settings: Settings, progress: ProgressCallback) -> LogModel:
    covers_of(settings.layers, records.names, "capital.layers")  # A fault is refused at once.
    cells = fit_cells(records, settings, progress)
    one_period = counts.fit_one_period(records, settings, progress)
    report(progress, "counts", 0.0)
    series, notes = counts.series_for(records, cells, settings)
    return LogModel(settings, records, cells, one_period, series, notes)
