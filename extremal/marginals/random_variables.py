"""SciPy's newer random variables, such as `stats.Normal()`, in the form of frozen laws."""

import copyreg
from functools import cached_property
from typing import Any

import numpy as np
from scipy import integrate, stats

from extremal.errors import InputError


def _reduce_normal(variable: Any) -> tuple[Any, ...]:
    return object.__new__, (type(variable),), vars(variable)


# `Normal.__new__` without arguments makes a standard normal, and that is how `pickle` and `copy`
# call it. A copy of a model would silently lose its mean and deviation.
copyreg.pickle(stats.Normal, _reduce_normal)


class _Delegating:
    """The hooks of a scipy.stats law, answered by a random variable."""

    variable: Any

    @cached_property
    def moments(self) -> tuple[float, float]:
        return _moments(self.variable)

    def _cdf(self, x: Any) -> Any:
        return self.variable.cdf(x)

    def _sf(self, x: Any) -> Any:
        return self.variable.ccdf(x)

    def _ppf(self, q: Any) -> Any:
        return self.variable.icdf(q)

    def _isf(self, q: Any) -> Any:
        return self.variable.iccdf(q)

    def _stats(self) -> Any:
        return *self.moments, None, None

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
    family = _Discrete if _is_discrete(variable) else _Continuous
    frozen = family(a=float(lowest), b=float(highest), name="variable")()
    frozen.dist.variable = variable
    return frozen


def _is_discrete(variable: Any) -> bool:
    # SciPy does not export the class that would tell.
    return any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__)


def _moments(variable: Any) -> tuple[float, float]:
    """Mean and variance. SciPy's own integrate the density, and can step over a narrow peak."""
    if hasattr(variable, "components"):
        means, variances = np.transpose([_moments(part) for part in variable.components])
        mean = float(variable.weights @ means)
        return mean, float(variable.weights @ (variances + (means - mean) ** 2))
    mean, variance = float(variable.mean()), float(variable.variance())
    if _is_discrete(variable):
        return mean, variance
    median = float(variable.median())
    spread = float(variable.iccdf(0.25) - variable.icdf(0.25))
    shift = spread * _standard_moment(variable, median, spread, 1)
    square = spread**2 * _standard_moment(variable, median, spread, 2)
    own_variance = square if np.isinf(square) else square - shift**2
    return _reconcile(mean, median + shift, spread), _reconcile(variance, own_variance, spread**2)


def _reconcile(scipys: float, ours: float, unit: float) -> float:
    """SciPy's may come from a formula, so it stands unless ours contradicts it."""
    if np.isnan(ours) or np.isinf(scipys):
        return scipys
    return scipys if abs(ours - scipys) < 1e-8 * unit else ours


def _standard_moment(variable: Any, centre: float, unit: float, order: int) -> float:
    """By the quantile function, in which every part of the law has its due width. NaN if unsure."""

    def both_tails(u: Any) -> Any:
        quantiles = variable.icdf(u), variable.iccdf(u)
        return sum(((quantile - centre) / unit) ** order for quantile in quantiles)

    found = integrate.tanhsinh(both_tails, 0, 0.5, atol=1e-10, rtol=1e-10, maxlevel=6)
    if found.success:
        return float(found.integral)
    far, farther = (u * float(both_tails(u)) for u in (1e-60, 1e-120))
    diverges = 0 < abs(far) < np.inf and abs(farther) >= 0.999 * abs(far)
    return float(np.copysign(np.inf, far)) if diverges else np.nan
