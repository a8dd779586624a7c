"""A dynamic programme as a hypergraph, and the sums over it.

A *state* is what the rest of a point needs to know of the components chosen so far. An *arc* makes
a state from two earlier ones. State 0 is the empty one, and the last is the *root*. A *derivation*
takes one arc into the root, then one into each state that this came from, and so on. It stands for
a point. States come in *stages*, which form a tree, and a derivation has one arc in each stage.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from extremal_solvers.runtime.arrays import Floats, Ints, Mask, offsets_of
from extremal_solvers.runtime.kernels import Kernel

# Beside the likeliest arc into a state, one this far below has no chance that a float could add.
_LEAST_LOG_CHANCE = -60.0


@dataclass(frozen=True, eq=False)
class Recursion:
    #: The arcs into state s are those from first[s] up to first[s + 1].
    first: Ints
    #: For each arc, the two states that it is made from.
    left: Ints
    right: Ints
    #: The states of stage t are those from starts[t] up to starts[t + 1]. Stage 0 is state 0.
    starts: Ints

    def __len__(self) -> int:
        return len(self.left)

    @cached_property
    def heads(self) -> Ints:
        """For each arc, the state that it makes."""
        return np.repeat(np.arange(len(self.first) - 1, dtype=np.int32), np.diff(self.first))

    @cached_property
    def children(self) -> Ints:
        """For each stage, those of its arcs' left and right states."""
        some_arc = self.first[self.starts[:-1]]
        states = np.column_stack([self.left[some_arc], self.right[some_arc]])
        return np.searchsorted(self.starts, states, "right") - 1

    @property
    def stages(self) -> range:
        return range(1, len(self.starts) - 1)

    def arcs_of(self, stage: int) -> slice:
        return slice(self.first[self.starts[stage]], self.first[self.starts[stage + 1]])

    def is_sound(self) -> bool:
        """Whether arrays from a file are safe for the compiled loops, which check no index."""
        first, starts = self.first, self.starts
        if any(own.ndim != 1 for own in (first, starts, self.left, self.right)):
            return False
        states = len(first) - 1
        if [*first[:2], *first[-1:], len(self.right)] != [0, 0, len(self), len(self)]:
            return False
        if states < 2 or [*starts[:2], *starts[-2:]] != [0, 1, states - 1, states]:
            return False
        if (np.diff(first[1:]) <= 0).any() or (np.diff(starts) <= 0).any():
            return False
        stages = np.searchsorted(starts, np.stack([self.heads, self.left, self.right]), "right") - 1
        below = np.sort(self.children[1:][self.children[1:] != 0])
        is_tree = np.array_equal(below, self.stages[:-1]) and (stages[1:] < stages[0]).all()
        return bool(is_tree and (self.children[stages[0]] == stages[1:].T).all())

    def restricted(self, is_allowed: Mask) -> tuple["Recursion", Ints] | None:
        """Only the derivations of allowed arcs, if there is one; and their arcs' old numbers."""
        arcs = np.flatnonzero(Cheapest(self, np.where(is_allowed, 0, np.inf)).through == 0)
        if not len(arcs):
            return None
        counts = np.bincount(self.heads[arcs], minlength=len(self.first) - 1)
        is_kept = counts > 0
        is_kept[0] = True
        numbers = offsets_of(is_kept).astype(np.int32)
        first = offsets_of(counts[is_kept])
        left, right = numbers[self.left[arcs]], numbers[self.right[arcs]]
        return Recursion(first, left, right, numbers[self.starts]), arcs

    def normalised(self, log_weights: Floats) -> tuple[Floats, Floats, float]:
        """The law that weighs a derivation by the product of its arcs' weights.

        Returns each arc's chance given its state, the logarithms of those, and the logarithm of
        the sum of all the products.
        """
        return _normalised(self.first, self.left, self.right, log_weights)

    def flows(self, chances: Floats) -> Floats:
        """The chance that a derivation uses each arc."""
        return _flows(self.first, self.left, self.right, chances)

    def drawn(self, chances: Floats, levels: Floats) -> Ints:
        """Derivations × stages: the arcs that these uniform numbers pick."""
        return _drawn(self.first, self.left, self.right, self.children, chances, levels)

    def products(self, chances: Floats, features: Any) -> Floats:
        """E[F Fᵀ], where F is the sum over a derivation of the rows of a sparse matrix.

        Each state passes on the mean of F below it. Features are numbered in the order in which
        stages first use them, so that those means stay short.
        """
        flows, count = self.flows(chances), features.shape[1]
        first_uses = np.full(count, len(features.indices))
        np.minimum.at(first_uses, features.indices, np.arange(len(features.indices)))
        order = np.argsort(first_uses, kind="stable")
        ranks = np.argsort(order)
        sparse = features.indptr, ranks[features.indices], features.data
        ends = features.indptr[self.first[self.starts[1:]]]
        widths = np.searchsorted(first_uses[order], ends)

        half = np.zeros((count, count))
        means: dict[int, Floats] = {0: np.zeros((1, 0))}
        for stage in self.stages:
            left, right = self.children[stage]
            below = _taken(means, left), _taken(means, right)
            arcs = self.first[self.starts[stage] : self.starts[stage + 1] + 1]
            sources = self.left, self.right, int(self.starts[left]), int(self.starts[right])
            means[stage] = np.zeros((len(arcs) - 1, widths[stage]))
            met = np.zeros((len(below[0]), below[1].shape[1]))
            _add_products(arcs, *sources, chances, flows, *sparse, *below, means[stage], met, half)
            half[: below[0].shape[1], : met.shape[1]] += below[0].T @ met
        return np.asarray((half + half.T)[np.ix_(ranks, ranks)])


