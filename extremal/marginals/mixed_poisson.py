"""Poisson counts with a random rate."""

import math
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.marginals import scipy_laws
from extremal.marginals.base import Marginal
from extremal.marginals.laws import poisson_window
from extremal.marginals.truncation import Law, check_variance, truncate
from solvers.arrays import EPSILON, Floats, blocks

# On the square-root scale a Poisson count has deviation ½ whatever its rate, and its tail
# beyond a distance d is below exp(−d²).
_ROOT_REACH = 9.0
_NODES = 12
_BISECTIONS = 60
_MAX_PANELS = 50_000


class MixedPoisson(Marginal):
    """Poisson counts whose rate Λ is drawn from `structure`: P(k) = E[exp(−Λ) · Λ^k / k!].

    `structure` is a frozen scipy.stats law on [0, ∞), continuous or discrete. The count has mean
    E[Λ] and variance E[Λ] + Var(Λ). `tolerance` is as for `Discrete`.

    >>> from scipy import stats
    >>> law = MixedPoisson(stats.uniform(0, 6))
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
        check_variance(label, mean + rate_variance)
        make = _over_atoms if scipy_laws.is_discrete(structure) else _over_density
        law = make(structure, label, mean, mean + rate_variance)
        super().__init__(label, mean, law.variance, truncate(law, tolerance))


def _over_atoms(structure: Any, label: str, mean: float, variance: float) -> Law:
    if not hasattr(structure.dist, "xk") and variance == mean:
        rates, weights = np.array([mean]), np.ones(1)
    elif hasattr(structure.dist, "xk"):
        rates, weights = scipy_laws.listed_atoms(structure)
    else:
        return _over_lattice(structure, label, mean, variance)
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


def _over_lattice(structure: Any, label: str, mean: float, variance: float) -> Law:
    """A structure on evenly spaced rates, perhaps infinitely many."""
    lowest = float(structure.support()[0])

    def snap(rate: Any) -> Any:
        return lowest + np.maximum(np.round(rate - lowest), 0)

    def window(first: int, last: int) -> Floats:
        rates = np.arange(snap(_shifted(first, -_ROOT_REACH)), _shifted(last, _ROOT_REACH))
        return _mix(rates, structure.pmf(rates), first, last)

    return Law(label, mean, variance, window, lambda k: structure.pmf(snap(_feeding(k, mean))))


def _over_density(structure: Any, label: str, mean: float, variance: float) -> Law:
    def window(first: int, last: int) -> Floats:
        reach = _shifted(first, -_ROOT_REACH), _shifted(last, _ROOT_REACH)
        return _mix(*_quadrature(structure, *reach), first, last)

    def far_probability(k: Floats) -> Floats:
        rate = _feeding(k, mean)
        return np.where(rate == mean, 1.0, 2 * np.nan_to_num(structure.pdf(rate), posinf=1.0))

    return Law(label, mean, variance, window, far_probability)


def _shifted(rate: Any, distance: Any) -> Any:
    return np.maximum(np.sqrt(rate) + distance, 0) ** 2


def _feeding(k: Floats, mean: float) -> Floats:
    """The rate nearest the mean that can still produce the count k."""
    rate: Floats = np.clip(mean, _shifted(k, -_ROOT_REACH), _shifted(k, _ROOT_REACH))
    return rate


def _quadrature(structure: Any, low: float, high: float) -> tuple[Floats, Floats]:
    """Gauss–Legendre rates and weights, on panels that resolve both density and Poisson kernel."""
    start, stop = structure.support()
    low, high = max(low, start), min(high, stop)
    tails = np.geomspace(1e-12, 0.5, 40)
    with np.errstate(all="ignore"):
        quantiles = np.concatenate([structure.ppf(tails), structure.isf(tails)])
    grid = np.arange(math.sqrt(low), math.sqrt(high), 0.5) ** 2
    edges = np.concatenate([quantiles, grid])
    inside = (edges > max(low, 1e-100)) & (edges < high)  # Densities overflow nearer to 0.
    edges = np.unique(np.concatenate([[low, high], edges[inside]]))
    nodes, node_weights = np.polynomial.legendre.leggauss(_NODES)
    median = structure.median()

    left, right, whole = edges[:-1], edges[1:], np.zeros(0)
    rates, weights = [], []
    for depth in range(_BISECTIONS + 1):
        half = (right - left)[:, None] / 2
        at = left[:, None] + half * (nodes + 1)
        with np.errstate(all="ignore"):
            mass = np.nan_to_num(half * node_weights * structure.pdf(at), posinf=0.0)
        upper = left >= median
        outer = np.where(upper, structure.sf(left), structure.cdf(right))
        exact = outer - np.where(upper, structure.sf(right), structure.cdf(left))
        # Kinks and poles show as panels whose quadrature misses the mass that the cdf gives.
        missed = np.abs(mass.sum(axis=1) - exact)
        rough = missed > 1e-12 * outer + 8 * EPSILON
        if depth:
            # Halving mends a kink. A slight miss in both halves is noise in SciPy's density, and
            # a miss that halving leaves unchanged, away from the ends, is an error in its cdf.
            noisy = (rough & (missed < 1e-6 * (exact + 1e-3))).reshape(2, -1).all(axis=0)
            moved = np.abs(mass.sum(axis=1).reshape(2, -1).sum(axis=0) - whole)
            steady = (depth == 1) & (np.tile(moved, 2) < 1e-3 * missed) & (missed < 1e-6)
            rough &= ~np.tile(noisy, 2) & ~(steady & (left > start) & (right < stop))
        final = depth == _BISECTIONS or len(left) > _MAX_PANELS
        narrow = rough & (final | (half[:, 0] <= 1e3 * EPSILON * right))
        mass[narrow] = np.maximum(exact[narrow, None], 0) * node_weights / 2
        split = rough & ~narrow
        rates.append(at[~split].ravel())
        weights.append(mass[~split].ravel())
        if not split.any():
            break
        middle, whole = (left + right)[split] / 2, mass[split].sum(axis=1)
        left, right = np.concatenate([left[split], middle]), np.concatenate([middle, right[split]])
    return np.concatenate(rates), np.concatenate(weights)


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
