"""The survival copula of a Marshall–Olkin law."""

from typing import Any

import numpy as np

from extremal.copulas.base import Copula
from extremal.lifetimes.base import Lifetimes
from extremal.support.sampling import Draws
from extremal_solvers.arrays import Floats


class SurvivalCopula(Copula):
    def __init__(self, law: Lifetimes) -> None:
        self._law, self.dimension = law, law.dimension

    def __repr__(self) -> str:
        return f"<copula of {self._law!r}>"

    def _state(self) -> dict[str, Any]:
        return self._law._state()

    def _cdf(self, levels: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(self._law.survival(-np.log(levels) / self._law.marginal_rates))

    def _pair_cdf(self, i: int, j: int, u: Floats, v: Floats) -> Floats:
        a, b = np.minimum(self._law._shared_rate(i, j) / self._law.marginal_rates[[i, j]], 1)
        cdf: Floats = np.minimum(u ** (1 - a) * v, u * v ** (1 - b))
        return cdf

    def _draw(self, n: int, rng: Draws) -> Floats:
        return np.exp(-self._law._draw(n, rng) * self._law.marginal_rates)
