"""How often synthetic rows break a sum or a function that the real table keeps exactly."""

from collections.abc import Sequence

import numpy as np

from extremal.couplings.pool.sums import Sum
from extremal.data.monte_carlo import SLIGHT
from extremal.data.relations import Function, find_relations
from extremal.support.findings import Check, Picture
from extremal_solvers.runtime.arrays import Floats, Mask

# A table misses a breach that has this many expected cases once in 1,000 times.
_UNSEEN_CASES = 7
# A function's value is known where so many real rows have the source's.
_LEAST_ROWS = 5


def relations_check(
    real: Floats, synthetic: Floats, is_eligible: Mask, is_number: Mask, names: Sequence[str]
) -> Check:
    worst, broken = 0.0, "a sum or a function"
    for own in find_relations(real, is_eligible, is_number):
        breaks = own.is_broken(synthetic) if isinstance(own, Sum) else _breaks(own, real, synthetic)
        if breaks.mean() > worst:
            worst, broken = float(breaks.mean()), own.describe(names)
    high = min(max(SLIGHT, _UNSEEN_CASES / min(len(real), len(synthetic))), 1)
    picture = Picture("bars", np.zeros(1), np.array([worst]), ("", "share of rows that break it"))
    what = f"the share of synthetic rows that break {broken}, which the real table keeps,"
    return Check("relations", worst, 0, high, what, "ex.imitate keeps such relations.", picture)


def _breaks(function: Function, real: Floats, synthetic: Floats) -> Mask:
    pair = [function.source, function.target]
    known, drawn = real[~np.isnan(real[:, pair]).any(axis=1)][:, pair], synthetic[:, pair]
    sources, first, times = np.unique(known[:, 0], return_index=True, return_counts=True)
    places = np.searchsorted(sources, drawn[:, 0]).clip(max=len(sources) - 1)
    is_known = (sources[places] == drawn[:, 0]) & (times[places] >= _LEAST_ROWS)
    return np.asarray(is_known & (np.abs(known[first[places], 1] - drawn[:, 1]) > 0))
