"""The copulas of Pfeifer and Nešlehová (2004), section 2, in forms that stay accurate."""

import decimal
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from extremal.copulas.base import Copula
from extremal.copulas.corners import log_mass_by_corners
from extremal.copulas.frailty_box import STEEPEST, log_frank_box
from extremal.errors import InputError
from extremal.support import checks
from extremal.support.log_space import log_of
from extremal.support.sampling import Draws
from extremal.support.sides import Sides, log_overlap
from extremal_solvers.runtime.arrays import Floats

# Beyond this, exp(−x) is lost beside 1 and first-order expansions are exact.
_FAR = 36.0
_WIDEST = 1e100


class _RadiallySymmetric(Copula):
    """Each pair is its own survival copula, so small upper tails need no subtraction from 1."""

    def _pair_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        return self._pair_cdf(i, j, s, t)


class Frechet(_RadiallySymmetric):
    """A mixture of the comonotone, antimonotone and independent copulas of two components.

    Parameters
    ----------
    alpha, beta
        The weights of the first two. Each is 0 or more, and they add up to at most 1.

    Examples
    --------
    >>> import extremal as ex
    >>> float(ex.copulas.Frechet(alpha=0.5, beta=0).cdf([0.5, 0.5]))
    0.375
    """

    def __init__(self, alpha: float, beta: float) -> None:
        self.alpha = checks.non_negative(alpha, "alpha")
        self.beta = checks.non_negative(beta, "beta")
        if self.alpha + self.beta > 1 + 1e-15:
            raise InputError(f"alpha + beta must be at most 1, not {self.alpha + self.beta:g}.")

    def _state(self) -> dict[str, Any]:
        return {"alpha": self.alpha, "beta": self.beta}

    def _cdf(self, levels: Floats) -> Floats:
        u, v = levels[..., 0], levels[..., 1]
        extremes = self.alpha * np.minimum(u, v) + self.beta * np.maximum(u + v - 1, 0)
        cdf: Floats = extremes + (1 - self.alpha - self.beta) * u * v
        return cdf

    def _log_box(self, sides: Sides) -> Floats:
        first, second = sides[:, 0], sides[:, 1]
        together = log_of(self.alpha) + log_overlap(first, second)
        opposed = log_of(self.beta) + log_overlap(first, second.reflected())
        apart = log_of(max(1 - self.alpha - self.beta, 0)) + first.mass + second.mass
        return np.asarray(np.logaddexp.reduce([together, opposed, apart]))

    def _draw(self, n: int, rng: Draws) -> Floats:
        u, v, pick = rng.random((n, 3)).T
        tied = np.where(pick < self.alpha, u, 1 - u)
        return np.column_stack([u, np.where(pick < self.alpha + self.beta, tied, v)])


class Mardia(Frechet):
    """The Fréchet copula with α = θ²(1 + θ)/2 and β = θ²(1 − θ)/2.

    Parameters
    ----------
    theta
        From −1, antimonotone, through 0, independent, to 1, comonotone.

    Examples
    --------
    >>> import extremal as ex
    >>> ex.copulas.Mardia(0.5).alpha
    0.1875
    """

    def __init__(self, theta: float) -> None:
        self.theta = checks.finite(theta, "theta")
        if abs(theta) > 1:
            raise InputError(f"Mardia's theta must lie between -1 and 1, not {theta:g}.")
        super().__init__(theta**2 * (1 + theta) / 2, theta**2 * (1 - theta) / 2)

    def _state(self) -> dict[str, Any]:
        return {"theta": self.theta}


