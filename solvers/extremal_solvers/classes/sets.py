"""The convex sets in which a component's class means must lie."""

from typing import Protocol

import numpy as np

from extremal_solvers.arrays import Floats, Ints
from extremal_solvers.compiled import Kernel


class MeanSets(Protocol):
    def project(self, means: Floats, rows: slice) -> None:
        """Move these rows of `means`, in place, to the nearest points of their sets."""


class SignMeans:
    """The mean of a sign lies between −1 and 1."""

    def project(self, means: Floats, rows: slice) -> None:
        np.clip(means[rows], -1, 1, out=means[rows])


class Permutohedra:
    """Row j lies in the convex hull of the permutations of `bands[j]`, which is increasing.

    If those are the means of a marginal's n quantile bands, that is just when class laws exist
    that have these means and average to the marginal (Strassen's theorem).
    """

    def __init__(self, bands: Floats) -> None:
        self._bands = bands
        # Each row's order at the last projection. It changes little, which makes sorting cheap.
        self._orders = np.tile(np.arange(bands.shape[1], dtype=np.uint32), (len(bands), 1))

    def project(self, means: Floats, rows: slice) -> None:
        increasing = np.empty_like(means[rows])
        _sort_rows(means[rows], self._orders[rows], increasing)
        _subtract_isotonic(increasing, self._bands[rows], self._orders[rows], means[rows])


@Kernel
def _sort_rows(values: Floats, orders: Ints, out: Floats) -> None:
    """Update `orders` to sort each row, by a merge sort that skips what is already in order."""
    # Unsigned indices spare Numba its test for negative ones.
    n, one, shortest = np.uint64(values.shape[1]), np.uint64(1), np.uint64(16)
    spare_keys, spare_order = np.empty(n), np.empty(n, dtype=np.uint32)
    for row in range(len(values)):
        keys, order = out[row], orders[row]
        for i in range(n):
            index, at = order[i], np.uint64(i)
            key, run_start = values[row, index], at - at % shortest
            while at > run_start and keys[at - one] > key:
                keys[at], order[at] = keys[at - one], order[at - one]
                at -= one
            keys[at], order[at] = key, index
        run = shortest
        while run < n:
            start = np.uint64(0)
            while start + run < n:
                right = at = start + run
                stop = min(right + run, n)
                while at > start and keys[at - one] > keys[right]:
                    at -= one
                left, moved = np.uint64(0), right - at
                for i in range(moved):
                    spare_keys[i], spare_order[i] = keys[at + i], order[at + i]
                while left < moved and right < stop:
                    from_right = np.uint64(keys[right] < spare_keys[left])
                    ours, theirs = spare_order[left], order[right]
                    keys[at] = min(keys[right], spare_keys[left])
                    order[at] = theirs if from_right else ours
                    at, left, right = at + one, left + one - from_right, right + from_right
                while left < moved:
                    keys[at], order[at] = spare_keys[left], spare_order[left]
                    at, left = at + one, left + one
                start = stop
            run += run


@Kernel
def _subtract_isotonic(increasing: Floats, bands: Floats, orders: Ints, out: Floats) -> None:
    """The projection of sorted y is y less the isotonic regression of y − bands."""
    n, one = increasing.shape[1], np.uint64(1)
    sums, sizes = np.empty(n), np.empty(n)
    for row in range(len(increasing)):
        # Pool adjacent violators. The newest pool is kept out of the arrays, which is faster.
        pools, total, size = np.uint64(0), increasing[row, 0] - bands[row, 0], 1.0
        for i in range(1, n):
            gap = increasing[row, i] - bands[row, i]
            if gap * size > total:
                sums[pools], sizes[pools] = total, size
                pools, total, size = pools + one, gap, 1.0
                continue
            total, size = total + gap, size + 1
            while pools > 0 and sums[pools - one] * size >= total * sizes[pools - one]:
                pools -= one
                total, size = total + sums[pools], size + sizes[pools]
        sums[pools], sizes[pools] = total, size
        at = np.uint64(0)
        for pool in range(pools + one):
            shift = sums[pool] / sizes[pool]
            for _ in range(int(sizes[pool])):
                out[row, orders[row, at]] = increasing[row, at] - shift
                at += one
