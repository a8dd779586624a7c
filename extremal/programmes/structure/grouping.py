"""A problem's moments, over the laws that treat the members of each group alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from extremal.programmes.functions import Entries, Function
from extremal.programmes.lattice import LatticeSpace
from extremal.programmes.space import Expectation
from extremal_solvers.conic.problem import ConicProblem
from extremal_solvers.conic.quotient import classes_of, scrambled
from extremal_solvers.runtime.arrays import Floats, Ints, distinct_rows, offsets_of, specified_pairs


@dataclass(frozen=True, eq=False)
class Grouping:
    """The moments are the correlations of some `pairs` of groups, and then those `wanted`."""

    space: LatticeSpace
    #: The group of each component, numbered from 0.
    labels: Ints
    #: Two columns of groups. A group that is paired with itself means two of its members.
    pairs: Ints
    wanted: Sequence[Function | Entries]
    #: For each moment of the problem as it was stated, which of these it is.
    orbits: Ints

    @cached_property
    def members(self) -> list[Ints]:
        order = np.argsort(self.labels, kind="stable")
        return np.split(order, offsets_of(self.sizes)[1:-1])

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.labels)

    @cached_property
    def firsts(self) -> Ints:
        """A member of each group."""
        return np.array([own[0] for own in self.members])

    @cached_property
    def offsets(self) -> Ints:
        """Where each group's values start, when all are laid end to end."""
        return offsets_of([len(self.space.masses[j]) for j in self.firsts])

    @cached_property
    def owners(self) -> Ints:
        """The group of each of those values."""
        return np.repeat(np.arange(len(self.sizes)), np.diff(self.offsets))

    @cached_property
    def columns(self) -> Ints:
        """Where the moments of each of the `wanted` start, and where the last ends."""
        counts = [len(own.numbers) if isinstance(own, Entries) else 1 for own in self.wanted]
        return len(self.pairs) + offsets_of(counts)

    @cached_property
    def totals(self) -> dict[int, Function]:
        """The functions of a total, by their moments."""
        placed = zip(self.columns.tolist(), self.wanted, strict=False)
        return {column: own for column, own in placed if _is_of_total(own)}  # type: ignore[misc]

    @cached_property
    def links(self) -> dict[int, Function | Entries]:
        """The others."""
        placed = zip(self.columns.tolist(), self.wanted, strict=False)
        return {column: own for column, own in placed if column not in self.totals}

    def end_to_end(self, by_component: Sequence[Any]) -> Any:
        return np.concatenate([by_component[j] for j in self.firsts])

    def of_totals(self, counts: Ints) -> Floats:
        """Points × the functions of a total. A point counts the members that take each value."""
        values = self.end_to_end(self.space.choices).astype(float)
        means = np.empty((len(counts), len(self.totals)))
        for column, function in zip(means.T, self.totals.values(), strict=True):
            assert function.weights is not None
            totals = counts @ (values * function.weights[self.firsts][self.owners])
            column[:] = function.of(function.exact(totals))
        return means

    def names(self, groups: Sequence[int]) -> list[str]:
        return [self.space.components.names[j] for j in self.firsts[list(groups)]]


def grouping_of(
    space: LatticeSpace,
    pairs: Floats,
    wanted: Sequence[Expectation | Entries],
    problem: ConicProblem,
) -> Grouping:
    """By the user's groups, or else by those that the problem does not tell apart."""
    own = [each.function if isinstance(each, Expectation) else each for each in wanted]
    first, second = specified_pairs(pairs)
    labels = space.groups
    if labels is None:
        labels = _alike(space, (first, second), own, problem)
    ends = np.sort(np.column_stack([labels[first], labels[second]]), axis=1)
    _, some, orbits = np.unique(ends @ [len(labels), 1], return_index=True, return_inverse=True)
    others = len(some) + np.arange(len(problem.moments) - len(first))
    grouping = Grouping(space, labels, ends[some], own, np.append(orbits, others))
    if space.groups is None:
        # The groups were found by hashing, so the bound rests on this count instead.
        a, b = grouping.sizes[grouping.pairs.T]
        is_within = grouping.pairs[:, 0] == grouping.pairs[:, 1]
        assert (np.bincount(orbits) == np.where(is_within, a * (a - 1) // 2, a * b)).all()
    return grouping


def _alike(
    space: LatticeSpace,
    pairs: tuple[Ints, Ints],
    wanted: Sequence[Function | Entries],
    problem: ConicProblem,
) -> Ints:
    """Two components are alike if swapping them changes no marginal, function or constraint."""
    size = len(space.components)
    traits: list[Any] = [space.components.distinct[1]]
    is_named = np.zeros(size, dtype=bool)
    for own in wanted:
        if isinstance(own, Function) and own.weights is not None:
            traits.append(np.unique(own.weights, return_inverse=True)[1])
        else:
            is_named[list(own.members)] = True
    traits.append(np.where(is_named, np.arange(size), -1))
    kinds = distinct_rows(np.column_stack(traits))[1]
    are_alike = kinds[:, None] == kinds

    count = len(pairs[0])
    if count and kinds.max() + 1 < size:
        colours = np.maximum(np.arange(len(problem.moments)) - count + 1, 0)
        classes = np.zeros((size, size), dtype=np.uint64)
        classes[pairs] = 1 + classes_of(problem, colours)[0][problem.moments[:count]]
        # Entry (i, j) sums up how i is tied to every component but j.
        ties = scrambled(classes + classes.T + scrambled(np.arange(size)))
        np.fill_diagonal(ties, 0)
        to_others = ties.sum(axis=1, keepdims=True) - ties
        are_alike &= to_others == to_others.T
    return np.unique(are_alike.argmax(axis=1), return_inverse=True)[1]


def _is_of_total(own: Function | Entries) -> bool:
    return isinstance(own, Function) and own.weights is not None
