"""Kou's law of jumps. It is imported on first use, because importing scipy.stats is slow."""

import math
from typing import Any

import numpy as np
from scipy import stats


class Kou(stats.rv_continuous):  # type: ignore[misc]
    def _argcheck(self, p: Any, up: Any, down: Any) -> Any:
        return (p >= 0) & (p <= 1) & (up > 0) & (down > 0)

    def _pdf(self, x: Any, p: Any, up: Any, down: Any) -> Any:
        rate = np.where(x >= 0, up, down)
        return np.where(x >= 0, p, 1 - p) * rate * np.exp(-rate * np.abs(x))

    def _cdf(self, x: Any, p: Any, up: Any, down: Any) -> Any:
        return self._sf(-x, 1 - p, down, up)

    def _sf(self, x: Any, p: Any, up: Any, down: Any) -> Any:
        return np.where(
            x >= 0, p * np.exp(-up * np.abs(x)), 1 - (1 - p) * np.exp(-down * np.abs(x))
        )

    def _ppf(self, q: Any, p: Any, up: Any, down: Any) -> Any:
        return -self._isf(q, 1 - p, down, up)

    def _isf(self, q: Any, p: Any, up: Any, down: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.where(q <= p, np.log(p / q) / up, np.log((1 - q) / (1 - p)) / down)

    def _munp(self, n: int, p: Any, up: Any, down: Any) -> Any:
        return math.factorial(n) * (p / up**n + (1 - p) / (-down) ** n)

    def _rvs(self, p: Any, up: Any, down: Any, size: Any = None, random_state: Any = None) -> Any:
        scales = np.where(random_state.random(size) < p, 1 / up, -1 / down)
        return random_state.standard_exponential(size) * scales


double_exponential_family = Kou(name="double_exponential")
