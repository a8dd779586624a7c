"""Group a marginal's values into bins, merging where least variance is lost."""

from dataclasses import dataclass

import numpy as np

from extremal.marginals.base import MarginalTable
from extremal_solvers.arrays import Floats, Ints

_MOST_BINS = 2000


@dataclass(frozen=True)
class Bins:
    masses: Floats
    #: The mean standardised value in each bin.
    scores: Floats
    #: The share of the variance that lies inside the bins.
    loss: float


class Binning:
    """Ward's hierarchy of neighbouring values, from which bins of any fineness are read off."""

    def __init__(self, table: MarginalTable) -> None:
        self._table = table
        starts = self._finest_starts()
        finest = self._bins(starts)
        masses, scores = finest.masses.copy(), finest.scores.copy()
        removed, losses = [], [finest.loss]
        self._starts = starts
        while len(starts) > 2:
            pooled = masses[:-1] + masses[1:]
            costs = masses[:-1] * masses[1:] / pooled * np.diff(scores) ** 2
            k = int(np.argmin(costs))
            scores[k] += (scores[k + 1] - scores[k]) * masses[k + 1] / pooled[k]
            masses[k] = pooled[k]
            removed.append(starts[k + 1])
            losses.append(losses[-1] + costs[k])
            starts = np.delete(starts, k + 1)
            masses, scores = np.delete(masses, k + 1), np.delete(scores, k + 1)
        self._removed, self._losses = np.array(removed, dtype=int), np.array(losses)

    def bins(self, loss: float) -> Bins:
        """The fewest bins that lose no more than this share of the variance, or else the most."""
        merges = max(int(np.searchsorted(self._losses, loss, side="right")) - 1, 0)
        return self._bins(np.setdiff1d(self._starts, self._removed[:merges]))

    def _finest_starts(self) -> Ints:
        """Every value, or for a long table the cube-root spacing that suits fine quantisers."""
        table = self._table
        if len(table.values) <= _MOST_BINS:
            return np.arange(len(table.values))
        need = np.cumsum(np.cbrt(table.probabilities * np.gradient(table.scores) ** 2))
        return np.unique(np.searchsorted(need, np.arange(_MOST_BINS) * need[-1] / _MOST_BINS))

    def _bins(self, starts: Ints) -> Bins:
        probabilities, values = self._table.probabilities, self._table.scores
        masses = np.add.reduceat(probabilities, starts)
        scores = np.add.reduceat(probabilities * values, starts) / masses
        inside = values - np.repeat(scores, np.diff(starts, append=len(values)))
        return Bins(masses, scores, float(probabilities @ inside**2))
