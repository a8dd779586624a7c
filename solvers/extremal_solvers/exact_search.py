"""The exact maximum of a quadratic function over a product of finite sets.

Russian-doll branch and bound: solve for the last variable alone, then the last two, and so on.
Each optimum bounds the unassigned part in the searches that follow. Unlike a MILP solver's dual
bound, the answer rests on nothing but sums and comparisons.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from extremal_solvers.arrays import Floats, Ints, offsets_of
from extremal_solvers.clock import Clock
from extremal_solvers.compiled import Kernel

# Work between looks at the clock.
_NODES_PER_CALL = 1_000_000


@dataclass(frozen=True)
class Quadratic:
    """Σⱼ bonuses[j][kⱼ] + Σ_{i<j} couplings[i, j] · values[i][kᵢ] · values[j][kⱼ]."""

    couplings: Floats
    values: Sequence[Floats]
    bonuses: Sequence[Floats]


def exact_maximum(
    function: Quadratic, nodes: float, clock: Clock, *, mirrored: bool = False
) -> tuple[float, Ints] | None:
    """The maximum and the indices k that reach it, or None if it takes more than `nodes`.

    `mirrored` promises that negating all values changes nothing, which halves the search.
    """
    size = len(function.values)
    reach = np.array([np.abs(values).max() for values in function.values])
    order = np.argsort(-(np.abs(function.couplings) @ reach) * reach, kind="stable")
    couplings = np.ascontiguousarray(function.couplings[np.ix_(order, order)])
    tables = [function.values[j] for j in order]
    offsets = offsets_of([len(table) for table in tables])
    values, bonuses = np.concatenate(tables), np.concatenate([function.bonuses[j] for j in order])
    middles = np.array([(table.max() + table.min()) / 2 for table in tables])
    radii = np.array([np.ptp(table) / 2 for table in tables])

    optima, best = np.zeros(size + 1), np.zeros(size, dtype=np.int64)
    for first in reversed(range(size)):
        # Extending the last optimum gives a strong incumbent.
        own = slice(offsets[first], offsets[first + 1])
        pull = couplings[first, first + 1 :] @ values[best[first + 1 :]]
        extensions = bonuses[own] + pull * values[own]
        best[first] = own.start + np.argmax(extensions)
        optima[first] = optima[first + 1] + extensions.max()

        stops = offsets[1:].copy()
        if mirrored:
            stops[first] = own.start + 1
        cursor, fields, partial = offsets[:-1] - 1, np.zeros((size + 1, size)), np.zeros(size + 1)
        problem = couplings, values, bonuses, middles, radii, offsets, stops
        depth = first
        while depth >= first:
            clock.check()
            if nodes <= 0:
                return None
            depth, spent = _descend(*problem, first, depth, cursor, fields, partial, optima, best)
            nodes -= spent
    indices = np.empty(size, dtype=np.int64)
    indices[order] = best - offsets[:-1]
    return float(optima[0]), indices


@Kernel
def _descend(
    couplings: Floats,
    values: Floats,
    bonuses: Floats,
    middles: Floats,
    radii: Floats,
    offsets: Ints,
    stops: Ints,
    first: int,
    depth: int,
    cursor: Ints,
    fields: Floats,
    partial: Floats,
    optima: Floats,
    best: Ints,
) -> tuple[int, int]:
    """Depth-first search that can be resumed: all of its state is in the arguments."""
    size, spent = len(cursor), 0
    while depth >= first and spent < _NODES_PER_CALL:
        cursor[depth] += 1
        if cursor[depth] >= stops[depth]:
            depth -= 1
            continue
        spent += 1
        value = values[cursor[depth]]
        total = partial[depth] + bonuses[cursor[depth]] + fields[depth, depth] * value
        bound = total + optima[depth + 1]
        for j in range(depth + 1, size):
            field = fields[depth, j] + couplings[depth, j] * value
            fields[depth + 1, j] = field
            bound += field * middles[j] + abs(field) * radii[j]
        if bound <= optima[first]:
            continue
        if depth == size - 1:
            optima[first] = total
            for j in range(first, size):
                best[j] = cursor[j]
        else:
            depth += 1
            partial[depth] = total
            cursor[depth] = offsets[depth] - 1
    return depth, spent
