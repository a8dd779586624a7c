"""The covariances of a mixture of Gaussian copulas, as power series in the latent correlations.

Within a group, a component's score is a step function q of its normal variable. With the Hermite
coefficients aₙ = E[q(Z) hₙ(Z)], Mehler's formula gives the covariance Σ aₙ bₙ ρⁿ of two components.
The mixture's covariance is the groups' mean covariance plus the covariance of their means.

The two kernels are `step_coefficients` and `mehler_series` as compiled loops, which for many groups
are 4 to 8 times as fast.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from extremal_solvers.runtime.arrays import Floats, Ints, offsets_of
from extremal_solvers.runtime.kernels import Kernel
from extremal_solvers.runtime.threads import in_threads

#: The least eigenvalue of a group's latent matrix, which also keeps every |ρ| below 0.96. It leaves
#: each component some noise of its own, and it bounds the length of a series.
LEAST_EIGENVALUE = 0.04
# Terms below this are left out. The coefficients' squares add up to at most the group's variance.
_ACCURACY = 1e-11


def thresholds_of(laws: Floats) -> Floats:
    """Groups × values: the normal score above which each value is passed. The last is infinite."""
    below = np.cumsum(laws, axis=1)
    above = np.cumsum(laws[:, :0:-1], axis=1)[:, ::-1]
    above = np.pad(above, ((0, 0), (0, 1)))
    depth = scipy.special.ndtri(np.minimum(below, above))
    return np.asarray(np.where(below <= above, depth, -depth))


class GroupSeries:
    """`laws` has a groups × values table for each component, and `scores` its values' scores."""

    def __init__(self, weights: Floats, laws: Sequence[Floats], scores: Sequence[Floats]) -> None:
        self._weights, self._laws, self._scores = weights, laws, scores
        self._means = np.column_stack([law @ own for law, own in zip(laws, scores, strict=True)])
        self._starts = offsets_of([len(own) for own in scores])
        self._thresholds = np.hstack([thresholds_of(law) for law in laws])
        self._steps = np.concatenate([np.diff(own, append=own[-1]) for own in scores])
        self._coefficients = np.zeros((*self._means.shape, 0))

    def covariance(self, latent: Floats) -> Floats:
        """J × J, without its diagonal.

        A latent correlation is below 1 in size by `LEAST_EIGENVALUE`, or is exactly 1.
        """
        self._extend(float(np.abs(latent).max(where=latent < 1, initial=0.1)))
        within = np.zeros_like(latent)

        def sum_series(k: int) -> None:
            _sum_series(self._coefficients[k], latent[k], math.log(_ACCURACY), within[k])

        in_threads(sum_series, range(len(latent)))
        for k, i, j in np.argwhere(np.triu(latent == 1, 1)):
            within[k, i, j] = within[k, j, i] = self._comonotone(k, i, j)
        between = self._means.T @ (self._means * self._weights[:, None])
        covariance = between + np.tensordot(self._weights, within, 1)
        return np.asarray((covariance + covariance.T) / 2)

    def _extend(self, largest: float) -> None:
        terms = math.ceil(math.log(_ACCURACY) / math.log(largest))
        if terms <= self._coefficients.shape[2]:
            return
        # All are worked out afresh, so leave room for the correlations to grow.
        longest = math.ceil(math.log(_ACCURACY) / math.log(1 - LEAST_EIGENVALUE))
        self._coefficients = np.zeros((*self._means.shape, max(terms, min(2 * terms, longest))))

        def expand(k: int) -> None:
            _expand(self._thresholds[k], self._steps, self._starts, self._coefficients[k])

        in_threads(expand, range(len(self._weights)))

    def _comonotone(self, k: int, i: int, j: int) -> float:
        """The covariance in group k of two components that are quantiles at the same level."""
        levels = [np.cumsum(self._laws[own][k]) for own in (i, j)]
        ends = np.union1d(*levels)
        widths = np.diff(ends, prepend=0)
        first, second = (
            self._scores[own][np.searchsorted(steps[:-1], ends - widths / 2)] - self._means[k, own]
            for own, steps in zip((i, j), levels, strict=True)
        )
        return float(widths @ (first * second))


@Kernel.heuristic
def _expand(thresholds: Floats, steps: Floats, starts: Ints, coefficients: Floats) -> None:
    """aₙ = Σ step · φ(t) · hₙ₋₁(t) / √n over each component's thresholds t: components × terms."""
    for j in range(len(starts) - 1):
        # Beyond 40 the density is zero anyway, and an infinite threshold would make it NaN.
        t = np.minimum(np.maximum(thresholds[starts[j] : starts[j + 1]], -40.0), 40.0)
        current = steps[starts[j] : starts[j + 1]] * np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
        previous = np.zeros(len(t))
        for n in range(1, coefficients.shape[1] + 1):
            total, scale, back = 0.0, 1 / math.sqrt(n), math.sqrt(n - 1)
            for k in range(len(t)):
                total += current[k]
                following = (t[k] * current[k] - back * previous[k]) * scale
                previous[k] = current[k]
                current[k] = following
            coefficients[j, n - 1] = total * scale


@Kernel
def _sum_series(coefficients: Floats, latent: Floats, log_accuracy: float, values: Floats) -> None:
    """Σ aₙ bₙ ρⁿ for each pair, by Horner's rule, with the terms that ρ needs."""
    for i in range(len(latent)):
        for j in range(i):
            rho = latent[i, j]
            if rho == 1:
                continue
            terms = math.ceil(log_accuracy / math.log(max(abs(rho), 1e-6)))
            value = 0.0
            for n in range(min(terms, coefficients.shape[1]), 0, -1):
                product = coefficients[i, n - 1] * coefficients[j, n - 1]
                value = value * rho + product
            values[i, j] = values[j, i] = value * rho
