"""Maximum-entropy weights on a pool of points, without forming a matrix of their features.

Of all weights that give the features f the means m, the nearest to the prior in relative entropy
are an exponential tilt of it: prior · exp(y·f), normalised. The vector y minimises the *dual*

    log Σ prior · exp(y·f) − y·m + ½ Σ ridge · y²,

whose gradient is the residual E[f] − m, plus ridge · y. With no ridge this is the likelihood fit of
an exponential family. A ridge accepts a miss where meeting it would take extreme weights.

It is done by L-BFGS, a step of which costs two products with the features. Both run in single
precision: one gives only a search direction, and the other only the *change* in the means, so
rounding shrinks along with the steps.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from extremal_solvers.numerics.lbfgs import RecentSteps
from extremal_solvers.runtime.arrays import Floats

# Relative to the largest. The floor keeps denormal numbers, which are very slow, out of products.
_LEAST_LOG_WEIGHT = -50

# A line search needs no matrix product, so it can afford to cut the slope to this share.
_FLAT_ENOUGH = 0.01
_LINE_SEARCH_STEPS = 12
# For a dual that falls for ever. It is enough to take a weight from the top to below the floor.
_LARGEST_LOG_CHANGE = 100


@dataclass(frozen=True)
class EntropySettings:
    """When the search stops, and how it copes with single precision."""

    #: The search ends after `patience` steps that do not cut the error to the share `progress`, and
    #: in any case after `max_steps`. Slow progress means a poor pool, and the caller can make a
    #: better one.
    patience: int = 50
    progress: float = 0.9
    max_steps: int = 400
    #: Past steps that L-BFGS keeps. More describe the curvature better, at two sets of means each.
    memory: int = 20
    #: Single precision drifts by about 1e-7 of the changes, so recompute before the error gets
    #: there.
    refresh: float = 1e-4
    #: Room for that drift in the running value of the dual.
    dual_rounding: float = 1e-6


class Features(Protocol):
    """Of the points of a pool. Each product keeps the precision of its argument."""

    #: Their wanted means, in an array of any shape.
    target: Floats

    def means(self, weights: Floats) -> Floats:
        """Σ weight · f."""

    def scores(self, direction: Floats) -> Floats:
        """direction · f, for each point."""

    def first_guess(self, gradient: Floats) -> Floats:
        """The gradient times an estimate of the dual's inverse Hessian."""

    def allowed(self, direction: Floats) -> Floats:
        """The direction, without any part that belongs to no feature."""

    def largest(self, residual: Floats) -> float:
        """The largest miss, in the units of the tolerance."""

    def record(self, error: float) -> None:
        """Hear of each step."""


def tilted_weights(
    features: Features,
    prior: Floats,
    *,
    tol: float,
    ridge: Floats | float = 0.0,
    settings: EntropySettings,
) -> tuple[Floats, float]:
    """The best weights found, and the least that the dual's gradient came to, by `largest`.

    With no ridge, that misses the tolerance if the pool's hull misses the target.
    """
    weights, log_weights = prior, np.log(prior)
    dual, ridge_gradient = 0.0, np.zeros_like(features.target)
    # If any weights match, the least value of the dual is minus their relative entropy. That cannot
    # be as low as this.
    impossible_dual = log_weights.min() - settings.dual_rounding
    directions = RecentSteps(settings.memory)
    precision: type[np.floating[Any]] = np.float32

    gradient = features.means(weights) - features.target
    best_weights, best_error = prior, features.largest(gradient)
    last_exact_error = best_error
    idle_steps = 0
    for _ in range(settings.max_steps):
        features.record(best_error)
        # Half the tolerance leaves room for the drift since the last exact gradient.
        if best_error <= tol / 2 or dual < impossible_dual or idle_steps > settings.patience:
            break

        # Choose a direction for y, and how far to go along it.
        direction = features.allowed(directions.downhill(gradient, features.first_guess))
        slope = float(np.vdot(direction, gradient))
        stiffness = float(np.vdot(direction, ridge * direction))
        scores = features.scores(direction.astype(precision))
        scores -= weights @ scores
        step = _line_search(log_weights, scores, slope, stiffness) if slope < 0 else 0.0

        # Tilt the weights, and follow the change in the dual and in its gradient.
        old_weights = weights
        log_weights = log_weights + step * scores
        weights, log_total = _normalise(log_weights)
        log_weights -= log_total
        dual += log_total + step * slope + stiffness * step**2 / 2
        ridge_gradient += ridge * step * direction
        change = features.means((weights - old_weights).astype(precision))
        change = change + ridge * step * direction
        gradient = gradient + change

        # The dual is convex, so its slope must rise along a step. If not, rounding has taken over.
        if step * np.vdot(direction, change) > 0:
            directions.remember(step * direction, change)
        elif precision is np.float32:
            # On the boundary y grows without limit, and single precision loses the rest of it.
            precision = np.float64
            last_exact_error = np.inf
            directions.forget()
        else:
            break

        error = features.largest(gradient)
        if error < settings.refresh * last_exact_error:
            gradient = features.means(weights) - features.target + ridge_gradient
            error = last_exact_error = features.largest(gradient)
        idle_steps = 0 if error < settings.progress * best_error else idle_steps + 1
        # With a ridge the dual has a least value, and every step comes nearer to it.
        if error < best_error or stiffness:
            best_weights = weights
        best_error = min(error, best_error)
    return best_weights, best_error


def _normalise(log_weights: Floats) -> tuple[Floats, float]:
    """Weights that sum to one, and the logarithm of what they were divided by."""
    top = log_weights.max()
    weights = np.exp(np.maximum(log_weights - top, _LEAST_LOG_WEIGHT))
    total = weights.sum()
    return weights / total, float(top + np.log(total))


def _line_search(
    log_weights: Floats, scores: Floats, first_slope: float, stiffness: float
) -> float:
    """The step at which the dual stops falling, by Newton's method inside a bracket.

    `scores` are those of the direction, centred. After a step, the dual's slope is the first slope
    plus their mean under the tilted weights, and its curvature is their variance. The ridge adds
    `stiffness` to the curvature.
    """
    tiny = 1e-300  # Only to avoid dividing by zero.
    step = low = 0.0
    high = _LARGEST_LOG_CHANGE / max(float(np.abs(scores).max()), tiny)
    for _ in range(_LINE_SEARCH_STEPS):
        weights, _ = _normalise(log_weights + step * scores)
        mean = float(weights @ scores)
        slope = first_slope + mean + stiffness * step
        if abs(slope) < _FLAT_ENOUGH * abs(first_slope):
            break
        if slope < 0:
            low = step
        else:
            high = step
        variance = float(weights @ (scores - mean) ** 2)
        newton = step - slope / max(variance + stiffness, tiny)
        step = newton if low < newton < high else (low + high) / 2
    return step
