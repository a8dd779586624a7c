"""Any table of counts as consecutive periods, with its gaps made explicit."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.marginals.fitting import check_are_counts, frame_values
from extremal.series.inputs import Periods
from extremal.series.observed import frame_and_days, rows_by_name, rows_of_periods, times_of
from extremal.support import checks
from extremal.support.calendar import Calendar, Days
from extremal.tables.count_table import CountTable
from extremal.tables.counts.read import read_table_of_counts
from extremal.tables.frames import is_frame
from extremal.tables.labels import are_positions, by_row_label, order_by_name
from extremal.tables.options import ReadOptions
from extremal.tables.timeline import Timeline
from extremal.tables.typed import as_frame, with_dates_apart
from extremal_solvers.runtime.arrays import Floats, Ints

# With fewer of its periods filled, a table is one of events or of visits, and no series.
_LEAST_FILLED = 0.2


def as_periods(data: Any, exposure: Any = None, *, are_counts: bool = True) -> Periods:
    """From a `CountTable`, a path, a frame with dates in its index or a column, or an array."""
    if isinstance(data, str | os.PathLike):
        data = read_table_of_counts(data, ReadOptions(), "series")
    period = None
    if isinstance(data, CountTable):
        frame, days, period, at_risk = data.to_frame(), data._days, data.period, data.exposure
        counts = data.counts.astype(float)
    else:
        frame, days = with_dates_apart(as_frame(_as_table(data)))
        if isinstance(exposure, str):
            column = checks.choice(exposure, list(frame.columns), "exposure")
            frame, exposure = frame.drop(columns=column), frame[column].to_numpy(float)
        if not len(frame):
            raise InputError("The table has no rows. Give one for each period.")
        counts, at_risk = frame_values(frame), None
    names = tuple(map(str, frame.columns))
    if len(set(names)) < len(names) or not names:
        raise InputError("The table needs a column for each component, with its own name.")
    if are_counts:
        check_are_counts(counts, names)
    calendar, times = (None, np.arange(len(frame))) if days is None else _placed(days, period)
    if exposure is not None:
        aligned = _aligned_exposure(exposure, frame, calendar, times)
        at_risk = _checked_exposure(aligned, counts.shape)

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


def _aligned_exposure(exposure: Any, frame: Any, calendar: Calendar | None, times: Ints) -> Any:
    """In the order of the frame's rows and columns, as far as it has labels or dates to tell."""
    names = tuple(map(str, frame.columns))
    by_component = None if is_frame(exposure) else _by_component(exposure, names)
    if by_component is not None:
        return np.tile(by_component, (len(frame), 1))
    table, days = frame_and_days(exposure, "The exposure")
    if not is_frame(table):
        return table
    if days is not None and calendar is not None:
        own_times = times_of(days, calendar, "the exposure")
        table = table.iloc[rows_of_periods(own_times, times, calendar, "the exposure")]
    else:
        table = _by_position_or_label(table, days, frame)
    return table if table.shape[1] == 1 else rows_by_name(table, names, "The exposure")[0]


def _by_component(exposure: Any, names: tuple[str, ...]) -> list[Any] | None:
    """A dict, or a Series that names a component, has one number for each."""
    labels = map(str, exposure.keys()) if hasattr(exposure, "keys") else ()
    if isinstance(exposure, Mapping) or (set(labels) & set(names) and checks.by_label(exposure)):
        return [
            checks.non_negative(own, "A component's exposure")
            for own in checks.one_each(exposure, names, "exposure")
        ]
    return None


def _by_position_or_label(exposure: Any, days: Days | None, frame: Any) -> Any:
    """Where the exposure and the table do not both have dates."""
    if days is not None and (np.diff(days).astype(int) <= 0).any():
        raise InputError(
            "The exposure's dates do not run forwards, and the table has none to match them with. "
            "Give the table its dates, or put both in order."
        )
    exposure = by_row_label(exposure, frame.index)
    own, wanted = (list(map(str, table.index)) for table in (exposure, frame))
    if days is None and own != wanted and not (are_positions(own) or are_positions(wanted)):
        return exposure.iloc[order_by_name(own, wanted, "The exposure")]
    return exposure


def _checked_exposure(exposure: Any, shape: tuple[int, ...]) -> Floats:
    rows = checks.float_array(exposure, "The exposure")
    if rows.shape == shape[:1]:
        rows = rows[:, None]
    is_for_periods = rows.shape == (shape[0], 1)
    if rows.shape == (shape[1], 1) and not is_for_periods:
        rows = rows[:, 0]
    if rows.shape not in (shape, (shape[0], 1), shape[1:]):
        raise InputError(
            f"The exposure has the shape {rows.shape}. Give one number for each of the {shape[0]} "
            f"periods, one for each of the {shape[1]} components, or both."
        )
    for value in rows[(rows < 0) | np.isinf(rows)]:
        raise InputError(f"An exposure is {value:g}. It must be finite, and 0 or more.")
    return np.array(np.broadcast_to(rows, shape))
