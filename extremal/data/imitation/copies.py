"""Keep out of the pool the real rows that few people share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from extremal.calibration.copies import repeated_share, row_keys
from extremal.data.imitation.bins import Bins
from extremal.data.imitation.holders import FEW, holders_of
from extremal_solvers.runtime.arrays import Floats, Ints, Mask

# A row is likely if independent columns would give it so many times in a table of the same size.
# On a table of six small counts, samples are then real rows as often as fresh rows are.
_LIKELY = 0.25


@dataclass(frozen=True)
class RareRows:
    """Rows are compared on the components `compared`, with NaN for a gap."""

    real: Floats
    #: As the guards left them. Those differ from real rows only in their last digits.
    guarded: Floats
    compared: Mask
    #: The share of all the real rows that equal another, as a fresh one would.
    repeated: float

    @classmethod
    def of(cls, real: Floats, guarded: Floats, people: Ints, compared: Mask) -> "RareRows":
        def rare(rows: Floats) -> Floats:
            _, places, holders = holders_of(row_keys(rows[:, compared]), people)
            return rows[holders[places] < FEW]

        return cls(rare(real), rare(guarded), compared, repeated_share(real[:, compared]))

    def without_likely(self, bins: Sequence[Bins], rows: int, is_flag: Mask) -> "RareRows":
        """Without those that independent columns would give too, in a table of so many rows.

        Only the values that a row has count, and not its gaps.
        """

        def unlikely(table: Floats) -> Floats:
            expected = np.full(len(table), float(rows))
            for j in np.flatnonzero(self.compared & ~is_flag).tolist():
                shares = np.interp(
                    table[:, j], bins[j].values, bins[j].counts / bins[j].counts.sum()
                )
                expected *= np.nan_to_num(shares, nan=1)
            return table[expected < _LIKELY]

        return replace(self, real=unlikely(self.real), guarded=unlikely(self.guarded))

    def are_among(self, rows: Floats) -> Mask:
        rare = np.vstack([self.real, self.guarded])[:, self.compared]
        return np.isin(row_keys(rows[:, self.compared]), row_keys(rare))

    def share_bins_with(self, rows: Floats, bins: Sequence[Bins], is_pinned: Mask) -> Mask:
        """The rows that could become a real one, if each cell were drawn afresh in its bin."""
        possible = self.real
        for j in np.flatnonzero(self.compared & ~is_pinned).tolist():
            possible = possible[np.isin(possible[:, j], bins[j].values) | np.isnan(possible[:, j])]

        def keys(table: Floats) -> Ints:
            binned = table.copy()
            for j in np.flatnonzero(~is_pinned).tolist():
                binned[:, j] = np.where(np.isnan(table[:, j]), np.nan, bins[j].numbers(table[:, j]))
            return row_keys(binned[:, self.compared])

        return np.isin(keys(rows), keys(possible)) if len(possible) else np.zeros(len(rows), bool)
