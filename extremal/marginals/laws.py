"""Marginals that need no more than a formula or a table."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from extremal.errors import InputError
from extremal.marginals.base import Marginal, MarginalTable, deviations
from extremal.marginals.formulas import Formula, NegativeBinomialFormula, ScipyFormula
from extremal.marginals.truncation import Law, check_variance, truncate
from extremal.support import checks
from extremal_solvers.runtime.arrays import Floats, Values


class Poisson(Marginal):
    """Poisson counts: P(k) = exp(−rate) · rate^k / k!.

    Parameters
    ----------
    rate
        The mean count, above 0.
    tolerance
        The most that cutting off the tails may move a correlation; by default 1e-10.

    Examples
    --------
    >>> import extremal as ex
    >>> law = ex.Poisson(3)
    >>> law.mean, len(law.values), law.truncation_error < 1e-10
    (3.0, 31, True)
    """

    def __init__(self, rate: float, *, tolerance: float | None = None) -> None:
        rate = checks.non_negative(rate, "A Poisson rate")
        law = Law(
            f"Poisson({rate:.12g})",
            rate,
            rate,
            window=lambda first, last: poisson_window(rate, first, last),
            far_probability=lambda k: _poisson_chernoff(rate, k),
        )
        super().__init__(law.label, rate, rate, truncate(law, tolerance))

    @property
    def _formula(self) -> Formula:
        return ScipyFormula(scipy.stats.poisson, (self.mean,))


class NegativeBinomial(Marginal):
    """Negative binomial counts: a Poisson count whose rate is gamma distributed.

    Parameters
    ----------
    mean
        The mean count.
    variance
        The variance of the count, which must exceed the mean.
    tolerance
        The most that cutting off the tails may move a correlation; by default 1e-10.

    Examples
    --------
    >>> import extremal as ex
    >>> ex.NegativeBinomial(mean=5, variance=12)
    NegativeBinomial(mean=5, variance=12)
    """

    def __init__(self, mean: float, variance: float, *, tolerance: float | None = None) -> None:
        mean = checks.positive(mean, "A negative binomial's mean")
        variance = checks.finite(variance, "A negative binomial's variance")
        label = f"NegativeBinomial(mean={mean:.12g}, variance={variance:.12g})"
        if variance <= mean:
            check_variance(label, abs(variance))
            raise InputError(
                f"{label}: the variance of the count must exceed its mean. Use Poisson where they "
                "are equal, and scipy.stats.binom or Finite where the variance is smaller."
            )
        shape, failure = mean**2 / (variance - mean), (variance - mean) / variance

        def window(first: int, last: int) -> Floats:
            return _from_ratios(lambda k: (k + shape) / (k + 1) * failure, mean, first, last)

        def chernoff(k: Floats) -> Floats:
            drift = (k + shape) * np.log1p((k - mean) / (mean + shape))
            bound: Floats = np.exp(drift - k * np.log(np.maximum(k, 1) / mean))
            return bound

        law = Law(label, mean, variance, window, chernoff)
        super().__init__(label, mean, variance, truncate(law, tolerance))

    @property
    def _formula(self) -> Formula:
        return NegativeBinomialFormula(self.mean, self.variance)


class Finite(Marginal):
    """A table of values and their probabilities.

    Parameters
    ----------
    values
        Distinct numbers, whole or fractional, in any order.
    probabilities
        One for each value. If they were typed to a few decimals and rounding explains their sum,
        they are rescaled, and the law's label says so.

    Examples
    --------
    >>> import extremal as ex
    >>> ex.Finite([0, 1, 4], [0.5, 0.3, 0.2]).mean
    1.1
    """

    def __init__(self, values: ArrayLike, probabilities: ArrayLike) -> None:
        points = _finite_values(values)
        if points.ndim != 1 or not points.size:
            raise InputError(f"A Finite table's values must be a list, not shape {points.shape}.")
        typed = checks.float_array(probabilities, "A Finite table's probabilities")
        total = _rounded_sum(typed)
        if _sums_to_one_in_its_own_precision(probabilities):
            typed, total = typed / typed.sum(), None
        masses = checks.probabilities(
            typed / (total or 1), len(points), "A Finite table's probabilities"
        )
        order = np.argsort(points)
        points, masses = points[order], masses[order]
        repeated = points[1:][np.diff(points) == 0]
        if repeated.size:
            raise InputError(
                f"A Finite table lists the value {repeated[0]} more than once. "
                "List it once, with the sum of its probabilities."
            )
        label = f"Finite({len(points)} values from {points[0]} to {points[-1]})"
        if len(points) <= 4:
            label = f"Finite({points.tolist()}, [{', '.join(f'{p:.6g}' for p in masses)}])"
        if total:
            label = f"{label[:-1]}, rescaled from a sum of {total:.10g})"
        variance = float(masses @ deviations(points, masses) ** 2)
        if np.count_nonzero(masses) > 1:  # A constant is refused only where it is correlated.
            check_variance(label, variance)
        super().__init__(
            label, float(masses @ points), variance, MarginalTable(points, masses, 0.0)
        )


def _finite_values(values: ArrayLike) -> Values:
    points = checks.float_array(values, "A Finite table's values")
    for point in points[~np.isfinite(points)]:
        raise InputError(f"A Finite table's values must be finite numbers, but one is {point}.")
    return points if (points % 1).any() else checks.integer_array(points, "A Finite table's values")


def _sums_to_one_in_its_own_precision(probabilities: ArrayLike) -> bool:
    """For an array of floats that are shorter than the usual ones."""
    given = np.asarray(probabilities)
    if given.dtype not in (np.float16, np.float32):
        return False
    return bool(abs(given.sum(dtype=float) - 1) <= 4 * np.finfo(given.dtype).eps)


def _rounded_sum(probabilities: Floats) -> float | None:
    """Their sum, if it is not 1 and rounding each of them to its decimals would explain that."""
    total = float(probabilities.sum())
    if not 1e-9 < abs(total - 1) < 0.05:
        return None
    for decimals in range(2, 10):
        if np.abs(probabilities - probabilities.round(decimals)).max() < 1e-15:
            # A zero cannot have been rounded up.
            rounded = np.count_nonzero(probabilities) if total > 1 else probabilities.size
            return total if abs(total - 1) < rounded * 0.5 * 10.0**-decimals - 1e-13 else None
    return None


def poisson_window(rate: float, first: int, last: int) -> Floats:
    """Poisson probabilities of first, …, last, a range that must hold all but a speck of them."""
    return _from_ratios(lambda k: rate / (k + 1), rate, first, last)


def _poisson_chernoff(rate: float, k: Floats) -> Floats:
    bound: Floats = np.exp(k - rate - k * np.log(np.maximum(k, 1) / rate))
    return bound


def _from_ratios(ratio: Callable[[Floats], Floats], mean: float, first: int, last: int) -> Floats:
    """Probabilities from P(k + 1) / P(k). The usual log-gamma formula loses digits at large k."""
    ratios = ratio(np.arange(first, last, dtype=float))
    centre = math.floor(mean) - first
    upward = np.cumprod(ratios[centre:])
    downward = np.cumprod(1 / ratios[:centre][::-1])[::-1]
    heights = np.concatenate([downward, [1.0], upward])
    probabilities: Floats = heights / heights.sum()
    return probabilities
