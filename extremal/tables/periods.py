"""Whether numbers count time (years, stamps, a run, a cycle) rather than events."""

from collections.abc import Sequence

import numpy as np
import scipy

from extremal.tables import hints
from extremal.tables.dates import FIRST_YEAR, LAST_YEAR, moments
from extremal.tables.numbers import readings
from extremal.tables.timeline import SERIAL_DAYS, stamped_dates
from extremal_solvers.runtime.arrays import Floats

#: Counts that follow a pattern less often than this are not counts.
_NO_CHANCE = 1e-6
_MOSTLY = 0.7
# A short table may count up by chance.
_TELLING_ROWS = 8
_LEAST_ROWS = 5
_CALENDAR_STEPS = ((7, 7), (28, 31), (89, 92), (365, 366))
_CYCLE_ENDS = (12, 23, 24, 28, 29, 30, 31, 52, 53)
_LARGEST = {"quarter": 4, "month": 12, "week": 53}


def period_pattern(values: Floats, heading: str, *, leading: bool) -> str | None:
    """The pattern, "doubtful", or None for counts. No counts stand left of a `leading` column."""
    unit, steps = hints.period_unit(heading), np.diff(values)
    if (values % 1).any():  # Such as 2021.25.
        is_even = len(steps) > 1 and steps[0] != 0 and np.ptp(steps) < 0.1 * abs(steps[0])
        return "run" if is_even and (unit or _in_years(values)) else None
    if years := _years(values, unit == "year" or "year" in heading.lower(), leading):
        return years
    if (len(values) > 2 or unit) and stamped_dates(values) is not None:
        return "stamps"
    if _are_serial_days(values, unit):
        return "serial days"
    is_plain = hints.is_plain_order(heading)
    if stepping := _stepping(values, hinted=bool(unit) or is_plain, leading=leading):
        return stepping
    if unit and len(values) >= _TELLING_ROWS and ((steps > 0).all() or (steps < 0).all()):
        return "run"  # Such as the days since an outbreak began.
    if is_plain and len(values) > 3 and (steps > 0).all():
        # Counts that trend rise in every row only if they rise steeply, or the rows are few.
        if (
            steps.max() <= 5 * steps.min() + 2
            and steps.min() <= 10
            and (leading or len(values) >= _TELLING_ROWS)
        ):
            return "run"
        if leading:
            return "doubtful"
    if _are_blocks(steps, hinted=is_plain):
        return "blocks"
    if (
        len(values) >= (_LEAST_ROWS if leading else _TELLING_ROWS)
        and steps[0]
        and not np.ptp(steps)
    ):
        return "run" if values.min() > 1e8 else "doubtful"  # Seconds since 1970, or 5, 10, 15, …
    return None


def divides_years(years: Floats, values: Floats, heading: str) -> bool:
    """Whether `values` are the halves, quarters, months or weeks of years that repeat."""
    given = ~np.isnan(years) & ~np.isnan(values)
    years, values = years[given], values[given]
    if len(values) < 3 or values.min() < 1 or (values % 1).any():
        return False
    if (unit := hints.period_unit(heading)) in ("quarter", "month", "week"):
        return bool(values.max() <= _LARGEST[unit])
    parts = next((parts for parts in (2, 4, 12, 52, 53) if values.max() <= parts), None)
    if parts is None:
        return False
    periods = parts * years + values
    distinct, rows = np.unique(periods, return_counts=True)
    in_order = np.mean(np.abs(np.diff(periods)) <= 1) >= _MOSTLY and _is_one_way(periods)
    is_dense = len(distinct) >= max(4, 0.8 * (np.ptp(distinct) + 1))
    return bool(is_dense and (in_order or not np.ptp(rows)))


def goes_to_and_fro(values: Floats) -> bool:
    """With repeats, and in no order or cycle, as counts do and periods do not."""
    has_repeats = len(set(values)) < len(values)
    return has_repeats and not _is_one_way(values) and len(set(np.diff(values))) > 3


def _is_one_way(values: Floats) -> bool:
    """In order, but for a fresh start now and then, as for each component of a long table."""
    steps = np.diff(values)
    return bool(min(np.sum(steps > 0), np.sum(steps < 0)) <= 0.25 * np.count_nonzero(steps))


