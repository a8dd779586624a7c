"""Any table of counts as consecutive periods, with its gaps made explicit."""

import os
from typing import Any

import numpy as np

from extremal.calibration.count_table import CountTable
from extremal.errors import InputError
from extremal.io.counts.read import read_table_of_counts
from extremal.io.options import ReadOptions
from extremal.io.plain_table import as_frame
from extremal.io.tables.texts import Texts, strings
from extremal.io.tables.timeline import Timeline, dates_in
from extremal.marginals.fitting import check_are_counts, frame_values
from extremal.series.inputs import Periods
from extremal.series.model import rows_by_name
from extremal.support import checks
from extremal.support.calendar import Calendar, Days
from extremal_solvers.arrays import Floats, Ints

# With fewer of its periods filled, a table is one of events or of visits, and no series.
_LEAST_FILLED = 0.2


def as_periods(data: Any, exposure: Any = None, *, are_counts: bool = True) -> Periods:
    """From a `CountTable`, a path, a frame with dates in its index or a column, or an array."""
    if isinstance(data, str | os.PathLike):
        data = read_table_of_counts(data, ReadOptions(), "series")
    period = None
    if isinstance(data, CountTable):
        counts, names, days, period = data.counts.astype(float), data.names, data._days, data.period
        at_risk = data.exposure
    else:
        frame, days = _with_dates_apart(as_frame(_as_table(data)))
        if isinstance(exposure, str):
            column = checks.choice(exposure, list(frame.columns), "exposure")
            frame, exposure = frame.drop(columns=column), frame[column].to_numpy(float)
        names = tuple(map(str, frame.columns))
        if len(set(names)) < len(names) or not names:
            raise InputError("The table needs a column for each component, with its own name.")
        counts, at_risk = frame_values(frame), None
        if are_counts:
            check_are_counts(counts, names)
    if exposure is not None:
        at_risk = _checked_exposure(exposure, names, counts.shape)
    if days is None:
        return Periods(counts, names, at_risk)
    calendar, times = _placed(days, period)

    def spread(rows: Floats) -> Floats:
        whole = np.full((times.max() + 1, len(names)), np.nan)
        whole[times] = rows
        return whole

    return Periods(spread(counts), names, None if at_risk is None else spread(at_risk), calendar)


def _as_table(data: Any) -> Any:
    is_plain = isinstance(data, list | tuple | np.ndarray)
    if is_plain and (rows := checks.float_array(data, "The table")).ndim == 1:
        return rows[:, None]
    return data


def _with_dates_apart(frame: Any) -> tuple[Any, Days | None]:
    """The dates are the index, or else a column that is no count."""
    index = frame.index
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if (days := _days_in(index.to_series())) is not None:
        return frame, days
    for name, cells in frame.items():
        if (days := _days_in(cells)) is not None:
            return frame.drop(columns=name), days
    return frame, None


def _days_in(cells: Any) -> Days | None:
    if cells.dtype.kind == "M":
        if cells.isna().any():
            raise InputError("A row has no date. Give it one, or leave it out.")
        return np.asarray(cells.dt.tz_localize(None).to_numpy("M8[D]"))
    is_year = str(cells.name).casefold() == "year"
    if (cells.dtype.kind in "iufb" and not is_year) or not len(cells):
        return None
    texts = Texts(strings(["", *map(str, cells)]), ",")
    line = dates_in(texts, np.arange(1, len(texts)), None)
    if line is None or np.isnat(line.days).any():
        return None
    if line.ambiguous and not line.is_regular:
        raise InputError(
            f"The date {line.ambiguous!r} can be read in two orders. Convert the dates with "
            "pandas.to_datetime, or pass the table through read_counts."
        )
    return line.days


def _placed(days: Days, period: str | None) -> tuple[Calendar, Ints]:
    """The calendar, and each row's period in it."""
    calendar = Calendar.of(days, period or Timeline(days, "day").unit)
    times = calendar.times(days)
    distinct, rows = np.unique(times, return_counts=True)
    if rows.max() > 1:
        raise InputError(
            f"{calendar.label(distinct[rows.argmax()])} has {rows.max()} rows, and a series has "
            "one for each period. Add them up; or, for periods shorter than a day, drop the dates "
            "and state the season."
        )
    steps = np.diff(distinct)
    if len(times) < _LEAST_FILLED * (times.max() + 1) or (len(steps) > 2 and steps.min() > 1):
        raise InputError(
            f"The dates are {np.median(steps):g} {calendar.period}s apart, which is no day, week, "
            "month, quarter or year. Count by one of those; or drop the dates, and state the "
            "season."
        )
    return calendar, times


def _checked_exposure(exposure: Any, names: tuple[str, ...], shape: tuple[int, ...]) -> Floats:
    if set(map(str, getattr(exposure, "columns", ()))) & set(names):
        exposure = rows_by_name(exposure, names, "exposure")[0]
    rows = checks.float_array(exposure, "The exposure")
    if rows.shape == shape[:1]:
        rows = rows[:, None]
    if rows.shape not in (shape, (shape[0], 1), shape[1:]):
        raise InputError(
            f"The exposure has the shape {rows.shape}. Give one number for each of the {shape[0]} "
            f"periods, one for each of the {shape[1]} components, or both."
        )
    for value in rows[(rows < 0) | np.isinf(rows)]:
        raise InputError(f"An exposure is {value:g}. It must be finite, and 0 or more.")
    return np.array(np.broadcast_to(rows, shape))
