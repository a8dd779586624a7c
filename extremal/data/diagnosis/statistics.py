"""What is compared between the data and a model, each on tables × rows × components."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from extremal.calibration.copies import row_keys
from extremal_solvers.runtime.arrays import Floats, Ints, Mask
from extremal_solvers.runtime.threads import in_threads

# Pairs are compared among at most this many components, and orders in this many cells of pairs.
_MOST_PAIRED, _MOST_COMPARISONS = 60, 1_000_000
# The tail of the total is its mean over this share of the rows, those with the largest totals.
TAIL = 0.05


@dataclass(frozen=True)
class ReferenceSample:
    """A large sample of the model. It fixes ranks and cuts, so every table is measured alike."""

    rows: Floats
    #: The same, with NaN for the model's own gaps.
    shown: Floats
    #: The components that are numbers, and not categories.
    is_numeric: Mask
    #: Those of them that are no words either, such as low and high, and so may be in order.
    is_comparable: Mask
    #: The components that say where a column is missing.
    is_flag: Mask
    #: Whether the numbers are counts, which can be added as they are.
    are_counts: bool
    #: Components × the points at which their distribution functions are compared.
    cuts: Floats

    @cached_property
    def paired(self) -> Ints:
        members = np.flatnonzero(~self.is_flag)
        places = np.linspace(0, len(members) - 1, min(len(members), _MOST_PAIRED))
        return np.asarray(members[np.unique(places.round().astype(int))])

    @cached_property
    def _mid_ranks(self) -> list[tuple[Floats, Floats]]:
        """Each component's values, and their mid-ranks from −½ to ½."""
        found = (np.unique(column, return_counts=True) for column in self.rows.T)
        return [(seen, (np.cumsum(times) - times / 2) / times.sum() - 0.5) for seen, times in found]

    def ranks(self, tables: Floats) -> Floats:
        """Mid-ranks in the reference, of the components that need them. A gap is central."""
        ranks, known = np.zeros((tables.shape[2], *tables.shape[:2])), self._mid_ranks

        def fill(j: int) -> None:
            ranks[j] = np.nan_to_num(np.interp(tables[:, :, j], *known[j]))

        added = np.flatnonzero(self.is_numeric & (not self.are_counts))
        in_threads(fill, np.union1d(self.paired, added))
        return np.moveaxis(ranks, 0, 2)

    def totals(self, tables: Floats, ranks: Floats) -> Floats:
        """Of each row. Columns in different units are added by their ranks."""
        added = tables if self.are_counts else ranks
        return np.asarray(np.nansum(added[:, :, self.is_numeric], axis=2))

    def zeros(self, tables: Floats) -> Floats:
        """The number in each row."""
        return np.asarray((tables[:, :, self.is_numeric] == 0).sum(axis=2))

    def rank_correlations(self, ranks: Floats) -> Floats:
        """Tables × pairs. A pair with a constant column has 0."""
        ranks = ranks[:, :, self.paired]
        ranks = ranks - ranks.mean(axis=1, keepdims=True)
        lengths = np.linalg.norm(ranks, axis=1, keepdims=True)
        ranks = np.ascontiguousarray(ranks / np.where(lengths > 1e-9, lengths, np.inf))
        first, second = np.triu_indices(len(self.paired), 1)
        return np.asarray((ranks.transpose(0, 2, 1) @ ranks)[:, first, second])

    @cached_property
    def breaches(self) -> tuple[Ints, Ints, Floats]:
        """The pairs whose order Xᵢ ≤ Xⱼ the model breaks, but not mostly; and how often it does."""
        numeric = self.paired[self.is_comparable[self.paired]]
        columns = self.shown[:, numeric].T
        shares = np.array([(column > columns).mean(axis=1) for column in columns]).reshape(
            len(numeric), -1
        )
        i, j = np.nonzero((shares > 0) & (shares <= shares.T))
        return numeric[i], numeric[j], shares[i, j]

    def kept_orders(self, tables: Floats) -> Floats:
        """Tables × pairs: how often the model breaks each order that the table keeps, or else 0."""
        lesser, greater, shares = self.breaches
        rows = tables[:, : _MOST_COMPARISONS // len(shares)]
        kept = np.zeros((len(tables), len(shares)))
        for own, table in zip(kept, rows, strict=True):
            # Most orders break within a few rows, and need no further look.
            left = np.flatnonzero(~(table[:20, lesser] > table[:20, greater]).any(axis=0))
            left = left[~(table[:, lesser[left]] > table[:, greater[left]]).any(axis=0)]
            own[left] = shares[left]
        return kept


def tail_mean(totals: Floats) -> Floats:
    count = max(1, round(TAIL * totals.shape[1]))
    return np.asarray(np.sort(totals, axis=1)[:, -count:].mean(axis=1))


def distinct_share(tables: Floats) -> Floats:
    keys = np.sort(row_keys(tables), axis=1)
    return np.asarray((1 + (np.diff(keys, axis=1) != 0).sum(axis=1)) / keys.shape[1])


def correlation_in_time(totals: Floats) -> tuple[Floats, Floats]:
    """The rank correlation of each period's total with the next one's, and with time."""
    ranks = scipy.stats.rankdata(totals, axis=1) - (totals.shape[1] + 1) / 2
    times = np.arange(totals.shape[1]) - (totals.shape[1] - 1) / 2
    squares = np.maximum((ranks**2).sum(axis=1), 1e-300)
    serial = (ranks[:, 1:] * ranks[:, :-1]).sum(axis=1) / squares
    return serial, ranks @ times / np.sqrt(squares * (times @ times))