class Frank(_RadiallySymmetric):
    """Frank's copula, whose dependence is alike in both tails.

    C(u) = −log(1 + Π(exp(−θuⱼ) − 1) / (exp(−θ) − 1)^(d−1)) / θ.

    Parameters
    ----------
    theta
        0 is independence. A negative θ gives negative dependence, and needs `dimension=2`.
    dimension
        The number of components, d.

    Examples
    --------
    >>> import extremal as ex
    >>> ex.copulas.Frank(1e6, dimension=3).cdf([0.2, 0.5, 0.9]).round(6).item()
    0.2
    """

    def __init__(self, theta: float, dimension: int = 2) -> None:
        self.theta = checks.finite(theta, "theta")
        self.dimension = checks.count(dimension, "dimension", 2)
        if theta < 0 and dimension > 2:
            raise InputError(
                f"A Frank copula of {dimension} components needs theta ≥ 0, not {theta:g}. "
                "For negative correlations among several counts, use `calibrate`."
            )

    def _state(self) -> dict[str, Any]:
        return {"theta": self.theta, "dimension": self.dimension}

    def _cdf(self, levels: Floats) -> Floats:
        size, others = abs(self.theta), levels.shape[-1] - 1
        if size < 1 / _WIDEST:
            return np.asarray(levels.prod(axis=-1))
        with np.errstate(divide="ignore"):
            log_ratio = _log1mexp(size * levels).sum(axis=-1) - others * _log1mexp(size)
            if self.theta < 0:
                exponent = size * (levels.sum(axis=-1) - 1) + log_ratio
                return np.asarray(np.logaddexp(0, exponent) / size)
            least = levels.min(axis=-1)
            near = np.exp(-size * (levels - least[..., None])).sum(axis=-1)
            steep = least - np.log(near - others * np.exp(-size * (1 - least))) / size
            cdf: Floats = np.where(size * least > _FAR, steep, -_log1mexp(np.abs(log_ratio)) / size)
            return cdf

    def _log_box(self, sides: Sides) -> Floats:
        size = abs(self.theta)
        if size < 1 / _WIDEST:
            return np.asarray(sides.mass.sum(axis=1))
        if size > STEEPEST:
            return super()._log_box(sides)
        if self.theta < 0:
            sides = Sides.side_by_side([sides[:, 0], sides[:, 1].reflected()])
        return log_frank_box(size, sides)

    def _draw(self, n: int, rng: Draws) -> Floats:
        """Exponentials divided by a log-series frailty, in logarithms since it reaches exp(θ)."""
        size, draws = abs(self.theta), np.maximum(rng.random((n, self.dimension + 2)), 1e-300)
        if size < 1 / _WIDEST:
            return draws[:, 2:]
        depth, length = size * draws[:, 0], -np.log(draws[:, 1])
        with np.errstate(divide="ignore"):
            plain = np.log1p(np.floor(length / -_log1mexp(np.minimum(depth, 700))))
            log_frailty = np.where(depth < 700, plain, np.log(length) + depth)
            log_x = np.log(-np.log(draws[:, 2:])) - log_frailty[:, None]
            x = np.exp(log_x)
            if size < 1:
                levels = -np.log1p(np.expm1(-size) * np.exp(-x)) / size
            else:
                levels = (
                    -np.logaddexp(np.where(log_x < -_FAR, log_x, _log1mexp(x)), -size - x) / size
                )
        return _finish(levels, opposed=self.theta < 0)


class Plackett(_RadiallySymmetric):
    """The copula of two components whose odds ratio is θ at every point.

    Parameters
    ----------
    theta
        Above 0. 1 is independence, and less is negative dependence.

    Examples
    --------
    >>> import extremal as ex
    >>> ex.copulas.Plackett(9).cdf([0.5, 0.5]).round(6).item()
    0.375
    """

    def __init__(self, theta: float) -> None:
        self.theta = checks.positive(theta, "theta")
        if not 1 / _WIDEST <= theta <= _WIDEST:
            raise InputError(f"Plackett's theta must lie between 1e-100 and 1e100, not {theta:g}.")

    def _state(self) -> dict[str, Any]:
        return {"theta": self.theta}

    def _cdf(self, levels: Floats) -> Floats:
        u, v, theta = levels[..., 0], levels[..., 1], self.theta
        middle = 1 - u - v + theta * (u + v)
        if theta >= 1:
            apart = u * (1 - v) + v * (1 - u)
            root = np.sqrt(1 + 2 * (theta - 1) * apart + ((theta - 1) * (u - v)) ** 2)
            return np.asarray(2 * theta * u * v / (middle + root))
        # Of the two forms of a quadratic's root, take the one that adds like signs.
        total = np.abs(middle) + np.sqrt(middle**2 + 4 * theta * (1 - theta) * u * v)
        cdf: Floats = np.where(middle > 0, 2 * theta * u * v / total, total / (2 * (1 - theta)))
        return cdf

    def _log_box(self, sides: Sides) -> Floats:
        return log_mass_by_corners(self._cdf, self._decimal_cdf, sides)

    def _decimal_cdf(self, levels: Sequence[Decimal]) -> Decimal:
        (u, v), theta = levels, Decimal(self.theta)
        with decimal.localcontext() as context:
            context.prec += 2 * abs(theta.adjusted())  # What the square below can cancel.
            middle = 1 + (theta - 1) * (u + v)
            root = (middle**2 - 4 * theta * (theta - 1) * u * v).sqrt()
            return 2 * theta * u * v / (middle + root)

    def _draw(self, n: int, rng: Draws) -> Floats:
        theta = max(self.theta, 1 / self.theta)
        u, t = rng.random((n, 2)).T
        a = t * (1 - t)
        middle = 2 * a * (u * theta**2 + 1 - u) + theta * (1 - 2 * a)
        root = np.sqrt(theta) * np.sqrt(theta + 4 * a * u * (1 - u) * (1 - theta) ** 2)
        v = (middle - (1 - 2 * t) * root) / (2 * (theta + a * (theta - 1) ** 2))
        return _finish(np.column_stack([u, v]), opposed=self.theta < 1)


def _finish(levels: Floats, *, opposed: bool) -> Floats:
    """Negative dependence is positive dependence with the second level reflected."""
    if opposed:
        levels[:, 1] = 1 - levels[:, 1]
    return np.clip(levels, 0, 1)


def _log1mexp(x: Any) -> Any:
    """log(1 − exp(−x)), accurate for small and for large x."""
    return np.where(x < 0.7, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))
