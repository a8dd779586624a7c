"""A table of cells, each a box of quantile levels."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from extremal.couplings.base import Coupling
from extremal.couplings.quantiles import Quantiles
from extremal.errors import InputError
from extremal.marginals.base import MarginalTable
from extremal.marginals.components import Marginals
from extremal.support import checks
from extremal.support.sampling import Draws
from extremal_solvers.arrays import Floats, Ints


class LatticeTable(Coupling):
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
        self._masses: list[Any] = [np.bincount(bins, self._weights) for bins in self._cells.T]

    def __repr__(self) -> str:
        return f"<LatticeTable of {len(self.names)} components, {len(self._weights)} cells>"

    def _state(self) -> dict[str, Any]:
        return {"cells": self._cells.astype(np.int32), "weights": self._weights}

    def _for_each_cell(self, tables: list[Floats]) -> Floats:
        return np.column_stack([t[bins] for t, bins in zip(tables, self._cells.T, strict=True)])

    def _pair_correlations(self) -> Floats:
        means = self._for_each_cell(list(map(_bin_means, self._components.tables, self._masses)))
        return means.T @ (means * self._weights[:, None])

    @cached_property
    def _boxes(self) -> tuple[Quantiles, Floats, Floats]:
        starts = self._for_each_cell([np.cumsum(masses) - masses for masses in self._masses])
        widths = self._for_each_cell(self._masses)
        # In order of their total, so that a stratified choice of cell also stratifies the total.
        order = np.argsort(self._quantiles(starts + widths / 2).sum(axis=1), kind="stable")
        return Quantiles.of_weights(self._weights[order]), starts[order], widths[order]

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        def passing(k: int, tails: Floats) -> Floats:
            """The share of each of component k's bins that lies within each upper tail."""
            masses = self._masses[k]
            shares: Floats = (tails[:, None] - (1 - np.cumsum(masses))) / np.maximum(masses, 1e-300)
            return np.clip(shares, 0, 1)

        joint = np.zeros((len(self._masses[i]), len(self._masses[j])))
        np.add.at(joint, (self._cells[:, i], self._cells[:, j]), self._weights)
        survival: Floats = ((passing(i, s) @ joint) * passing(j, t)).sum(axis=1)
        return survival

    def _fill(self, counts: Ints, rng: Draws) -> None:
        choice, starts, widths = self._boxes
        rows = choice.draw(len(counts), rng)[:, 0]
        self._quantiles(starts[rows] + widths[rows] * rng.random(counts.shape), out=counts)


def _bin_means(table: MarginalTable, masses: Floats) -> Floats:
    """The mean standardised value in each bin, integrating from the nearer tail."""
    terms = table.probabilities * table.scores
    below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[::-1][1:]
    from_below = np.interp(below, table.below, np.append(0, np.cumsum(terms)))
    from_above = np.interp(above, table.above[::-1], np.append(0, np.cumsum(terms[::-1])))
    integrals = np.diff(np.where(below <= 0.5, from_below, -from_above), prepend=0, append=0)
    means: Floats = np.clip(integrals / np.maximum(masses, 1e-300), *table.scores[[0, -1]])
    return means
