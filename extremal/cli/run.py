"""`extremal run`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from extremal.cli import console, options
from extremal.cli.calibrate import describe, exit_unless_solved
from extremal.cli.options import Json
from extremal.cli.series import show_run
from extremal.io.options import ReadOptions
from extremal.marginals.tables import KINDS
from extremal.support.display import amount
from extremal.support.silence import silenced

if TYPE_CHECKING:
    from extremal.report.page import Contents

_ROWS_SHOWN = 60


@options.reads_counts
def run(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A TOML run file, observed counts in any layout, or a log of losses.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Folder for the results.", show_default="output/NAME"),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(help=f"Of correlation: {', '.join(KINDS)}.", show_default="pearson"),
    ] = None,
    shrink: Annotated[
        float | None, typer.Option(help="With data: weaken every correlation by this share.")
    ] = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds to search for a model.")] = None,
    as_json: Json = False,
    series: options.Series = False,
    season: options.Season = None,
    trend: options.Trend = None,
    lags: options.Lags = None,
    *,
    reading: ReadOptions,
) -> None:
    """Do the whole job: calibrate, simulate, and write the model, the scenarios and a report."""
    # Matplotlib, Jinja and Pydantic would slow every other command's start.
    from extremal.report.job import run_job
    from extremal.report.series import SeriesOutput

    folder = output or Path("output") / file.stem
    with console.progress_bar() as progress:
        stated = options.series_choices(series, season, trend, lags)
        job = run_job(file, folder, progress, reading, kind, shrink, time_limit, stated)
    if isinstance(job, SeriesOutput):
        show_run(job, as_json)
        return
    contents, level = job.contents, job.contents.run.simulation.level
    result, scenarios = contents.result, contents.scenarios
    with silenced():  # A doubt about a simulated shortfall is printed below.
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
            "capital": _capital_as_json(contents),
        }
        console.show_json({**describe(result, contents.given.account), **simulated, **files})
    else:
        if result._findings:
            console.say(str(result._findings))
        console.say(contents.given.account.as_text())
        console.say(replace(result, _findings=None).summary())
        if scenarios is not None and contents.log is None:
            exact = result.model.correlation(result.kind)
            shown = {"target": result.target, "exact": exact, "simulated": scenarios.correlation}
            console.show_pairs(result.names, shown, np.abs(scenarios.correlation - exact))
        if scenarios is not None and scenarios.losses is not None:
            _show_capital(contents)
            what = "loss" if contents.log or contents.run.severities else "count"
            total = f"total {what}{_per(contents)} at {level:g}"
            rows = [[name, *map(amount, figures.values())] for name, figures in tails.items()]
            if len(rows) > 1 or contents.capital is None:
                console.show_table([total, "VaR", "expected shortfall"], rows)
            if contents.capital and contents.capital.joined:
                console.say(
                    "The first row is this run's. Those of totals join the components' own totals "
                    f"by a copula, at a correlation of {contents.run.capital.totals_correlation:g}."
                )
            simulated_notes = (
                *scenarios.losses.notes,
                contents.why_simulated,
                scenarios.losses.doubt(level),
            )
            for note in (
                contents.capital.exact.notes if contents.capital else filter(None, simulated_notes)
            ):
                console.say(note)
        console.say(f"Wrote {', '.join(map(str, job.written))}.")
        if job.stale:
            console.say(f"From an earlier run, not this one: {', '.join(map(str, job.stale))}.")
    exit_unless_solved(result)


def _per(contents: "Contents") -> str:
    return f" of a {contents.span}" if contents.span else ""


def _show_capital(contents: "Contents") -> None:
    for caution in contents.cautions:
        console.say(f"Note: {caution}")
    if (capital := contents.capital) is None:
        return
    headings = "mean", "VaR", "expected shortfall", "allocation"
    total = capital.rows[-1]._replace(name="total, before insurance" if capital.layers else "total")
    rows = [*capital.rows[:-1][:_ROWS_SHOWN], total, *capital.layers[1:]]
    cells = [[row.name, *(amount(value).replace("n/a", "-") for value in row[1:])] for row in rows]
    title = f"loss{_per(contents)} at {contents.run.simulation.level:g}"
    console.show_table([title, *headings], cells)
    if capital.interval:
        low, high = map(amount, capital.interval)
        var = "VaR before insurance" if capital.layers else "VaR"
        console.say(
            f"By {capital.refits} refits of the log, the true {var} is from {low} to {high} (90%)."
        )


def _capital_as_json(contents: "Contents") -> dict[str, Any] | None:
    if (capital := contents.capital) is None:
        return None
    log, level = contents.log, contents.run.simulation.level
    fits = [
        {
            "name": c.name,
            "losses": len(c.amounts),
            "threshold": c.threshold,
            "frequency": repr(c.frequency),
            "severity": repr(c.severity),
            "notes": c.notes,
        }
        for c in (log.cells if log else [])
    ]
    return {
        **{
            key: value
            for key, value in capital.rows[-1]._asdict().items()
            if key not in ("name", "allocation")
        },
        "value_at_risk_error": capital.exact.value_at_risk_error(level),
        "value_at_risk_interval": capital.interval,
        "simulated_value_at_risk": contents.scenarios
        and contents.scenarios.losses
        and contents.scenarios.losses.value_at_risk(level),
        "sum_of_stand_alone": capital.stand_alone,
        "components": [row._asdict() for row in capital.rows[:-1]],
        "layers": [row._asdict() for row in capital.layers],
        "threshold": log and log.threshold,
        "fits": fits,
        "cautions": contents.cautions,
    }
