"""Extra pulls on the class means, for the places where the misfit alone is too flat."""

from typing import Protocol

import numpy as np

from extremal_solvers.arrays import Floats
from extremal_solvers.classes.products import Products

_PUSH = 0.01
_ON_BOUND = 1e-10
_FLAT = 1e-2
# The share of a Newton step that a flat pair gets.
_DAMPING = 0.3
_SWELL, _SWELL_STEPS = 0.04, 25


class ExtraPull(Protocol):
    def __call__(self, residual: Floats) -> Floats:
        """What to add to the misfit's pull in this step, J × J."""

    def update(self, means: Floats) -> None:
        """Called once a round while the walk crawls."""


class Swell:
    """Pushes every row outwards during the first steps.

    M Mᵀ is semidefinite, so a target may need a large diagonal. The misfit ignores the diagonal:
    the first steps would shrink it, and the later ones would be very slow to raise it again.
    """

    def __init__(self) -> None:
        self._steps = 0

    def __call__(self, residual: Floats) -> Floats:
        self._steps += 1
        pull = np.zeros_like(residual)
        np.fill_diagonal(pull, -_SWELL if self._steps <= _SWELL_STEPS else 0)
        return pull

    def update(self, means: Floats) -> None:
        pass


class BoundPull:
    """For pairs on or near a bound. Two species that never meet are on their lower one.

    A pair on a bound can miss on one side only. So a constant push from that side is an exact
    penalty, and closes the last of the gap in finitely many steps.

    A pair that seldom meets has a tiny curvature, since one of the two is at its least value
    wherever the other is free to move. Where it overshoots, its pull is divided by that curvature.
    """

    def __init__(self, target: Floats, bands: Floats, products: Products) -> None:
        lower, upper = band_bounds(bands, products)
        side = (target - lower < _ON_BOUND).astype(np.float32) - (upper - target < _ON_BOUND)
        np.fill_diagonal(side, 0)
        self._push, self._least, self._products = _PUSH * side, bands[:, :1], products
        self._weights = np.zeros_like(side)

    def __call__(self, residual: Floats) -> Floats:
        pull: Floats = self._push + np.clip(self._weights * residual, 0, _PUSH)
        return pull

    def update(self, means: Floats) -> None:
        heights = (means - self._least).astype(np.float32)
        free = (heights > 1e-9).astype(np.float32)
        curvature = self._products.times(heights * heights, free.T) / means.shape[1]
        curvature = curvature + curvature.T
        self._weights = np.where(curvature < _FLAT, _DAMPING / (curvature + 1e-12), 0)


def band_bounds(bands: Floats, products: Products) -> tuple[Floats, Floats]:
    """The least and the greatest moment of each pair that these classes can give."""
    reflected = np.ascontiguousarray(bands[:, ::-1])
    return products.symmetric(bands, reflected) / bands.shape[1], products.moments(bands)
