"""The families that a severity is fitted from, each given that a loss is above a threshold."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy

from extremal.risk.severities import Listed
from extremal.risk.severity import Atoms, Severity, WithAtoms, draw_reaching
from extremal_solvers.arrays import Floats

# Below a shape of −1 the Pareto likelihood has no maximum, so a search stays clear of that.
_LEAST_PARETO_SHAPE = -0.95


class Parametric(Severity):
    """A law with two parameters, given that a loss X reaches the threshold t.

    A subclass describes the whole law. Its density and its tail are divided by P(X ≥ t) here, in
    logarithms, since that chance can be tiny. SciPy's laws are too slow to make for a bootstrap.
    """

    names: ClassVar[tuple[str, str]]

    def __init__(self, first: float, second: float, threshold: float) -> None:
        self.values = float(first), float(second)
        self.threshold = threshold

    def __repr__(self) -> str:
        given = ", ".join(
            f"{name}={x:.4g}" for name, x in zip(self.names, self.values, strict=True)
        )
        return f"{type(self).__name__.lower()}({given})"

    @classmethod
    @abstractmethod
    def start(cls, amounts: Floats, threshold: float) -> tuple[float, float]:
        """Parameters from which to search."""

    @classmethod
    def from_free(cls, free: Floats, threshold: float) -> "Parametric":
        """From two numbers that may be anything, so that a search needs no bounds."""
        return cls(np.exp(free[0]), np.exp(free[1]), threshold)

    def free(self) -> Floats:
        """The inverse of `from_free`."""
        return np.log(self.values)

    @abstractmethod
    def _log_density(self, x: Floats) -> Floats:
        """This and the next two are for the law without its threshold."""

    @abstractmethod
    def _log_tail(self, x: Floats) -> Floats:
        """log P(X > x)."""

    @abstractmethod
    def _at_log_tail(self, logs: Floats) -> Floats:
        """The inverse of `_log_tail`."""

    @cached_property
    def log_reported(self) -> float:
        """The logarithm of the chance that a loss of the whole law passes the threshold."""
        return float(self._log_tail(np.array(self.threshold))) if self.threshold else 0.0

    def log_density(self, x: Floats) -> Floats:
        return self._log_density(x) - self.log_reported

    def _sf(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            log_tail = self._log_tail(np.maximum(x, self.threshold))
            return np.asarray(np.exp(log_tail - self.log_reported))

    def _isf(self, tail: Floats) -> Floats:
        losses = self._at_log_tail(np.log(tail) + self.log_reported)
        return np.asarray(np.maximum(losses, self.threshold))  # Rounding can fall just short.


class Lognormal(Parametric):
    names = "mu", "sigma"

    @classmethod
    def start(cls, amounts: Floats, threshold: float) -> tuple[float, float]:
        logs = np.log(amounts)
        return float(logs.mean()), float(logs.std())

    @classmethod
    def from_free(cls, free: Floats, threshold: float) -> Parametric:
        return cls(free[0], np.exp(free[1]), threshold)

    def free(self) -> Floats:
        mu, sigma = self.values
        return np.array([mu, math.log(sigma)])

    def _log_density(self, x: Floats) -> Floats:
        mu, sigma = self.values
        logs = np.log(x)
        z = (logs - mu) / sigma
        return np.asarray(-(z**2) / 2 - logs - np.log(sigma * math.sqrt(2 * math.pi)))

    def _log_tail(self, x: Floats) -> Floats:
        mu, sigma = self.values
        return np.asarray(scipy.special.log_ndtr((mu - np.log(x)) / sigma))

    def _at_log_tail(self, logs: Floats) -> Floats:
        mu, sigma = self.values
        return np.asarray(np.exp(mu - sigma * scipy.special.ndtri(np.exp(logs))))

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        return super()._draw(size, rng) if self.threshold else rng.lognormal(*self.values, size)


class Gamma(Parametric):
    names = "shape", "scale"

    @classmethod
    def start(cls, amounts: Floats, threshold: float) -> tuple[float, float]:
        """By moments: scale = variance / mean. Dividing first keeps the squares in range."""
        mean = amounts.mean()
        scale = (amounts / mean).var() * mean
        return float(mean / scale), float(scale)

    def _log_density(self, x: Floats) -> Floats:
        shape, scale = self.values
        scaled = x / scale
        log_kernel = (shape - 1) * np.log(scaled) - scaled
        return np.asarray(log_kernel - np.log(scale) - scipy.special.gammaln(shape))

    def _log_tail(self, x: Floats) -> Floats:
        shape, scale = self.values
        return np.asarray(np.log(scipy.special.gammaincc(shape, x / scale)))

    def _at_log_tail(self, logs: Floats) -> Floats:
        shape, scale = self.values
        return np.asarray(scale * scipy.special.gammainccinv(shape, np.exp(logs)))

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Its quantiles are slow, so losses below the threshold are drawn again instead."""
        if self.log_reported < -2:  # That would take over e² ≈ 7 draws for each loss.
            return super()._draw(size, rng)
        return draw_reaching(self.threshold, lambda n: rng.gamma(*self.values, n), size)


