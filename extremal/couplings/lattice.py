"""A table of cells, each a box of quantile levels."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from extremal.couplings.groups import IndependentInGroups
from extremal.couplings.quantiles import Quantiles
from extremal.errors import InputError
from extremal.marginals.base import MarginalTable
from extremal.marginals.components import Components, Marginals
from extremal.support import checks
from extremal.support.sampling import Draws
from extremal_solvers.runtime.arrays import Floats

# A floor for a bin's mass, so that an empty one, which is never drawn, can be divided by.
_LEAST_MASS = 1e-300


class LatticeTable(IndependentInGroups):
    """Pick a row of `cells` by its weight, then each component independently inside its bin.

    Component j's bins divide (0, 1) in proportion to the weight that the table gives them, and a
    level drawn in a bin goes through the true quantile function. So the marginals are exact,
    tails included, whatever the weights; a solver's rounding can only show in the correlations.
    """

    def __init__(self, marginals: Marginals, cells: ArrayLike, weights: ArrayLike) -> None:
        super().__init__(marginals)
        self._cells = checks.integer_array(cells, "The cells")
        if self._cells.shape[1:] != (len(self.names),) or (self._cells < 0).any():
            raise InputError(f"Each cell needs a bin, 0 or more, for {len(self.names)} marginals.")
        self._weights = checks.probabilities(weights, len(self._cells), "The weights")
        # For each component, the mass of each of its bins.
        self._masses: list[Any] = [np.bincount(bins, self._weights) for bins in self._cells.T]

    def _outline(self) -> str:
        return f"{super()._outline()}, {len(self._weights)} cells"

    def _state(self) -> dict[str, Any]:
        return {"cells": self._cells.astype(np.int32), "weights": self._weights}

    def _for_each_cell(self, tables: list[Floats]) -> Floats:
        """From a number for each bin of each component, the numbers of each cell: cells × J."""
        return np.column_stack([t[bins] for t, bins in zip(tables, self._cells.T, strict=True)])

    def _pair_correlations(self, components: Components) -> Floats:
        means = self._for_each_cell(list(map(bin_means, components.tables, self._masses)))
        return means.T @ (means * self._weights[:, None])

    @cached_property
    def _boxes(self) -> tuple[Quantiles, Floats, Floats]:
        """A sampler of cells, and the level at which each side of a cell starts, and its width."""
        starts = self._for_each_cell([np.cumsum(masses) - masses for masses in self._masses])
        widths = self._for_each_cell(self._masses)
        # In order of their total, so that a stratified choice of cell also stratifies the total.
        totals = self._quantiles(starts + widths / 2).sum(axis=1)
        order = np.argsort(totals, kind="stable")
        return Quantiles.of_weights(self._weights[order]), starts[order], widths[order]

    @property
    def _group_weights(self) -> Floats:
        return self._weights

    def _stretches(self, j: int) -> tuple[Floats, Any]:
        masses, bins = self._masses[j], self._cells[:, j]
        densities = 1 / np.maximum(masses[bins], _LEAST_MASS)
        starts = np.append(0, np.cumsum(masses)[:-1])
        return starts, scipy.sparse.csr_array((densities, (np.arange(len(bins)), bins)))

    def _draw_levels(self, n: int, rng: Draws) -> Floats:
        choice, starts, widths = self._boxes
        rows = choice.draw(n, rng)[:, 0]
        return starts[rows] + widths[rows] * rng.random((n, len(self.names)))


def bin_means(table: MarginalTable, masses: Floats) -> Floats:
    """The mean score in each bin: the rise of S(u) = ∫₀ᵘ q across it, over its mass.

    Here q is the standardised quantile function, so S is piecewise linear and S(0) = S(1) = 0.
    Above ½ it is taken as −∫ᵤ¹ q, which keeps the digits of a thin upper tail.
    """
    # The mass on either side of each edge between two bins.
    below = np.cumsum(masses)[:-1]
    above = np.cumsum(masses[::-1])[::-1][1:]
    terms = table.probabilities * table.scores
    from_below = np.interp(below, table.below, np.append(0, np.cumsum(terms)))
    from_above = np.interp(above, table.above[::-1], np.append(0, np.cumsum(terms[::-1])))
    at_edges = np.where(below <= 0.5, from_below, -from_above)
    means = np.diff(at_edges, prepend=0, append=0) / np.maximum(masses, _LEAST_MASS)
    # In a bin of next to no mass, rounding could carry the quotient past every score.
    return np.asarray(np.clip(means, table.scores[0], table.scores[-1]))
