"""What every copula offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from extremal.copulas.corners import log_mass_by_corners
from extremal.errors import InputError
from extremal.support import checks
from extremal.support.sampling import Draws
from extremal.support.sides import Sides
from extremal_solvers.runtime.arrays import Floats


class Copula(ABC):
    """A joint law of uniform variables: dependence, with the marginals taken out.

    Attributes
    ----------
    dimension
        The number of variables. Each family also keeps its arguments as attributes.

    Examples
    --------
    >>> import extremal as ex
    >>> copula = ex.copulas.Frank(5)
    >>> isinstance(copula, ex.copulas.Copula), copula.sample(100, rng=0).shape
    (True, (100, 2))
    """

    dimension: int = 2
    #: Of its components, if it was made from a labelled matrix.
    _names: list[str] | None = None

    def cdf(self, u: ArrayLike) -> Floats:
        """P(U ≤ u).

        Parameters
        ----------
        u
            Levels in [0, 1], with `dimension` of them along the last axis.

        Returns
        -------
        ndarray
            In the shape of `u` without that axis.
        """
        levels = checks.float_array(u, "The levels")
        if levels.shape[-1:] != (self.dimension,):
            raise InputError(f"A point needs {self.dimension} levels, not shape {levels.shape}.")
        for level in levels[~((levels >= 0) & (levels <= 1))]:
            raise InputError(f"A copula's levels lie between 0 and 1, but one is {level:g}.")
        return self._cdf(levels)

    def sample(self, n: int, *, rng: checks.Seed = None) -> Floats:
        """Draw from the copula.

        Parameters
        ----------
        n
            How many vectors.
        rng
            A seed or a `numpy.random.Generator`.

        Returns
        -------
        ndarray
            n × dimension, between 0 and 1.
        """
        n = checks.count(n, "The number of samples")
        checks.fits_in_memory(48.0 * n * self.dimension, f"{n:,} samples", "Draw them in batches.")
        return self._draw(n, checks.generator(rng))

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value}" for name, value in self._state().items())
        return f"{type(self).__name__}({given})"

    def _in_order(self, names: Sequence[str]) -> Copula:
        """For components with these names, if its own have any."""
        return self

    def _scores(self, n: int, rng: Draws) -> Floats:
        """Draws up to a rising function, which may be cheaper where only ranks matter."""
        return self._draw(n, rng)

    def _pair_cdf(self, i: int, j: int, u: Floats, v: Floats) -> Floats:
        """The cdf of two different components. `u` and `v` broadcast together."""
        return self._cdf(np.stack(np.broadcast_arrays(u, v), axis=-1))

    def _pair_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        """P(Uᵢ > 1 − s, Uⱼ > 1 − t)."""
        survival: Floats = s + t - 1 + self._pair_cdf(i, j, 1 - s, 1 - t)
        return survival

    def _log_box(self, sides: Sides) -> Floats:
        """The logarithm of the mass on each of n boxes."""
        return log_mass_by_corners(self._cdf, None, sides)

    @abstractmethod
    def _cdf(self, levels: Floats) -> Floats: ...

    @abstractmethod
    def _draw(self, n: int, rng: Draws) -> Floats:
        """n rows of levels, from a generator or a design."""

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """What a model file keeps."""


def checked_copula(copula: Copula, names: Sequence[str] | None) -> Copula:
    """In the order of the components with these names; or with None, as it is."""
    checks.instance(copula, Copula, "a copula, such as extremal.copulas.Frank(2)")
    if names is None:
        return copula
    if copula.dimension != len(names):
        raise InputError(
            f"{copula} joins {copula.dimension} components, and there are {len(names)}."
        )
    return copula._in_order(names)