class Weibull(Parametric):
    names = "shape", "scale"

    @classmethod
    def start(cls, amounts: Floats, threshold: float) -> tuple[float, float]:
        """By the moments of log X, which has a Gumbel law.

        Its deviation is σ = 1.28 / shape, and its mean is log(scale) − 0.45 σ. Here 1.28 is π/√6,
        and 0.45 is Euler's constant divided by that.
        """
        mu, sigma = Lognormal.start(amounts, threshold)
        return 1.28 / sigma, math.exp(mu + 0.45 * sigma)

    def _log_density(self, x: Floats) -> Floats:
        shape, scale = self.values
        return np.asarray(np.log(shape / x) + shape * np.log(x / scale) + self._log_tail(x))

    def _log_tail(self, x: Floats) -> Floats:
        shape, scale = self.values
        return np.asarray(-((x / scale) ** shape))

    def _at_log_tail(self, logs: Floats) -> Floats:
        shape, scale = self.values
        return np.asarray(scale * np.abs(logs) ** (1 / shape))


class Pareto(Parametric):
    """The generalised Pareto law of the excess over the threshold t.

    P(X > x) = (1 + shape · (x − t) / scale)^(−1 / shape), which at shape 0 is exponential.
    """

    names = "shape", "scale"

    @classmethod
    def start(cls, amounts: Floats, threshold: float) -> tuple[float, float]:
        """A moderately heavy tail. Any positive shape allows every amount, as a start must."""
        excesses = amounts - threshold
        # The median is zero if most losses are right at the threshold.
        return 0.3, float(np.median(excesses) or np.mean(excesses))

    @classmethod
    def from_free(cls, free: Floats, threshold: float) -> Parametric:
        return cls(np.exp(free[0]) + _LEAST_PARETO_SHAPE, np.exp(free[1]), threshold)

    def free(self) -> Floats:
        shape, scale = self.values
        # A fit can end right at the least shape, where the logarithm would be −∞.
        return np.log([max(shape - _LEAST_PARETO_SHAPE, 1e-9), scale])

    def _log_density(self, x: Floats) -> Floats:
        shape, scale = self.values
        return np.asarray((1 + shape) * self._log_tail(x) - np.log(scale))

    def _log_tail(self, x: Floats) -> Floats:
        shape, scale = self.values
        excess = (x - self.threshold) / scale
        if shape == 0:
            return np.asarray(-excess)
        # With a negative shape the law ends where shape · excess = −1.
        return np.asarray(-np.log1p(np.maximum(shape * excess, -1)) / shape)

    def _at_log_tail(self, logs: Floats) -> Floats:
        shape, scale = self.values
        excess = np.expm1(-shape * logs) / shape if shape else -logs
        return np.asarray(self.threshold + scale * excess)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        shape, scale = self.values
        mean = self.threshold + scale / (1 - shape) if shape < 1 else math.inf
        variance = scale**2 / (1 - shape) ** 2 / (1 - 2 * shape) if shape < 0.5 else math.inf
        return mean, variance


class Spliced(WithAtoms):
    """Observed losses up to the tail's threshold, and with the chance `share` the tail."""

    def __init__(self, body: Listed, tail: Parametric, share: float) -> None:
        self._body, self._tail, self._share = body, tail, share

    def atoms(self) -> Atoms:
        values, masses = self._body.atoms()
        return values, (1 - self._share) * masses

    def _sf(self, x: Floats) -> Floats:
        return np.asarray((1 - self._share) * self._body.sf(x) + self._share * self._tail.sf(x))

    def _isf(self, tail: Floats) -> Floats:
        in_tail = tail < self._share
        within_body = (tail[~in_tail] - self._share) / (1 - self._share)
        losses = np.empty(tail.shape)
        losses[in_tail] = self._tail.isf(tail[in_tail] / self._share)
        losses[~in_tail] = self._body.isf(np.minimum(within_body, 1))
        return losses

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        losses = self._body.rvs(size, rng=rng)
        in_tail = rng.random(size) < self._share
        losses[in_tail] = self._tail.rvs(int(in_tail.sum()), rng=rng)
        return losses

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """By the law of total variance."""
        body, tail, share = self._body, self._tail, self._share
        mean = (1 - share) * body.mean() + share * tail.mean()
        within = (1 - share) * body.var() + share * tail.var()
        between = share * (1 - share) * (tail.mean() - body.mean()) ** 2
        return mean, within + between


PARAMETRIC: dict[str, type[Parametric]] = {
    "lognormal": Lognormal,
    "gamma": Gamma,
    "weibull": Weibull,
    "gpd": Pareto,
}
