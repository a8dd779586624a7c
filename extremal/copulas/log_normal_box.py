"""The log probability that a normal vector lies in each of many boxes.

The method is that of `normal_box`: Genz's (1992) separation of variables, with Botev's (2017) tilt.
Here it runs on many boxes at once and in logarithms, and each box gets as fine a rule as it needs.
"""

import functools
import warnings
from typing import NamedTuple

import numpy as np
import scipy

from extremal.copulas.normal_box import separate
from extremal.copulas.truncated_normal import truncated_moments
from extremal.support.log_space import log_difference, log_of
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, blocks

# By the number of axes: the nodes along each in ever finer product rules, and how closely two
# rules must agree. Each about doubles the correct digits, so the finer is far better than that.
_NODES = {0: (1,), 1: (25, 49, 193, 4001), 2: (21, 41, 81, 301), 3: (13, 25, 51)}
_AGREEMENT = {0: 0.0, 1: 1e-8, 2: 1e-7, 3: 1e-4}
# With more axes: so many scramblings of Sobol points, whose spread gives a standard error.
_REPLICATES = 8
# Powers of two for the points in each. From `_WIDE` axes on, the last would take ten seconds a box.
_POWERS, _WIDE = (6, 8, 10, 13), 100
# An error of 1e-4 in a log-likelihood moves no inference, and one of 1e-2 deserves a warning.
_AIM, _POOR = 1e-4, 1e-2
# Numbers in the largest temporary: 8 MB.
_BLOCK_ENTRIES = 2**20
# Over a range that is narrower, in units of 1 + |z|, the midpoint rule is good to 1e-11.
_NARROW = 1e-5
# Any tilt gives the right mean, so a rough one will do. Newton's method mostly needs five steps.
_TILT_STEPS, _TILT_RESIDUAL = 60, 1e-3


class _Boxes(NamedTuple):
    """For each box, Z = factor · Y with independent Y, which are proposed about `shifts`."""

    factors: Floats
    lows: Floats
    highs: Floats
    shifts: Floats
    #: The last variable that each component involves. It is the same in all the boxes.
    last: Ints

    def select(self, rows: Ints) -> "_Boxes":
        return _Boxes(
            self.factors[rows], self.lows[rows], self.highs[rows], self.shifts[rows], self.last
        )


def log_box_probabilities(correlation: Floats, lows: Floats, highs: Floats) -> Floats:
    """log P(low < Z ≤ high) for each row.

    The error is about 1e-9 up to three linked components, and 1e-5 to 1e-3 beyond.
    """
    logs, variances = np.zeros(len(lows)), np.zeros(len(lows))
    is_open = (lows < highs).all(axis=1)
    count, labels = scipy.sparse.csgraph.connected_components(correlation != 0)
    for label in range(count):
        linked = np.flatnonzero(labels == label)
        own = np.ix_(np.flatnonzero(is_open), linked)
        found, errors = _linked(correlation[np.ix_(linked, linked)], lows[own], highs[own])
        logs[is_open] += found
        variances[is_open] += errors**2
    if poor := np.count_nonzero(variances > _POOR**2):
        warnings.warn(
            f"{poor:,} of these probabilities are rough: the worst is known only to about "
            f"{np.sqrt(variances.max()):.0%}.",
            stacklevel=4,
        )
    return np.where(is_open, logs, -np.inf)


