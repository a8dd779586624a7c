"""The tables of several marginals, as the rows of one array."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from extremal_solvers.runtime.arrays import Floats, Ints

# Entries in a block of tables: a quarter of a megabyte, so that a few such arrays stay in cache.
_BLOCK_ENTRIES = 2**15


class Tables(NamedTuple):
    """A short table is padded with its last value and its last score, at a probability of 0."""

    #: Which of the laws that were asked for these are.
    rows: Ints
    values: Floats
    probabilities: Floats
    #: The values or the mid-ranks, standardised.
    scores: Floats


class Cells(NamedTuple):
    """For each of some values, its log-probability and the range of normal scores that gives it."""

    log_masses: Floats
    lows: Floats
    highs: Floats


def by_width(widths: Ints) -> Iterator[Ints]:
    """Positions in blocks of similar width, so that little of a block is padding."""
    order = np.argsort(-widths, kind="stable")
    start = 0
    while start < len(order):
        stop = start + max(_BLOCK_ENTRIES // int(widths[order[start]]), 1)
        yield order[start:stop]
        start = stop
