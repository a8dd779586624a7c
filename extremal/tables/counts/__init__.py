"""Observed counts, in any layout. `propose` fills in a schema, and `apply` reads by it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

from extremal.tables.count_table import CountTable
from extremal.tables.counts.read import read_table_of_counts
from extremal.tables.options import ReadOptions

#: One column or several. False says that there is none, and None leaves it to be told.
Columns: TypeAlias = str | Sequence[str] | Literal[False] | None


def read_counts(
    source: Any,
    *,
    time: Columns = None,
    by: Columns = None,
    amount: Columns = None,
    count: Columns = None,
    exposure: Columns = None,
    cumulative: bool | None = None,
    cells: str | None = None,
    layout: str | None = None,
    header: int | Sequence[int] | None = None,
    fill_down: Columns = None,
    columns: Sequence[str] = (),
    ignore: Sequence[str] = (),
    keep: Sequence[str] = (),
    period: str | None = None,
    dates: str | None = None,
    sign: str | None = None,
    repeats: str | None = None,
    encoding: str | None = None,
    missing: str = "error",
) -> CountTable:
    """Read observed counts from a table as people keep it, as the command line does.

    A column is named by its heading, or as "column 3" or "columns 3-9". False says that no column
    has the role. What is not stated is told from the values. Where they leave doubt, one
    `InputError` holds all the questions, and a call that answers them.

    Parameters
    ----------
    source
        A pandas or Polars frame, an Arrow table, or the path of a CSV (gzipped or not), Parquet,
        xlsx or xlsm file. "book.xlsx#Sheet" names a sheet.
    time
        The column of dates, years or other periods; or several, such as a year and a month.
    by
        The columns whose cells name the components.
    amount
        The column of a log that holds each event's loss. Several are added up; with no `by`, each
        is also a component.
    count
        The columns of counts. With none, each row is one event.
    exposure
        The column that says how much was at risk, such as a population; or one for each `count`.
    cumulative
        Whether the counts are running totals.
    cells
        The rectangle of a sheet or a text that holds the table, such as "B5:M40". Its first row is
        the header.
    layout
        "wide" (a column for each component), "transposed" (a row for each), "long" (a row for
        each period and component) or "log" (a row for each event).
    header
        The rows that hold the headings, counted from 1; or 0 for none.
    fill_down
        Columns in which a blank repeats the cell above, as under a merged cell.
    columns
        The only columns or components to use.
    ignore
        Columns, components, periods or rows to leave out: by name, or as "column 3" or "row 14".
    keep
        Columns or rows that are counts, though they look like periods or totals.
    period
        What a log or a long table is counted by: "day", "week", "month", "quarter" or "year".
        For a log the default is "month".
    dates
        The order of day, month and year in a date such as 01/02/2021, or in the columns of `time`:
        "dmy", "mdy", "ymd", "ym", "my", "yq" or "qy". "labels" takes the cells as they are.
    sign
        In a log with amounts of both signs, which are the losses: "positive" or "negative". The
        other rows are left out, as refunds.
    repeats
        In a log with a block of rows that repeat others: "drop" the copies, or "keep" them.
    encoding
        Of a text file that is not in UTF-8, such as "cp1252" or "utf-16".
    missing
        What a blank count means: "error", "zero", "drop" to leave its period out, or "pairwise"
        to keep it as NaN, so that `fit` uses the complete pairs.

    Returns
    -------
    CountTable
        The counts, and everything that was left out or assumed. Print it to see.

    Examples
    --------
    >>> import pandas as pd
    >>> import extremal as ex
    >>> frame = pd.DataFrame(
    ...     {"Jahr": [2021, 2022, 2023, 2024], "storm": [3, 1, 4, 1], "flood": [2, 7, 1, 8]}
    ... )
    >>> table = ex.read_counts(frame)
    >>> table.names, table.period, table.schema["time"]
    (('storm', 'flood'), 'year', 'Jahr')
    >>> ex.read_counts(frame, time="Jahr", count="flood").counts.ravel().tolist()
    [2, 7, 1, 8]
    """
    given = {name: value for name, value in locals().items() if name != "source"}
    return read_table_of_counts(source, ReadOptions().updated(given), "counts")
