"""Mixtures of extreme measures."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from extremal.couplings.generating import Generating, OfVectors, Sampling
from extremal.couplings.quantiles import Quantiles
from extremal.ejd.signs import SignMixture
from extremal.errors import SolverError
from extremal.marginals.base import MarginalTable
from extremal.marginals.components import Components, Marginals
from extremal.support import checks
from extremal.support.log_space import log_of
from extremal.support.sampling import Draws
from extremal.tables.labels import in_order
from extremal_solvers.cut.family import CutFamily
from extremal_solvers.masters.caratheodory import reduce_mixture
from extremal_solvers.masters.columns import Mixture
from extremal_solvers.numerics.products import second_moments
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, blocks, frozen
from extremal_solvers.runtime.clock import Clock

# The exact generating function lists the points of every staircase, and each frequency of a
# transform sums them all. Past this many points, or counts in them, a sample is the better bargain.
_MOST_POINTS = 300_000
_MOST_COUNTS = 30 * _MOST_POINTS
# Tails thinner than this are lost in the rounding of a transform.
_NEGLIGIBLE = 1e-14
# How far a reduction may move a correlation: a tenth of the default tolerance.
_REDUCTION_ROUNDING = 1e-9
# Structures unpacked at a time: enough for a fast matrix product, without floats for them all.
_BLOCK_STRUCTURES = 2048


class ExtremeMixture(SignMixture):
    """A mixture of extreme measures (Chiu, Jackson and Kreinin 2017, section 5).

    A draw picks a structure e and one uniform U. Component j is then its quantile at U where eⱼ =
    0, and at 1 − U where eⱼ = 1.

    Parameters
    ----------
    marginals
        The J laws: a list, or a dict by name. Each is a `Marginal` or a frozen scipy.stats law.
    structures
        n × J of 0 and 1, with a row for each structure.
    weights
        The chance of each structure, n numbers that add up to 1.

    Attributes
    ----------
    weights
        In the order of `structures`.

    Examples
    --------
    >>> import extremal as ex
    >>> coin = ex.Finite([0, 1], [0.5, 0.5])
    >>> ex.ExtremeMixture([coin, coin], [[0, 0], [0, 1]], [0.75, 0.25]).correlation()
    array([[1. , 0.5],
           [0.5, 1. ]])
    """

    def __init__(self, marginals: Marginals, structures: ArrayLike, weights: ArrayLike) -> None:
        super().__init__(marginals)
        structures = in_order(structures, self.names, "The table of structures")
        listed = checks.structures(structures, len(self.names), ndim=2)
        self._packed = np.packbits(listed, axis=1)
        self.weights: Floats = frozen(checks.probabilities(weights, len(listed), "The weights"))

    @property
    def structures(self) -> Ints:
        """The monotonicity structures, n × J of 0 and 1, each starting with 0."""
        return self._unpack(slice(None))

    def _outline(self) -> str:
        return f"{super()._outline()}, {len(self.weights)} structures"

    def reduced(self) -> ExtremeMixture:
        """A mixture with the same correlations and at most J(J−1)/2 + 1 of these structures.

        This is Carathéodory's reduction. Its time grows like J⁶, and its memory like J⁴.

        Returns
        -------
        ExtremeMixture
        """
        size = len(self.names)
        rows = size * (size - 1) // 2 + 1
        if len(self.weights) <= rows:
            return self
        job = f"Reducing a mixture of {size} components"
        # Room for five square matrices of floats: the basis's inverse, and the work on it.
        checks.fits_in_memory(40.0 * rows**2, job, "Keep the mixture as it is.")
        signs = 1 - 2 * self.structures
        family = CutFamily(second_moments(signs, self.weights), np.ones((size, size)), Clock())
        few = reduce_mixture(family, Mixture(signs, self.weights), Clock())
        reduced = ExtremeMixture(self._components, few.points < 0, few.weights)
        moved = np.abs(reduced.correlation(self.kind) - self.correlation(self.kind)).max()
        if moved > _REDUCTION_ROUNDING:
            raise SolverError(f"Rounding in the reduction moved a correlation by {moved:.1e}.")
        return reduced

    def _state(self) -> dict[str, Any]:
        return {"structures": self._packed, "weights": self.weights}

    @classmethod
    def _restore(cls, components: Components, state: dict[str, Any]) -> Self:
        structures = np.unpackbits(state["structures"], axis=1)[:, : len(components)]
        return cls(components, structures, state["weights"])

    def _unpack(self, rows: slice) -> Ints:
        return np.unpackbits(self._packed[rows], axis=1, count=len(self.names)).view(np.int8)

    def _sign_moments(self) -> Floats:
        size = len(self.names)
        moments = np.zeros((size, size))
        for rows in blocks(len(self.weights), _BLOCK_STRUCTURES):
            signs = 1 - 2 * self._unpack(rows)
            scaled = signs * np.sqrt(self.weights[rows, None])
            moments += scaled.T @ scaled
        return moments

    def _log_chance_of_signs(self, signs: Ints) -> float:
        all_same, all_opposite = self._agreeing(signs)
        return float(log_of(self.weights @ all_same + self.weights @ all_opposite))

    def _draw_signs_given(self, signs: Ints, n: int, rng: np.random.Generator) -> Ints:
        chances = self.weights * np.logical_or(*self._agreeing(signs))
        chosen = self._packed[rng.choice(len(chances), n, p=chances / chances.sum())]
        return 1 - 2 * np.unpackbits(chosen, axis=1, count=len(self.names)).astype(np.int64)

    def _agreeing(self, signs: Ints) -> tuple[Mask, Mask]:
        """The structures that have these signs, and those that have all the opposite ones."""
        fixed = np.packbits(signs != 0)
        differing = (self._packed ^ np.packbits(signs < 0)) & fixed
        return (differing == 0).all(axis=1), (differing == fixed).all(axis=1)

    def _generating(self, sampling: Sampling) -> Generating:
        """A sum over the staircases of all structures, if they are short enough."""
        tables = self._levels
        # Between two cuts, no component changes at U or at 1 − U. Those above ½ mirror these.
        levels = [table.below for table in tables] + [table.above for table in tables]
        cuts = np.unique(np.concatenate(levels))
        cuts = np.concatenate([[0], cuts[(cuts > _NEGLIGIBLE) & (cuts < 0.5)], [0.5]])
        listed = len(cuts) * len(self.weights)
        if listed > _MOST_POINTS or listed * len(tables) > _MOST_COUNTS:
            return super()._generating(sampling)

        rising, widths = _comonotone_staircase(tables, cuts)
        # The stretches are symmetric about ½, so reversing them gives the values at 1 − U.
        points = np.where(self.structures[:, None], rising[::-1], rising).reshape(-1, len(tables))
        masses = np.outer(self.weights, widths).ravel()
        # A structure uses only some of the cuts, so equal points come in runs. Keep one of each.
        starts = np.flatnonzero(np.diff(points, axis=0, prepend=-1).any(axis=1))
        return OfVectors.exact(points[starts], np.add.reduceat(masses, starts))

    @cached_property
    def _choice(self) -> Quantiles:
        return Quantiles.of_weights(self.weights)

    def _draw_reflections(self, n: int, rng: Draws) -> Ints:
        return self._packed.take(self._choice.draw(n, rng)[:, 0], axis=0)


def _comonotone_staircase(tables: list[MarginalTable], cuts: Floats) -> tuple[Ints, Floats]:
    """The quantiles on each stretch of (0, 1), stretches × J, and the stretches' widths.

    `cuts` rise from 0 to ½. The upper half is their mirror image, measured from the top.
    """
    middles = (cuts[:-1] + cuts[1:]) / 2
    columns = []
    for table in tables:
        from_bottom = table.values[np.searchsorted(table.below, middles) - 1]
        from_top = table.values[::-1][np.searchsorted(table.above[::-1], middles) - 1]
        columns.append(np.append(from_bottom, from_top[::-1]))
    widths = np.diff(cuts)
    return np.transpose(columns), np.append(widths, widths[::-1])