def _linked(correlation: Floats, lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
    """The logarithms and their errors."""
    size = len(correlation)
    log_masses = _Ranges.of(lows, highs, highs - lows).log_mass
    logs, errors = np.empty(len(lows)), np.zeros(len(lows))
    if size == 1:
        return log_masses[:, 0], errors

    if len(separate(correlation, np.zeros(size)).shifts) < size:
        # In a singular matrix, which sides bind which variable depends on the box.
        for row in blocks(len(lows), 1):
            factor, last, shifts = separate(correlation, log_masses[row][0])
            box = _Boxes(factor[None], lows[row], highs[row], shifts[None], last)
            logs[row], errors[row] = _integrate(box)
        return logs, errors

    for rows in blocks(len(lows), _BLOCK_ENTRIES // size**2):
        order = np.argsort(log_masses[rows], axis=1, kind="stable")
        factors = np.linalg.cholesky(correlation[order[:, :, None], order[:, None, :]])
        low = np.take_along_axis(lows[rows], order, axis=1)
        high = np.take_along_axis(highs[rows], order, axis=1)
        boxes = _Boxes(factors, low, high, _tilts(factors, low, high), np.arange(size))
        logs[rows], errors[rows] = _integrate(boxes)
    return logs, errors


def _tilts(factors: Floats, lows: Floats, highs: Floats) -> Floats:
    """Botev's shifts μ, by Newton's method on all the boxes at once.

    Scale the factor L to a unit diagonal, and let m(s) be the means of standard normal variables
    within the sides less s. The saddle point has s = (L Lᵀ − I) m(s), and μ = (L − I)ᵀ m(s).
    """
    scales = np.diagonal(factors, axis1=1, axis2=2)
    unit, identity = factors / scales[:, :, None], np.eye(lows.shape[1])
    links = unit @ unit.swapaxes(1, 2) - identity
    lows, highs = lows / scales, highs / scales

    def at(s: Floats) -> tuple[Floats, Floats, Floats]:
        means, variances = truncated_moments(lows - s, highs - s)
        return means, variances, s - np.einsum("nij,nj->ni", links, means)

    s, lengths = np.zeros(lows.shape), np.ones((len(lows), 1))
    for _ in range(_TILT_STEPS):
        means, variances, residuals = at(s)
        misses = np.linalg.norm(residuals, axis=1, keepdims=True)
        if misses.max() < _TILT_RESIDUAL:
            break
        jacobians = identity + links * (1 - variances[:, None, :])
        trial = s - lengths * np.linalg.solve(jacobians, residuals[:, :, None])[:, :, 0]
        is_better = np.linalg.norm(at(trial)[2], axis=1, keepdims=True) < misses
        # A box that is done stays put, so that its answer does not depend on the other boxes.
        s = np.where(is_better & (misses >= _TILT_RESIDUAL), trial, s)
        lengths = np.where(is_better, np.minimum(2 * lengths, 1), lengths / 4)
    return np.asarray(np.einsum("nij,ni->nj", unit - identity, means))


def _integrate(boxes: _Boxes) -> tuple[Floats, Floats]:
    """By ever finer rules, each for the boxes that the one before left in doubt."""
    count, size, rank = boxes.factors.shape
    axes = rank - 1
    finenesses = _NODES.get(axes, _POWERS if axes < _WIDE else _POWERS[:-1])
    if rank < size:  # The integrand has kinks, and two coarse rules can both miss its support.
        finenesses = finenesses[-2:]

    logs, errors, active = np.full(count, np.nan), np.zeros(count), np.arange(count)
    for fineness in finenesses:
        levels, log_weights = _rule(axes, fineness)
        before = logs[active]
        for block in blocks(len(active), _BLOCK_ENTRIES // (len(levels) * rank)):
            rows = active[block]
            terms = log_weights + _log_integrand(boxes.select(rows), levels)
            logs[rows] = scipy.special.logsumexp(terms, axis=1)
            if axes not in _NODES:
                errors[rows] = _standard_errors(terms, logs[rows])
        if axes in _NODES:
            with np.errstate(invalid="ignore"):
                change = np.where(logs[active] == before, 0, np.abs(logs[active] - before))
            errors[active] = np.nan_to_num(change, nan=0, posinf=1)
            active = active[~(change <= _AGREEMENT[axes])]
        else:
            active = active[(errors[active] > _AIM) | np.isinf(logs[active])]
        if not len(active):
            break
    return logs, errors


def _standard_errors(terms: Floats, logs: Floats) -> Floats:
    shares = np.exp(terms - np.where(np.isinf(logs), 0, logs)[:, None])
    estimates = _REPLICATES * shares.reshape(len(terms), _REPLICATES, -1).sum(axis=2)
    return np.asarray(estimates.std(axis=1, ddof=1) / np.sqrt(_REPLICATES))


def _log_integrand(boxes: _Boxes, levels: Floats) -> Floats:
    """Boxes × points: the weight of `Separation.propose`, with the variables at these levels."""
    count, _, rank = boxes.factors.shape
    variables = np.empty((count, rank, len(levels)))
    log_weights = np.zeros((count, len(levels)))
    for k in range(rank):
        bound = np.flatnonzero(boxes.last == k)
        moved = boxes.factors[:, bound, :k] @ variables[:, :k] if k else 0
        slopes = boxes.factors[:, bound, k, None]
        from_low = (boxes.lows[:, bound, None] - moved) / slopes
        from_high = (boxes.highs[:, bound, None] - moved) / slopes
        low = np.minimum(from_low, from_high).max(axis=1)
        high = np.maximum(from_low, from_high).min(axis=1)

        width = high - low
        if len(bound) == 1:  # Taken before the move, which would round a narrow side away.
            width = (boxes.highs[:, bound] - boxes.lows[:, bound]) / np.abs(slopes[:, 0])

        shift = boxes.shifts[:, k, None]
        ranges = _Ranges.of(low - shift, high - shift, width)
        log_weights += ranges.log_mass
        if k < rank - 1:  # The last variable has no shift, and so no effect on the weight.
            variables[:, k] = shift + ranges.quantiles(levels[:, k])
            log_weights += shift * (shift / 2 - variables[:, k])
    return log_weights


class _Ranges(NamedTuple):
    """Ranges of a standard normal variable, mirrored into the lower tail, where Φ is accurate."""

    is_mirrored: Mask
    log_start: Floats
    log_mass: Floats

    @classmethod
    def of(cls, low: Floats, high: Floats, width: Floats) -> "_Ranges":
        log_start = scipy.special.log_ndtr(np.minimum(low, -high))
        log_end = scipy.special.log_ndtr(np.minimum(high, -low))
        log_mass = log_difference(log_end, log_start)
        if (width < _NARROW).any():  # There the difference cancels.
            with np.errstate(invalid="ignore"):
                middle = (low + high) / 2
                by_midpoint = log_of(np.maximum(width, 0)) - middle**2 / 2 - np.log(2 * np.pi) / 2
                log_mass = np.where(width * (1 + np.abs(middle)) < _NARROW, by_midpoint, log_mass)
        return cls(np.asarray(low > -high), log_start, log_mass)

    def quantiles(self, levels: Floats) -> Floats:
        log_shares = np.where(self.is_mirrored, np.log1p(-levels), np.log(levels))
        depths = scipy.special.ndtri_exp(np.logaddexp(self.log_start, log_shares + self.log_mass))
        # An empty range has no weight, but its point must be a number.
        depths = np.where(np.isfinite(depths), depths, 0)
        return np.where(self.is_mirrored, -depths, depths)


@functools.lru_cache(maxsize=8)
def _rule(axes: int, fineness: int) -> tuple[Floats, Floats]:
    """Points inside the unit cube, and their log weights. They are fixed, so answers repeat."""
    if axes not in _NODES:
        engines = [scipy.stats.qmc.Sobol(axes, rng=seed) for seed in range(_REPLICATES)]
        # Sobol points are multiples of 2⁻³⁰. Half of that keeps them off the cube's faces.
        points = np.vstack([engine.random_base2(fineness) for engine in engines]) + 2.0**-31
        return points, np.full(len(points), -np.log(len(points)))
    # The tanh-sinh rule is not troubled by the singular ends that an unbounded side brings.
    t = np.linspace(-3, 3, fineness)
    nodes = scipy.special.expit(np.pi * np.sinh(t))
    weights = np.cosh(t) * nodes * nodes[::-1]
    at = np.indices([len(t)] * axes).reshape(axes, len(t) ** axes).T
    return nodes[at], np.log(weights / weights.sum())[at].sum(axis=1)
