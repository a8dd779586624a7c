"""The chances of many normal boxes, in logarithms so that none underflows."""

import warnings

import numpy as np
import scipy

from extremal_solvers.runtime.arrays import Floats, blocks

# Numbers in a block of work: a megabyte, so that it stays in cache.
_BLOCK_VALUES = 2**17
# A box is integrated again, on so many times the points, while the logarithms from the two halves
# of its points differ by more than this. Large or nearly singular matrices need that.
_REFINEMENTS, _AGREEMENT = (1, 8, 64), 2e-3
# Points times members in a refinement, which then takes about a tenth of a second.
_MOST_WORK = 2**20
# Halves that still differ by this much are far outside the stated error, and the user is told.
_DISAGREEMENT = 0.05


def log_normal_mass(lows: Floats, highs: Floats) -> Floats:
    """log(Φ(high) − Φ(low)), from the nearer tail."""
    _, log_low, log_high = _in_lower_tail(lows, highs)
    return _log_difference(log_high, log_low)


def sobol_levels(points: int, axes: int) -> Floats:
    """Fixed points in the unit cube, so that answers are repeatable."""
    return np.asarray(scipy.stats.qmc.Sobol(axes, rng=0).random(points)).clip(1e-12, 1 - 1e-12)


def log_box_chances(latent: Floats, lows: Floats, highs: Floats, points: int) -> Floats:
    """Genz's (1992) separation of variables, for boxes that each have a definite matrix.

    The least likely side goes first, which keeps the weights of the points nearly equal.
    """
    count, size = lows.shape
    order = np.argsort(log_normal_mass(lows, highs), axis=1)
    each = np.arange(count)[:, None]
    lows, highs = lows[each, order], highs[each, order]
    factors = np.linalg.cholesky(latent[each[:, None], order[:, :, None], order[:, None, :]])
    halves, todo = np.empty((count, 2)), np.arange(count)
    for times in _REFINEMENTS:
        if not len(todo) or (times > 1 and times * points * size > _MOST_WORK):
            break
        levels = sobol_levels(times * points, size)
        for block in blocks(len(todo), _BLOCK_VALUES // levels.size):
            own = todo[block]
            log_weights = _log_weights(factors[own], lows[own], highs[own], levels)
            sums = scipy.special.logsumexp(log_weights.reshape(len(own), 2, -1), axis=2)
            halves[own] = sums - np.log(len(levels))
        todo = todo[~np.isclose(halves[todo, 0], halves[todo, 1], rtol=0, atol=_AGREEMENT)]
    if (gap := np.ptp(halves[todo], axis=1).max(initial=0)) > _DISAGREEMENT:
        message = (
            f"The log-probability of {size} linked components is known only to about {gap:.1g}."
        )
        warnings.warn(message, stacklevel=4)
    return np.asarray(np.logaddexp(halves[:, 0], halves[:, 1]))


def _log_weights(factors: Floats, lows: Floats, highs: Floats, levels: Floats) -> Floats:
    count, size = lows.shape
    variables = np.zeros((count, size, len(levels)))
    log_weights = np.zeros((count, len(levels)))
    for k in range(size):
        moved = (factors[:, k, None, :k] @ variables[:, :k])[:, 0] if k else np.zeros((count, 1))
        low = (lows[:, k, None] - moved) / factors[:, k, k, None]
        high = (highs[:, k, None] - moved) / factors[:, k, k, None]
        signs, log_low, log_high = _in_lower_tail(low, high)
        log_weights += _log_difference(log_high, log_low)
        if k < size - 1:
            shares = np.where(signs > 0, levels[:, k], 1 - levels[:, k])
            log_levels = log_high + np.log(shares + (1 - shares) * np.exp(log_low - log_high))
            variables[:, k] = signs * scipy.special.ndtri_exp(log_levels)
    return log_weights


def _in_lower_tail(lows: Floats, highs: Floats) -> tuple[Floats, Floats, Floats]:
    """−1 for a range that is mirrored and otherwise 1; and log Φ at the two ends."""
    signs = np.where(lows > -highs, -1.0, 1.0)
    log_low = scipy.special.log_ndtr(np.minimum(lows, -highs))
    log_high = scipy.special.log_ndtr(np.minimum(highs, -lows))
    return signs, log_low, log_high


def _log_difference(larger: Floats, smaller: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(larger + np.log(-np.expm1(smaller - larger)))
