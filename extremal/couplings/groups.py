"""Couplings that pick a group, and then each component independently within it."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from extremal.copulas.truncated_normal import normal_mass, truncated_normal
from extremal.couplings.base import Coupling
from extremal.couplings.conditions import Condition, Impossible, choose
from extremal.couplings.generating import Generating, OfGroups, Sampling
from extremal.marginals.continuous import Continuous, uniform_table
from extremal.marginals.levels import sides_of
from extremal.support.log_space import log_of
from extremal.support.sampling import Draws
from extremal.support.sides import Sides
from extremal_solvers.runtime.arrays import Floats, Ints, Values, blocks, offsets_of

# Dense temporaries of 16 MB: small beside a model, yet few enough calls.
_BLOCK_ENTRIES = 2**21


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
        """Within a group the two chances multiply. The products are averaged over the groups."""
        entries_a_group = len(s) + len(self._levels[i].above) + len(self._levels[j].above)
        survival = np.zeros(len(s))
        for groups in blocks(len(self._group_weights), _BLOCK_ENTRIES // entries_a_group):
            first = self._survival_in_groups(i, groups, s)
            second = self._survival_in_groups(j, groups, t)
            survival += self._group_weights[groups] @ (first * second)
        return survival

    def _survival_in_groups(self, j: int, groups: slice, tails: Floats) -> Floats:
        """Groups × tails: the chance that component j lies in each of these top shares."""
        laws = self._shares(j)[groups].toarray()
        laws = np.pad(laws, ((0, 0), (0, 1)))  # For a tail of zero, beyond the last value.
        at_least = np.cumsum(laws[:, ::-1], axis=1)[:, ::-1]
        first_in_tail = np.searchsorted(-self._levels[j].above, -tails)
        return at_least[:, first_in_tail]

    def _pair_law(self, i: int, j: int) -> Floats:
        weighted = self._shares(j).multiply(self._group_weights[:, None])
        return np.asarray((self._shares(i).T @ weighted).toarray())

    def _log_probability(self, rows: Floats) -> Floats:
        """P(x) = Πⱼ P(Xⱼ = xⱼ) · Σ weight · Πⱼ (the group's mean density on the levels of xⱼ)."""
        columns = [np.unique(column, return_inverse=True) for column in rows.T]
        densities = [self._mean_densities(j, values) for j, (values, _) in enumerate(columns)]
        logs: Floats = self._log_masses(rows).sum(axis=1)
        for block in blocks(len(rows), _BLOCK_ENTRIES // len(self._group_weights)):
            terms = np.tile(log_of(self._group_weights), (block.stop - block.start, 1))
            for own, (_, places) in zip(densities, columns, strict=True):
                used, which = np.unique(places[block], return_inverse=True)
                terms += log_of(own[used].toarray())[which]
            logs[block] += scipy.special.logsumexp(terms, axis=1)
        return logs

    def _mean_densities(self, j: int, values: Floats) -> Any:
        """Values × groups, sparse. A density, unlike a probability, is not small in the tails."""
        starts, densities = self._stretches(j)
        # Rounding can leave an unused stretch a speck of length, which would swallow a far tail.
        used = np.flatnonzero(self._group_weights @ densities)
        edges = np.concatenate([[0], np.minimum(starts[used[1:]], 1), [1]])
        sides = sides_of(self.marginals[j], values)
        from_zero = _shares_in(edges, sides)
        from_one = _shares_in(1 - edges[::-1], sides.reflected())[:, ::-1]
        is_low = (sides.below <= sides.above)[:, None]
        shares = from_zero.multiply(is_low) + from_one.multiply(~is_low)
        return (shares @ densities[:, used].T).tocsr()

    def _generating(self, sampling: Sampling) -> Generating:
        shares = list(map(self._shares, range(len(self.names))))
        return OfGroups(self._group_weights, shares, [law.values for law in self.marginals])

    def _shares(self, j: int) -> Any:
        """Groups × values, sparse: the law of component j in each group."""
        if j not in self._known_shares:
            stretch_starts, densities = self._stretches(j)
            overlaps = _overlaps(stretch_starts, self._levels[j].below[:-1])
            self._known_shares[j] = (densities @ overlaps).tocsr()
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

    def _draw_given(self, condition: Condition, rng: np.random.Generator) -> Values:
        """The group is drawn by Bayes's rule, and then each component within its range."""
        scores = np.empty((len(condition.cases), len(self.names)))
        lows, highs = condition.scores(self._components)
        widest = max(
            len(self._group_weights), *(len(self._levels[j].above) for j in condition.components)
        )
        groups, cases = np.empty(len(scores), dtype=np.int64), np.unique(condition.cases)
        for block in blocks(len(cases), _BLOCK_ENTRIES // widest + 1):
            chances = np.tile(self._group_weights, (len(cases[block]), 1))
            for j, low, high in zip(
                condition.components, lows[cases[block]].T, highs[cases[block]].T, strict=True
            ):
                edges = self._edges(j)
                inside = normal_mass(
                    np.maximum(edges[:-1], low[:, None]), np.minimum(edges[1:], high[:, None])
                )
                chances *= (self._shares(j) @ (inside / self._levels[j].probabilities).T).T
                # Only their ratios matter, and a long product would underflow.
                chances /= np.maximum(chances.max(axis=1, keepdims=True), 1e-300)
            for case in cases[block][~chances.any(axis=1)]:
                raise Impossible(case)
            rows = np.isin(condition.cases, cases[block])
            groups[rows] = choose(
                chances, np.searchsorted(cases[block], condition.cases[rows]), rng
            )
        ranges = {
            j: (low[condition.cases], high[condition.cases])
            for j, low, high in zip(condition.components, lows.T, highs.T, strict=True)
        }
        everything = np.full(len(scores), -np.inf), np.full(len(scores), np.inf)
        for j in range(len(self.names)):
            low, high = ranges.get(j, everything)
            scores[:, j] = self._scores_in_groups(j, groups, low, high, rng)
        return self._at_scores(scores)

    def _edges(self, j: int) -> Floats:
        """The normal scores between component j's values or bands."""
        return np.concatenate([[-np.inf], self._levels[j].thresholds, [np.inf]])

    def _scores_in_groups(
        self, j: int, groups: Ints, low: Floats, high: Floats, rng: np.random.Generator
    ) -> Floats:
        """For each row, a value or band from its group's law in its range, and a score there."""
        shares, edges = self._shares(j), self._edges(j)
        scores, widest = np.empty(len(groups)), np.diff(shares.indptr).max()
        for rows in blocks(len(groups), _BLOCK_ENTRIES // widest + 1):
            entries = shares.indptr[groups[rows], None] + np.arange(widest)
            is_own = entries < shares.indptr[groups[rows] + 1, None]
            entries = np.where(is_own, entries, 0)
            cells = shares.indices[entries]
            starts, ends = (
                np.maximum(edges[cells], low[rows, None]),
                np.minimum(edges[cells + 1], high[rows, None]),
            )
            chances = (
                is_own
                * shares.data[entries]
                * normal_mass(starts, ends)
                / self._levels[j].probabilities[cells]
            )
            each = np.arange(len(cells))
            chosen = choose(chances, each, rng)
            scores[rows] = truncated_normal(starts[each, chosen], ends[each, chosen], rng)
        return scores


def _shares_in(edges: Floats, sides: Sides) -> Any:
    """Sides × stretches, sparse: the share of each side that lies between each two edges."""
    starts, ends = np.exp(sides.below), np.exp(sides.at_most)
    first = np.minimum(np.searchsorted(edges, starts, "right"), len(edges) - 1) - 1
    last = np.maximum(np.searchsorted(edges, ends, "left") - 1, first)
    counts = last - first + 1
    offsets = offsets_of(counts)
    owners = np.repeat(np.arange(len(starts)), counts)
    stretches = first[owners] + np.arange(len(owners)) - offsets[owners]
    lengths = np.minimum(edges[stretches + 1], ends[owners])
    lengths -= np.maximum(edges[stretches], starts[owners])
    lengths[counts[owners] == 1] = 1  # A side within one stretch may be too short for a float.
    shares = lengths / np.bincount(owners, lengths)[owners]
    return scipy.sparse.csr_array((shares, stretches, offsets), (len(starts), len(edges) - 1))


def _overlaps(row_starts: Floats, column_starts: Floats) -> Any:
    """Sparse: the length that each two intervals share, given two ways to divide (0, 1)."""
    piece_starts = np.union1d(row_starts, column_starts)
    lengths = np.maximum(np.diff(piece_starts, append=1), 0)
    rows = np.searchsorted(row_starts, piece_starts, "right") - 1
    columns = np.searchsorted(column_starts, piece_starts, "right") - 1
    shape = len(row_starts), len(column_starts)
    return scipy.sparse.csr_array((lengths, (rows, columns)), shape)
