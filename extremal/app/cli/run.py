"""`extremal run`."""

from pathlib import Path
from typing import Annotated

import typer

from extremal.app.cli import options
from extremal.app.cli.options import Json
from extremal.marginals.tables import KINDS
from extremal.tables.options import ReadOptions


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
    shrink: options.Shrink = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds to search for a model.")] = None,
    as_json: Json = False,
    force: options.Force = False,
    series: options.Series = None,
    season: options.Season = None,
    trend: options.Trend = None,
    lags: options.Lags = None,
    threshold: Annotated[
        str | None,
        typer.Option(
            help="Of a log: the least loss recorded, a column of those, or 'each year'.",
            show_default="told from the losses",
        ),
    ] = None,
    inflation: Annotated[
        str | None,
        typer.Option(
            help="Of a log: a yearly rate such as 0.03, or a file of years and a price index."
        ),
    ] = None,
    maximum: Annotated[
        float | None, typer.Option(help="Of a log: the most that one loss can be.")
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Do the whole job: calibrate, simulate, and write the model, the scenarios and a report."""
    from extremal.app.commands import run as command  # Its libraries would slow --help.

    of_log = {
        "threshold": _number_or_text(threshold),
        "inflation": _number_or_text(inflation),
        "maximum": None if maximum is None else {"default": maximum},
    }
    if isinstance(of_log["inflation"], str):
        of_log["inflation"] = str(Path(of_log["inflation"]).resolve())
    overrides = {
        "kind": kind,
        "shrink": shrink,
        "time_limit": time_limit,
        "series": options.series_choices(series, season, trend, lags),
        "capital": {key: value for key, value in of_log.items() if value is not None},
    }
    destination = output or Path("output") / file.stem
    command.run(file, destination, reading, overrides, force=force, as_json=as_json)


def _number_or_text(text: str | None) -> float | str | None:
    if text is None:
        return None
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return text
