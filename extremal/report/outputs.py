"""The files of a run."""

from pathlib import Path

from extremal.errors import InputError
from extremal.io.files import check_space, check_writable
from extremal.io.run_file import RunFile

#: The run file that repeats a run.
REPEAT = "repeat.toml"
MAX_COMPONENTS = 1000
# About an hour's work.
MAX_LOSSES = 1e11


def check_size(components: int, path: Path) -> None:
    if components > MAX_COMPONENTS:
        raise InputError(
            f"{path} has {components:,} components, and a report takes at most {MAX_COMPONENTS:,}. "
            "Count by fewer with --by, or use `extremal calibrate` and `extremal simulate`."
        )


def prepared_files(
    run: RunFile, path: Path, folder: Path, *, row_bytes: float, events_each: float
) -> list[Path]:
    """The report, the model and the scenarios, in a folder that now exists.

    What cannot succeed is refused here, before any long work. The last two arguments are for one
    scenario.
    """
    scenarios = run.simulation.scenarios
    if (events := scenarios * events_each) > MAX_LOSSES:
        raise InputError(
            f"{path} asks for {events:.1e} single losses, and a run draws at most "
            f"{MAX_LOSSES:.0e}. Use fewer scenarios."
        )
    check_space(folder, row_bytes * scenarios, f"{scenarios:,} scenarios")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    names = "report.html", "model.npz", f"scenarios.{run.simulation.format}"
    given = run.data, run.marginals, run.correlation
    sources = [path.parent / name for name in given if isinstance(name, str)]
    for name in (*names, REPEAT):
        check_writable(folder / name, inputs=sources)
    return [folder / name for name in names]
