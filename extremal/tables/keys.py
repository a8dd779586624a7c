"""Columns of codes as keys: which rows go together."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from extremal_solvers.runtime.arrays import Ints


def group_ids(keys: Sequence[Ints]) -> Ints:
    """A number for each row's combination of keys, from 0 in the order of first appearance."""
    ids = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        size = int(key.max()) + 1
        if (int(ids.max()) + 1) * size >= 2**63:
            ids = pd.factorize(ids)[0]
        ids = ids * size + key.astype(np.int64)
    return np.asarray(pd.factorize(ids)[0])


def group_count(keys: Sequence[Ints]) -> int:
    return int(group_ids(keys).max()) + 1


def first_rows(ids: Ints) -> Ints:
    """The row at which each of `group_ids` first appears."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(ids), prepend=-1))


def filled_down(codes: Ints) -> Ints:
    """Each blank takes the cell above it."""
    if codes.all():
        return codes
    return codes[np.maximum.accumulate(np.where(codes != 0, np.arange(len(codes)), 0))]
