"""Laws of jump sizes."""

import math
from functools import cache
from typing import Any

import numpy as np
import scipy

from extremal.errors import InputError
from extremal.marginals import scipy_laws
from extremal.marginals.quadrature import law_nodes
from extremal.support import checks

_NEGLIGIBLE_LOG = -30


def double_exponential(up_probability: float, up_rate: float, down_rate: float) -> Any:
    """Kou's jump law, as a frozen scipy.stats law: exponential sizes, up or down.

    >>> float(double_exponential(0.5, up_rate=5, down_rate=10).mean().round(9))
    0.05
    """
    if checks.non_negative(up_probability, "up_probability") > 1:
        raise InputError(f"up_probability must be at most 1, not {up_probability:g}.")
    rates = checks.positive(up_rate, "up_rate"), checks.positive(down_rate, "down_rate")
    return _kou_family()(up_probability, *rates)


@cache
def _kou_family() -> Any:
    """Defined on first use, because importing scipy.stats is slow."""

    class Kou(scipy.stats.rv_continuous):  # type: ignore[misc]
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

        def _munp(self, n: int, p: Any, up: Any, down: Any) -> Any:
            return math.factorial(n) * (p / up**n + (1 - p) / (-down) ** n)

        def _rvs(
            self, p: Any, up: Any, down: Any, size: Any = None, random_state: Any = None
        ) -> Any:
            scales = np.where(random_state.random(size) < p, 1 / up, -1 / down)
            return random_state.standard_exponential(size) * scales

    return Kou(name="double_exponential")


def exponential_moment(law: Any) -> float:
    """E[exp(Y)], which the drift of a price needs."""
    top = law.support()[1]
    if top == math.inf:
        points = np.unique(np.ceil(np.geomspace(1, 1e100, 3000))) + law.median()
        with np.errstate(all="ignore"):
            logs = points + (law.logpmf if scipy_laws.is_discrete(law) else law.logpdf)(points)
        # Where the density underflows, all that is known is how it was going just before.
        known = np.flatnonzero(np.isfinite(logs))
        large = known[logs[known] + np.log(np.abs(points[known]) + 1) > _NEGLIGIBLE_LOG]
        if len(large) and (
            (large[-1] == known[-1] and points[known[-1]] > 20) or points[large[-1]] > 700
        ):
            raise InputError(
                f"The jump law {scipy_laws.describe(law)} has no exponential moment, or barely "
                "one, so the price has no mean. Use an upper tail lighter than exp(-1.1 y)."
            )
        top = points[large[-1] + 1 if len(large) else 0]
    # Below −40, exp(y) adds nothing.
    points, masses = law_nodes(law, np.append(np.arange(-40.0, top), top))
    return float(masses @ np.exp(points))
