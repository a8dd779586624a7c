"""SciPy's newer random variables, such as `stats.Normal()`, in the form of frozen laws."""

from typing import Any

import numpy as np
from scipy import stats

from extremal.errors import InputError


class _Delegating:
    """The hooks of a scipy.stats law, answered by a random variable."""

    variable: Any

    def _cdf(self, x: Any) -> Any:
        return self.variable.cdf(x)

    def _sf(self, x: Any) -> Any:
        return self.variable.ccdf(x)

    def _ppf(self, q: Any) -> Any:
        return self.variable.icdf(q)

    def _isf(self, q: Any) -> Any:
        return self.variable.iccdf(q)

    def _stats(self) -> Any:
        return self.variable.mean(), self.variable.variance(), None, None

    def _rvs(self, size: Any = None, random_state: Any = None) -> Any:
        return self.variable.sample(size, rng=random_state)


class _Continuous(_Delegating, stats.rv_continuous):  # type: ignore[misc]
    def _pdf(self, x: Any) -> Any:
        return self.variable.pdf(x)

    def _logpdf(self, x: Any) -> Any:
        return self.variable.logpdf(x)


class _Discrete(_Delegating, stats.rv_discrete):  # type: ignore[misc]
    def _pmf(self, k: Any) -> Any:
        return self.variable.pmf(k)

    def _cdf(self, x: Any) -> Any:
        return self.variable.cdf(np.floor(x))

    def _sf(self, x: Any) -> Any:
        return self.variable.ccdf(np.floor(x))


def as_frozen(variable: Any, role: str) -> Any:
    if isinstance(variable, type):
        raise InputError(f"{role} needs its parameters: write {variable.__name__}(...).")
    lowest, highest = variable.support()
    if np.ndim(lowest):
        raise InputError(f"{variable} is several laws at once. Pass each one separately.")
    if np.isnan(lowest):
        raise InputError(f"{role} has a parameter that is NaN or out of range: {variable}.")
    # SciPy does not export the class that would tell.
    discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__)
    family = _Discrete if discrete else _Continuous
    frozen = family(a=float(lowest), b=float(highest), name="variable")()
    frozen.dist.variable = variable
    return frozen
