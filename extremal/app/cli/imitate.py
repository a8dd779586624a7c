"""`extremal imitate`."""

from pathlib import Path
from typing import Annotated

import typer

from extremal.app.cli import options
from extremal.app.cli.options import Json
from extremal.errors import InputError
from extremal.tables.options import ReadOptions

_Names = list[str] | None


def imitate(
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="The real table, a row for each case.")
    ],
    rows: Annotated[
        int | None, typer.Option(help="How many to draw.", show_default="as many as it has")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="For the rows: a .csv or .parquet file.")
    ] = None,
    model: Annotated[Path | None, typer.Option(help="Save the model too.")] = None,
    kind: Annotated[str, typer.Option(help="Of correlation: spearman or pearson.")] = "spearman",
    keep: Annotated[
        _Names, typer.Option(help="A column to imitate as it is, with its rare values.")
    ] = None,
    categories: Annotated[
        _Names, typer.Option(help="A column of numbers that are codes, with no order.")
    ] = None,
    order: Annotated[
        _Names,
        typer.Option(
            help="Such as 'treated<=seen'; or 'none'.", show_default="those that cannot be chance"
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the model and of the rows.")] = 0,
    header: Annotated[int | None, typer.Option(help="The row of headings, or 0 for none.")] = None,
    cells: options.Cells = None,
    ignore: options.Ignore = None,
    encoding: options.Encoding = None,
    as_json: Json = False,
) -> None:
    """Draw synthetic rows like those of a real table, and check them against it."""
    from extremal.app.commands import imitate as command  # Its libraries would slow --help.

    reading = ReadOptions(cells=cells, encoding=encoding, as_flags=True)
    command.imitate(
        table,
        reading.updated({"header": header, "ignore": ignore}),
        rows=rows,
        output=output,
        model=model,
        kind=kind,
        keep=keep or [],
        categories=categories or [],
        orders=None if order is None else [_pair(text) for text in order if text != "none"],
        seed=seed,
        as_json=as_json,
    )


def _pair(text: str) -> tuple[str, str]:
    lesser, sign, greater = text.replace("≤", "<=").partition("<=")
    if not sign:
        raise InputError(
            f"--order is {text!r}. Write it as 'treated<=seen', in quotes, or as none."
        )
    return lesser.strip(), greater.strip()
