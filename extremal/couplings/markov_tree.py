"""A hidden Markov tree, whose steps give the components their values."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from extremal.couplings.base import Coupling
from extremal.couplings.conditions import Condition, Impossible, choose
from extremal.couplings.lattice import bin_means
from extremal.errors import InputError
from extremal.marginals.components import Components, Marginals
from extremal.support import checks
from extremal.support.log_space import log_of
from extremal.support.sampling import Draws
from extremal_solvers.recursion.outcomes import Outcomes, TooMany, draws_from, law_of_sum
from extremal_solvers.recursion.recursion import Recursion
from extremal_solvers.runtime.arrays import Floats, Ints, Values, offsets_of

# The tilt towards large totals is the first of these slopes that moves the law by so many nats.
# A typical tilted draw is then one in a thousand.
_SLOPES, _TILT = tuple(2.0 ** np.arange(-6, 8, 0.5)), 6


class Block(NamedTuple):
    """The components of one stage. They share a marginal."""

    stage: int
    members: Ints
    #: For each arc of the stage, how many of them it puts in each bin.
    counts: Any
    #: The chance that one of them lies in each bin.
    masses: Floats


class MarkovTree(Coupling):
    """Draw a derivation of a recursion from its root down, taking each arc with its chance.

    Component j belongs to stage `stages[j]`, whose arc puts it in a bin. If a stage has several
    components, the arc says how many go in each bin, and they are dealt out at random. As in a
    `LatticeTable`, a bin is a stretch of quantile levels, so the marginals are exact. Bin k is
    meant for the marginal's k-th value, and is that but for rounding and the cut tails.
    """

    def __init__(
        self,
        marginals: Marginals,
        recursion: Sequence[ArrayLike],
        chances: ArrayLike,
        stages: ArrayLike,
        counts: ArrayLike,
    ) -> None:
        """`recursion` has the arrays of one, and `counts` a row (arc, bin, how many) for each."""
        super().__init__(marginals)
        self._recursion = Recursion(*(checks.integer_array(own, "An arc") for own in recursion))
        self._chances = checks.non_negative_array(chances, "a chance")
        self._stages = checks.integer_array(stages, "The stages")
        arcs, bins, numbers = checks.integer_array(counts, "The counts").T
        if not (self._recursion.is_sound() and self._stages.shape == (len(self.names),)):
            raise InputError("The arcs and the stages do not form a tree over the components.")
        sums = np.bincount(self._recursion.heads, self._chances)[1:]
        if not np.allclose(sums, 1, rtol=0, atol=1e-9):
            raise InputError("The chances of the arcs into each state must sum to 1.")

        widest = max(len(law.values) for law in self.marginals)
        self._counts = scipy.sparse.csr_array((numbers, (arcs, bins)), (len(self._chances), widest))
        self._concordances: dict[frozenset[int], float] = {}
        self._flows = self._recursion.flows(self._chances)
        self._blocks = [self._block(stage) for stage in np.unique(self._stages)]

    def _block(self, stage: int) -> Block:
        members, arcs = np.flatnonzero(self._stages == stage), self._recursion.arcs_of(stage)
        counts = self._counts[arcs, : len(self.marginals[members[0]].values)]
        is_dealt = (counts.sum(axis=1) == len(members)).all() and (counts.data > 0).all()
        if stage not in self._recursion.stages or not is_dealt:
            raise InputError(f"Each arc of stage {stage} must put each of its components in a bin.")
        return Block(stage, members, counts, self._flows[arcs] @ counts / len(members))

    def _outline(self) -> str:
        return f"{super()._outline()}, {len(self._chances):,} arcs"

    def _state(self) -> dict[str, Any]:
        own, counts = self._recursion, self._counts.tocoo()
        arrays = own.first, own.left, own.right, own.starts
        return {
            "recursion": [array.astype(np.int32) for array in arrays],
            "chances": self._chances,
            "stages": self._stages,
            "counts": np.column_stack([counts.row, counts.col, counts.data]).astype(np.int32),
        }

    def _pair_correlations(self, components: Components) -> Floats:
        """From each block's mean score. In a block, Σ zᵢ zⱼ over i ≠ j is (Σ z)² − Σ z²."""
        arcs, columns, means, within = [], [], [], []
        for column, (stage, members, counts, masses) in enumerate(self._blocks):
            scores, own = bin_means(components.tables[members[0]], masses), self._arcs(stage)
            sums, squares = counts @ scores, counts @ scores**2
            ordered_pairs = max(len(members) * (len(members) - 1), 1)
            within.append(self._flows[own] @ (sums**2 - squares) / ordered_pairs)
            arcs.append(own)
            columns.append(np.full(len(own), column))
            means.append(sums / len(members))
        at = np.concatenate(arcs), np.concatenate(columns)
        features = scipy.sparse.csr_array(
            (np.concatenate(means), at), (len(self._flows), len(arcs))
        )
        between = self._recursion.products(self._chances, features)
        np.fill_diagonal(between, within)
        return np.asarray(between[np.ix_(self._block_of, self._block_of)])

    def _log_probability(self, rows: Floats) -> Floats:
        """The chance of each row's bins, by a pass of the recursion, and of its values in them."""
        bins = self._positions(rows)
        logs: Floats = self._log_masses(rows).sum(axis=1)
        for _, members, _, masses in self._blocks:
            bin_of = _bins_of_values(masses)
            bins[:, members] = bin_of[bins[:, members]]
            bin_chances = np.bincount(bin_of, self.marginals[members[0]].probabilities)
            logs -= np.log(bin_chances[bins[:, members]]).sum(axis=1)
        logs += list(map(self._log_chance_of_bins, bins))
        return logs

    def _log_chance_of_bins(self, bins: Ints) -> float:
        log_weights = log_of(self._chances)
        for (stage, members, counts, masses), squares in zip(
            self._blocks, self._squared_counts, strict=True
        ):
            wanted = np.bincount(bins[members], minlength=len(masses))
            distances = squares - 2 * (counts @ wanted) + wanted @ wanted
            orders = math.lgamma(len(members) + 1) - scipy.special.gammaln(wanted + 1).sum()
            log_weights[self._recursion.arcs_of(stage)] -= np.where(distances == 0, orders, np.inf)
        return self._recursion.normalised(log_weights)[2]

    @cached_property
    def _squared_counts(self) -> list[Ints]:
        return [block.counts.power(2).sum(axis=1) for block in self._blocks]

    def _pair_law(self, i: int, j: int) -> Floats:
        bins, chances = self._law_of_bins([i, j])
        table = np.zeros((len(self.marginals[i].values), len(self.marginals[j].values)))
        np.add.at(table, tuple(bins.T), chances)
        return table

    def _concordance(self, i: int, j: int) -> float:
        """It is the same for all the pairs of two blocks."""
        key = frozenset(self._block_of[[i, j]].tolist())
        if key not in self._concordances:
            self._concordances[key] = super()._concordance(i, j)
        return self._concordances[key]

    def _law_of_bins(self, members: Sequence[int]) -> tuple[Ints, Floats]:
        """The bins that some components take, and their chances. Raises `TooMany`."""
        outcomes = {}
        for block, places in self._by_block(members):
            outcomes[block.stage] = draws_from(block.counts, len(places)).placed(
                places, len(members)
            )
        return law_of_sum(self._recursion, self._chances, outcomes)

    def _by_block(self, members: Any) -> Iterator[tuple[Block, Ints]]:
        """The blocks of some components, each with the places of its own among them."""
        numbers = self._block_of[members]
        for number in np.unique(numbers):
            yield self._blocks[number], np.flatnonzero(numbers == number)

    def _law_of_total(self, weights: Floats) -> tuple[Floats, Floats] | None:
        """None if the members of a block have different weights. Raises `TooMany`."""
        outcomes = {}
        for stage, members, counts, _ in self._blocks:
            if np.ptp(weights[members]):
                return None
            terms = counts @ (float(weights[members[0]]) * self.marginals[members[0]].values)
            outcomes[stage] = Outcomes(np.arange(len(terms)), terms[:, None], np.ones(len(terms)))
        totals, chances = law_of_sum(self._recursion, self._chances, outcomes)
        return totals[:, 0], chances

    def _entropy(self) -> float:
        """In nats, if no two derivations give one point. Within its bin a value is drawn afresh."""
        used = self._flows > 0
        entropy = -self._flows[used] @ np.log(self._chances[used])
        for stage, members, counts, masses in self._blocks:
            entropy += self._flows[self._arcs(stage)] @ log_orders(counts)
            chances = self.marginals[members[0]].probabilities
            entropy += (
                len(members) * (scipy.special.entr(chances) - scipy.special.entr(masses)).sum()
            )
        return float(entropy)

    def _misplaced(self) -> float:
        """A bound on the chance that some component does not take the value of its bin."""
        total = 0.0
        for _, members, _, masses in self._blocks:
            shifts = np.cumsum(masses - self.marginals[members[0]].probabilities)
            total += len(members) * np.abs(shifts).sum()
        return float(total)

    def _fill(self, counts: Values, rng: Draws) -> None:
        levels = rng.random((len(counts), len(self._recursion.stages)))
        counts[:] = self._values_in(
            self._dealt(self._recursion.drawn(self._chances, levels), rng), rng
        )

    def _dealt(self, arcs: Ints, rng: Draws) -> Ints:
        """The bin of each component, in each of some derivations."""
        bins = self._counts.indices[self._counts.indptr[arcs[:, self._stages - 1]]]
        for stage, members, _, _ in self._blocks:
            if len(members) > 1:
                bins[:, members] = _shuffled_bins(self._counts[arcs[:, stage - 1]], rng)
        return np.asarray(bins)

    def _values_in(self, bins: Ints, rng: Draws) -> Values:
        offsets, starts, widths = self._stretches
        places = bins + offsets
        return self._quantiles(starts[places] + widths[places] * rng.random(bins.shape))

    def _weighted_draw(self, losses: Floats, n: int, rng: Draws) -> tuple[Values, Floats]:
        """Half are from the law that is tilted towards large totals of the losses."""
        recursion, totals = self._recursion, np.zeros(len(self._chances))
        for stage, members, counts, _ in self._blocks:
            values = self.marginals[members[0]].values
            totals[recursion.arcs_of(stage)] = counts @ (losses[members].mean() * values)
        totals /= np.abs(totals).max() or 1

        def tilted(slope: float) -> tuple[Floats, float, float]:
            """With the logarithm of its sum, and its relative entropy."""
            chances, _, log_sum = recursion.normalised(log_of(self._chances) + slope * totals)
            return chances, log_sum, slope * float(recursion.flows(chances) @ totals) - log_sum

        slope = next((own for own in _SLOPES if tilted(own)[2] > _TILT), _SLOPES[-1])
        chances, log_sum, _ = tilted(slope)
        is_tilted, levels = rng.random((n, 1)) < 0.5, rng.random((n, len(recursion.stages)))
        arcs = np.where(
            is_tilted, *(recursion.drawn(own, levels) for own in (chances, self._chances))
        )
        weights = 2 * scipy.special.expit(log_sum - slope * totals[arcs].sum(axis=1))
        return self._values_in(self._dealt(arcs, rng), rng), weights

    def _draw_given(self, condition: Condition, rng: np.random.Generator) -> Values:
        values: Values = np.empty((len(condition.cases), len(self.names)), dtype=self._dtype)
        firsts, lasts = condition.positions(self.marginals)
        for case, rows in condition.rows_by_case():
            ranges = np.column_stack([condition.components, firsts[case], lasts[case]])
            try:
                values[rows] = self._within(ranges, case, len(rows), rng)
            except TooMany:  # Wide ranges for many members of a block, which are not rare.
                return super()._draw_given(condition, rng)
        return values

    def _within(self, ranges: Ints, case: int, n: int, rng: np.random.Generator) -> Values:
        """By Bayes's rule. `ranges` has rows of a component, and its first and last value."""
        recursion, log_weights = self._recursion, log_of(self._chances)
        inside = {j: self._in_range(j, first, last) for j, first, last in ranges.tolist()}
        ways = []
        for block, places in self._by_block(ranges[:, 0]):
            members = ranges[places, 0]
            shares = np.array([inside[j].sum(axis=1) for j in members])
            ways.append((block, members, own := draws_from(block.counts, len(members), shares)))
            likelihoods = np.bincount(own.owners, own.chances, block.counts.shape[0])
            log_weights[recursion.arcs_of(block.stage)] += log_of(likelihoods.astype(float))
        chances, _, log_sum = recursion.normalised(log_weights)
        if log_sum == -np.inf:
            raise Impossible(case)

        arcs = recursion.drawn(chances, rng.random((n, len(recursion.stages))))
        bins = self._dealt(arcs, rng)
        for block, members, own in ways:
            taken = arcs[:, block.stage - 1] - recursion.arcs_of(block.stage).start
            bins[:, members] = own.vectors[own.drawn(taken, rng)]
            at = np.repeat(np.arange(n), len(members)), bins[:, members].ravel()
            gone = scipy.sparse.csr_array((np.ones_like(at[0]), at), (n, block.counts.shape[1]))
            bins[:, np.setdiff1d(block.members, members)] = _shuffled_bins(
                block.counts[taken] - gone, rng
            )
        values = self._values_in(bins, rng)
        for j, shares in inside.items():
            values[:, j] = self.marginals[j].values[choose(shares, bins[:, j], rng)]
        return values

    def _in_range(self, j: int, first: int, last: int) -> Floats:
        """Bins × values: the chance of each value of a range, given each bin."""
        chances = self.marginals[j].probabilities
        bins, values = (
            _bins_of_values(self._blocks[self._block_of[j]].masses),
            np.arange(first, last + 1),
        )
        shares = np.zeros((len(chances), len(chances)))
        shares[bins[values], values] = chances[values] / np.bincount(bins, chances)[bins[values]]
        return shares

    @cached_property
    def _stretches(self) -> tuple[Ints, Floats, Floats]:
        """Where each component's bins begin; and each bin's first level, and its width."""
        masses = [block.masses for block in self._blocks]
        starts = np.concatenate([np.cumsum(own) - own for own in masses])
        return offsets_of(list(map(len, masses)))[self._block_of], starts, np.concatenate(masses)

    @cached_property
    def _block_of(self) -> Ints:
        return np.unique(self._stages, return_inverse=True)[1]

    def _arcs(self, stage: int) -> Ints:
        own = self._recursion.arcs_of(stage)
        return np.arange(own.start, own.stop)


def log_orders(counts: Any) -> Floats:
    """For each row of a sparse matrix, the logarithm of its multinomial coefficient."""
    logs = counts.astype(float)
    logs.data = scipy.special.gammaln(logs.data + 1)
    return np.asarray(scipy.special.gammaln(counts.sum(axis=1) + 1) - logs.sum(axis=1))


def _shuffled_bins(counts: Any, rng: Draws) -> Ints:
    """For each row of a sparse matrix, the bins that it counts, in random order."""
    in_order = np.repeat(counts.indices, counts.data).reshape(counts.shape[0], -1)
    return np.take_along_axis(in_order, np.argsort(rng.random(in_order.shape), axis=1), axis=1)


def _bins_of_values(masses: Floats) -> Ints:
    """A value in a cut tail lies in the nearest bin that is used."""
    return np.clip(np.arange(len(masses)), *np.flatnonzero(masses)[[0, -1]])
