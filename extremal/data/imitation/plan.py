"""What is decided about a table before any row is drawn, and what every row must then satisfy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from extremal.couplings.frame_format import FrameFormat
from extremal.data.imitation.orders import Order
from extremal.data.imitation.rules import Rules
from extremal.data.relations import Relations
from extremal_solvers.runtime.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Plan:
    names: list[str]
    format: FrameFormat
    #: Of the correlations that are kept.
    kind: str
    #: The components that are drawn apart from the rest of the row.
    is_apart: Mask
    orders: Sequence[Order]
    relations: Relations
    rules: Rules
    #: By the target of a sum: the extremes that one real row holds, which no sum may give away.
    lone_extremes: dict[int, Floats]

    @cached_property
    def flags(self) -> Ints:
        """For each component, the one that is 1 where it is missing; or −1.

        A flag that is drawn apart does not count, since its cell may yet be shown.
        """
        flags = self.format.flags(len(self.names))
        return np.where(self.is_apart[flags] & ~self.is_pinned[flags], -1, flags)

    def with_gaps(self, rows: Floats) -> Floats:
        return np.where((self.flags >= 0) & (rows[:, self.flags] == 1), np.nan, rows)

    @cached_property
    def is_nominal(self) -> Mask:
        return self.format.having("is_nominal", len(self.names))

    @cached_property
    def is_derived(self) -> Mask:
        """The components that the user's functions give, and the flags that only those have."""
        derived = self.rules.components(derived_only=True)
        results = [own.result for own in self.rules.derived]
        shared = {own.missing_flag for own in self.format.columns if own not in results}
        return np.isin(np.arange(len(self.names)), list(derived - shared))

    @cached_property
    def is_pinned(self) -> Mask:
        """The components whose cells are single values, since others depend on them exactly."""
        return np.isin(
            np.arange(len(self.names)), [*self.relations.members, *self.rules.components()]
        )

    def completed(self, rows: Floats) -> Mask:
        """Fill in the derived columns. Return the rows that are allowed."""
        is_allowed = self.rules.apply(rows, self.is_derived)
        shown = self.with_gaps(rows)
        for j, extremes in self.lone_extremes.items():
            is_allowed &= ~np.isin(shown[:, j], extremes)
        for lesser, greater in self.orders:
            is_allowed &= ~(shown[:, lesser] > shown[:, greater])
        return is_allowed
