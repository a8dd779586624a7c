"""Sign vectors as a family of columns."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from extremal_solvers.cut.local_search import climb
from extremal_solvers.cut.max_cut import bound_max_cut
from extremal_solvers.masters.columns import ColumnFamily, FarkasCertificate, Mixture, PricingBound
from extremal_solvers.numerics.products import quadratic_forms, second_moments
from extremal_solvers.numerics.semidefinite import complete
from extremal_solvers.numerics.subspace import points_in_range
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, specified_pairs
from extremal_solvers.runtime.clock import Clock


class CutFamily(ColumnFamily):
    """A point is a vector of signs that starts with +1. Its column marks the pairs that it cuts.

    A pair is cut when its signs differ. So its entry is (1 − sᵢsⱼ) / 2, with target (1 − Kᵢⱼ) / 2.

    `moments` is K, with NaN for a free pair. `scales` converts an error in an entry of K to the
    units of the tolerance.
    """

    def __init__(self, moments: Floats, scales: Floats, clock: Clock) -> None:
        self.size = len(moments)
        self.given = moments
        self.specified: Mask = ~np.isnan(moments) & ~np.eye(self.size, dtype=bool)
        self.scales = scales
        self.pairs = specified_pairs(moments)
        self.target = (1 - moments[self.pairs]) / 2
        self.leeway = 1 / (2 * scales[self.pairs])
        #: A normal vector with this correlation, if there is one, has signs with moments K.
        self.latent = complete(np.sin(np.pi / 2 * np.clip(moments, -1, 1)), clock)
        latent_moments = np.arcsin(np.clip(self.latent, -1, 1)) * 2 / np.pi
        #: K with its free pairs filled in.
        self.moments = np.where(np.isnan(moments), latent_moments, moments)

    def matrix(self, duals: Floats) -> Floats:
        """The symmetric Y for which a point scores ½ Σ duals + sᵀ Y s."""
        upper = np.zeros((self.size, self.size))
        upper[self.pairs] = -duals / 4
        return upper + upper.T

    def farkas(
        self, weights: Floats, bound: float, evidence: Mapping[str, Any]
    ) -> FarkasCertificate:
        """The inequality sᵀ W s ≤ bound, for W with a zero diagonal, in terms of columns."""
        duals = -4 * weights[self.pairs]
        return FarkasCertificate(duals, bound + math.fsum(duals) / 2, evidence)

    def inequality(self, farkas: FarkasCertificate) -> tuple[Floats, float]:
        """The inverse of `farkas`."""
        return self.matrix(farkas.duals), farkas.bound - math.fsum(farkas.duals) / 2

    def columns(self, points: Ints) -> Floats:
        first, second = self.pairs
        cut: Floats = (points[:, first] != points[:, second]).astype(float)
        return cut

    def error(self, mixture: Mixture) -> float:
        return self.largest(second_moments(mixture.points, mixture.weights) - self.moments)

    def largest(self, residual: Floats) -> float:
        """The largest miss among the specified pairs, in the units of the tolerance."""
        return float(np.abs((residual * self.scales)[self.pairs]).max(initial=0))

    def scores(self, points: Ints, duals: Floats) -> Floats:
        scores: Floats = duals.sum() / 2 + quadratic_forms(points, self.matrix(duals))
        return scores

    def search(self, duals: Floats, near: Mixture, effort: int, rng: np.random.Generator) -> Ints:
        # A round keeps up to one point for each row, and many walks end at the same point. So make
        # twice as many walks, and a fair sample even for a tiny LP.
        count = max(32, 2 * len(duals))
        starts = near.points[rng.integers(len(near.points), size=count)]
        # From points of the mixture as they stand, through to wholly random ones.
        flip_chances = np.linspace(0, 0.5, count)
        flipped = rng.random(starts.shape) < flip_chances[:, None]
        starts = np.where(flipped, -starts, starts)
        # Long walks end at the same few peaks. Short ones give many more columns a round. So half
        # the walks are short, a quarter middling, and only the last quarter grows with the effort.
        matrix = self.matrix(duals)
        short = climb(matrix, starts[::2], steps=2, rng=rng)
        middling = climb(matrix, starts[1::4], steps=self.size // 4 + 1, rng=rng)
        long = climb(matrix, starts[3::4], steps=self.size * 4**effort, rng=rng)
        return np.concatenate([short, middling, long])

    def maximum(self, duals: Floats, nodes: float, clock: Clock) -> PricingBound:
        bound, signs, evidence = bound_max_cut(self.matrix(duals), nodes, clock)
        point = signs * signs[0]
        return PricingBound(math.fsum(duals) / 2 + bound, point[None], evidence)

    def in_range(self, most: int, clock: Clock) -> Ints:
        """If K is singular, the sign vectors in its range: no others can carry weight."""
        if np.isnan(self.given).any():
            return np.zeros((0, self.size), dtype=np.int8)
        either_sign = np.array([-1, 1], dtype=np.int8)
        values = [np.ones(1)] + [either_sign.astype(float)] * (self.size - 1)
        signs = either_sign[points_in_range(values, self.moments, most, clock)]
        signs[:, 0] = 1  # The first component's only value.
        return signs

    def select(self, members: Ints, clock: Clock) -> "CutFamily":
        own = np.ix_(members, members)
        return CutFamily(self.given[own], self.scales[own], clock)