def _taken(means: dict[int, Floats], stage: int) -> Floats:
    """Only the empty stage is used more than once."""
    return means.pop(stage) if stage else means[0]


class Cheapest:
    """The least sums of the arcs' costs over derivations. An infinite cost bans an arc."""

    def __init__(self, recursion: Recursion, costs: Floats) -> None:
        self._recursion = recursion
        arrays = recursion.first, recursion.left, recursion.right
        #: For each arc, the least over the derivations that use it.
        self.through, self._best_into, self._best_onward = _cheapest(*arrays, costs)
        self.least = float(self.through[recursion.first[-2] :].min())

    def derivations(self, arcs: Ints) -> Ints:
        """Arcs × stages: the cheapest derivation that uses each of these."""
        own = self._recursion
        stages = np.searchsorted(own.starts, own.heads[arcs], "right") - 1
        arrays = own.heads, own.left, own.right, own.children
        return _completed(*arrays, self._best_into, self._best_onward, arcs, stages)


@Kernel
def _cheapest(first: Ints, left: Ints, right: Ints, costs: Floats) -> tuple[Floats, Ints, Ints]:
    states = len(first) - 1
    inside, best_into = np.full(states, np.inf), first[:-1].copy()
    inside[0] = 0
    for state in range(1, states):
        for arc in range(first[state], first[state + 1]):
            cost = costs[arc] + inside[left[arc]] + inside[right[arc]]
            if cost < inside[state]:
                inside[state], best_into[state] = cost, arc

    outside, best_onward = np.full(states, np.inf), np.full(states, -1)
    outside[-1] = 0
    through = np.empty(len(costs))
    for state in range(states - 1, 0, -1):
        for arc in range(first[state], first[state + 1]):
            above = outside[state] + costs[arc]
            through[arc] = above + inside[left[arc]] + inside[right[arc]]
            for source, other in ((left[arc], right[arc]), (right[arc], left[arc])):
                if above + inside[other] < outside[source]:
                    outside[source], best_onward[source] = above + inside[other], arc
    return through, best_into, best_onward


@Kernel
def _completed(
    heads: Ints,
    left: Ints,
    right: Ints,
    children: Ints,
    best_into: Ints,
    best_onward: Ints,
    arcs: Ints,
    stages: Ints,
) -> Ints:
    count = len(children)
    parents = np.zeros(count, dtype=np.int64)
    for stage in range(1, count):
        parents[children[stage, 0]] = parents[children[stage, 1]] = stage
    chosen = np.full((len(arcs), count), -1)
    for row in range(len(arcs)):
        stage, arc = stages[row], arcs[row]
        chosen[row, stage] = arc
        while stage != count - 1:
            stage, arc = parents[stage], best_onward[heads[arc]]
            chosen[row, stage] = arc
        for stage in range(count - 1, 0, -1):
            arc = chosen[row, stage]
            for child, state in ((children[stage, 0], left[arc]), (children[stage, 1], right[arc])):
                if chosen[row, child] < 0:
                    chosen[row, child] = best_into[state]
    return chosen[:, 1:]


