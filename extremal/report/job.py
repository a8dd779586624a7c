"""Run a run file."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from extremal.calibration.calibrate import calibrate_on_clock, search_clock, work_clock
from extremal.calibration.result import CalibrationResult, model_or_none
from extremal.couplings.base import Coupling
from extremal.couplings.independent import Independent
from extremal.diagnosis import checked_against_data
from extremal.errors import InputError
from extremal.io import inputs
from extremal.io.counts.read import read_table_of_counts
from extremal.io.files import replacing
from extremal.io.model_file import write_model
from extremal.io.options import ReadOptions
from extremal.io.run_file import (
    RunFile,
    check_scenarios,
    read_options,
    read_run_file,
    with_defaults,
    with_flags,
)
from extremal.io.run_severities import read_severities
from extremal.io.table_writer import stream_writer
from extremal.marginals.tables import is_integer
from extremal.processes.base import checked_counts_model
from extremal.report import alternatives
from extremal.report.capital import compute_capital, layers_of
from extremal.report.loss_log import PERIODS_A_YEAR, LogFit, fit_log, has_amounts
from extremal.report.outputs import check_size, prepared_files
from extremal.report.page import Contents, render
from extremal.report.scenarios import simulate_scenarios
from extremal.report.series import SeriesOutput, run_series
from extremal.risk.layers import Layer
from extremal.risk.marks import YearModel
from extremal.risk.severities import checked_severities
from extremal.risk.severity import Severity
from extremal.support.progress import ProgressCallback, report
from extremal.support.silence import silenced

# About a minute's worth. A limit in seconds would make the report depend on the machine's load.
_WORK_FOR_NEAREST = 6e10


@dataclass(frozen=True)
class JobOutput:
    contents: Contents
    written: list[Path]
    #: Files of an earlier run that this one, having no model, did not replace.
    stale: list[Path]


def run_job(
    path: Path,
    folder: Path,
    progress: ProgressCallback,
    flags: ReadOptions | None = None,
    kind: str | None = None,
    shrink: float | None = None,
    time_limit: float | None = None,
    series: dict[str, Any] | None = None,
) -> JobOutput | SeriesOutput:
    """The outputs replace any earlier ones together, and only once all of them are complete."""
    run = with_flags(read_run_file(path), kind, shrink, time_limit, series)
    reading = read_options(run, path, flags or ReadOptions())
    if run.series is not None:
        table = read_table_of_counts(path.parent / str(run.data), reading, "series")
        check_size(len(table.names), path)
        return run_series(run, path, table, folder, progress)
    given, log = _read_inputs(run, path, reading)
    if log is not None:
        run = _with_capital_defaults(run, path)
    laws, settings = _severities(run, given, log, path), run.simulation
    layers = (
        layers_of(run, tuple(c.name for c in log.cells) if log else given.components.names, laws)
        if laws
        else []
    )
    periods = PERIODS_A_YEAR[log.period] if log else 1
    files = _prepare(run, path, given, folder, periods if laws else 0)

    options = run.calibration.model_dump(exclude_unset=True)
    result = given.calibrate(**options, rng=settings.seed, progress=progress)
    result = checked_against_data(result, given, settings.seed, progress)
    contents = Contents(run.title or path.stem, run, result, given, log)
    # The page itself says when a simulated shortfall is doubtful.
    with ExitStack() as stack, silenced("The simulated expected shortfall"):
        page = stack.enter_context(replacing(files[0]))
        if model_or_none(result) is None:
            contents.nearest = _nearest(run, given, progress)
        else:
            year = YearModel(result.model, laws, periods)
            if log and log.shared:
                year = YearModel(
                    Independent({log.cells[0].name: log.cells[0].frequency}), [log.shared], periods
                )
            write_model(result.model, stack.enter_context(replacing(files[1])))
            with stream_writer(stack.enter_context(replacing(files[2])), files[2].suffix) as write:
                contents.scenarios = simulate_scenarios(
                    result.model, year, settings, write, progress
                )
            if contents.scenarios.losses is not None:
                _add_tails(contents, year, layers, progress)
        report(progress, "report", 0.0)
        page.write(render(contents).encode())
    written = files if model_or_none(result) is not None else files[:1]
    return JobOutput(contents, written, [file for file in files[len(written) :] if file.exists()])


def _read_inputs(
    run: RunFile, path: Path, options: ReadOptions
) -> tuple[inputs.Inputs, LogFit | None]:
    folder = path.parent
    if not run.data:
        target = (
            run.correlation if isinstance(run.correlation, float) else folder / str(run.correlation)
        )
        return inputs.from_tables(folder / str(run.marginals), target, options, run.kind), None
    table = read_table_of_counts(folder / run.data, options, "losses")
    check_size(len(table.names), path)
    if not has_amounts(table):
        return inputs.from_counts(table, run.fit, run.shrink, run.kind), None
    log = fit_log(table, run)
    return log.given, log


def _with_capital_defaults(run: RunFile, path: Path) -> RunFile:
    """Capital is held at 99.9%, and correlations from a short log are not worth failing over."""
    run = with_defaults(run, simulation={"level": 0.999}, calibration={"nearest": True})
    check_scenarios(run, path)
    return run


def _severities(
    run: RunFile, given: inputs.Inputs, log: LogFit | None, path: Path
) -> list[Severity] | None:
    if log is not None:
        return [cell.severity for cell in log.cells]
    needless = {
        "threshold",
        "families",
        "bootstrap",
        *["layers", "totals_correlation"] * (not run.severities),
    }
    for key in sorted(needless & run.capital.model_fields_set):
        raise InputError(
            f"{path}: capital.{key} has nothing to act on. Layers need severities or a log with "
            "amounts, and a fit needs such a log. Leave the key out."
        )
    laws = read_severities(run, given.components.names, path)
    return laws and checked_severities(laws, given.components.names)


def _add_tails(
    contents: Contents, year: YearModel, layers: list[Layer | None], progress: ProgressCallback
) -> None:
    run, result = contents.run, contents.result
    if year.laws:
        try:
            contents.capital = compute_capital(year, layers, run, contents.log, progress)
        except InputError as refusal:
            contents.why_simulated = f"The loss figures are only simulated. {refusal}"
    if year.model is not result.model:
        return
    for name, other in alternatives.other_models(result, run.simulation.seed, progress).items():
        contents.others[name] = (
            alternatives.losses_under(other, year, run, progress)
            if isinstance(other, Coupling)
            else other
        )
    if contents.log is None:
        contents.ranges = alternatives.count_ranges(result, run.simulation, progress)


def _prepare(
    run: RunFile, path: Path, given: inputs.Inputs, folder: Path, periods: int
) -> list[Path]:
    """`periods` is how many make a scenario of losses; 0 if there are no losses."""
    size = len(given.components)
    check_size(size, path)
    if periods:
        checked_counts_model(Independent(given.components))
    events = periods * given.components.means.sum() if periods else 0
    # The digits of a count and a comma; a loss takes about nineteen bytes.
    counts = sum(
        len(f"{law.mean:.0f}") + 1.5 if is_integer(law) else 20 for law in given.components
    )
    row_bytes = counts + 19 * (size + 1) * bool(periods)
    return prepared_files(run, path, folder, row_bytes=row_bytes, events_each=events)


def _nearest(run: RunFile, given: inputs.Inputs, progress: ProgressCallback) -> CalibrationResult:
    settings = run.calibration
    problem = given.problem(settings.tol)
    if settings.time_limit is None:
        clock = work_clock(_WORK_FOR_NEAREST, progress, problem.tol)
    else:
        clock = search_clock(settings.time_limit, progress, problem.tol)
    method = given.method(settings.model_dump(exclude_unset=True))
    seed = run.simulation.seed
    return calibrate_on_clock(problem, method, settings.solver, clock, seed, nearest=True)
