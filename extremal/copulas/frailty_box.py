"""The mass of an Archimedean copula on a box, as a mean over its frailty V.

Given V, the levels are independent with P(Uⱼ ≤ u) = exp(−V φ(u)), where φ is the generator
(Marshall and Olkin 1988). With A = Σ φ(upper endⱼ) and δⱼ = φ(lower endⱼ) − φ(upper endⱼ),

    P(box) = E[exp(−V A) · Πⱼ (1 − exp(−V δⱼ))].

No term is negative, so nothing cancels, and the work grows only like J.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from extremal.support.log_space import gamma_step, log_exponential_cdf, log_integral, log_log1p
from extremal.support.sides import Sides
from extremal_solvers.runtime.arrays import Floats, Ints

#: The walk over log V takes steps in proportion to θ. Beyond this the corners are quicker.
STEEPEST = 1000.0
# Frank's frailty is a whole number. Its sum fades into an integral at this value, with this
# deviation. Both ends of the fade are 8 deviations away, and it is smooth over whole numbers.
_FADE_AT, _FADE_WIDTH = 24, 3


class _Depths(NamedTuple):
    #: log A for each box, and log δ for each of its sides.
    total: Floats
    gaps: Floats

    @classmethod
    def of(cls, sides: Sides, log_fall: Callable[[Floats, Floats], Floats]) -> "_Depths":
        """`log_fall` takes log u and log h, and gives log(φ(u) − φ(u + h))."""
        total = np.logaddexp.reduce(log_fall(sides.at_most, sides.above), axis=1)
        return cls(total, log_fall(sides.below, sides.mass))

    def log_chance(self, rows: Ints, log_v: Floats) -> Floats:
        """Of these boxes, each given its frailty."""
        within = log_exponential_cdf(log_v[:, None] + self.gaps[rows]).sum(axis=1)
        with np.errstate(over="ignore"):
            return np.asarray(within - np.exp(log_v + self.total[rows]))


def log_clayton_box(theta: float, sides: Sides) -> Floats:
    """φ(u) = u^−θ − 1, and V is gamma with the shape 1/θ."""
    shape = 1 / theta

    def log_fall(level: Floats, length: Floats) -> Floats:
        # u^−θ · (1 − exp(−θ log(1 + h/u)))
        return log_exponential_cdf(math.log(theta) + log_log1p(length - level)) - theta * level

    depths = _Depths.of(sides, log_fall)

    def integrand(rows: Ints, log_v: Floats) -> Floats:
        density = shape * log_v - np.exp(log_v) - math.lgamma(shape)
        return np.asarray(depths.log_chance(rows, log_v) + density)

    starts = math.log(shape) - np.logaddexp(0, depths.total)
    return log_integral(integrand, starts, gamma_step(shape + sides.mass.shape[1]))


def log_frank_box(theta: float, sides: Sides) -> Floats:
    """With p = 1 − exp(−θ) > 0: φ(u) = −log((1 − exp(−θu)) / p), and P(V = v) = pᵛ / (vθ)."""
    log_theta = np.log(theta)

    def log_fall(level: Floats, length: Floats) -> Floats:
        # log(1 + exp(−θu) · (1 − exp(−θh)) / (1 − exp(−θu)))
        ratio = log_exponential_cdf(log_theta + length) - log_exponential_cdf(log_theta + level)
        return log_log1p(ratio - theta * np.exp(level))

    # pᵛ = exp(−v · rate), so the rate is simply added to A.
    log_rate = log_log1p(-theta - log_exponential_cdf(log_theta))
    depths = _Depths.of(sides, log_fall)
    depths = depths._replace(total=np.logaddexp(depths.total, log_rate))
    everyone = np.arange(len(depths.total))

    summed = np.full(len(everyone), -np.inf)
    for v in range(1, 2 * _FADE_AT + 1):
        share = scipy.special.log_ndtr((_FADE_AT - v) / _FADE_WIDTH)
        chances = depths.log_chance(everyone, np.full(len(everyone), math.log(v)))
        summed = np.logaddexp(summed, share + chances - math.log(v))

    def integrand(rows: Ints, log_v: Floats) -> Floats:
        v = np.exp(np.minimum(log_v, math.log(10 * _FADE_AT)))  # The fade has long ended there.
        share = scipy.special.log_ndtr((v - _FADE_AT) / _FADE_WIDTH)
        # Below V = 1 there is no mass. The fade is not quite 0 there, so it is cut off.
        return np.where(log_v < 0, -np.inf, share + depths.log_chance(rows, log_v))

    starts = np.maximum(-depths.total, math.log(_FADE_AT))
    step = min(gamma_step(sides.mass.shape[1]), _FADE_WIDTH / _FADE_AT / 2)
    return np.asarray(np.logaddexp(summed, log_integral(integrand, starts, step)) - log_theta)
