"""Share a marginal out among knots, so that each knot gets its weight and its mean score.

Of all ways to do so, that of greatest entropy is π = softmax(α + β · score). Its α and β minimise
the convex function E[log Σₖ exp(αₖ + βₖ · score)] − Σₖ wₖ (αₖ + βₖ τₖ).
"""

import numpy as np

from extremal.couplings.structured.factor_classes import KNOTS, LEAST_SPAN, Knots
from extremal.marginals.arrays.tables import Tables
from extremal_solvers.runtime.arrays import Floats

# Newton's method takes under ten steps, unless the knots nearly fill the marginal.
_MAX_STEPS = 80
# The miss of a knot's weight and moment, relative to its weight. It is well above their rounding.
_SOLVED = 1e-11
# A longer step in α or β leaves the range where the quadratic model means anything.
_LONGEST_STEP = 4.0
# Sums of a table are good to this, so a smaller rise or shortfall is rounding.
_ROUNDING = 1e-12


def can_share(tables: Tables, knots: Knots) -> bool:
    """Whether the knots are below the scores in convex order, which by Strassen's theorem decides.

    That is E(τ − z)⁺ ≤ E(score − z)⁺ for all z. The right side is linear between the scores.
    """
    masses, scores = tables.probabilities[:, ::-1], tables.scores[:, ::-1]
    of_scores = np.cumsum(masses * scores, axis=1) - scores * np.cumsum(masses, axis=1)
    excesses = np.maximum(knots.places[:, :, None] - scores[:, None], 0)
    of_knots = (knots.weights[:, None] @ excesses)[:, 0]
    return bool((of_knots <= of_scores + _ROUNDING * (1 + np.abs(scores))).all())


def solve_tilts(tables: Tables, knots: Knots) -> Floats | None:
    """Tables × knots × (α, β), by Newton's method with step halving; None if one is not found."""
    places, weights = knots
    # With no loadings all classes are at one knot, and any equal shares leave it the marginal.
    is_independent = np.ptp(places, axis=1, keepdims=True) <= 2 * LEAST_SPAN
    places, weights = (
        np.where(is_independent, 0, places),
        np.where(is_independent, 1 / KNOTS, weights),
    )
    if not weights.all():
        return None
    wanted = np.stack([weights, weights * places], axis=2)
    # The start would be exact if the score were normal about each knot.
    noise = np.maximum(1 - (weights * places**2).sum(axis=1, keepdims=True), 0.1)
    tilts = np.stack([np.log(weights) - places**2 / (2 * noise), places / noise], axis=2)
    steps, values = np.zeros_like(tilts), np.full(len(tilts), np.inf)
    todo = np.arange(len(tilts))
    for _ in range(_MAX_STEPS):
        masses, scores, trial = tables.probabilities[todo], tables.scores[todo], tilts[todo]
        logits = trial[:, :, :1] + trial[:, :, 1:] * scores[:, None]
        peaks = logits.max(axis=1)
        shares = np.exp(logits - peaks[:, None])
        sums = shares.sum(axis=1)
        shares /= sums[:, None]
        value = (masses * (peaks + np.log(sums))).sum(axis=1) - (wanted[todo] * trial).sum(
            axis=(1, 2)
        )
        moments = shares @ np.stack([masses, masses * scores, masses * scores**2], axis=2)
        gradients = moments[:, :, :2] - wanted[todo]
        is_going = ~(np.abs(gradients) <= _SOLVED * weights[todo, :, None]).all(axis=(1, 2))
        if not is_going.any():
            return tilts

        is_worse = value > values[todo] + _ROUNDING
        back = todo[is_going & is_worse]
        steps[back] /= 2
        tilts[back] -= steps[back]

        on = is_going & ~is_worse
        ahead = todo[on]
        values[ahead] = value[on]
        hessians = _hessians(shares[on], masses[on], scores[on], moments[on])
        newton = -np.linalg.solve(hessians, gradients[on].reshape(-1, 2 * KNOTS, 1))
        lengths = np.abs(newton).max(axis=1, keepdims=True)
        steps[ahead] = (newton / np.maximum(lengths / _LONGEST_STEP, 1)).reshape(-1, KNOTS, 2)
        tilts[ahead] += steps[ahead]
        todo = todo[is_going]
    return None


def _hessians(shares: Floats, masses: Floats, scores: Floats, moments: Floats) -> Floats:
    count, width = masses.shape
    roots = np.sqrt(masses)
    features = shares[:, :, None] * np.stack([roots, roots * scores], axis=1)[:, None]
    features = features.reshape(count, 2 * KNOTS, width)
    hessians: Floats = -features @ features.mT
    alphas = 2 * np.arange(KNOTS)
    for row, column in np.ndindex(2, 2):
        hessians[:, alphas + row, alphas + column] += moments[:, :, row + column]
    # Adding one function to all knots changes nothing, so the heaviest knot is held still. The
    # ridge is for a knot that has only one value.
    stiffness = np.full((count, KNOTS), 1e-15)
    stiffness[np.arange(count), moments[:, :, 0].argmax(axis=1)] = 1
    diagonal = np.arange(2 * KNOTS)
    hessians[:, diagonal, diagonal] += np.repeat(stiffness, 2, axis=1)
    return hessians
