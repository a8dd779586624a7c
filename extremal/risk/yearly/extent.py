"""The time that a log covers, which only its first and last losses show."""

import numpy as np

from extremal.support.calendar import Calendar, Days
from extremal_solvers.runtime.arrays import Floats

# A period is cut short if its empty end usually has this many losses. A Poisson count misses as
# many once in 400 times.
_LEAST_MISSED = 6
# Fewer whole periods cannot show what is usual.
_LEAST_WHOLE = 3


def unseen_periods(calendar: Calendar, days: Days, span: int) -> int:
    """How many empty periods the log is taken to have beyond the `span` of its table.

    If n losses fall evenly in a time T, the first and the last are R apart, with R/T ~ Beta(n − 1,
    2). So n/R overstates the rate, and (n − 2)/R does not: T is taken as R·n/(n − 2).
    """
    size = len(days)
    between = np.ptp(calendar.times(days))
    length = between * size / max(size - 2, 1)
    return max(round(length - span), 0)


def coverage_of(calendar: Calendar, days: Days, span: int) -> Floats:
    """The share of each period that the log covers: 1, unless the first or last is cut short.

    The share is that of the other periods' losses, and not of the days. So neither a season nor
    dates that only name a period pass for a gap.
    """
    coverage = np.ones(span)
    times = calendar.times(days)
    is_inner = (times > 0) & (times < span - 1)
    if span - 2 < _LEAST_WHOLE or not is_inner.any():
        return coverage

    edges = calendar.days(np.arange(span + 1))
    lengths = np.diff(edges).astype(float)[times]
    starts = (days - edges[times]).astype(float) / lengths
    ends = starts + 1 / lengths
    first, last = days.argmin(), days.argmax()
    for loss, is_outside in (first, ends <= starts[first]), (last, starts >= ends[last]):
        missed = np.count_nonzero(is_outside & is_inner) / (span - 2)
        if missed >= _LEAST_MISSED and not is_inner[loss]:
            coverage[times[loss]] = 1 - is_outside[is_inner].mean()
    return coverage
