"""Clayton's and Gumbel's copulas: exponentials divided by one frailty (Marshall and Olkin 1988)."""

import decimal
import functools
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import scipy

from extremal.copulas.base import Copula
from extremal.copulas.corners import log_mass_by_corners
from extremal.copulas.frailty_box import STEEPEST, log_clayton_box
from extremal.errors import InputError
from extremal.support import checks
from extremal.support.sampling import Draws
from extremal.support.sides import Sides
from extremal_solvers.runtime.arrays import Floats


class _Archimedean(Copula):
    theta: float

    def _state(self) -> dict[str, Any]:
        return {"theta": self.theta, "dimension": self.dimension}

    def _uniforms(self, n: int, extra: int, rng: Draws) -> tuple[Floats, Floats]:
        """Some for the frailty, and the logarithms of an exponential for each component."""
        draws = np.clip(rng.random((n, extra + self.dimension)), 1e-300, 1 - 2**-53)
        return draws[:, :extra], np.log(-np.log(draws[:, extra:]))


class Clayton(_Archimedean):
    """C(u) = (1 + Σ(uⱼ^−θ − 1))^(−1/θ), in which small values come together.

    Parameters
    ----------
    theta
        Positive. Kendall's tau is θ / (θ + 2).
    dimension
        The number of components.

    Examples
    --------
    >>> import extremal as ex
    >>> ex.copulas.Clayton(1).cdf([0.5, 0.5]).round(6).item()
    0.333333
    """

    def __init__(self, theta: float, dimension: int = 2) -> None:
        self.theta = checks.positive(theta, "Clayton's theta")
        self.dimension = checks.count(dimension, "dimension", 2)

    def _cdf(self, levels: Floats) -> Floats:
        depths = np.sort(-self.theta * np.log(np.maximum(levels, 1e-300)), axis=-1)
        others, deepest = depths[..., :-1], depths[..., -1:]
        rest = (np.exp(others - deepest) * -np.expm1(-others)).sum(axis=-1)
        return np.asarray(levels.min(axis=-1) * np.exp(-np.log1p(rest) / self.theta))

    def _log_box(self, sides: Sides) -> Floats:
        if self.theta > STEEPEST:
            return super()._log_box(sides)
        return log_clayton_box(self.theta, sides)

    def _draw(self, n: int, rng: Draws) -> Floats:
        own, logs = self._uniforms(n, 2, rng)
        # Gamma(a) is Gamma(a + 1)·U^(1/a), whose logarithm cannot underflow.
        log_frailty = np.log(scipy.special.gammaincinv(1 + 1 / self.theta, own[:, :1]))
        log_frailty += self.theta * np.log(own[:, 1:])
        return np.asarray(np.exp(-np.logaddexp(0, logs - log_frailty) / self.theta))


class Gumbel(_Archimedean):
    """C(u) = exp(−(Σ(−log uⱼ)^θ)^(1/θ)), in which large values come together.

    Parameters
    ----------
    theta
        1 or more; 1 is independence. Kendall's tau is 1 − 1/θ.
    dimension
        The number of components.

    Examples
    --------
    >>> import extremal as ex
    >>> ex.copulas.Gumbel(1).cdf([0.5, 0.5]).round(6).item()
    0.25
    """

    def __init__(self, theta: float, dimension: int = 2) -> None:
        self.theta = checks.finite(theta, "Gumbel's theta")
        self.dimension = checks.count(dimension, "dimension", 2)
        if theta < 1:
            raise InputError(f"Gumbel's theta must be 1 or more, not {theta:g}. 1 is independence.")

    def _cdf(self, levels: Floats) -> Floats:
        depths = np.maximum(-np.log(np.maximum(levels, 1e-300)), 1e-300)
        norm = ((depths / depths.max(axis=-1, keepdims=True)) ** self.theta).sum(axis=-1)
        return np.asarray(levels.min(axis=-1) ** (norm ** (1 / self.theta)))

    def _log_box(self, sides: Sides) -> Floats:
        return log_mass_by_corners(self._cdf, self._decimal_cdf, sides)

    def _decimal_cdf(self, levels: Sequence[Decimal]) -> Decimal:
        theta, digits = Decimal(self.theta), decimal.getcontext().prec
        total = sum((_gumbel_generator(level, theta, digits) for level in levels), Decimal(0))
        return (-(total ** (1 / theta))).exp()

    def _draw(self, n: int, rng: Draws) -> Floats:
        own, logs = self._uniforms(n, 2, rng)
        alpha, angle, length = 1 / self.theta, np.pi * own[:, :1], -np.log(own[:, 1:])
        # α times the logarithm of a positive stable variable, by Kanter's formula.
        scaled = alpha * np.log(np.sin(alpha * angle)) - np.log(np.sin(angle))
        scaled += scipy.special.xlogy(1 - alpha, np.sin((1 - alpha) * angle) / length)
        return np.asarray(np.exp(-np.exp(alpha * logs - scaled)))


@functools.lru_cache(maxsize=64)
def _gumbel_generator(level: Decimal, theta: Decimal, digits: int) -> Decimal:
    """(−log u)^θ. It is remembered, since all the corners of a box share a few levels."""
    with decimal.localcontext(prec=digits):
        return abs(level.ln()) ** theta
