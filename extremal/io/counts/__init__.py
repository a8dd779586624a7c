"""Observed counts, in any layout. `layout` tells which it is, and one module reads each."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from extremal.calibration.count_table import CountTable
from extremal.errors import InputError
from extremal.io.options import ReadOptions, as_names


def read_counts(
    source: Any,
    *,
    layout: str | None = None,
    columns: Sequence[str] = (),
    ignore: Sequence[str] = (),
    keep: Sequence[str] = (),
    period: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    missing: str = "error",
) -> CountTable:
    """Read observed counts from a table as people keep it, as the command line does.

    The layout, and the role of each row and column, are told from the values. Where they leave
    doubt, an `InputError` names the argument that settles it.

    Parameters
    ----------
    source
        A DataFrame, or the path of a CSV (gzipped or not), Parquet, xlsx or xlsm file.
        "book.xlsx#Sheet" names a sheet.
    layout
        "wide" (a column for each component), "transposed" (a row for each), "long" (a row for
        each period and component) or "log" (a row for each event).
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
        The order of day, month and year in a date such as 01/02/2021: "dmy", "mdy" or "ymd".
    encoding
        Of a text file, such as "cp1250".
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
    >>> table.names, table.period, table.counts.shape
    (('storm', 'flood'), 'year', (4, 2))
    """
    # Arrow takes a while to load.
    from extremal.io.counts.read import read_table_of_counts

    if not isinstance(source, str | os.PathLike) and not hasattr(source, "iloc"):
        raise InputError(
            f"Expected a path or a pandas DataFrame, not {type(source).__name__}. An array of "
            "counts can go straight to fit."
        )
    options = ReadOptions(
        layout,
        as_names(columns),
        as_names(ignore),
        as_names(keep),
        period,
        dates,
        encoding,
        missing,
    )
    return read_table_of_counts(source, options)
