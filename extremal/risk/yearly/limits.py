"""Limits that cut losses off: finding one in a log, and what they leave of a law."""

import math

import numpy as np

from extremal.risk.severity.base import Panels, Severity
from extremal.risk.severity.sample import LossSample
from extremal_solvers.runtime.arrays import Floats

# Two or three equal amounts at the top may be a round estimate, or a row entered twice.
_LEAST_HEAP = 4
# Rounding makes ties too, but as many just below the top. So a limit must be more than twice as
# frequent as each of the next few amounts.
_NEIGHBOURS, _HEAP_RATIO = 5, 2


def apparent_limit(amounts: Floats) -> float:
    """The largest amount, if losses heap up there; otherwise infinity."""
    values, times = np.unique(amounts[amounts > 0], return_counts=True)
    if len(values) <= _NEIGHBOURS or times[-1] < _LEAST_HEAP:
        return math.inf
    usual = times[-1 - _NEIGHBOURS : -1].max()
    return float(values[-1]) if times[-1] > _HEAP_RATIO * usual else math.inf


class Limits:
    """The law of the limit L on a loss X. The log records min(X, L).

    It is Kaplan and Meier's estimate with the roles swapped: a loss that was cut off shows its
    limit, and any other shows only that its limit was higher.
    """

    def __init__(self, sample: LossSample) -> None:
        self._values, times = np.unique(sample.amounts[sample.censored], return_counts=True)
        larger = len(sample) - np.searchsorted(sample.amounts, self._values, side="right")
        self._survival = np.append(1, np.cumprod(larger / (larger + times)))

    def sf(self, x: Floats) -> Floats:
        """P(L > x)."""
        return self._survival[np.searchsorted(self._values, x, side="right")]

    def recorded_isf(self, law: Severity, tails: Floats) -> Floats:
        """Quantiles of min(X, L), as fine as the falling `tails` are."""
        whole: Floats = law.isf(tails)
        if not len(self._values):
            return whole
        points = np.union1d(whole, self._values)
        above = law.sf(points) * self.sf(points)
        first = np.searchsorted(-above, -tails * (1 + 1e-9))
        return points[np.minimum(first, len(points) - 1)]

    def recorded_mean(self, law: Severity) -> float:
        """E min(X, L). If X has no mean it is infinite, so that no limit hides that."""
        if not len(self._values) or law.mean() == math.inf:
            return law.mean()
        between = Panels(law).integrals(np.append(0, self._values))
        beyond = law.mean() - between.sum()
        return float(self._survival @ np.append(between, beyond))
