"""Maximum likelihood for a family of severities, above a threshold."""

import math

import numpy as np
import scipy

from extremal.risk.families import Lognormal, Parametric, Pareto, Spliced
from extremal.risk.severities import Listed
from extremal_solvers.arrays import Floats

#: A truncated fit can drift towards a law that is nearly all below the threshold. It stops here.
LEAST_LOG_REPORTED = -50.0
LEAST_TAIL = 20


def log_likelihood(law: Parametric, amounts: Floats) -> float:
    with np.errstate(all="ignore"):
        total = float(law.log_density(amounts).sum())
        return (
            total if math.isfinite(total) and law.log_reported >= LEAST_LOG_REPORTED else -math.inf
        )


def most_likely(
    family: type[Parametric], amounts: Floats, threshold: float, near: Parametric | None = None
) -> Parametric:
    """A search from `near`, as in a bootstrap, is short and coarse."""
    law = family(*family.start(amounts, threshold), threshold)
    if family is Lognormal and not threshold:
        return law

    def misfit(free: Floats) -> float:
        with np.errstate(over="ignore"):
            return min(-log_likelihood(family.from_free(free, threshold), amounts), 1e300)

    is_near = near is not None and log_likelihood(near, amounts) > -math.inf
    free, accuracy = (near.free(), 3e-3) if near and is_near else (law.free(), 1e-8)
    for _ in range(1 if is_near else 2):  # A fresh simplex gets out of a narrow valley.
        options = {
            "initial_simplex": free + 0.3 * np.eye(3, 2, -1),
            "xatol": accuracy,
            "fatol": accuracy,
            "maxfev": 1500,
        }
        free = scipy.optimize.minimize(misfit, free, method="Nelder-Mead", options=options).x
    return family.from_free(free, threshold)


def standard_errors(law: Parametric, amounts: Floats) -> Floats:
    """From the observed information. NaN where the likelihood has no proper peak."""
    free, step = law.free(), 1e-3

    def at(shift: Floats) -> Parametric:
        return type(law).from_free(free + step * shift, law.threshold)

    unit = np.eye(2)
    corners = [
        [
            [a * b * log_likelihood(at(a * u + b * v), amounts) for a in (1, -1) for b in (1, -1)]
            for u in unit
        ]
        for v in unit
    ]
    if not np.isfinite(corners).all():
        return np.full(2, np.nan)
    information = -np.sum(corners, axis=2) / (4 * step**2)
    if np.linalg.eigvalsh(information)[0] <= 0:
        return np.full(2, np.nan)
    slopes = np.subtract(at(np.ones(2)).values, at(-np.ones(2)).values) / (2 * step)
    return np.asarray(np.abs(slopes) * np.sqrt(np.diag(np.linalg.inv(information))))


def tail_start(amounts: Floats) -> float:
    """Above it lie a tenth of the sorted amounts, or 3√n if fewer, but twenty at least."""
    count = max(int(min(0.1 * len(amounts), 3 * math.sqrt(len(amounts)))), LEAST_TAIL)
    return float(amounts[max(np.searchsorted(amounts, amounts[-count]) - 1, 0)])


def spliced(
    amounts: Floats, start: float, near: Parametric | None = None
) -> tuple[Spliced, Parametric]:
    tail = most_likely(Pareto, amounts[amounts > start], start, near)
    return Spliced(
        Listed.of_sample(amounts[amounts <= start]), tail, float(np.mean(amounts > start))
    ), tail
