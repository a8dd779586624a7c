"""VaR to about a percent, in a millisecond, for the hundreds of models that an interval needs.

A year is summed up by its *exceedance curve*: the mean number of losses above each amount. The
curves of the cells add up, so one transform serves them all.
The capital takes only ratios from these figures.
"""

import math
from typing import Any

import numpy as np

from extremal.risk.aggregate.grid import USABLE, Grid, size_for
from extremal.risk.aggregate.quantiles import locate
from extremal_solvers.runtime.arrays import Floats

_NODES, _FINE_NODES = 500, 3000
# Of the grid: as few as give VaR to a percent.
_POINTS_AN_EVENT, _LEAST_SIZE, _LARGEST_SIZE = 8, 2**10, 2**14
# Below this, the negative binomial's formula would lose more to rounding than it adds.
_LEAST_MIXING = 1e-6
# A grid reaches this far past a total that is read on it, since its end is the least accurate part.
_ROOM = 1.5


class QuickYear:
    def __init__(self, least: float, most: float, level: float, rate: float, mixing: float) -> None:
        """Losses are taken to lie between `least` and `most`. The count is Poisson, with a mean
        that has the relative variance `mixing`."""
        self.amounts: Floats = np.geomspace(least, most, _NODES)
        self._fine = np.geomspace(least, most, _FINE_NODES)
        self._level, self._mixing = level, mixing
        self._size = size_for(rate, _POINTS_AN_EVENT, _LEAST_SIZE, _LARGEST_SIZE)

    def value_at_risk(self, curve: Floats, level: float | None = None) -> float:
        """`curve` is given at `amounts`. VaR is infinite if it lies beyond them."""
        level = level or self._level
        if curve[-1] > 1 - level:
            return math.inf
        edges, heights, areas = self._integrated(curve)
        # One loss that is as rare as the level, and all the usual ones.
        rare = int(np.argmax(heights <= 1 - level))
        if not rare:
            return 0.0
        guess = edges[rare] + areas[rare] * (1 + 4 * math.sqrt(self._mixing))

        def quantile_on(length: float) -> float:
            totals, chances = self._distribution(edges, areas, length)
            return float(np.interp(level, chances, totals, right=np.inf))

        # The guess is seldom much too high, so no shorter grid is sought.
        quantile, _ = locate(quantile_on, guess / USABLE, least_share=0)
        return quantile

    def chance_below(self, curve: Floats, total: float) -> float:
        """That the year's total is less than this."""
        if total <= 0:
            return 0.0
        edges, _, areas = self._integrated(curve)
        totals, chances = self._distribution(edges, areas, _ROOM * total / USABLE)
        return float(np.interp(total, totals, chances).clip(0, 1))

    def _integrated(self, curve: Floats) -> tuple[Floats, Floats, Floats]:
        """Fine amounts from zero up, the curve at each, and its integral up to each."""
        logs = np.interp(np.log(self._fine), np.log(self.amounts), np.log(curve + 1e-300))
        edges, heights = np.append(0, self._fine), np.exp(np.append(logs[0], logs))
        areas = np.append(0, np.cumsum(np.diff(edges) * (heights[1:] + heights[:-1]) / 2))
        return edges, heights, areas

    def _distribution(self, edges: Floats, areas: Floats, length: float) -> tuple[Floats, Floats]:
        """Totals on a grid of this length, and the chance of staying at or below each."""
        grid = Grid(length, self._size)
        above = np.diff(np.interp(np.append(grid.points, length), edges, areas)) / grid.step
        exponent: Any = grid.transform(-np.diff(above, prepend=0))
        if self._mixing > _LEAST_MIXING:
            exponent = -np.log(1 - self._mixing * exponent) / self._mixing
        usable = int(USABLE * grid.size)
        masses = grid.inverse(np.exp(exponent))[:usable]
        chances = np.maximum.accumulate(np.cumsum(masses))
        return grid.points[:usable] + grid.step / 2, chances
