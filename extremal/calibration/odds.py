"""Odds ratios of events, as the correlations that they fix."""

from collections.abc import Callable
from typing import Any

import numpy as np

from extremal.calibration.problem import Problem, state_problem
from extremal.errors import InputError
from extremal.marginals.arrays.listed import ListedLaws
from extremal.marginals.components import Marginals, as_components
from extremal.support import checks
from extremal_solvers.runtime.arrays import Floats

ODDS_RATIO = "odds_ratio"
ODDS_NOTE = (
    "Each odds ratio was turned into the Pearson correlation that it gives its two events. The "
    "tolerance, the error and any proof are about those correlations."
)


def correlations_of_odds(ratios: Floats, p: Floats, q: Floats) -> Floats:
    """Of events with the chances p and q (Plackett 1965).

    With p′ = 1 − p, the covariance c solves (pq + c)(p′q′ + c) = ratio · (pq′ − c)(p′q − c).
    The root is written so that nothing cancels near a ratio of 1.
    """
    deviations = np.sqrt(p * (1 - p) * q * (1 - q))
    linear = p * q + (1 - p) * (1 - q) + ratios * (p * (1 - q) + (1 - p) * q)
    scaled = 2 * (ratios - 1) * deviations / linear
    return np.asarray(scaled / (1 + np.sqrt(np.maximum(1 - scaled**2, 0))))


def check_events(chances: Floats, name: Callable[[int], str]) -> None:
    for j in np.flatnonzero(np.isnan(chances)):
        raise InputError(
            f"An odds ratio is of two events, and {name(int(j))} is not a law on 0 and 1. Give "
            "laws such as stats.bernoulli(0.3), or another kind."
        )


def check_ratios(ratios: Floats) -> None:
    for ratio in ratios[(ratios <= 0) | np.isinf(ratios)]:
        raise InputError(
            f"An odds ratio must be positive and finite, not {ratio:g}. Independence is 1. If "
            "these are logarithms, take np.exp of them."
        )


def state_odds_problem(marginals: Marginals, target: Any, tol: float) -> Problem:
    """NaN leaves a pair free, and the diagonal is ignored."""
    components, target = as_components(marginals).aligned(target, "The target")
    chances = ListedLaws(components.marginals).event_chances
    check_events(chances, components.names.__getitem__)
    size = len(components)
    checks.fits_in_memory(80.0 * size**2, f"{size:,} events", "State them as Clusters.")
    ratios = checks.float_array(target, "The odds ratios")
    if not ratios.ndim:
        ratios = np.full((size, size), checks.finite(target, "An odds ratio for every pair"))
    if ratios.shape != (size, size):
        raise InputError(
            f"The odds ratios must be one number, or {size} × {size}, not shape {ratios.shape}."
        )
    np.fill_diagonal(ratios, 1)
    check_ratios(ratios)
    for i, j in np.argwhere(~np.isclose(ratios, ratios.T, rtol=1e-9, atol=0, equal_nan=True)):
        raise InputError(
            f"The odds ratios are not symmetric: {components.pair(i, j)} is {ratios[i, j]:.10g} "
            f"but {components.pair(j, i)} is {ratios[j, i]:.10g}. Make the two equal."
        )
    correlations = correlations_of_odds(ratios, chances[:, None], chances)
    np.fill_diagonal(correlations, 1)
    return state_problem(components, correlations, tol)
