"""Maximum-entropy weights on a pool of sign vectors s, whose features are the products s sᵀ."""

import numpy as np

from extremal_solvers.cut.family import CutFamily
from extremal_solvers.masters.columns import Mixture, SearchOutcome
from extremal_solvers.numerics.entropy import EntropySettings, tilted_weights
from extremal_solvers.numerics.products import quadratic_forms, second_moments
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.clock import Clock

# Trusting smaller eigenvalues of K would give huge steps in the directions where it is singular.
_LEAST_EIGENVALUE = 0.02


def entropy_weights(family: CutFamily, pool: Mixture, *, tol: float, clock: Clock) -> SearchOutcome:
    """The closest weights found, with the pool's own as the prior."""
    features = _SignProducts(family, pool.points, clock)
    weights, error = tilted_weights(features, pool.weights, tol=tol, settings=EntropySettings())
    return SearchOutcome(Mixture(pool.points, weights), error)


class _SignProducts:
    """Those of the specified pairs. Their wanted means are the family's moments K."""

    def __init__(self, family: CutFamily, signs: Ints, clock: Clock) -> None:
        self._family, self._signs, self._clock = family, signs, clock
        self.target = family.moments * family.specified
        eigenvalues, vectors = np.linalg.eigh(family.moments)
        self._inverse = (vectors / np.maximum(eigenvalues, _LEAST_EIGENVALUE)) @ vectors.T

    def means(self, weights: Floats) -> Floats:
        return np.asarray(
            second_moments(self._signs, weights, self._clock) * self._family.specified
        )

    def scores(self, direction: Floats) -> Floats:
        return quadratic_forms(self._signs, direction, self._clock)

    def first_guess(self, gradient: Floats) -> Floats:
        """The inverse of Y ↦ 2 K Y K, which the Hessian would be if the signs were normal."""
        return np.asarray(self._inverse @ gradient @ self._inverse / 2)

    def allowed(self, direction: Floats) -> Floats:
        return np.asarray((direction + direction.T) / 2 * self._family.specified)

    def largest(self, residual: Floats) -> float:
        return self._family.largest(residual)

    def record(self, error: float) -> None:
        self._clock.record("entropy", error, len(self._signs))
