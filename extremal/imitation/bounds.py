"""Pairs of columns that lie on a bound of their correlation, such as an age and its age band.

A Gaussian copula of full rank would break such a pair. So where one of the two has few values,
the rows are sorted by those before they are grouped. Columns with the same ranks share a normal
variable.
"""

from typing import NamedTuple

import numpy as np

from extremal.couplings.bounds import bounds_of
from extremal.imitation.groups import GAP, LEAST_ROWS_IN_GROUP, renumbered
from extremal.marginals.components import Components
from extremal.support.correlations import sample_correlation
from extremal_solvers.arrays import Ints, Mask

# Two rare columns often reach a bound by chance, but not this many standard errors from zero.
_STANDARD_ERRORS = 6
_MOST_STRATA = 24


class Strata(NamedTuple):
    #: For each row. No group has rows of two.
    numbers: Ints
    #: Pairs of columns with the same ranks.
    twins: list[tuple[int, int]]


def stratify(positions: Ints, components: Components, is_flag: Mask) -> Strata:
    numbers: Ints = np.zeros(len(positions), dtype=np.int64)
    twins: list[tuple[int, int]] = []
    for flag in positions[:, is_flag].T:
        numbers = renumbered(2 * numbers + flag)
    complete = np.flatnonzero((positions != GAP).all(axis=0))
    if len(complete) < 2:
        return Strata(numbers, twins)
    found = sample_correlation(positions[:, complete], "spearman")
    lower, upper = bounds_of(components.select(complete.tolist()).of_kind("spearman"))
    is_on_bound = np.minimum(found - lower, upper - found) < 1e-12
    is_clear = np.abs(found) * np.sqrt(len(positions)) > _STANDARD_ERRORS
    for i, j in complete[np.argwhere(np.triu(is_on_bound & is_clear, 1))].tolist():
        coarser = min(positions[:, i], positions[:, j], key=np.max)
        finer = renumbered(numbers * (coarser.max() + 1) + coarser)
        is_free = finer.max() == numbers.max()
        if is_free or (
            finer.max() < _MOST_STRATA and np.bincount(finer).min() >= LEAST_ROWS_IN_GROUP
        ):
            numbers = finer
        elif np.array_equal(positions[:, i], positions[:, j]):
            twins.append((i, j))
    return Strata(numbers, twins)
