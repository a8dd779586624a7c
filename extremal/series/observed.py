"""A user's table of periods, placed by its names and its dates."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.support import checks
from extremal.support.calendar import Calendar, Days
from extremal.tables.count_table import CountTable
from extremal.tables.frames import is_frame, to_pandas
from extremal.tables.labels import order_by_name
from extremal.tables.typed import with_dates_apart
from extremal_solvers.runtime.arrays import Floats, Ints


def frame_and_days(data: Any, what: str) -> tuple[Any, Days | None]:
    """A table or a pandas Series as a frame without its dates. Anything else stays as it is."""
    if isinstance(data, str | os.PathLike):
        raise InputError(f"{what} must be a table, not a path. Read it with read_counts first.")
    if isinstance(data, CountTable):
        return data.to_frame(), data._days
    if is_frame(data) or hasattr(data, "iloc"):
        return with_dates_apart(to_pandas(data))
    return data, None


def rows_by_name(data: Any, names: tuple[str, ...], what: str) -> tuple[Floats, Days | None]:
    """Periods × J, from a table in any order of columns; and its days, if it has them."""
    is_series = hasattr(data, "iloc") and data.ndim == 1
    if isinstance(data, Mapping):
        data = to_pandas({name: own if np.ndim(own) else [own] for name, own in data.items()})
    elif is_series and len(names) > 1:  # It is one period.
        data = data.to_frame().T.reset_index(drop=True)
    data, days = frame_and_days(data, what)
    if is_frame(data) and not data.shape[1] == len(names) == 1:
        data = data.iloc[:, order_by_name(data.columns, names, what)]
    rows = checks.float_array(data, what)
    if rows.ndim == 1:
        rows = rows[:, None] if len(names) == 1 else rows[None]
    if rows.ndim != 2 or rows.shape[1] != len(names) or not len(rows) or np.isinf(rows).any():
        raise InputError(
            f"{what} must be finite, with a row for each period and {len(names)} columns, but has "
            f"the shape {rows.shape}."
        )
    return rows, days


def times_of(days: Days, calendar: Calendar, what: str) -> Ints:
    """The period of each row."""
    times = calendar.times(days)
    steps = np.diff(np.sort(times))
    if (steps == 0).any() or (len(steps) > 2 and steps.min() > 1):
        raise InputError(
            f"The periods are {calendar.period}s, and the dates of {what} are not. Give a row for "
            f"each {calendar.period}."
        )
    return times


def rows_of_periods(times: Ints, wanted: Ints, calendar: Calendar, what: str) -> Ints:
    """For each period that is `wanted`, the row that has it among `times`."""
    absent = np.setdiff1d(wanted, times)
    if len(absent):
        others = f" and {len(absent) - 1:,} more" if len(absent) > 1 else ""
        raise InputError(
            f"The dates of {what} lack {calendar.label(int(absent[0]))}{others}. Give a row for "
            f"each {calendar.period}."
        )
    order = np.argsort(times)
    return order[np.searchsorted(times, wanted, sorter=order)]
