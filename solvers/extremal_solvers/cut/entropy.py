"""Maximum-entropy weights on a pool of sign vectors, without forming the LP's matrix.

The weights are prior · exp(sᵀ Y s), normalised, and Y minimises the convex dual
log Σ prior · exp(sᵀ Y s) − ⟨Y, K⟩, whose gradient is E[s sᵀ] − K. An L-BFGS step costs two
matrix products. Both run in single precision: one gives only a search direction, and the other
only the *change* in the moments, so rounding shrinks along with the steps.
"""

from collections import deque
from typing import Any

import numpy as np

from extremal_solvers.arrays import Floats
from extremal_solvers.clock import Clock
from extremal_solvers.column_generation import Mixture, SearchOutcome
from extremal_solvers.cut.family import CutFamily
from extremal_solvers.cut.products import quadratic_forms, sign_moments

_MAX_STEPS = 400
_PATIENCE = 50
_MEMORY = 20
# Single precision drifts by about 1e-7 of the changes, so recompute before the error gets there.
_REFRESH = 1e-4


def entropy_weights(family: CutFamily, pool: Mixture, *, tol: float, clock: Clock) -> SearchOutcome:
    """The closest weights found. They miss the tolerance if the pool's hull misses the target."""
    signs, weights = pool.points, pool.weights
    log_weights = np.log(weights)
    # The dual is minus a relative entropy, so on a feasible pool it cannot fall this low.
    floor, dual = log_weights.min() - 1e-6, 0.0
    precondition = _inverse(family.moments)
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    precision: type[np.floating[Any]] = np.float32

    def exact_residual() -> Floats:
        return (sign_moments(signs, weights, clock) - family.moments) * family.specified

    residual = exact_residual()
    best, idle = SearchOutcome(pool, family.largest(residual)), 0
    refreshed_at = best.error
    for _ in range(_MAX_STEPS):
        clock.record("entropy", best.error, len(signs))
        if best.error <= tol / 2 or dual < floor or idle > _PATIENCE:
            break
        direction = _descent(residual, history, precondition) * family.specified
        slope = float(np.vdot(direction, residual))
        scores = quadratic_forms(signs, direction.astype(precision), clock)
        scores -= weights @ scores
        step = _line_search(log_weights, scores, slope) if slope < 0 else 0.0
        previous = weights
        weights, shift = _normalise(log_weights + step * scores)
        log_weights = log_weights + step * scores - shift
        dual += shift + step * slope
        change = sign_moments(signs, (weights - previous).astype(precision), clock)
        change *= family.specified
        residual = residual + change
        if step * np.vdot(direction, change) > 0:
            history.append((step * direction, change))
        elif precision is np.float32:
            # On the boundary Y grows without limit, and single precision loses the rest of it.
            precision, refreshed_at = np.float64, np.inf
            history.clear()
        else:
            break
        error = family.largest(residual)
        if error < _REFRESH * refreshed_at:
            residual = exact_residual()
            error = refreshed_at = family.largest(residual)
        idle = 0 if error < 0.9 * best.error else idle + 1
        if error < best.error:
            best = SearchOutcome(Mixture(signs, weights), error)
    return best


def _inverse(moments: Floats) -> Floats:
    """K⁻¹, made safe. The dual's Hessian is close to Y ↦ 2 K Y K."""
    eigenvalues, vectors = np.linalg.eigh(moments)
    inverse: Floats = (vectors / np.maximum(eigenvalues, 0.02)) @ vectors.T
    return inverse


def _descent(gradient: Floats, history: deque[tuple[Floats, Floats]], inverse: Floats) -> Floats:
    """The two-loop recursion of L-BFGS, started from the whitened Hessian."""
    direction, shares = -gradient, []
    for move, change in reversed(history):
        shares.append(np.vdot(move, direction) / np.vdot(move, change))
        direction -= shares[-1] * change
    direction = inverse @ direction @ inverse / 2
    for move, change in history:
        direction += (shares.pop() - np.vdot(change, direction) / np.vdot(move, change)) * move
    return (direction + direction.T) / 2


def _normalise(log_weights: Floats) -> tuple[Floats, float]:
    """Weights that sum to one, and the logarithm of what they were divided by."""
    top = log_weights.max()
    # The floor keeps denormal numbers, which are very slow, out of the products.
    weights = np.exp(np.maximum(log_weights - top, -50))
    total = weights.sum()
    return weights / total, float(top + np.log(total))


def _line_search(log_weights: Floats, scores: Floats, slope: float) -> float:
    """The step at which the dual stops falling. Given the scores, it costs no matrix product."""
    # The cap is for a dual that falls for ever.
    step, low, high = 0.0, 0.0, 100 / max(float(np.abs(scores).max()), 1e-300)
    for _ in range(12):
        weights, _ = _normalise(log_weights + step * scores)
        mean = float(weights @ scores)
        if abs(mean + slope) < 0.01 * abs(slope):
            break
        low, high = (step, high) if mean + slope < 0 else (low, step)
        newton = step - (mean + slope) / max(float(weights @ (scores - mean) ** 2), 1e-300)
        step = newton if low < newton < high else (low + high) / 2
    return step
