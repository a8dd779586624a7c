"""A high least sum that some coupling of the tails attains, by the rearrangement algorithm."""

from typing import Any

import numpy as np

from extremal.risk.bounds.tails import Tail
from extremal_solvers.runtime.arrays import Floats

# Each tail is cut into equal parts, as many as this allows over all the tails. The attained value
# falls short by about (number of tails) / (4 · parts).
_MOST_VALUES, _LEAST_PARTS, _MOST_PARTS = 2**21, 2**11, 2**16
# A coarse arrangement is the start for one with this many times the parts.
_FIRST_PARTS, _REFINEMENT = 2**8, 4
_MOST_SWEEPS, _SETTLED = 8, 2e-5


def rearranged(tails: list[Tail]) -> float:
    """Each tail's parts are put in the reverse order of the others' sum, until nothing improves.

    A part stands for its lowest quantile, so the least sum of a row is attained.
    """
    most = int(np.clip(_MOST_VALUES // len(tails), _LEAST_PARTS, _MOST_PARTS))
    # Not random, but scattered: each column steps through the rows by its own odd stride.
    strides = 2 * (np.arange(len(tails)) * 0.618 % 1 * _FIRST_PARTS / 2).astype(int) + 1
    ranks = np.arange(_FIRST_PARTS) * strides[:, None] % _FIRST_PARTS
    while True:
        parts = ranks.shape[1]
        falling = np.array([tail(np.arange(1, parts + 1) / parts) for tail in tails])
        # A quantile that is not known is at least the last that is.
        largest = np.where(np.isfinite(falling), falling, -np.inf).max(axis=1, keepdims=True)
        least = _sweep(np.minimum(falling, largest), ranks)
        if 2 * parts > most:
            return least
        factor = min(_REFINEMENT, most // parts)
        # Neighbouring columns split a row in opposite orders, which keeps its sum level.
        within = np.where(
            np.arange(len(tails))[:, None] % 2, np.arange(factor), np.arange(factor)[::-1]
        )
        ranks = (factor * ranks[:, :, None] + within[:, None]).reshape(len(tails), -1)


def _sweep(falling: Floats, ranks: Any) -> float:
    """Improve `ranks`, each tail's part in each row, and give the least sum of a row."""
    values = np.take_along_axis(falling, ranks, axis=1)
    sums = values.sum(axis=0)
    for _ in range(_MOST_SWEEPS):
        before = sums.min()
        for own, own_ranks, own_falling in zip(values, ranks, falling, strict=True):
            sums -= own
            order = np.argsort(sums)
            own[order], own_ranks[order] = own_falling, np.arange(len(order))
            sums += own
        if sums.min() - before <= _SETTLED * abs(before):
            break
    return float(values.sum(axis=0).min())