def are_periods(cells: Sequence[str], *, numbered: bool = False, years_only: bool = False) -> bool:
    """Whether a row's cells, but for a corner and some totals, are dates, years or stamps.

    With `numbered`, so is a run such as 1, 2, 3, …. With `years_only`, two dates are enough.
    """
    filled = [cell for cell in cells if cell][:2000]
    numbers = np.array([max(found.values()) for found in map(readings, filled) if found])
    dated = {cell for cell in filled if moments(cell)}
    if len(dated) >= max(2, (len(filled) - 2) * _MOSTLY):
        return True
    if len(numbers) < max(2, (len(filled) - 3) * _MOSTLY):
        return False
    pattern = period_pattern(numbers, "", leading=True)
    if len(numbers) == 2 and not years_only:
        return _in_years(numbers) and abs(numbers[1] - numbers[0]) == 1
    return pattern in ("years", "stamps", "serial days") or (
        pattern in ("run", "cycle") and (numbered or numbers.min() > 1000)
    )


def _in_years(values: Floats) -> bool:
    return bool(values.min() >= FIRST_YEAR and values.max() <= LAST_YEAR)


def _years(values: Floats, hinted: bool, leading: bool) -> str | None:
    if not _in_years(values):
        return None
    steps = np.diff(values)
    if hinted:
        return "years"
    if len(values) < 3:
        return "years" if leading and np.abs(steps).tolist() == [1] else None
    in_order = (steps >= 0).all() or (steps <= 0).all()
    in_step = abs(steps[0]) in (0, 1, 5, 10)
    is_slow = np.mean(np.abs(steps) <= 1) >= _MOSTLY
    if (len(set(steps)) == 1 and (in_step or len(values) > 3)) or (
        is_slow and (in_order or len(values) >= _LEAST_ROWS)
    ):
        return "years"
    # Counts near 2,000 vary by 45 or more. Years in any order are far closer together.
    chance = scipy.special.chdtr(len(steps), len(values) * values.var() / values.mean())
    if chance < 1e-3 and values.std() < 12 and values.max() < 2050 and (leading or len(values) > 3):
        consecutive = len(set(values)) == np.ptp(values) + 1
        return "years" if leading or consecutive or in_order else "doubtful"
    return None


def _are_serial_days(values: Floats, unit: str | None) -> bool:
    """A spreadsheet's dates, which have lost their format."""
    if values.min() < SERIAL_DAYS[0] or values.max() > SERIAL_DAYS[1]:
        return False
    steps = np.diff(np.unique(values))
    on_calendar = any(((low <= steps) & (steps <= high)).all() for low, high in _CALENDAR_STEPS)
    return unit == "date" or (len(steps) > 2 and on_calendar)


def _stepping(values: Floats, *, hinted: bool, leading: bool) -> str | None:
    """Steps of one, up or down, that may start again as months do."""
    size, low, high, steps = len(values), values.min(), values.max(), np.diff(values)
    if size < 4 or low == high:
        return None
    direction = 1 if np.count_nonzero(steps == 1) >= np.count_nonzero(steps == -1) else -1
    restarts = (steps == direction * (low - high)) & (low in (0, 1))
    hits = (steps == direction) | restarts
    if hits.mean() < _MOSTLY:
        return None
    pattern = "run" if (direction * steps > 0).all() else "cycle"
    if hinted and np.mean(steps == direction) >= (_MOSTLY if leading or size > 6 else 1):
        return pattern
    is_untied = high - low > 1 and np.mean(steps == 0) < 0.05  # Sorted counts have ties.
    by_chance = max(min(0.25, (4 * np.pi * abs(values.mean()) + 1) ** -0.5), 1 / len(set(values)))
    chance = scipy.special.bdtrc(hits.sum() - 1, size - 1, by_chance)
    if chance < _NO_CHANCE and (hits.all() or is_untied):
        return pattern
    if not hits.all():
        return None
    if hinted and high - low > 1:
        return pattern
    if size < _LEAST_ROWS or (pattern == "cycle" and high - low < 3):
        return None
    usual = pattern == "run" or high in _CYCLE_ENDS or (values[0] == 1 and high in (4, 7))
    if size >= _TELLING_ROWS:
        return pattern if leading or usual else "doubtful"
    if leading:
        return pattern if usual else "doubtful" if (low, high) == (1, 4) else None
    return "doubtful" if pattern == "run" and low <= 1 else None


def _are_blocks(steps: Floats, *, hinted: bool) -> bool:
    """Such as 1, 1, 1, 2, 2, 2, …: the years of quarterly data, counted from one."""
    ends = np.flatnonzero(steps)
    if len(ends) == len(steps) or (steps[ends] != 1).any() or len(ends) < (1 if hinted else 2):
        return False
    lengths = np.diff(ends, prepend=-1, append=len(steps))
    even = (lengths[:-1] == lengths[0]).all() and lengths[-1] <= lengths[0]
    return bool(even and lengths[0] > 1 and len(steps) >= (5 if hinted else 11))
