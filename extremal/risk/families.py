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


class Parametric(Severity):
    """A law with two parameters. SciPy's own are too slow to make for a bootstrap."""

    names: ClassVar[tuple[str, str]]

    def __init__(self, first: float, second: float, threshold: float) -> None:
        self.values, self.threshold = (float(first), float(second)), threshold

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
        """From two numbers that may be anything."""
        return cls(np.exp(free[0]), np.exp(free[1]), threshold)

    def free(self) -> Floats:
        return np.log(self.values)

    @abstractmethod
    def _log_density(self, x: Floats) -> Floats:
        """This and the next two are for the law without its threshold."""

    @abstractmethod
    def _log_tail(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _at_log_tail(self, logs: Floats) -> Floats: ...

    @cached_property
    def log_reported(self) -> float:
        """The logarithm of the chance that a loss of the whole law passes the threshold."""
        return float(self._log_tail(np.array(self.threshold))) if self.threshold else 0.0

    def log_density(self, x: Floats) -> Floats:
        return self._log_density(x) - self.log_reported

    def _sf(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(
                np.exp(self._log_tail(np.maximum(x, self.threshold)) - self.log_reported)
            )

    def _isf(self, tail: Floats) -> Floats:
        return np.asarray(
            np.maximum(self._at_log_tail(np.log(tail) + self.log_reported), self.threshold)
        )


class Lognormal(Parametric):
    names = "mu", "sigma"

    @classmethod
    def start(cls, amounts: Floats, threshold: float) -> tuple[float, float]:
        return float(np.log(amounts).mean()), float(np.log(amounts).std())

    @classmethod
    def from_free(cls, free: Floats, threshold: float) -> Parametric:
        return cls(free[0], np.exp(free[1]), threshold)

    def free(self) -> Floats:
        return np.array([self.values[0], math.log(self.values[1])])

    def _log_density(self, x: Floats) -> Floats:
        (mu, sigma), logs = self.values, np.log(x)
        return np.asarray(
            -(((logs - mu) / sigma) ** 2) / 2 - logs - np.log(sigma * math.sqrt(2 * math.pi))
        )

    def _log_tail(self, x: Floats) -> Floats:
        return np.asarray(scipy.special.log_ndtr((self.values[0] - np.log(x)) / self.values[1]))

    def _at_log_tail(self, logs: Floats) -> Floats:
        return np.asarray(
            np.exp(self.values[0] - self.values[1] * scipy.special.ndtri(np.exp(logs)))
        )

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        return super()._draw(size, rng) if self.threshold else rng.lognormal(*self.values, size)


class Gamma(Parametric):
    names = "shape", "scale"

    @classmethod
    def start(cls, amounts: Floats, threshold: float) -> tuple[float, float]:
        scale = (amounts / amounts.mean()).var() * amounts.mean()
        return float(amounts.mean() / scale), float(scale)

    def _log_density(self, x: Floats) -> Floats:
        shape, scale = self.values
        return np.asarray(
            (shape - 1) * np.log(x / scale)
            - x / scale
            - np.log(scale)
            - scipy.special.gammaln(shape)
        )

    def _log_tail(self, x: Floats) -> Floats:
        return np.asarray(np.log(scipy.special.gammaincc(self.values[0], x / self.values[1])))

    def _at_log_tail(self, logs: Floats) -> Floats:
        return np.asarray(self.values[1] * scipy.special.gammainccinv(self.values[0], np.exp(logs)))

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Its quantiles are slow, so where most losses are reported the others are drawn again."""
        if self.log_reported < -2:
            return super()._draw(size, rng)
        return draw_reaching(self.threshold, lambda n: rng.gamma(*self.values, n), size)


class Weibull(Parametric):
    names = "shape", "scale"

    @classmethod
    def start(cls, amounts: Floats, threshold: float) -> tuple[float, float]:
        mu, sigma = Lognormal.start(amounts, threshold)
        return 1.28 / sigma, math.exp(mu + 0.45 * sigma)

    def _log_density(self, x: Floats) -> Floats:
        shape, scale = self.values
        return np.asarray(np.log(shape / x) + shape * np.log(x / scale) + self._log_tail(x))

    def _log_tail(self, x: Floats) -> Floats:
        return np.asarray(-((x / self.values[1]) ** self.values[0]))

    def _at_log_tail(self, logs: Floats) -> Floats:
        return np.asarray(self.values[1] * np.abs(logs) ** (1 / self.values[0]))


class Pareto(Parametric):
    """The generalised Pareto law of the excess over the threshold."""

    names = "shape", "scale"

    @classmethod
    def start(cls, amounts: Floats, threshold: float) -> tuple[float, float]:
        return 0.3, float(np.median(amounts - threshold) or np.mean(amounts - threshold))

    @classmethod
    def from_free(cls, free: Floats, threshold: float) -> Parametric:
        # Below a shape of −1 the likelihood has no maximum.
        return cls(np.exp(free[0]) - 0.95, np.exp(free[1]), threshold)

    def free(self) -> Floats:
        return np.log([max(self.values[0] + 0.95, 1e-9), self.values[1]])

    def _log_density(self, x: Floats) -> Floats:
        return np.asarray((1 + self.values[0]) * self._log_tail(x) - np.log(self.values[1]))

    def _log_tail(self, x: Floats) -> Floats:
        shape, scaled = self.values[0], (x - self.threshold) / self.values[1]
        return np.asarray(-np.log1p(np.maximum(shape * scaled, -1)) / shape if shape else -scaled)

    def _at_log_tail(self, logs: Floats) -> Floats:
        shape, scale = self.values
        return np.asarray(
            self.threshold + scale * (np.expm1(-shape * logs) / shape if shape else -logs)
        )

    @cached_property
    def _moments(self) -> tuple[float, float]:
        shape, scale = self.values
        mean = self.threshold + scale / (1 - shape) if shape < 1 else math.inf
        return mean, scale**2 / (1 - shape) ** 2 / (1 - 2 * shape) if shape < 0.5 else math.inf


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
        in_tail, losses = tail < self._share, np.empty(tail.shape)
        losses[in_tail] = self._tail.isf(tail[in_tail] / self._share)
        losses[~in_tail] = self._body.isf(
            np.minimum((tail[~in_tail] - self._share) / (1 - self._share), 1)
        )
        return losses

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        losses, in_tail = self._body.rvs(size, rng=rng), rng.random(size) < self._share
        losses[in_tail] = self._tail.rvs(int(in_tail.sum()), rng=rng)
        return losses

    @cached_property
    def _moments(self) -> tuple[float, float]:
        body, tail, share = self._body, self._tail, self._share
        between = share * (1 - share) * (tail.mean() - body.mean()) ** 2
        return (1 - share) * body.mean() + share * tail.mean(), (
            1 - share
        ) * body.var() + share * tail.var() + between


PARAMETRIC: dict[str, type[Parametric]] = {
    "lognormal": Lognormal,
    "gamma": Gamma,
    "weibull": Weibull,
    "gpd": Pareto,
}
