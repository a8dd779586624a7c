"""How far the moments are from the target, and which way that pulls."""

import numpy as np

from extremal_solvers.arrays import Floats
from extremal_solvers.classes.products import Products

_MOST_FACTORS = 24
# Below this eigenvalue, the whitener falls short by less than a factor of three.
_STRONG = 10.0


class Misfit:
    """Half the sum of squares of the residual E, over the pairs that `target` does not leave NaN.

    The gradient in the means is pull(image(E)) · M. `scales` converts an entry of E to the units of
    the tolerance.
    """

    def __init__(self, target: Floats, scales: Floats | float = 1.0) -> None:
        self.target, self._scales = np.nan_to_num(target), np.float32(scales)
        self._counted = ~np.isnan(target) & ~np.eye(len(target), dtype=bool)

    def residual(self, moments: Floats) -> Floats:
        residual: Floats = (moments - self.target).astype(np.float32)
        residual *= self._counted
        return residual

    def error(self, residual: Floats) -> float:
        return float(np.abs(residual * self._scales).max())

    def size(self, residual: Floats) -> float:
        """What the search is lowering."""
        return float(np.sqrt(np.vdot(residual, self.pull(self.image(residual)))))

    def image(self, residual: Floats) -> Floats:
        """The linear part of the gradient."""
        return residual

    def pull(self, image: Floats) -> Floats:
        return image


class BoxMisfit(Misfit):
    """Counts only the part of each miss that exceeds `allowance`."""

    def __init__(self, target: Floats, scales: Floats | float, allowance: float) -> None:
        super().__init__(target, scales)
        self._slack = allowance / self._scales

    def pull(self, image: Floats) -> Floats:
        return image - np.clip(image, -self._slack, self._slack)


class WhitenedMisfit(Misfit):
    """Measures E as ‖W^½ E W^½‖, with W = 2 (C + I)⁻¹, so that a strong factor slows nothing.

    `shape` is a semidefinite matrix C close to the target. The diagonal of E is no part of the
    problem, and takes the values that make the norm least.
    """

    def __init__(
        self, target: Floats, scales: Floats | float, shape: Floats, products: Products
    ) -> None:
        super().__init__(target, scales)
        self._products = products
        whitener = 2 * np.linalg.inv((shape + np.eye(len(shape))).astype(np.float32))
        self._whitener = (whitener + whitener.T) / 2
        self._diagonal_solver = np.linalg.inv(self._whitener**2)

    def size(self, residual: Floats) -> float:
        return float(np.linalg.norm(residual))

    def image(self, residual: Floats) -> Floats:
        """W (E − diag d) W, with d such that this has a zero diagonal."""
        half = self._products.times(self._whitener, residual)
        diagonal = self._diagonal_solver @ np.einsum("ij,ij->i", half, self._whitener)
        half -= self._whitener * diagonal
        image = self._products.symmetric(half, self._whitener)
        image *= self._counted
        return image


class FactorMisfit(WhitenedMisfit):
    """Also corrects the strong factors themselves at full speed.

    Between directions with eigenvalues λ and μ, the weight that makes all steps equally effective
    is 2 / (λ + μ). W comes close to that unless both are large, so those few get the difference.
    This halves the early steps for signs. For skewed counts it costs more later than it saves.
    """

    def __init__(
        self, target: Floats, scales: Floats | float, shape: Floats, products: Products
    ) -> None:
        super().__init__(target, scales, shape, products)
        strengths, factors = _strong_factors(shape)
        weights = 2 / np.add.outer(strengths, strengths)
        self._factors = factors.astype(np.float32)
        self._shortfall = (weights - 4 / np.outer(strengths + 1, strengths + 1)).astype(np.float32)

    def image(self, residual: Floats) -> Floats:
        among_factors = self._factors.T @ residual @ self._factors * self._shortfall
        extra = self._products.symmetric(self._factors @ among_factors, self._factors)
        image: Floats = super().image(residual) + extra * self._counted
        return image


def _strong_factors(shape: Floats) -> tuple[Floats, Floats]:
    """The largest eigenvalues and their vectors, roughly, by subspace iteration."""
    basis = shape[:, :: max(len(shape) // _MOST_FACTORS, 1)][:, :_MOST_FACTORS]
    for _ in range(4):
        basis = np.linalg.qr(shape @ basis)[0]
    strengths, rotation = np.linalg.eigh(basis.T @ shape @ basis)
    strong = strengths > _STRONG
    return strengths[strong], basis @ rotation[:, strong]
