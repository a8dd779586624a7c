"""Poisson counts with a random rate."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from extremal.errors import InputError
from extremal.marginals import scipy_laws
from extremal.marginals.base import Marginal
from extremal.marginals.far_tails import sound_tail
from extremal.marginals.formulas import LEAST_CHANCE, Formula, is_scipys_own
from extremal.marginals.heavy_tail import any_table
from extremal.marginals.laws import poisson_window
from extremal.marginals.quadrature import law_nodes
from extremal.marginals.truncation import Law
from extremal.support.log_space import log_of
from extremal_solvers.runtime.arrays import Floats, blocks

# On the square-root scale a Poisson count has deviation ½ whatever its rate, and its tail
# beyond a distance d is below exp(−d²).
_ROOT_REACH = 9.0
# The quadrature for a count takes 24 nodes for each unit of its root: half a million at this one.
_LARGEST_COUNT = 4e8


class MixedPoisson(Marginal):
    """Poisson counts whose rate Λ is random: P(k) = E[exp(−Λ) · Λ^k / k!].

    The count has the mean E[Λ] and the variance E[Λ] + Var(Λ).

    Parameters
    ----------
    structure
        The law of Λ: a frozen scipy.stats law on [0, ∞), continuous or discrete.
    tolerance
        As for `Discrete`.

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> law = ex.MixedPoisson(stats.uniform(0, 6))
    >>> law.mean, law.variance
    (3.0, 6.0)
    """

    def __init__(self, structure: Any, *, tolerance: float | None = None) -> None:
        structure = scipy_laws.freeze(structure, "A mixed Poisson structure")
        label = f"MixedPoisson({scipy_laws.describe(structure)})"
        lowest = structure.support()[0]
        if lowest < 0:
            raise InputError(
                f"{label}: a rate cannot be negative, but this law reaches down to {lowest:g}. "
                "Use one on [0, inf), such as gamma, lognorm or truncnorm."
            )
        mean, rate_variance = scipy_laws.moments(structure)
        rate_variance = rate_variance if rate_variance >= 0 else math.inf
        make = _over_atoms if hasattr(structure.dist, "xk") else _over_nodes
        law = make(structure, label, mean, mean + rate_variance)
        table = any_table(law, tolerance, partial(_far_masses, structure))
        super().__init__(label, mean, law.variance, table)
        self._given_formula = _MixedFormula(structure, mean)


@dataclass(frozen=True)
class _MixedFormula(Formula):
    """Poisson probabilities, averaged over the rate by quadrature."""

    structure: Any
    mean: float

    @property
    def can_be_pickled(self) -> bool:
        return is_scipys_own(self.structure)

    def log_mass(self, k: Floats) -> Floats:
        rates, weights, _ = self._nodes(k)
        log_weights = log_of(weights)
        terms = (log_weights + scipy.stats.poisson.logpmf(count, rates) for count in k)
        logs = np.array(list(map(scipy.special.logsumexp, terms)))
        if self.structure.support()[1] == math.inf:  # The weights of far rates have underflowed.
            for count in k[(k >= 0) & (logs < math.log(LEAST_CHANCE))]:
                raise InputError(
                    f"The probability of {count:g} under this mixed Poisson law is below "
                    f"{LEAST_CHANCE:g}, which is too small to work out. Leave that row out."
                )
        return logs

    def log_tails(self, k: Floats) -> tuple[Floats, Floats]:
        rates, weights, highest = self._nodes(k)
        at_most = np.array([weights @ scipy.stats.poisson.cdf(count, rates) for count in k])
        above = np.array([weights @ scipy.stats.poisson.sf(count, rates) for count in k])
        above += sound_tail(self.structure).sf(np.array([highest]))
        total = at_most + above
        return self._logs_of_tails(k, at_most / total, above / total)

    def _nodes(self, k: Floats) -> tuple[Floats, Floats, float]:
        """Rates and their weights, up to a rate that is sure to give more than any of the k."""
        largest = k.max(initial=min(self.mean, _LARGEST_COUNT))
        if largest > _LARGEST_COUNT:
            raise InputError(
                f"The probability of a mixed Poisson count is worked out up to {_LARGEST_COUNT:g}, "
                f"not at {largest:g}. Count in larger units."
            )
        grid = np.arange(0, math.sqrt(largest) + _ROOT_REACH + 1, 0.5) ** 2
        return *law_nodes(self.structure, grid), float(grid[-1])


def _far_masses(structure: Any, starts: Floats, stops: Floats) -> Floats:
    """Far out, a count differs little from its rate."""
    tail = sound_tail(structure)
    return tail.sf(starts - 0.5) - tail.sf(stops - 0.5)


def _over_atoms(structure: Any, label: str, mean: float, variance: float) -> Law:
    rates, weights = scipy_laws.listed_atoms(structure)
    return Law(
        label,
        mean,
        variance,
        window=lambda first, last: _mix(rates.astype(float), weights, first, last),
        # A flat bound sends the window to the ends of the range that the atoms can reach.
        far_probability=np.ones_like,
        lowest=math.floor(_shifted(rates.min(), -_ROOT_REACH)),
        highest=math.ceil(_shifted(rates.max(), _ROOT_REACH)),
    )


def _over_nodes(structure: Any, label: str, mean: float, variance: float) -> Law:
    def window(first: int, last: int) -> Floats:
        roots = np.arange(
            max(math.sqrt(first) - _ROOT_REACH, 0), math.sqrt(last) + _ROOT_REACH, 0.5
        )
        return _mix(*law_nodes(structure, roots**2), first, last)

    def far_probability(k: Floats) -> Floats:
        rate = _feeding(k, mean)
        if scipy_laws.is_discrete(structure):
            shift = scipy_laws.parameters(structure).get("loc", 0)
            height = structure.pmf(np.round(rate - shift) + shift)
        else:
            height = np.nan_to_num(structure.pdf(rate), posinf=1.0)
        return np.where(rate == mean, 1.0, 2 * height)

    return Law(label, mean, variance, window, far_probability)


def _shifted(rate: Any, distance: Any) -> Any:
    return np.maximum(np.sqrt(rate) + distance, 0) ** 2


def _feeding(k: Floats, mean: float) -> Floats:
    """The rate nearest the mean that can still produce the count k."""
    rate: Floats = np.clip(mean, _shifted(k, -_ROOT_REACH), _shifted(k, _ROOT_REACH))
    return rate


def _mix(rates: Floats, weights: Floats, first: int, last: int) -> Floats:
    """Σ weight · Poisson(k; rate) for k = first, …, last."""
    order = np.argsort(rates)
    order = order[weights[order] > 0]
    rates, weights = np.maximum(rates[order], 1e-300), weights[order]
    total = np.zeros(last - first + 1)
    # Neighbouring rates share one accurate table, which each then tilts to its own rate.
    cuts = np.flatnonzero(np.diff(np.floor(2 * np.sqrt(rates)))) + 1
    for near, near_weights in zip(np.split(rates, cuts), np.split(weights, cuts), strict=True):
        pivot = float(near[-1])
        low = math.floor(_shifted(near[0], -_ROOT_REACH))
        high = math.ceil(_shifted(pivot, _ROOT_REACH))
        k = np.arange(max(low, first), min(high, last) + 1)
        table = poisson_window(pivot, low, high)[k - low]
        for part in blocks(len(near), 1 + 2**20 // (high - low)):
            tilt = np.outer(np.log(near[part] / pivot), k) + (pivot - near[part])[:, None]
            total[k - first] += table * (near_weights[part] @ np.exp(tilt))
    return total
