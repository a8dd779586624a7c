"""What no synthetic row may hold: a broken order, or a structural zero.

A *structural zero* is a combination that the table lacks though chance would have given it many
times, such as a child with an income. Each is a box: one value of a column, and a range of another.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from extremal.data.imitation.orders import Order
from extremal_solvers.runtime.arrays import Floats, Mask
from extremal_solvers.runtime.kernels import Kernel

# Independent columns would leave a box empty with the chance exp(−20), or 2e-9.
_EVIDENCE = 20
# A value has limits of its own if it has this share of the rows, which bounds the work.
_COMMON = 0.01


@dataclass(frozen=True)
class Limits:
    orders: Sequence[Order]
    #: Each row has a component and the two ends of its closed range; and then the same for another.
    boxes: Floats

    @classmethod
    def of(
        cls, values: Floats, orders: Sequence[Order], is_free: Mask, is_nominal: Mask
    ) -> "Limits":
        """Only components that are not `is_free` have structural zeros."""
        boxes = list(_empty_boxes(values, np.flatnonzero(~is_free), is_nominal))
        return cls(orders, np.array(boxes).reshape(-1, 6))

    def may_break(self, j: int, lows: Floats, highs: Floats) -> Mask:
        """The rows in which component j could break a limit, if each cell is within its range.

        A gap, or a cell that is not drawn yet, is NaN and breaks none.
        """
        boxes = self.boxes[(self.boxes[:, 0] == j) | (self.boxes[:, 3] == j)]
        found = np.zeros(len(lows), dtype=bool)
        _mark_rows_in_boxes(lows, highs, boxes, found)
        for lesser, greater in (order for order in self.orders if j in order):
            found |= highs[:, lesser] > lows[:, greater]
        return found


def _empty_boxes(values: Floats, members: np.ndarray, is_nominal: Mask) -> Iterator[list[float]]:
    table = values[:, members]
    given = np.maximum(np.count_nonzero(~np.isnan(table), axis=0), 1)
    order = np.argsort(table, axis=0)
    in_order = np.take_along_axis(table, order, axis=0)
    # For each cell, the shares of its column that are below it and above it.
    below, above = np.full((2, *table.shape), np.nan)
    for k, column in enumerate(in_order.T):
        column, rows = column[: given[k]], order[: given[k], k]
        below[rows, k] = np.searchsorted(column, column) / given[k]
        above[rows, k] = 1 - np.searchsorted(column, column, "right") / given[k]
    below[np.isnan(table)] = above[np.isnan(table)] = np.nan
    nominal = np.flatnonzero(is_nominal[members]).tolist()
    shares = {k: np.bincount(in_order[: given[k], k].astype(int)) / given[k] for k in nominal}

    for a, column in zip(members, table.T, strict=True):
        seen, times = np.unique(column[~np.isnan(column)], return_counts=True)
        for value in seen[times >= _COMMON * len(table)]:
            rows = np.flatnonzero(column == value)
            own = table[rows]
            sizes = np.count_nonzero(~np.isnan(own), axis=0) * (members != a)
            for outside, sign in (below, -1), (above, 1):
                is_empty = _is_telling(sizes, np.fmin.reduce(outside[rows], axis=0))
                for k in np.flatnonzero(is_empty & ~is_nominal[members]).tolist():
                    edge = np.nextafter(sign * np.nanmax(sign * own[:, k]), sign * np.inf)
                    yield [a, value, value, members[k], *sorted([edge, sign * np.inf])]
            for k in nominal:
                is_empty = _is_telling(sizes[k], shares[k])
                is_empty[own[~np.isnan(own[:, k]), k].astype(int)] = False
                for word in np.flatnonzero(is_empty).tolist():
                    yield [a, value, value, members[k], word, word]


def _is_telling(rows: np.ndarray, shares: Floats) -> Mask:
    """Whether so many rows would hardly all miss a part that has this share."""
    return np.asarray(-rows * np.log1p(-np.minimum(shares, 0.999)) > _EVIDENCE)


@Kernel
def _mark_rows_in_boxes(lows: Floats, highs: Floats, boxes: Floats, found: Mask) -> None:
    for box in boxes:
        a, b = int(box[0]), int(box[3])
        for row in range(len(lows)):
            has_first = (highs[row, a] >= box[1]) & (lows[row, a] <= box[2])
            found[row] |= has_first & (highs[row, b] >= box[4]) & (lows[row, b] <= box[5])
