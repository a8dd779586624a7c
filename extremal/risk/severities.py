"""Laws of the size of one loss."""

import math
import warnings
from typing import Any

import numpy as np

from extremal import checks
from extremal.couplings.base import Coupling
from extremal.marginals import scipy_laws
from solvers.arrays import Floats


def checked_severities(severities: Any, names: tuple[str, ...]) -> list[Any]:
    given = checks.one_each(severities, names, "severities")
    return [
        scipy_laws.freeze(law, f"The severity of {name}")
        for law, name in zip(given, names, strict=True)
    ]


def exact_moments(model: Coupling, severities: list[Any] | None) -> tuple[Floats, Floats]:
    """Means and variances of each component's loss and then of the total; inf where none exists."""
    sizes, spreads = np.transpose(list(map(_moments, severities)) if severities else [(1, 0)])
    with np.errstate(invalid="ignore"):
        means = model._means * sizes
        covariance = model._covariance * np.outer(sizes, sizes) + np.diag(model._means * spreads)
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
