"""Laws of the size of one loss."""

import math
import warnings
from typing import Any

import numpy as np

from extremal.couplings.base import Coupling, components_of, covariance_of
from extremal.errors import InputError
from extremal.marginals import scipy_laws
from extremal.support import checks
from extremal_solvers.arrays import Floats


def checked_severities(severities: Any, names: tuple[str, ...]) -> list[Any]:
    given = checks.one_each(severities, names, "severities")
    return [
        _checked(law, f"The severity of {name}") for law, name in zip(given, names, strict=True)
    ]


def _checked(given: Any, what: str) -> Any:
    law = scipy_laws.freeze(given, what)
    # A lognormal has every moment, so an infinite one is an overflow.
    if law.dist.name == "lognorm" and not math.isfinite(scipy_laws.moments(law)[1]):
        raise InputError(
            f"{what} is {scipy_laws.describe(law)}, whose variance overflows. Give as s the "
            "standard deviation of the logarithm, not of the loss."
        )
    return law


def exact_moments(model: Coupling, severities: list[Any] | None) -> tuple[Floats, Floats]:
    """Means and variances of each component's loss and then of the total; inf where none exists."""
    sizes, spreads = np.transpose(list(map(_moments, severities)) if severities else [(1, 0)])
    with np.errstate(invalid="ignore"):
        means = components_of(model).means * sizes
        covariance = covariance_of(model) * np.outer(sizes, sizes) + np.diag(
            components_of(model).means * spreads
        )
        variances = np.nan_to_num(
            np.append(np.diag(covariance), covariance.sum()),
            nan=np.inf,
            posinf=np.inf,
            neginf=np.inf,
        )
        return np.append(means, means.sum()), variances


def _moments(law: Any) -> tuple[float, float]:
    """Some of SciPy's formulas run on past the point where a moment ceases to exist."""
    mean, variance = scipy_laws.moments(law)
    index, lowest = _tail_index(law), law.support()[0]
    if not (math.isfinite(mean) and mean >= lowest and index > 1):
        return math.inf if math.isfinite(lowest) else math.nan, math.inf
    return mean, variance if 0 <= variance < math.inf and index > 2 else math.inf


def _tail_index(law: Any) -> float:
    """α where the density falls like x^(−1−α) very far out, less a little; else infinity."""
    if scipy_laws.is_discrete(law):
        return math.inf
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        near, middle, far = law.logpdf(abs(law.median()) * np.array([1e20, 1e25, 1e30]))
        steady = abs((near - middle) / (middle - far) - 1) < 1e-3
    return float((middle - far) / math.log(1e5) - 1 - 1e-9) if steady else math.inf