@Kernel
def _normalised(
    first: Ints, left: Ints, right: Ints, log_weights: Floats
) -> tuple[Floats, Floats, float]:
    log_sums = np.zeros(len(first) - 1)
    chances, logs = np.zeros(len(left)), np.empty(len(left))
    for state in range(1, len(log_sums)):
        top, total = -np.inf, 0.0
        for arc in range(first[state], first[state + 1]):
            logs[arc] = log_weights[arc] + log_sums[left[arc]] + log_sums[right[arc]]
            top = max(top, logs[arc])
        for arc in range(first[state], first[state + 1]):
            if logs[arc] - top > _LEAST_LOG_CHANCE:
                chances[arc] = np.exp(logs[arc] - top)
                total += chances[arc]
        if total == 0:
            log_sums[state] = -np.inf
            continue
        log_sums[state] = top + np.log(total)
        for arc in range(first[state], first[state + 1]):
            chances[arc] /= total
            logs[arc] -= log_sums[state]
    return chances, logs, log_sums[-1]


@Kernel
def _flows(first: Ints, left: Ints, right: Ints, chances: Floats) -> Floats:
    reached, flows = np.zeros(len(first) - 1), np.zeros(len(chances))
    reached[-1] = 1
    for state in range(len(reached) - 1, 0, -1):
        if reached[state] > 1e-200:  # Denormal numbers are very slow.
            for arc in range(first[state], first[state + 1]):
                flows[arc] = reached[state] * chances[arc]
                reached[left[arc]] += flows[arc]
                reached[right[arc]] += flows[arc]
    return flows


@Kernel
def _drawn(
    first: Ints, left: Ints, right: Ints, children: Ints, chances: Floats, levels: Floats
) -> Ints:
    below = chances.copy()
    for state in range(1, len(first) - 1):
        for arc in range(first[state] + 1, first[state + 1]):
            below[arc] += below[arc - 1]
    chosen = np.empty(levels.shape, dtype=np.int64)
    states = np.full(len(children), len(first) - 2)
    for row in range(len(levels)):
        for stage in range(len(children) - 1, 0, -1):
            start, stop = first[states[stage]], first[states[stage] + 1]
            level = levels[row, stage - 1] * below[stop - 1]
            arc = min(start + np.searchsorted(below[start:stop], level, "right"), stop - 1)
            chosen[row, stage - 1] = arc
            states[children[stage, 0]], states[children[stage, 1]] = left[arc], right[arc]
    return chosen


@Kernel.heuristic
def _add_products(
    first: Ints,
    left: Ints,
    right: Ints,
    left_start: int,
    right_start: int,
    chances: Floats,
    flows: Floats,
    indptr: Ints,
    indices: Ints,
    data: Floats,
    left_means: Floats,
    right_means: Floats,
    means: Floats,
    met: Floats,
    half: Floats,
) -> None:
    """One stage's products of an arc's features with each other, and with the means below it.

    `met` gets, for each left state, the sum by flow of the right states' means.
    """
    for state in range(len(first) - 1):
        mean = means[state]
        for arc in range(first[state], first[state + 1]):
            chance, flow = chances[arc], flows[arc]
            if flow < 1e-24:
                continue
            source = left[arc] - left_start
            on_left, on_right = left_means[source], right_means[right[arc] - right_start]
            for below in (on_left, on_right):
                for k in range(len(below)):
                    mean[k] += chance * below[k]
                for entry in range(indptr[arc], indptr[arc + 1]):
                    row, weight = half[indices[entry]], flow * data[entry]
                    for k in range(len(below)):
                        row[k] += weight * below[k]
            for k in range(len(on_right)):
                met[source, k] += flow * on_right[k]
            for entry in range(indptr[arc], indptr[arc + 1]):
                mean[indices[entry]] += chance * data[entry]
                for other in range(indptr[arc], indptr[arc + 1]):
                    half[indices[entry], indices[other]] += flow * data[entry] * data[other] / 2
