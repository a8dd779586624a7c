"""A run of a log of losses. A scenario is the coming year."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from extremal.app.inputs import Inputs
from extremal.app.pipeline.base import FittedRun, Job, Models
from extremal.app.pipeline.folder import MODEL, SERIES
from extremal.app.pipeline.limits import check_scenarios_fit
from extremal.app.pipeline.no_model import NoModel
from extremal.app.report.log import render
from extremal.app.run_file import RunFile, check_scenarios, with_defaults
from extremal.app.run_output import RunOutput, Scenarios, tails_of
from extremal.app.run_severities import given_severities
from extremal.calibration.result import model_or_none
from extremal.errors import InputError
from extremal.risk.aggregate.marks import YearModel
from extremal.risk.yearly.model import LogModel, fit_log
from extremal.risk.yearly.result import Capital
from extremal.risk.yearly.settings import Settings
from extremal.storage.index_file import read_index
from extremal.support.progress import ProgressCallback
from extremal.tables.count_table import CountTable, account_of

# Unless the user sets their number, the scenarios draw at most so many losses: ten seconds' work.
_MOST_LOSSES = 3e8


@dataclass
class LogRun(FittedRun):
    job: Job
    run: RunFile
    capital: Capital
    year: YearModel
    scenario_notes: list[str]

    def models(self) -> Models:
        model = self.capital._model
        models: Models = {MODEL: model.one_period.result.model}
        if model.series is not None:
            models[SERIES] = model.series
        return models

    def choices(self) -> dict[str, Any]:
        elsewhere = "level", "rng", "severities"
        capital = {key: own for key, own in self.capital.settings.items() if key not in elsewhere}
        calibration = dict(capital.pop("counts"))
        of_data = {
            "fit": calibration.pop("marginals"),
            "shrink": calibration.pop("shrink"),
            "kind": calibration.pop("kind"),
        }
        sections = {"calibration": calibration, "capital": capital, "series": None}
        return self.capital._model.records.table.schema | of_data | sections

    def assess(self, scenarios: Scenarios) -> RunOutput:
        capital, counts = self.capital, self.capital._model.one_period
        account = account_of(counts.table)
        comparison = capital._under_other_dependence(
            self.run.simulation.scenarios, self.job.progress
        )
        return RunOutput(
            self.run,
            account,
            counts.result,
            capital._findings,
            [capital.summary(), account.as_text()],
            scenarios,
            scenario_notes=self.scenario_notes,
            figures=capital._figures,
            capital=capital,
            span="year",
            format_amount=capital._shown,
            comparison=comparison,
            totals=tails_of(comparison, capital.level),
            notes=[*capital.distribution.notes, *self.scenario_notes],
        )

    def page(self, output: RunOutput) -> str:
        return render(self.job.title, output, self.capital)


def fit_log_run(job: Job, run: RunFile, table: CountTable) -> LogRun | NoModel:
    run = with_defaults(run, simulation={"level": 0.999})
    if run.refuses_series:
        run = with_defaults(run, capital={"trend": False})
    check_scenarios(run, job.path)
    model = model_of(run, job.path, table, job.progress)
    counts = model.one_period
    if model_or_none(counts.result) is None:
        observed = counts.observed
        given = Inputs(observed.components, observed.target, account_of(counts.table), observed)
        return NoModel(job, run, given, counts.result)

    year = model.coming_year.for_many_years(run.simulation.scenarios)
    notes = []
    if run.simulation.horizon != 1:
        notes.append("simulation.horizon has no effect on a log. Its figures are for one year.")
    if year.bulks:
        notes.append(
            "In the scenarios, a component with many losses has only its largest drawn one by one. "
            "The sum of the rest is drawn from a gamma law with their mean and variance."
        )
    affordable = int(max(_MOST_LOSSES / year.losses_a_year, 2 / (1 - run.simulation.level), 100))
    if affordable < run.simulation.scenarios and "scenarios" not in run.simulation.model_fields_set:
        run = with_defaults(run, simulation={"scenarios": affordable})
        notes.append(f"A year has so many losses that only {affordable:,} scenarios were drawn.")
    row_bytes = 23.0 * (len(year.names) + 3)
    check_scenarios_fit(job, run, row_bytes=row_bytes, events_each=year.losses_a_year)

    capital = Capital(model, job.progress)
    # The backtests may have replaced a severity.
    year = capital._model.coming_year.for_many_years(run.simulation.scenarios)
    return LogRun(job, run, capital, year, notes)


def model_of(run: RunFile, path: Path, table: CountTable, progress: ProgressCallback) -> LogModel:
    stated = run.capital.stated
    if isinstance(stated.get("inflation"), str):
        stated["inflation"] = read_index(path.parent / stated["inflation"], run.encoding)
    if run.series is not None:
        if run.series.periods:
            raise InputError(f"{path}: capital is for a year. Leave series.periods out.")
        stated |= {key: value for key, value in run.series.choices.items() if value is not None}
    counts = {"marginals": run.fit, "shrink": run.shrink, "kind": run.kind}
    counts |= run.calibration.stated
    settings = Settings(
        level=run.simulation.level,
        severities=partial(_given_laws, run),
        counts={key: value for key, value in counts.items() if value is not None},
        seed=run.simulation.seed,
        **stated,
    )
    return fit_log(table, settings, progress)


def _given_laws(run: RunFile, names: list[str], thresholds: list[float]) -> dict[str, Any]:
    return dict(zip(names, given_severities(run, names, thresholds), strict=True))
