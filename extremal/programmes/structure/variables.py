"""The variables of a recursion. One stands for a component, or for a whole group of them."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from extremal.programmes.functions import common_denominator
from extremal.programmes.structure.grouping import Grouping
from extremal_solvers.recursion.elimination import MOST_ARCS, TooWide
from extremal_solvers.runtime.arrays import Floats, Ints

# Listing a group's multisets is simplest, and is done if it takes at most so many for each member.
_FEW_FOR_EACH = 20


@dataclass(frozen=True, eq=False)
class Listed:
    """Its values are the multisets of the values of some members of a group."""

    group: int
    members: Ints
    #: Multisets × the marginal's values, sparse.
    counts: Any

    def sums(self, terms: Floats) -> Floats:
        """For each multiset, the sum of a term for each member's value."""
        return np.asarray(self.counts @ terms)


@dataclass(frozen=True, eq=False)
class Summed:
    """Its values are the totals of a group, whose members are added one by one beneath it."""

    group: int
    members: Ints
    #: The marginal's values, as whole steps above the least.
    steps: Ints

    @cached_property
    def totals(self) -> Ints:
        totals = np.zeros(1, dtype=np.int64)
        for _ in self.members:
            if len(self.members) * len(totals) * len(self.steps) > 2 * MOST_ARCS:
                raise TooWide([self.group])
            totals = np.unique(np.add.outer(totals, self.steps))
        return totals

    def sums(self, terms: Floats) -> Floats:
        """The same, for terms that are linear in the value."""
        slope = (terms[-1] - terms[0]) / self.steps[-1]
        return np.asarray(len(self.members) * terms[0] + slope * self.totals)


def variables_of(grouping: Grouping) -> list[Listed | Summed]:
    """A group in no pair or link needs no variable of its own: its members only add to totals."""
    in_links = {g for own in grouping.links.values() for g in grouping.labels[list(own.members)]}
    in_pairs = set(grouping.pairs.ravel())
    variables: list[Listed | Summed] = []
    for group, members in enumerate(grouping.members):
        values = grouping.space.choices[members[0]]
        count = math.comb(len(members) + len(values) - 1, len(members))
        is_few = len(members) == 1 or count <= _FEW_FOR_EACH * len(members)
        denominator = common_denominator(values)
        if is_few or group in in_links or (group in in_pairs and not denominator):
            if count * min(len(members), len(values)) > 4 * MOST_ARCS:
                raise TooWide([group])
            variables.append(Listed(group, members, _multisets(len(values), len(members))))
        elif group in in_pairs:
            steps = np.rint((values - values[0]) * denominator).astype(np.int64)
            variables.append(Summed(group, members, steps))
        else:
            single = _multisets(len(values), 1)
            variables += [Listed(group, own, single) for own in members[:, None]]
    return variables


def _multisets(kinds: int, size: int) -> Any:
    """Every way to choose so many of these kinds, as the number of each kind."""
    if size < kinds:
        chosen = _as_rows(itertools.combinations_with_replacement(range(kinds), size), size)
        at = np.repeat(np.arange(len(chosen)), size), chosen.ravel()
        return scipy.sparse.csr_array((np.ones(chosen.size, dtype=int), at))
    # The kinds part a row of the chosen at so many places.
    cuts = _as_rows(itertools.combinations_with_replacement(range(size + 1), kinds - 1), kinds - 1)
    return scipy.sparse.csr_array(np.diff(cuts, prepend=0, append=size))


def _as_rows(tuples: Any, length: int) -> Ints:
    if not length:
        return np.zeros((1, 0), dtype=int)
    return np.fromiter(tuples, dtype=np.dtype((int, (length,))))
