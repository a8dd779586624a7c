"""Couplings that pick a group, and then each component independently within it."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from extremal.couplings.base import Coupling
from extremal.couplings.generating import Generating, OfGroups, Sampling
from extremal.marginals.continuous import Continuous, uniform_table
from extremal.support.sampling import Draws
from extremal_solvers.arrays import Floats, Values, blocks


class IndependentInGroups(Coupling):
    """Each group has its own law of each component's quantile level."""

    @property
    @abstractmethod
    def _group_weights(self) -> Floats: ...

    @abstractmethod
    def _stretches(self, j: int) -> tuple[Floats, Any]:
        """Where the stretches of component j's levels start; and each group's density on each."""

    @abstractmethod
    def _draw_levels(self, n: int, rng: Draws) -> Floats: ...

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        starts = [np.searchsorted(-self._levels[k].above, -tails) for k, tails in ((i, s), (j, t))]
        survival = np.zeros(len(s))
        width = len(s) + len(self._levels[i].above) + len(self._levels[j].above)
        for part in blocks(len(self._group_weights), 2**21 // width):
            laws = (np.pad(self._shares(k)[part].toarray(), ((0, 0), (0, 1))) for k in (i, j))
            first, second = (np.cumsum(law[:, ::-1], axis=1)[:, ::-1] for law in laws)
            survival += self._group_weights[part] @ (first[:, starts[0]] * second[:, starts[1]])
        return survival

    def _pair_law(self, i: int, j: int) -> Floats:
        weighted = self._shares(j).multiply(self._group_weights[:, None])
        return np.asarray((self._shares(i).T @ weighted).toarray())

    def _probability(self, positions: list[int]) -> float:
        chances = self._group_weights.copy()
        for j, k in enumerate(positions):
            chances *= self._shares(j)[:, [k]].toarray()[:, 0]
        return float(chances.sum())

    def _generating(self, sampling: Sampling) -> Generating:
        shares = list(map(self._shares, range(len(self.names))))
        return OfGroups(self._group_weights, shares, [law.values for law in self.marginals])

    def _shares(self, j: int) -> Any:
        """Groups × values, sparse: the law of component j in each group."""
        if j not in self._known_shares:
            starts, owners = self._stretches(j)
            below = self._levels[j].below
            cuts = np.union1d(starts, below[:-1])
            stretch, value = (
                np.searchsorted(ends, cuts, "right") - 1 for ends in (starts, below[:-1])
            )
            widths = np.maximum(np.diff(cuts, append=1), 0)
            pieces = scipy.sparse.csr_array(
                (widths, (stretch, value)), (len(starts), len(below) - 1)
            )
            self._known_shares[j] = (owners @ pieces).tocsr()
        return self._known_shares[j]

    @cached_property
    def _known_shares(self) -> dict[int, Any]:
        return {}

    def _fill(self, counts: Values, rng: Draws) -> None:
        levels = self._draw_levels(len(counts), rng)
        # A continuous component is drawn afresh within its band. Its mean there is then the band's,
        # so the correlations that are computed from the bands are exact.
        for column, law in zip(levels.T, self.marginals, strict=True):
            if isinstance(law, Continuous):
                table = uniform_table()
                band = np.searchsorted(table.below[1:-1], column, side="right")
                share = rng.random((len(counts), 1))[:, 0]
                column[:] = table.below[band] + share * table.probabilities[band]
        self._quantiles(levels, out=counts)
