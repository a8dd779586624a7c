"""The copulas of a normal vector and of Student's t."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from extremal.copulas.base import Copula
from extremal.copulas.log_normal_box import log_box_probabilities
from extremal.copulas.normal_pair import normal_copula
from extremal.errors import InputError
from extremal.support import checks
from extremal.support.log_space import gamma_step, log_integral
from extremal.support.sampling import Draws
from extremal.support.sides import Sides
from extremal.tables.labels import LabelledMatrix, order_by_name
from extremal_solvers.numerics.semidefinite import square_root
from extremal_solvers.runtime.arrays import Floats, Ints, frozen

_ROUNDING = 1e-10
# The logarithm of the least tail at which SciPy's quantiles of Student's t are sound.
_LEAST_LOG_TAIL = -340.0


class _Elliptical(Copula):
    def __init__(self, correlation: ArrayLike, dimension: int | None) -> None:
        given = LabelledMatrix.of(correlation, "correlation")
        self._names = given.names
        matrix = checks.float_array(given.entries, "correlation")
        if not matrix.ndim:
            size = checks.count(2 if dimension is None else dimension, "dimension", 2)
            matrix = np.where(np.eye(size), 1, matrix)
        self.dimension = len(matrix) if dimension is None else dimension
        self.correlation: Floats = frozen(checks.symmetric(matrix, self.dimension, "correlation"))
        if (least := np.linalg.eigvalsh(self.correlation)[0]) < -_ROUNDING:
            raise InputError(
                f"correlation must be positive semidefinite, but has the eigenvalue {least:.3g}. "
                f"One number for {self.dimension} components is at least "
                f"{-1 / (self.dimension - 1):.3g}."
            )
        self._factor = square_root(self.correlation)

    def __repr__(self) -> str:
        pairs = self.correlation[np.triu_indices(self.dimension, 1)]
        shown = "a matrix" if np.ptp(pairs) else f"{pairs[0]:g}"
        others = "".join(f", {k}={v:g}" for k, v in self._state().items() if k != "correlation")
        return f"{type(self).__name__}(correlation={shown}{others}, dimension={self.dimension})"

    def _in_order(self, names: Sequence[str]) -> Copula:
        if self._names is None:
            return self
        order = order_by_name(self._names, names, "The copula's matrix")
        if order == sorted(order):
            return self
        state = self._state()
        state["correlation"] = self.correlation[np.ix_(order, order)]
        reordered = type(self)(**state)
        reordered._names = list(names)
        return reordered

    def _pair_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        return self._pair_cdf(i, j, s, t)

    def _scores(self, n: int, rng: Draws) -> Floats:
        return rng.standard_normal((n, self.dimension)) @ self._factor.T

    def _normal_cdf(self, levels: Floats) -> Floats:
        if self.dimension == 2:
            return normal_copula(levels[..., 0], levels[..., 1], self.correlation[0, 1])
        tops = np.clip(scipy.special.ndtri(levels.reshape(-1, self.dimension)), -38, 38)
        logs = log_box_probabilities(self.correlation, np.full(tops.shape, -np.inf), tops)
        return np.reshape(np.exp(logs), levels.shape[:-1])


class Gaussian(_Elliptical):
    """The copula of a normal vector. Its extremes are nearly independent.

    Parameters
    ----------
    correlation
        The normal vector's correlation matrix, or one number for every pair.
    dimension
        With one number, how many components there are; by default two.

    Examples
    --------
    >>> import extremal as ex
    >>> ex.copulas.Gaussian(0.5).cdf([0.5, 0.5]).round(6).item()
    0.333333
    """

    def __init__(self, correlation: ArrayLike, dimension: int | None = None) -> None:
        super().__init__(correlation, dimension)

    def _state(self) -> dict[str, Any]:
        return {"correlation": self.correlation}

    def _cdf(self, levels: Floats) -> Floats:
        return self._normal_cdf(levels)

    def _log_box(self, sides: Sides) -> Floats:
        return log_box_probabilities(self.correlation, *sides.normal_scores())

    def _pair_cdf(self, i: int, j: int, u: Floats, v: Floats) -> Floats:
        u, v = np.broadcast_arrays(u, v)
        return normal_copula(u, v, self.correlation[i, j])

    def _draw(self, n: int, rng: Draws) -> Floats:
        return np.asarray(scipy.special.ndtr(self._scores(n, rng)))


class StudentT(_Elliptical):
    """The copula of a normal vector divided by one random scale. Its extremes come together.

    Parameters
    ----------
    correlation
        The normal vector's correlation matrix, or one number for every pair.
    degrees
        Degrees of freedom, 1 or more. The fewer, the more often extremes coincide.
    dimension
        With one number, how many components there are; by default two.

    Examples
    --------
    >>> import extremal as ex
    >>> ex.copulas.StudentT(0.3, degrees=4, dimension=5).sample(10, rng=0).shape
    (10, 5)
    """

    def __init__(
        self, correlation: ArrayLike, degrees: float, dimension: int | None = None
    ) -> None:
        super().__init__(correlation, dimension)
        self.degrees = checks.positive(degrees, "degrees")
        if degrees < 1:
            raise InputError(f"degrees must be 1 or more, not {degrees:g}.")

    def _state(self) -> dict[str, Any]:
        return {"correlation": self.correlation, "degrees": self.degrees}

    def _cdf(self, levels: Floats) -> Floats:
        return self._mixed(levels, self._normal_cdf)

    def _pair_cdf(self, i: int, j: int, u: Floats, v: Floats) -> Floats:
        levels = np.stack(np.broadcast_arrays(u, v), axis=-1)
        return self._mixed(
            levels, lambda x: normal_copula(x[..., 0], x[..., 1], self.correlation[i, j])
        )

    def _log_box(self, sides: Sides) -> Floats:
        """The mean over the squared scale w, a gamma variable, of a normal box's probability."""
        lows = self._quantiles(sides.below, sides.at_least)
        highs = self._quantiles(sides.at_most, sides.above)
        half = self.degrees / 2
        constant = half * np.log(half) - scipy.special.gammaln(half)

        def integrand(rows: Ints, log_w: Floats) -> Floats:
            scales = np.exp(log_w / 2)[:, None]
            inside = log_box_probabilities(
                self.correlation, scales * lows[rows], scales * highs[rows]
            )
            return np.asarray(inside + constant + half * (log_w - np.exp(log_w)))

        # A far box is most likely reached with a scale that brings it near the origin.
        distances = np.abs(np.clip(0, lows, highs)).max(axis=1)
        starts = -2 * np.log(np.hypot(1, distances / np.sqrt(self.degrees)))
        return log_integral(integrand, starts, gamma_step(half + self.dimension / 2))

    def _quantiles(self, from_zero: Floats, from_one: Floats) -> Floats:
        """Of Student's t, at levels that are given by their log distances from 0 and from 1."""
        tails = np.minimum(from_zero, from_one)
        for tail in tails[np.isfinite(tails) & (tails < _LEAST_LOG_TAIL)]:
            raise InputError(
                f"A value has a tail probability of exp({tail:.0f}), and Student's copula reaches "
                f"only exp({_LEAST_LOG_TAIL:.0f}). Leave that row out."
            )
        depths = np.abs(scipy.special.stdtrit(self.degrees, np.exp(tails)))
        depths[np.isinf(tails)] = np.inf
        return np.asarray(np.where(from_zero <= from_one, -depths, depths))

    def _scales(self) -> tuple[Floats, Floats]:
        """Values of the scale and their weights, by the trapezoidal rule in its logarithm."""
        half = self.degrees / 2
        ends = scipy.special.gammaincinv(half, 1e-14), scipy.special.gammainccinv(half, 1e-14)
        low, high = np.log(ends)
        logs = np.linspace(low, high, max(30, int((high - low) / 0.35)))
        return np.sqrt(np.exp(logs) / half), scipy.special.softmax(half * logs - np.exp(logs))

    def _mixed(self, levels: Floats, normal_cdf: Any) -> Floats:
        """The mean over the scale."""
        points = scipy.special.stdtrit(self.degrees, np.clip(levels, 1e-100, 1 - 2**-53))
        total = np.zeros(levels.shape[:-1])
        for scale, weight in zip(*self._scales(), strict=True):
            total += weight * normal_cdf(scipy.special.ndtr(scale * points))
        return np.asarray(np.minimum(total, levels.min(axis=-1)))

    def _scores(self, n: int, rng: Draws) -> Floats:
        half = self.degrees / 2
        squares = scipy.special.gammaincinv(half, np.maximum(rng.random((n, 1)), 1e-100)) / half
        return np.asarray(super()._scores(n, rng) / np.sqrt(squares))

    def _draw(self, n: int, rng: Draws) -> Floats:
        return np.asarray(scipy.special.stdtr(self.degrees, self._scores(n, rng)))
