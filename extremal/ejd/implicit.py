"""Mixtures of extreme measures whose structures are drawn, not listed."""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from extremal.copulas.log_normal_box import log_box_probabilities
from extremal.couplings.conditions import Condition
from extremal.couplings.gaussian import LatentNormal
from extremal.ejd.signs import SignMixture
from extremal.errors import InputError
from extremal.marginals.components import Marginals
from extremal.support import checks
from extremal.support.log_space import log_of
from extremal.support.sampling import Draws
from extremal_solvers.runtime.arrays import Floats, Ints


class _DrawnStructures(SignMixture):
    def _outline(self) -> str:
        return f"of extreme measures, {len(self.names)} components"

    @property
    def structures(self) -> NoReturn:
        raise AttributeError(
            "This mixture is implicit and lists no structures or weights. "
            "Calibrate with solver='explicit' to get them."
        )

    weights = structures


class ImplicitMixture(_DrawnStructures, LatentNormal):
    """The structure is the signs of a normal vector, so E[s sᵀ] = (2/π) arcsin(latent)."""

    def _sign_moments(self) -> Floats:
        moments: Floats = np.arcsin(self.latent_correlation) * 2 / np.pi
        return moments

    def _draw_reflections(self, n: int, rng: Draws) -> Ints:
        return np.packbits(self._normal(n, rng) < 0, axis=1)

    def _log_chance_of_signs(self, signs: Ints) -> float:
        at = np.flatnonzero(signs)
        turned = self.latent_correlation[np.ix_(at, at)] * np.outer(signs[at], signs[at])
        lows, highs = np.zeros((1, len(at))), np.full((1, len(at)), np.inf)
        return float(np.log(2) + log_box_probabilities(turned, lows, highs)[0])

    def _draw_signs_given(self, signs: Ints, n: int, rng: np.random.Generator) -> Ints:
        at = np.flatnonzero(signs)
        if not len(at):
            return np.where(self._normal(n, rng) < 0, -1, 1)
        lows = np.where(signs[None, at] > 0, 0, -np.inf)
        highs = np.where(signs[None, at] > 0, np.inf, 0)
        return np.where(
            self._normal_given(lows, highs, Condition.of(at, lows, highs, n), rng) < 0, -1, 1
        )


class ClassMixture(_DrawnStructures):
    """Pick a row of `sign_means`, n × J, and then independent signs with those means."""

    def __init__(self, marginals: Marginals, sign_means: ArrayLike) -> None:
        super().__init__(marginals)
        self._means = np.ascontiguousarray(checks.float_array(sign_means, "The sign means"))
        if self._means.shape[1:] != (len(self.names),) or not np.abs(self._means).max() <= 1:
            raise InputError(f"Each class needs {len(self.names)} means between -1 and 1.")

    def _state(self) -> dict[str, Any]:
        return {"sign_means": self._means}

    def _sign_moments(self) -> Floats:
        return self._means.T @ self._means / len(self._means)

    def _draw_reflections(self, n: int, rng: Draws) -> Ints:
        classes = len(self._means)
        chosen = np.minimum((rng.random((n, 1))[:, 0] * classes).astype(np.int64), classes - 1)
        # A sign with mean m is +1 with the chance (1 + m) / 2, and is otherwise reflected.
        reflected = 2 * rng.random((n, len(self.names))) - 1 >= self._means[chosen]
        return np.packbits(reflected, axis=1)

    def _log_chance_of_signs(self, signs: Ints) -> float:
        leanings = self._means[:, signs != 0] * signs[signs != 0]
        all_as_given = log_of((1 + leanings) / 2).sum(axis=1)
        all_opposite = log_of((1 - leanings) / 2).sum(axis=1)
        either = np.logaddexp(all_as_given, all_opposite)
        return float(np.logaddexp.reduce(either) - np.log(len(self._means)))

    def _draw_signs_given(self, signs: Ints, n: int, rng: np.random.Generator) -> Ints:
        # Each class stands for itself and for its reverse.
        means = np.vstack([self._means, -self._means])
        chances = ((1 + means * signs) / 2)[:, signs != 0].prod(axis=1)
        chosen = rng.choice(len(means), n, p=chances / chances.sum())
        free = np.where(2 * rng.random((n, len(self.names))) - 1 < means[chosen], 1, -1)
        return np.where(signs != 0, signs, free)
