"""A mixture of extreme measures whose structures are drawn, not listed."""

from typing import NoReturn

import numpy as np

from extremal.couplings.gaussian import LatentNormal
from extremal.couplings.mixture import from_sign_moments, mixed_survival
from extremal.support.sampling import Draws
from extremal_solvers.arrays import Floats, Ints


class ImplicitMixture(LatentNormal):
    """The structure is the signs of a normal vector, so E[s sᵀ] = (2/π) arcsin(latent)."""

    def __repr__(self) -> str:
        return f"<ImplicitMixture of extreme measures, {len(self.names)} components>"

    @property
    def structures(self) -> NoReturn:
        raise AttributeError(
            "This mixture is implicit and lists no structures or weights. "
            "Calibrate with solver='explicit' to get them."
        )

    weights = structures

    def _pair_correlations(self) -> Floats:
        return from_sign_moments(self._components, np.arcsin(self.latent_correlation) * 2 / np.pi)

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        return mixed_survival(self._components, self._correlation, i, j, s, t)

    def _fill(self, counts: Ints, rng: Draws) -> None:
        reflections = np.packbits(self._normal(len(counts), rng) < 0, axis=1)
        self._quantiles(rng.random((len(counts), 1)), reflections, out=counts)
