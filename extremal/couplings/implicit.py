"""Mixtures of extreme measures whose structures are drawn, not listed."""

from abc import abstractmethod
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from extremal.couplings.base import Coupling
from extremal.couplings.gaussian import LatentNormal
from extremal.couplings.mixture import from_sign_moments, mixed_survival
from extremal.errors import InputError
from extremal.marginals.components import Marginals
from extremal.support import checks
from extremal.support.sampling import Draws
from extremal_solvers.arrays import Floats, Ints, Mask


class _DrawnStructures(Coupling):
    def __repr__(self) -> str:
        return f"<{type(self).__name__} of extreme measures, {len(self.names)} components>"

    @property
    def structures(self) -> NoReturn:
        raise AttributeError(
            "This mixture is implicit and lists no structures or weights. "
            "Calibrate with solver='explicit' to get them."
        )

    weights = structures

    def _pair_correlations(self) -> Floats:
        return from_sign_moments(self._components, self._sign_moments())

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        return mixed_survival(self._components, self._correlation, i, j, s, t)

    def _fill(self, counts: Ints, rng: Draws) -> None:
        reflections = np.packbits(self._draw_structures(len(counts), rng), axis=1)
        self._quantiles(rng.random((len(counts), 1)), reflections, out=counts)

    @abstractmethod
    def _sign_moments(self) -> Floats:
        """E[s sᵀ] off the diagonal, for the signs s = 1 − 2e of a structure e."""

    @abstractmethod
    def _draw_structures(self, n: int, rng: Draws) -> Mask: ...


class ImplicitMixture(_DrawnStructures, LatentNormal):
    """The structure is the signs of a normal vector, so E[s sᵀ] = (2/π) arcsin(latent)."""

    def _sign_moments(self) -> Floats:
        moments: Floats = np.arcsin(self.latent_correlation) * 2 / np.pi
        return moments

    def _draw_structures(self, n: int, rng: Draws) -> Mask:
        return self._normal(n, rng) < 0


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

    def _draw_structures(self, n: int, rng: Draws) -> Mask:
        classes = len(self._means)
        chosen = np.minimum((rng.random((n, 1))[:, 0] * classes).astype(np.int64), classes - 1)
        return 2 * rng.random((n, len(self.names))) - 1 >= self._means[chosen]
