"""A law that was found on a recursion, or as a list of groups' counts."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from extremal.couplings.markov_tree import MarkovTree
from extremal.errors import InputError
from extremal.programmes.found import Found, Mean
from extremal.programmes.functions import Function
from extremal.programmes.structure.grouping import Grouping
from extremal.programmes.structure.terms import Terms
from extremal_solvers.masters.columns import Mixture
from extremal_solvers.recursion.outcomes import TooMany
from extremal_solvers.recursion.recursion import Recursion
from extremal_solvers.runtime.arrays import Floats, Ints, Values

# An arc with less flow is left out of a model. All of them together hold less than rounding does.
_LEAST_FLOW = 1e-24
# The means are worked out as if each bin were its value. A law that is further off is no model.
_MOST_MISPLACED = 1e-9


class TreeLaw(Found):
    model: MarkovTree

    def __init__(self, model: MarkovTree) -> None:
        super().__init__(model)
        self._of_totals: dict[bytes, tuple[Floats, Floats] | None] = {}

    def mean(self, function: Function) -> Mean:
        """NaN for a function that the problem did not use, if the law has too many points."""
        with contextlib.suppress(TooMany):
            law = None if function.weights is None else self._total(function.weights)
            if law is None:
                vectors, chances = self._vectors(function.members)
                return Mean.of(function(vectors), chances)
            return Mean.of(function.of(function.exact(law[0])), law[1])
        return Mean(math.nan, math.nan, math.nan)

    def law(self, members: Sequence[int]) -> tuple[Values, Floats]:
        try:
            return self._vectors(tuple(members))
        except TooMany:
            raise InputError(
                "The optimal law has too many points to list. Draw some with `model.sample`, or "
                "ask `model.probability` for the chance of one."
            ) from None

    def law_of_total(self, weights: Floats) -> tuple[Floats, Floats]:
        law = self._total(weights)
        assert law is not None  # The groups were chosen to have equal weights.
        return law

    @property
    def misplaced(self) -> float:
        return self.model._misplaced()

    def _total(self, weights: Values) -> tuple[Floats, Floats] | None:
        weights = weights.astype(float)
        if weights.tobytes() not in self._of_totals:
            self._of_totals[weights.tobytes()] = self.model._law_of_total(weights)
        return self._of_totals[weights.tobytes()]

    def _vectors(self, members: tuple[int, ...]) -> tuple[Values, Floats]:
        bins, chances = self.model._law_of_bins(list(members))
        laws = [self.model.marginals[j] for j in members]
        columns = [law.values[own] for law, own in zip(laws, bins.T, strict=True)]
        return np.column_stack(columns), chances


def law_on_arcs(grouping: Grouping, terms: Terms, chances: Floats) -> Found | None:
    assert terms.circuit is not None
    whole, features, _ = terms.circuit
    restricted = whole.restricted(whole.flows(chances) > _LEAST_FLOW)
    assert restricted is not None
    recursion, arcs = restricted
    chances = recursion.normalised(np.log(chances[arcs]))[0]

    stages = np.empty(len(grouping.labels), dtype=int)
    for stage, members in enumerate(terms.blocks, 1):
        if members is not None:
            stages[members] = stage
    shares = features[arcs, : grouping.offsets[-1]].tocoo()
    counts = np.rint(shares.data * grouping.sizes[grouping.owners[shares.col]]).astype(int)
    return _as_law(grouping, recursion, chances, stages, (shares.row, shares.col, counts))


def law_on_counts(grouping: Grouping, counts: Ints, weights: Floats) -> Found | None:
    """A stage for each group has a state for each point, and the root picks one."""
    points, values = np.nonzero(counts)
    groups, count = grouping.owners[values], len(weights)
    if (grouping.sizes == 1).all():
        bins = (values - grouping.offsets[groups]).reshape(count, -1)
        return grouping.space.found(Mixture(bins[:, grouping.labels], weights))

    states = 1 + count * len(grouping.sizes)
    first = np.concatenate([[0], np.arange(states), [states - 1 + count]])
    left = np.append(np.zeros(count, dtype=int), np.arange(1, states))
    starts = np.concatenate([[0], np.arange(1, states + 1, count), [states + 1]])
    chances = np.append(np.ones(states - 1), weights / weights.sum())
    entries = groups * count + points, values, counts[points, values]
    recursion = Recursion(first, left, 0 * left, starts)
    return _as_law(grouping, recursion, chances, 1 + grouping.labels, entries)


def _as_law(
    grouping: Grouping, own: Recursion, chances: Floats, stages: Ints, entries: tuple[Ints, ...]
) -> Found | None:
    """`entries` has arcs, the groups' values end to end, and how many members take each."""
    space, (arcs, values, counts) = grouping.space, entries
    bins = grouping.end_to_end([np.arange(kept.start, kept.stop) for kept in space.kept])
    arrays = own.first, own.left, own.right, own.starts
    rows = np.column_stack([arcs, bins[values], counts])
    model = MarkovTree(space.components, arrays, chances, stages, rows)
    for block in model._blocks:
        j = block.members[0]
        if np.abs(block.masses[space.kept[j]] - space.masses[j]).sum() > _MOST_MISPLACED:
            return None
    return TreeLaw(model)
