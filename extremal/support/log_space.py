"""Arithmetic on positive numbers that are held as logarithms, so that none underflows."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from extremal_solvers.runtime.arrays import Floats, Ints

# Below exp(−36), x is lost beside 1, and first-order expansions are exact.
_TINY = -36.0
# A term this far below a sum is under 1e-13 of it, so the terms that follow cannot matter.
_NEGLIGIBLE = 30.0


def log_of(x: ArrayLike) -> Floats:
    """log x, which is −inf at 0 without a warning."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(x))


def log_difference(larger: Floats, smaller: Floats) -> Floats:
    """log(exp(larger) − exp(smaller)), or −inf where nothing is left."""
    with np.errstate(invalid="ignore"):
        gap = np.where(larger > smaller, smaller - larger, 0)
    return np.asarray(larger + log_of(-np.expm1(gap)))


def log_exponential_cdf(log_x: Floats) -> Floats:
    """log(1 − exp(−x))."""
    x = np.exp(np.clip(log_x, _TINY, -_TINY))
    return np.where(log_x < _TINY, log_x, np.log(-np.expm1(-x)))


def log_log1p(log_x: Floats) -> Floats:
    """log log(1 + x)."""
    return np.where(log_x < _TINY, log_x, log_of(np.logaddexp(0, log_x)))


def log_integral(
    integrand: Callable[[Ints, Floats], Floats], starts: Floats, step: float
) -> Floats:
    """log ∫ fᵢ(t) dt over the whole line, for smooth functions that each have one peak.

    `integrand(i, t)` gives log fᵢ(t). The trapezoidal rule walks both ways from each start, until
    its terms are negligible. For such functions its error falls exponentially in 1 / step.
    """
    everyone = np.arange(len(starts))
    totals = integrand(everyone, starts)
    for stride in step, -step:
        active, steps = everyone, 0
        while len(active):
            steps += 1
            terms = integrand(active, starts[active] + steps * stride)
            totals[active] = np.logaddexp(totals[active], terms)
            active = active[terms > totals[active] - _NEGLIGIBLE]
    return np.asarray(totals + np.log(step))


def gamma_step(shape: float) -> float:
    """A step at which `log_integral` gets a gamma density, in t = log x, to about 1e-11.

    The peak is 1 / √shape wide. At a small shape, the steep right side sets the step.
    """
    return float(min(0.3, 0.7 / np.sqrt(shape)))
