"""What mixtures of extreme measures share: one uniform number U, and a sign for each component."""

import itertools
from abc import abstractmethod
from functools import cached_property

import numpy as np
import scipy

from extremal.couplings.base import Coupling
from extremal.couplings.bounds import bounds_of
from extremal.couplings.kendall import mixed_concordance
from extremal.couplings.sampled import widened
from extremal.marginals.components import Components
from extremal.marginals.continuous import ContinuousTable
from extremal.support.sampling import Draws
from extremal_solvers.arrays import EPSILON, Floats, Ints, Values

#: Levels this close, relative to their size, are one level rounded in two ways.
TIE = 4 * EPSILON


class SignMixture(Coupling):
    """Component j is its quantile at U where its sign is 1, and at 1 − U where it is −1."""

    @abstractmethod
    def _sign_moments(self) -> Floats:
        """E[s sᵀ] off the diagonal, for the signs s = 1 − 2e of a structure e."""

    @abstractmethod
    def _draw_reflections(self, n: int, rng: Draws) -> Ints:
        """Structures, packed by `np.packbits`."""

    @abstractmethod
    def _chance_of_signs(self, signs: Ints) -> float:
        """That the signs are these, or else all the opposite. A zero leaves a sign open."""

    def _pair_correlations(self, components: Components) -> Floats:
        (lower, upper), moments = bounds_of(components), self._sign_moments()
        return (upper * (1 + moments) + lower * (1 - moments)) / 2

    @cached_property
    def _together(self) -> Floats:
        """The chance that each pair is comonotone. Otherwise it is antimonotone."""
        return (1 + self._sign_moments()) / 2

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        together = self._together[i, j]
        return np.asarray(together * np.minimum(s, t) + (1 - together) * np.maximum(s + t - 1, 0))

    def _concordance(self, i: int, j: int) -> float:
        for own, other in (i, j), (j, i):
            if isinstance(self._levels[other], ContinuousTable):
                return mixed_concordance(self._levels[own], self._together[i, j])
        return super()._concordance(i, j)

    def _probability(self, positions: list[int]) -> float:
        """For U below ½, a sign of 1 puts a component in its lower half. The rest is a mirror."""
        entries = list(zip(self._levels, positions, strict=True))
        low = np.array([table.below[k : k + 2] for table, k in entries])
        high = np.array([table.above[k : k + 2][::-1] for table, k in entries])
        total = 0.0
        for start, end in itertools.pairwise(np.unique(np.minimum([low, high], 0.5))):
            plus, minus = ((side[:, 0] <= start) & (end <= side[:, 1]) for side in (low, high))
            if (plus | minus).all() and end - start > TIE * end:
                total += (end - start) * self._chance_of_signs(plus.astype(int) - minus)
        return total

    def _weighted_draw(self, losses: Floats, n: int, rng: Draws) -> tuple[Values, Floats]:
        scores, weights = widened(rng.standard_normal((n, 1)), 0, 1.8)
        return self._quantiles(scipy.special.ndtr(scores), self._draw_reflections(n, rng)), weights[
            :, 0
        ]

    def _fill(self, counts: Values, rng: Draws) -> None:
        reflections = self._draw_reflections(len(counts), rng)
        self._quantiles(rng.random((len(counts), 1)), reflections, out=counts)
