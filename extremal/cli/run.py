"""`extremal run`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from extremal.cli import console, options
from extremal.cli.calibrate import describe, exit_unless_solved
from extremal.cli.options import Json
from extremal.support.display import amount


def run(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A TOML run file, or observed counts in any layout."),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Folder for the results.", show_default="output/NAME"),
    ] = None,
    layout: options.Layout = None,
    columns: options.Columns = None,
    ignore: options.Ignore = None,
    keep: options.Keep = None,
    period: options.Period = None,
    dates: options.Dates = None,
    encoding: options.Encoding = None,
    missing: options.Missing = "error",
    as_json: Json = False,
) -> None:
    """Do the whole job: calibrate, simulate, and write the model, the scenarios and a report."""
    # Matplotlib, Jinja and Pydantic would slow every other command's start.
    from extremal.report.job import run_job

    reading = options.read_options(layout, columns, ignore, keep, period, dates, encoding, missing)
    with console.progress_bar() as progress:
        job = run_job(file, output or Path("output") / file.stem, progress, reading)
    contents, level = job.contents, job.contents.run.simulation.level
    result, scenarios = contents.result, contents.scenarios
    tails = {
        name: {
            "value_at_risk": found.value_at_risk(level),
            "expected_shortfall": found.expected_shortfall(level),
        }
        for name, found in contents.comparison.items()
    }
    if as_json:
        files = {"written": list(map(str, job.written)), "stale": list(map(str, job.stale))}
        simulated = {
            "simulated": scenarios and scenarios.correlation,
            "level": level,
            "total": tails,
        }
        console.show_json({**describe(result, contents.given.account), **simulated, **files})
    else:
        console.say(contents.given.account.as_text())
        console.say(result.summary())
        if scenarios is not None:
            exact = result.model.correlation(result.kind)
            shown = {"target": result.target, "exact": exact, "simulated": scenarios.correlation}
            console.show_pairs(result.names, shown, np.abs(scenarios.correlation - exact))
        if scenarios is not None and scenarios.losses is not None:
            total = f"total {'loss' if contents.run.severities else 'count'} at {level:g}"
            rows = [[name, *map(amount, figures.values())] for name, figures in tails.items()]
            console.show_table([total, "VaR", "expected shortfall"], rows)
            for note in scenarios.losses.notes:
                console.say(note)
        console.say(f"Wrote {', '.join(map(str, job.written))}.")
        if job.stale:
            console.say(f"From an earlier run, not this one: {', '.join(map(str, job.stale))}.")
    exit_unless_solved(result)
