"""Arguments that several commands share."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from extremal.io.options import DATE_ORDERS, LAYOUTS, PERIODS, ReadOptions, as_names
from extremal.marginals.fitting import MISSING
from extremal.marginals.tables import KINDS

MarginalsFile = Annotated[
    Path,
    typer.Argument(metavar="MARGINALS", help="Table of marginals: name, distribution, mean, …"),
]
Kind = Annotated[str, typer.Option(help=f"Of correlation: {', '.join(KINDS)}.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]

_READING = "Reading the input"


def _reading(text: str, **settings: Any) -> Any:
    return typer.Option(help=text, rich_help_panel=_READING, **settings)


Layout = Annotated[
    str | None,
    _reading(f"Of the counts: {', '.join(LAYOUTS)}.", show_default="told from the values"),
]
Columns = Annotated[
    list[str] | None,
    _reading("The only columns or components to use; repeat, or separate by commas."),
]
Ignore = Annotated[
    list[str] | None,
    _reading("A column, component, period or 'row 14' to leave out; repeat for more."),
]
Keep = Annotated[
    list[str] | None,
    _reading("A column or 'row 14' that is counts, though it looks like a period or a total."),
]
Period = Annotated[
    str | None,
    _reading(
        f"Count a log or a long table by: {', '.join(PERIODS)}.", show_default="month, for a log"
    ),
]
Dates = Annotated[
    str | None,
    _reading(
        f"The order in 01/02/2021: {', '.join(DATE_ORDERS)}.", show_default="told from the dates"
    ),
]
Encoding = Annotated[
    str | None,
    _reading("Of text files, such as cp1250.", show_default="UTF-8, UTF-16 or Windows-1252"),
]
Missing = Annotated[str, _reading(f"What a blank count means: {', '.join(MISSING)}.")]


def read_options(
    layout: str | None = None,
    columns: list[str] | None = None,
    ignore: list[str] | None = None,
    keep: list[str] | None = None,
    period: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    missing: str = "error",
) -> ReadOptions:
    names = as_names(columns), as_names(ignore), as_names(keep)
    return ReadOptions(layout, *names, period, dates, encoding, missing, as_flags=True)


def file_or_number(text: str) -> Path | float:
    """A target is a file or, if there is no file of that name, one number for every pair."""
    is_number = re.fullmatch(r"[-−+]?(\d+\.?\d*|\.\d+)(e-?\d+)?", text) and not Path(text).exists()
    return float(text.replace("−", "-")) if is_number else Path(text)
