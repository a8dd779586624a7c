"""The run of a series: its fit, the periods that follow, and their report."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from extremal.calibration.count_table import CountTable, account_of
from extremal.errors import InputError
from extremal.imitation.series import fit_series
from extremal.io.files import replacing
from extremal.io.model_file import write_model
from extremal.io.periods import as_periods
from extremal.io.repeat_file import repeat_file
from extremal.io.run_file import RunFile, SeriesSettings, check_scenarios, with_defaults
from extremal.io.run_severities import read_severities
from extremal.io.table_writer import stream_writer
from extremal.report import figures
from extremal.report.outputs import REPEAT, prepared_files
from extremal.report.scenarios import write_years
from extremal.report.templating import fill
from extremal.risk.losses import Losses
from extremal.risk.marks import YearModel, checked_year
from extremal.series.result import SeriesResult
from extremal.series.window import Window
from extremal.support.account import Account
from extremal.support.progress import ProgressCallback, report
from extremal.support.silence import silenced

# Each scenario is a whole series, so there are fewer than for single periods.
_SCENARIOS = 10_000
_SERIES_SHOWN, _COMPONENTS_LISTED = 3, 20


@dataclass(frozen=True)
class SeriesOutput:
    result: SeriesResult
    account: Account
    #: The totals over the periods that follow the data, and those periods in words.
    totals: Losses
    coming: str
    level: float
    has_losses: bool
    written: list[Path]
    repeat: Path


def run_series(
    run: RunFile, path: Path, table: CountTable, folder: Path, progress: ProgressCallback
) -> SeriesOutput:
    _refuse_needless(run, path)
    if run.simulation.level <= 0.99:
        run = with_defaults(run, simulation={"scenarios": _SCENARIOS})
    check_scenarios(run, path)
    stated, settings = run.series or SeriesSettings(), run.simulation
    laws = read_severities(run, table.names, path)
    result = fit_series(table, **stated.choices, rng=settings.seed, progress=progress)
    model = result.model
    periods = stated.periods or model._usual_periods
    year = checked_year(model, laws, periods) if laws else YearModel(Window(model, periods), None)
    events = year.model._components.means.sum() if laws else 0
    row_bytes = len(table.names) * (25 if laws else 6)
    files = prepared_files(run, path, folder, row_bytes=row_bytes, events_each=events)

    with ExitStack() as stack, silenced("The simulated expected shortfall|The trend was"):
        page, saved, scenarios, repeat = (
            stack.enter_context(replacing(file)) for file in (*files, folder / REPEAT)
        )
        write_model(model, saved)
        chosen = {
            "season": model.season,
            "trend": model.trend,
            "lags": model.lags,
            "periods": periods,
        }
        repeat.write(repeat_file(run, path, folder, **table.schema, series=chosen))
        with stream_writer(scenarios, files[2].suffix) as write:
            totals = write_years(year, settings, write, progress)
        report(progress, "report", 0.0)
        coming = model._in_words(model.span, periods)
        output = SeriesOutput(
            result,
            account_of(table),
            totals,
            coming,
            settings.level,
            bool(laws),
            files,
            folder / REPEAT,
        )
        page.write(_render(output, run, run.title or path.stem, table, periods).encode())
    return output


def _refuse_needless(run: RunFile, path: Path) -> None:
    given = run.model_fields_set & {"fit", "shrink", "kind", "calibration", "capital"}
    for key in sorted(given):
        raise InputError(f"{path}: {key} is for independent periods, not a series. Leave it out.")


def _render(output: SeriesOutput, run: RunFile, title: str, table: CountTable, periods: int) -> str:
    result, seed = output.result, run.simulation.seed
    model, findings = result.model, result._findings
    checks = {check.name: check for check in findings.checks} if findings else {}
    counts = as_periods(table).counts
    simulated = model.sample(_SERIES_SHOWN, model.span, rng=seed)
    figures_of = output.totals.table(output.level)
    largest = np.argsort(-figures_of.value_at_risk.to_numpy()[:-1], kind="stable")
    shown = [checks[name] for name in ("autocorrelations", "seasonal profile") if name in checks]
    return fill(
        "series.html",
        title=title,
        run=run,
        output=output,
        result=result,
        read=output.account,
        findings=findings,
        checks_figure=findings and figures.checks(findings.failed),
        series_figure=figures.series(model, counts, simulated),
        memory_figure=figures.checks(shown),
        forecast_figure=figures.forecast(model, counts, periods, seed),
        rows=list(figures_of.iloc[[*largest[:_COMPONENTS_LISTED], -1]].itertuples()),
        doubt=output.totals.doubt(output.level),
    )
