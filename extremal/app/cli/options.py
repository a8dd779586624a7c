"""Arguments that several commands share."""

import functools
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from extremal.errors import InputError
from extremal.marginals.fitting import FITS
from extremal.marginals.tables import KINDS
from extremal.support.calendar import PERIODS
from extremal.tables.options import DATE_ORDERS, LAYOUTS, MISSING, ReadOptions

MarginalsFile = Annotated[
    Path,
    typer.Argument(metavar="MARGINALS", help="Table of marginals: name, distribution, mean, …"),
]
Marginals = Annotated[Path | None, typer.Argument(metavar="MARGINALS", help="Table of marginals.")]
Correlation = Annotated[
    str | None,
    typer.Argument(metavar="CORRELATION", help="The target matrix, or one number for every pair."),
]
Data = Annotated[Path | None, typer.Option(help="Observed counts, in place of the two files.")]
Fit = Annotated[
    str | None,
    typer.Option("--fit", help=f"With --data: {', '.join(FITS)}.", show_default="empirical"),
]
Shrink = Annotated[
    float | None,
    typer.Option(
        help="With data: weaken every correlation by this share.",
        show_default="the least that gives new rows",
    ),
]
Force = Annotated[
    bool, typer.Option("--force", help="Replace files that are in the way, but never an input.")
]
Kind = Annotated[str, typer.Option(help=f"Of correlation: {', '.join(KINDS)}.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]

_SERIES = "Counts over time"
Series = Annotated[
    bool | None,
    typer.Option(
        help="Whether to fit a series, with season, trend and memory.", rich_help_panel=_SERIES
    ),
]
Season = Annotated[
    list[float] | None,
    typer.Option(
        help="Its length in periods, or 0 for none; repeat for more.",
        show_default="told from the data",
        rich_help_panel=_SERIES,
    ),
]
Trend = Annotated[
    bool | None,
    typer.Option(
        help="Whether the means rise or fall.",
        show_default="told from the data",
        rich_help_panel=_SERIES,
    ),
]
Lags = Annotated[
    int | None,
    typer.Option(
        help="How many earlier periods matter.",
        show_default="told from the data",
        rich_help_panel=_SERIES,
    ),
]

_READING = "Reading the input"


def series_choices(
    series: bool | None, season: list[float] | None, trend: bool | None, lags: int | None
) -> dict[str, Any] | Literal[False] | None:
    """What was stated of a series, which asks for one; False for none; None if nothing was said."""
    given = {"season": tuple(season) if season else None, "trend": trend, "lags": lags}
    stated = {key: value for key, value in given.items() if value is not None}
    if series is False and stated:
        raise InputError(f"--no-series contradicts --{next(iter(stated))}. Give one.")
    if series is False:
        return False
    return stated if series or stated else None


def _reading(text: str, *flags: str, **settings: Any) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel=_READING, **settings)


def _columns(text: str) -> Any:
    return _reading(text, metavar="COLUMN")


Ignore = Annotated[
    list[str] | None,
    _reading("A column, component, period or 'row 14' to leave out; repeat for more."),
]
Encoding = Annotated[
    str | None,
    _reading("Of text files, such as cp1252 or utf-16.", show_default="UTF-8"),
]
Cells = Annotated[str | None, _reading("The rectangle that holds the table.", metavar="B5:M40")]
Missing = Annotated[str, _reading(f"What a blank count means: {', '.join(MISSING)}.")]
_Names = list[str] | None


def _options_for_counts(
    time: Annotated[_Names, _columns("The dates or periods; repeat for year, month, day.")] = None,
    by: Annotated[_Names, _columns("The column whose cells name the components.")] = None,
    no_by: Annotated[bool, _reading("Count all events as one component.", "--no-by")] = False,
    amount: Annotated[_Names, _columns("The column of a log that holds each loss.")] = None,
    no_amount: Annotated[bool, _reading("Only count the events.", "--no-amount")] = False,
    count: Annotated[_Names, _columns("A column of counts or quantities; repeat for more.")] = None,
    exposure: Annotated[_Names, _columns("How much was at risk, such as a population.")] = None,
    cumulative: Annotated[bool | None, _reading("Whether the counts are running totals.")] = None,
    cells: Cells = None,
    layout: Annotated[
        str | None, _reading(f"One of {', '.join(LAYOUTS)}.", show_default="told from the values")
    ] = None,
    header: Annotated[
        _Names, _reading("The row of headings, or 0 for none.", metavar="ROW")
    ] = None,
    fill_down: Annotated[_Names, _columns("A column whose blanks repeat the cell above.")] = None,
    columns: Annotated[_Names, _reading("The only columns or components to use.")] = None,
    ignore: Ignore = None,
    keep: Annotated[
        _Names,
        _reading("A column or 'row 14' that is counts, though it looks like a period or a total."),
    ] = None,
    period: Annotated[
        str | None,
        _reading(
            f"Count a log or a long table by: {', '.join(PERIODS)}.",
            show_default="month, for a log",
        ),
    ] = None,
    dates: Annotated[
        str | None,
        _reading(
            f"The order in 01/02/2021, or in the columns of --time: {', '.join(DATE_ORDERS)}.",
            show_default="told from the dates",
        ),
    ] = None,
    sign: Annotated[
        str | None, _reading("Which amounts are the losses: positive or negative.")
    ] = None,
    repeats: Annotated[
        str | None, _reading("What becomes of a block of repeated rows: drop or keep.")
    ] = None,
    encoding: Encoding = None,
    missing: Missing = "error",
) -> ReadOptions:
    given = dict(locals())
    for role in "by", "amount":
        if given.pop(f"no_{role}"):
            if given[role]:
                raise InputError(f"--{role} and --no-{role} contradict each other. Give one.")
            given[role] = False
    return ReadOptions(as_flags=True, command=_command()).updated(given)


_FOR_COUNTS = inspect.signature(_options_for_counts).parameters
#: The flags for reading that take no value.
SWITCHES = ("--no-by", "--no-amount", "--cumulative", "--no-cumulative")


def reads_counts(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all the flags for reading counts, which it gets as its argument `reading`."""

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        flags = {name: given.pop(name) for name in _FOR_COUNTS}
        command(**given, reading=_options_for_counts(**flags))

    own = inspect.signature(command).parameters
    every = [parameter for name, parameter in (own | _FOR_COUNTS).items() if name != "reading"]
    with_flags.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in every}
    return with_flags


def _command() -> tuple[str, ...]:
    """The command as it was typed, without its flags for reading."""
    flags = {"--" + name.replace("_", "-") for name in _FOR_COUNTS}
    kept, words = ["extremal"], iter(sys.argv[1:])
    for word in words:
        if word in flags and word not in SWITCHES:
            next(words, None)
        elif word.partition("=")[0] not in (*flags, *SWITCHES):
            kept.append(word)
    return tuple(kept)
