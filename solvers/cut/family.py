"""Sign vectors as a family of columns."""

import math

import numpy as np

from solvers.arrays import Floats, Ints, Mask, blocks
from solvers.clock import Clock
from solvers.column_generation import Cutoff, Family, Mixture
from solvers.cut.local_search import climb
from solvers.exact_search import Quadratic, exact_maximum
from solvers.semidefinite import complete

_LARGEST_EXACT = 64


class CutFamily(Family):
    """A point is a vector of signs that starts with +1. Its column marks the pairs that it cuts.

    `moments` is K, with NaN for a free pair. `scales` converts an error in an entry of K to the
    units of the tolerance.
    """

    def __init__(self, moments: Floats, scales: Floats, clock: Clock) -> None:
        self.size = len(moments)
        self.given = moments
        self.specified: Mask = ~np.isnan(moments) & ~np.eye(self.size, dtype=bool)
        self.scales = scales
        self.pairs = np.nonzero(np.triu(self.specified))
        self.target = (1 - moments[self.pairs]) / 2
        #: A normal vector with this correlation, if there is one, has signs with moments K.
        self.latent = complete(np.sin(np.pi / 2 * np.clip(moments, -1, 1)), clock)
        #: K with its free pairs filled in.
        self.moments = np.where(
            np.isnan(moments), np.arcsin(np.clip(self.latent, -1, 1)) * 2 / np.pi, moments
        )

    def matrix(self, duals: Floats) -> Floats:
        """The symmetric Y for which a point scores ½ Σ duals + sᵀ Y s."""
        upper = np.zeros((self.size, self.size))
        upper[self.pairs] = -duals / 4
        return upper + upper.T

    def cutoff(self, weights: Floats, bound: float) -> Cutoff:
        """The inequality sᵀ W s ≤ bound, for W with a zero diagonal, in terms of columns."""
        duals = -4 * weights[self.pairs]
        return Cutoff(duals, bound + math.fsum(duals) / 2)

    def inequality(self, cutoff: Cutoff) -> tuple[Floats, float]:
        """The inverse of `cutoff`."""
        return self.matrix(cutoff.duals), cutoff.bound - math.fsum(cutoff.duals) / 2

    def columns(self, points: Ints) -> Floats:
        cut: Floats = (points[:, self.pairs[0]] != points[:, self.pairs[1]]).astype(float)
        return cut

    def error(self, mixture: Mixture) -> float:
        return self.largest(sign_moments(mixture.points, mixture.weights) - self.moments)

    def largest(self, residual: Floats) -> float:
        return float(np.abs((residual * self.scales)[self.pairs]).max(initial=0))

    def scores(self, points: Ints, duals: Floats) -> Floats:
        scores: Floats = duals.sum() / 2 + quadratic_forms(points, self.matrix(duals))
        return scores

    def search(self, duals: Floats, near: Mixture, effort: int, rng: np.random.Generator) -> Ints:
        count = max(32, len(duals) // 2)
        starts = near.points[rng.integers(len(near.points), size=count)]
        # From points of the mixture as they stand, through to wholly random ones.
        shaken = rng.random(starts.shape) < np.linspace(0, 0.5, count)[:, None]
        steps = self.size * 4**effort
        return climb(self.matrix(duals), np.where(shaken, -starts, starts), steps, rng)

    def maximum(self, duals: Floats, nodes: float, clock: Clock) -> tuple[float, Ints]:
        matrix = self.matrix(duals)
        involved = np.flatnonzero(np.abs(matrix).sum(axis=0))
        points = np.ones((1, self.size), dtype=np.int8)
        bound = self.size * np.linalg.eigvalsh(matrix)[-1]
        if 0 < len(involved) <= _LARGEST_EXACT:
            signs, nothing = [np.array([1.0, -1.0])] * len(involved), [np.zeros(2)] * len(involved)
            function = Quadratic(2 * matrix[np.ix_(involved, involved)], signs, nothing)
            if found := exact_maximum(function, nodes, clock, mirrored=True):
                bound = found[0]
                points[0, involved] = 1 - 2 * found[1]
        return math.fsum(duals) / 2 + bound, points * points[:, :1]


def sign_moments(signs: Ints, weights: Floats) -> Floats:
    """Σ weight · s sᵀ, in the precision of `weights`, and in blocks that stay in cache."""
    total = np.zeros((signs.shape[1],) * 2)
    for rows in blocks(len(signs), _block_rows(signs)):
        block = signs[rows].astype(weights.dtype)
        total += block.T @ (block * weights[rows, None])
    return total


def quadratic_forms(signs: Ints, matrix: Floats) -> Floats:
    """sᵀ Y s for every row s, in the precision of `matrix`."""
    forms = np.empty(len(signs))
    for rows in blocks(len(signs), _block_rows(signs)):
        block = signs[rows].astype(matrix.dtype)
        forms[rows] = np.einsum("ij,ij->i", block @ matrix, block)
    return forms


def _block_rows(signs: Ints) -> int:
    return max(2048, 2**18 // int(signs.shape[1]))
