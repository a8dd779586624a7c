"""Independent clusters, most of them small Gaussian copulas that are handled in batches."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from extremal.copulas.normal_pair import normal_copula
from extremal.couplings.base import Coupling
from extremal.couplings.gaussian import GaussianCopula
from extremal.couplings.structured.base import StructuredCoupling
from extremal.couplings.structured.boxes import log_box_chances
from extremal.errors import InputError
from extremal.marginals.arrays.laws import LawArray, checked_indices
from extremal.marginals.arrays.tables import Cells
from extremal.support.sampling import Draws
from extremal_solvers.runtime.arrays import Floats, Ints, blocks

# Sobol points for each member of a cluster, and in all. They are a first try at an error of 1e-3.
_POINTS_A_MEMBER, _MOST_POINTS = 64, 1024
# Entries of the latent matrices that are gathered at a time: 8 MB.
_BLOCK_ENTRIES = 2**20
# How far rounding may take the variance of a latent variable from 1.
_ROUNDING = 1e-10


class ClusteredCopula(StructuredCoupling):
    """Each entry of `members` is a batch of clusters of one size, with a row for each cluster.

    In the batch b, the normal vector of cluster c has the Cholesky factor
    `factors[b][patterns[b][c]]`. Each cluster of `other_members[k]` is a draw of `others[k]`.
    """

    def __init__(
        self,
        laws: LawArray,
        members: Sequence[Ints],
        patterns: Sequence[Ints],
        factors: Sequence[Floats],
        other_members: Sequence[Ints],
        others: Sequence[Coupling],
    ) -> None:
        super().__init__(laws)
        self._batches = list(zip(members, patterns, factors, strict=True))
        self._others = list(zip(other_members, others, strict=True))
        self._clusters = [*members, *other_members]
        listed = np.concatenate([own.ravel() for own in self._clusters])
        if not np.array_equal(np.sort(listed), np.arange(len(laws))):
            raise InputError("The clusters must hold each component exactly once.")
        for _, pattern, factor in self._batches:
            checked_indices(pattern, len(factor), "The clusters' patterns")
            if not (np.abs((factor**2).sum(axis=2) - 1) <= _ROUNDING).all():
                raise InputError("A cluster's factor is not that of a correlation matrix.")

    def _state(self) -> dict[str, Any]:
        return {
            "members": [members for members, _, _ in self._batches],
            "patterns": [patterns for _, patterns, _ in self._batches],
            "factors": [factors for _, _, factors in self._batches],
            "other_members": [members for members, _ in self._others],
            "others": [part for _, part in self._others],
        }

    def _outline(self) -> str:
        return f"{super()._outline()} in {sum(map(len, self._clusters)):,} clusters"

    def _standard_draws(self, n: int, rng: Draws) -> Floats:
        values = np.empty((n, len(self._laws)))
        for members, patterns, factors in self._batches:
            count, size = members.shape
            scores = rng.standard_normal((n, members.size)).reshape(n, count, size)
            for block in blocks(count, _BLOCK_ENTRIES // size**2):
                by_cluster = factors[patterns[block]] @ scores[:, block].transpose(1, 2, 0)
                scores[:, block] = by_cluster.transpose(2, 0, 1)
            columns = members.ravel()
            which = self._laws.which[columns]
            values[:, columns] = self._laws.distinct.at_scores(which, scores.reshape(n, len(which)))
        for members, part in self._others:
            if isinstance(rng, np.random.Generator):
                values[:, members] = part.sample(n * len(members), rng=rng).reshape(
                    n, *members.shape
                )
            else:  # A design has just n rows.
                for cluster in members:
                    values[:, cluster] = part._draw(n, rng)
        return values

    @cached_property
    def _places(self) -> Ints:
        """For each component: its batch, counting the others last; its cluster; its place there."""
        places = np.empty((3, len(self._laws)), dtype=np.int64)
        for batch, members in enumerate(self._clusters):
            places[0, members] = batch
            places[1:, members] = np.indices(members.shape)
        return places

    def _latent(self, batch: int, cluster: int, places: Ints) -> Floats:
        _, patterns, factors = self._batches[batch]
        rows = factors[patterns[cluster], places]
        return np.asarray(rows @ rows.T)

    def _correlation_among(self, members: Ints, kind: str) -> Floats:
        batches, clusters, places = self._places[:, members]
        matrix = np.eye(len(members))
        keys, sizes = np.unique(batches * len(self._laws) + clusters, return_counts=True)
        for key in keys[sizes > 1].tolist():
            batch, cluster = divmod(key, len(self._laws))
            own = np.flatnonzero((batches == batch) & (clusters == cluster))
            if batch < len(self._batches):
                marginals = self._laws.standard_components(members[own])
                copula = GaussianCopula(marginals, self._latent(batch, cluster, places[own]))
                matrix[np.ix_(own, own)] = copula.correlation(kind)
            else:
                _, part = self._others[batch - len(self._batches)]
                matrix[np.ix_(own, own)] = part.correlation(kind, of=places[own])
        return matrix

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        (batch, cluster, place), (*elsewhere, other_place) = self._places[:, [i, j]].T.tolist()
        if [batch, cluster] != elsewhere:
            return s * t
        if batch < len(self._batches):
            latent = self._latent(batch, cluster, np.array([place, other_place]))
            return normal_copula(s, t, float(latent[0, 1]))
        _, part = self._others[batch - len(self._batches)]
        return np.asarray(part._joint_survival(place, other_place, s, t))

    def _log_chances(self, values: Floats, cells: Cells) -> Floats:
        total = np.zeros(len(values))
        for members, patterns, factors in self._batches:
            count, size = members.shape
            if size == 1:
                total += cells.log_masses[:, members[:, 0]].sum(axis=1)
                continue
            points = min(1 << (_POINTS_A_MEMBER * size - 1).bit_length(), _MOST_POINTS)
            for block in blocks(len(values) * count, _BLOCK_ENTRIES // size**2):
                rows, clusters = np.divmod(np.arange(block.start, block.stop), count)
                roots = factors[patterns[clusters]]
                at = rows[:, None], members[clusters]
                found = log_box_chances(roots @ roots.mT, cells.lows[at], cells.highs[at], points)
                total += np.bincount(rows, found, len(values))
        for members, part in self._others:
            points_of_clusters = values[:, members].reshape(-1, members.shape[1])
            total += part.log_probability(points_of_clusters).reshape(len(values), -1).sum(axis=1)
        return total
