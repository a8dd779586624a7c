"""Maximum likelihood for a family of severities, above a threshold."""

import math

import numpy as np
import scipy

from extremal.risk.families import Lognormal, Parametric, Pareto, Spliced
from extremal.risk.severities import Listed
from extremal_solvers.arrays import Floats

#: A truncated fit can drift towards a law that is nearly all below the threshold. It stops here.
LEAST_LOG_REPORTED = -50.0
#: The fewest losses from which the two parameters of a spliced law's tail are fitted.
LEAST_TAIL = 20

# Stands for an impossible fit, since Nelder–Mead subtracts misfits and ∞ − ∞ is NaN.
_WORST_MISFIT = 1e300
# The free parameters are logarithms, so the first simplex tries changes of about a third.
_FIRST_SIMPLEX = 0.3 * np.array([[0, 0], [1, 0], [0, 1]])
# A refit needs no more digits than its sampling error leaves. A fit's are shown to the user.
_REFIT_ACCURACY = 3e-3
_FIT_ACCURACY = 1e-8
# Only a guard, against a search that drifts along a ridge.
_MOST_EVALUATIONS = 1500
# For second differences. A smaller step loses more to rounding, and a larger more to curvature.
_STEP = 1e-3


def log_likelihood(law: Parametric, amounts: Floats) -> float:
    """Of amounts that were recorded only from the threshold up. −∞ for a law that is ruled out."""
    with np.errstate(all="ignore"):
        total = float(law.log_density(amounts).sum())
        is_allowed = math.isfinite(total) and law.log_reported >= LEAST_LOG_REPORTED
    return total if is_allowed else -math.inf


def most_likely(
    family: type[Parametric], amounts: Floats, threshold: float, near: Parametric | None = None
) -> Parametric:
    """The maximum-likelihood law, by Nelder–Mead on its free parameters.

    A search from `near`, as in a bootstrap, is short and coarse.
    """
    guess = family(*family.start(amounts, threshold), threshold)
    if family is Lognormal and not threshold:
        return guess  # The mean and deviation of the logarithms are the maximum.

    def misfit(free: Floats) -> float:
        with np.errstate(over="ignore"):
            law = family.from_free(free, threshold)
            return min(-log_likelihood(law, amounts), _WORST_MISFIT)

    def search(start: Floats, accuracy: float) -> Floats:
        options = {
            "initial_simplex": start + _FIRST_SIMPLEX,
            "xatol": accuracy,
            "fatol": accuracy,
            "maxfev": _MOST_EVALUATIONS,
        }
        found = scipy.optimize.minimize(misfit, start, method="Nelder-Mead", options=options)
        return np.asarray(found.x)

    if near is not None and log_likelihood(near, amounts) > -math.inf:
        free = search(near.free(), _REFIT_ACCURACY)
    else:
        free = search(guess.free(), _FIT_ACCURACY)
        free = search(free, _FIT_ACCURACY)  # A fresh simplex gets out of a narrow valley.
    return family.from_free(free, threshold)


def standard_errors(law: Parametric, amounts: Floats) -> Floats:
    """The errors of the two parameters. NaN where the likelihood has no proper peak.

    The free parameters have the inverse of the observed information as their covariance. That
    information is minus the Hessian of the log-likelihood ℓ, here by central differences:

        ∂²ℓ/∂u∂v ≈ [ℓ(u + v) − ℓ(u − v) − ℓ(−u + v) + ℓ(−u − v)] / 4h²,

    for steps u and v of length h along the axes. The delta method then gives the law's own.
    """
    free = law.free()

    def shifted(steps: Floats) -> Parametric:
        return type(law).from_free(free + _STEP * steps, law.threshold)

    def second_difference(u: Floats, v: Floats) -> float:
        def at(steps: Floats) -> float:
            return log_likelihood(shifted(steps), amounts)

        return at(u + v) - at(u - v) - at(-u + v) + at(-u - v)

    axes = np.eye(2)
    differences = np.array([[second_difference(u, v) for u in axes] for v in axes])
    information = -differences / (4 * _STEP**2)
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] <= 0:
        return np.full(2, np.nan)
    free_errors = np.sqrt(np.diag(np.linalg.inv(information)))
    # Each parameter depends on its own free one alone, so one shift of both gives both slopes.
    both = np.ones(2)
    slopes = np.subtract(shifted(both).values, shifted(-both).values) / (2 * _STEP)
    return np.asarray(np.abs(slopes) * free_errors)


def tail_start(amounts: Floats) -> float:
    """The last of the sorted amounts that is in a spliced law's body.

    The tail has a tenth of the n amounts, or 3√n if fewer, but twenty at least. A longer tail has
    less noise, and a shorter one is nearer to the Pareto limit, so its share falls as n grows.
    """
    size = len(amounts)
    in_tail = max(int(min(0.1 * size, 3 * math.sqrt(size))), LEAST_TAIL)
    first_in_tail = np.searchsorted(amounts, amounts[-in_tail])  # Equal amounts stay together.
    return float(amounts[max(first_in_tail - 1, 0)])


def spliced(
    amounts: Floats, start: float, near: Parametric | None = None
) -> tuple[Spliced, Parametric]:
    """The amounts up to `start` as they are, with a Pareto tail above; and that tail by itself."""
    in_tail = amounts > start
    body = Listed.of_sample(amounts[~in_tail])
    tail = most_likely(Pareto, amounts[in_tail], start, near)
    return Spliced(body, tail, float(np.mean(in_tail))), tail
