"""Tell from a list of losses the size below which they went unrecorded."""

import math

import numpy as np

from extremal.risk import likelihood
from extremal.risk.families import Lognormal
from extremal.risk.fitting import FEW_LOSSES
from extremal_solvers.arrays import Floats

# A few losses below the threshold may have been recorded all the same.
_STRAY_SHARE, _LEAST_STRAYS, _MOST_STRAYS = 0.02, 2, 1000
# The log-likelihood that a threshold must gain, and more for each stray that it casts out.
_GAIN, _GAIN_FOR_A_STRAY = 6.0, 2.0


def apparent_threshold(losses: Floats, known: float = 0.0) -> float:
    """The round amount against which the losses crowd, if it is above `known`; else `known`."""
    sizes = np.sort(losses[(losses >= known) & (losses > 0)])
    if len(np.unique(sizes)) < FEW_LOSSES:
        return known
    most = int(np.clip(_STRAY_SHARE * len(sizes), _LEAST_STRAYS, _MOST_STRAYS))
    logs = np.log(sizes)
    strays = next((k for k in range(most + 1) if _starts_abruptly(logs, k)), None)
    if strays is None:
        return known
    kept = sizes[strays:]
    if (threshold := _rounded_down(kept)) <= known:
        return known
    cut, whole = (
        likelihood.log_likelihood(likelihood.most_likely(Lognormal, kept, start), kept)
        for start in (threshold, known)
    )
    return threshold if cut - whole > _GAIN + _GAIN_FOR_A_STRAY * strays else known


def _starts_abruptly(logs: Floats, at: int) -> bool:
    """Just above position `at` the losses are about as dense as up to their median, and just
    below it there are next to none."""
    size = len(logs) - at
    first = max(int(0.03 * size), 10)
    width = logs[at + first] - logs[at]
    below = at - np.searchsorted(logs, logs[at] - width)
    is_dense = 0 < width < 4 * first / size * (logs[at + size // 2] - logs[at])
    is_even = logs[at + 1] - logs[at] <= max(6 / first, 0.1) * width
    return bool(is_dense and is_even and below <= first / 10)


def _rounded_down(sizes: Floats) -> float:
    """The roundest amount that is no further below the least loss than the tenth is above it."""
    least = float(sizes[0])
    for share in 1, 0.5, 0.1, 0.01:
        unit = share * 10.0 ** math.floor(math.log10(least))
        if least / (rounded := math.floor(least / unit + 1e-9) * unit) <= sizes[10] / least:
            break
    return min(rounded, least)
