"""Each column's values in bins: a common value alone, and rare ones with their neighbours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from extremal.data.imitation.holders import FEW
from extremal_solvers.runtime.arrays import Floats, Ints

# A bin holds this share of the rows. Towards each end they shrink, down to the second share.
_SHARE, _LEAST_SHARE = 0.01, 0.0005
# In standard deviations.
_WIDEST_STEP = 0.1


@dataclass(frozen=True)
class Bins:
    #: The column's different values, and how many rows hold each.
    values: Floats
    counts: Ints
    #: The position of each bin's first value.
    starts: Ints

    @classmethod
    def of(cls, column: Floats, kind: str, *, are_words: bool) -> "Bins":
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if are_words or len(values) <= 2:
            return cls(values, counts, np.arange(len(values)))
        rows, below = counts.sum(), np.cumsum(counts) - counts
        to_the_end = np.minimum(below, rows - below)
        sizes = np.clip(to_the_end / 2, _LEAST_SHARE * rows, _SHARE * rows).clip(FEW)
        # Zero means "none", and is no neighbour of any other number.
        is_alone = (counts >= sizes) | (values == 0)
        opens_a_bin = is_alone | np.roll(is_alone | (np.diff(np.sign(values), append=0) != 0), 1)
        if kind == "pearson":  # An outlier's place in its row weighs on every correlation.
            opens_a_bin |= np.diff(values, prepend=0) > _WIDEST_STEP * np.nanstd(column)
        starts, held = [], np.inf
        for k, (count, size, opens) in enumerate(zip(counts, sizes, opens_a_bin, strict=True)):
            if opens or held >= size:
                starts.append(k)
                held = 0
            held += count
        return cls(values, counts, np.array(starts))

    @cached_property
    def lows(self) -> Floats:
        return self.values[self.starts]

    @cached_property
    def highs(self) -> Floats:
        return np.asarray(self.values[np.append(self.starts[1:], len(self.values)) - 1])

    @cached_property
    def shares(self) -> Floats:
        return np.asarray(np.add.reduceat(self.counts, self.starts) / self.counts.sum())

    @property
    def entropy_within(self) -> float:
        """Of a value, given its bin, in nats."""
        return float(scipy.stats.entropy(self.counts) - scipy.stats.entropy(self.shares))

    @property
    def variance_within(self) -> float:
        """The share of the normal scores' variance that lies within the bins."""
        sums = np.add.reduceat(self.counts * self.normal_scores(self.values), self.starts)
        return float(1 - ((sums / self.counts.sum()) ** 2 / self.shares).sum())

    def numbers(self, points: Floats) -> Ints:
        """The bin of each point. A new value joins the nearest, and NaN the last."""
        return np.searchsorted((self.highs[:-1] + self.lows[1:]) / 2, points)

    def in_twos(self) -> "Bins":
        return Bins(self.values, self.counts, self.starts[::2])

    def as_one(self) -> "Bins":
        return Bins(self.values, self.counts, self.starts[:1])

    def normal_scores(self, points: Floats) -> Floats:
        """Of the mid-ranks, standardised. A gap has 0."""
        middles = (np.cumsum(self.counts) - self.counts / 2) / self.counts.sum()
        scores = scipy.special.ndtri(middles)
        scores -= np.average(scores, weights=self.counts)
        scores /= np.sqrt(np.average(scores**2, weights=self.counts)) or 1
        return np.asarray(np.nan_to_num(np.interp(points, self.values, scores)))
