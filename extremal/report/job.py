"""Run a run file."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from extremal.calibration.result import CalibrationResult, model_or_none
from extremal.couplings.base import Coupling
from extremal.couplings.independent import Independent
from extremal.errors import InputError
from extremal.io import inputs
from extremal.io.files import check_space, check_writable, replacing
from extremal.io.model_file import write_model
from extremal.io.options import ReadOptions
from extremal.io.run_file import RunFile, read_options, read_run_file, read_severities
from extremal.io.table_writer import stream_writer
from extremal.marginals.tables import is_integer
from extremal.processes.base import checked_counts_model
from extremal.report import alternatives
from extremal.report.page import Contents, render
from extremal.report.scenarios import simulate_scenarios
from extremal.risk.severities import checked_severities
from extremal.support.progress import ProgressCallback, report

MAX_COMPONENTS = 1000
# About an hour's work.
MAX_LOSSES = 1e11
_SECONDS_FOR_NEAREST = 60.0


@dataclass(frozen=True)
class JobOutput:
    contents: Contents
    written: list[Path]
    #: Files of an earlier run that this one, having no model, did not replace.
    stale: list[Path]


def run_job(
    path: Path, folder: Path, progress: ProgressCallback, flags: ReadOptions | None = None
) -> JobOutput:
    """The outputs replace any earlier ones together, and only once all of them are complete."""
    run = read_run_file(path)
    given = _read_inputs(run, path.parent, read_options(run, path, flags or ReadOptions()))
    severities, settings = read_severities(run, given.components.names, path), run.simulation
    severities = severities and checked_severities(severities, given.components.names)
    files = [folder / name for name in ("report.html", "model.npz", f"scenarios.{settings.format}")]
    _prepare(run, path, given, files)

    options = run.calibration.model_dump(exclude_unset=True)
    result = given.calibrate(**options, rng=settings.seed, progress=progress)
    contents = Contents(run.title or path.stem, run, result, given)
    with ExitStack() as stack:
        page = stack.enter_context(replacing(files[0]))
        if model_or_none(result) is None:
            contents.nearest = _nearest(run, given, progress)
        else:
            write_model(result.model, stack.enter_context(replacing(files[1])))
            with stream_writer(stack.enter_context(replacing(files[2])), files[2].suffix) as write:
                contents.scenarios = simulate_scenarios(
                    result.model, severities, settings, write, progress
                )
        if contents.scenarios is not None and contents.scenarios.losses is not None:
            for name, other in alternatives.other_models(result, settings.seed, progress).items():
                contents.others[name] = (
                    alternatives.losses_under(other, severities, settings, progress)
                    if isinstance(other, Coupling)
                    else other
                )
            contents.ranges = alternatives.count_ranges(result, settings, progress)
        report(progress, "report", 0.0)
        page.write(render(contents).encode())
    written = files if model_or_none(result) is not None else files[:1]
    return JobOutput(contents, written, [file for file in files[len(written) :] if file.exists()])


def _read_inputs(run: RunFile, folder: Path, options: ReadOptions) -> inputs.Inputs:
    if run.data:
        return inputs.from_counts(folder / run.data, run.fit, run.shrink, options, run.kind)
    target = (
        run.correlation if isinstance(run.correlation, float) else folder / str(run.correlation)
    )
    return inputs.from_tables(folder / str(run.marginals), target, options, run.kind)


def _prepare(run: RunFile, path: Path, given: inputs.Inputs, files: list[Path]) -> None:
    """Refuse what cannot succeed before any long work, and make the output folder."""
    size = len(given.components)
    if size > MAX_COMPONENTS:
        raise InputError(
            f"{path} has {size:,} components, and a report takes at most {MAX_COMPONENTS:,}. "
            "Use `extremal calibrate` and `extremal simulate`."
        )
    if run.severities:
        checked_counts_model(Independent(given.components))
    events = run.simulation.scenarios * given.components.means.sum() if run.severities else 0
    if events > MAX_LOSSES:
        raise InputError(
            f"{path} asks for {events:.1e} single losses, and a run draws at most "
            f"{MAX_LOSSES:.0e}. Use fewer scenarios."
        )
    # The digits of a count and a comma; a loss takes about nineteen bytes.
    row = sum(
        len(f"{law.mean:.0f}") + 1.5 if is_integer(law) else 20 for law in given.components
    ) + 19 * (size + 1) * bool(run.severities)
    check_space(
        files[0].parent, row * run.simulation.scenarios, f"{run.simulation.scenarios:,} scenarios"
    )
    try:
        files[0].parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {files[0].parent}: {error.strerror}.") from None
    sources = [
        path.parent / name
        for name in (run.data, run.marginals, run.correlation)
        if isinstance(name, str)
    ]
    for file in files:
        check_writable(file, inputs=sources)


def _nearest(run: RunFile, given: inputs.Inputs, progress: ProgressCallback) -> CalibrationResult:
    limit = run.calibration.time_limit or _SECONDS_FOR_NEAREST
    options = run.calibration.model_dump(exclude_unset=True) | {
        "nearest": True,
        "time_limit": limit,
    }
    return given.calibrate(**options, rng=run.simulation.seed, progress=progress)
