"""Array types, and the small array operations that several solvers share."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
#: Draws of marginals: integers if all the marginals are on the integers, and otherwise floats.
Values: TypeAlias = NDArray[Any]

EPSILON = float(np.finfo(float).eps)


def blocks(count: int, size: int) -> Iterator[slice]:
    """Cover range(count) with consecutive slices of at most `size`."""
    size = max(size, 1)
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def offsets_of(lengths: Ints | Mask | list[int]) -> Ints:
    """Where each of several concatenated runs starts, and where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def repeated(counts: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end: each entry's run, and its place in that."""
    runs = np.repeat(np.arange(len(counts)), counts)
    return runs, np.arange(len(runs)) - offsets_of(counts)[runs]


def distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Index of the first copy of each distinct row, and the group that every row falls in."""
    rows = np.ascontiguousarray(rows)
    # Comparing whole rows as bytes is many times faster than np.unique(axis=0).
    keys = rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first, group


def unseen_rows(rows: Ints, seen: Ints) -> Ints:
    """The distinct rows that are not in `seen`, in their given order."""
    first, _ = distinct_rows(np.concatenate([seen, rows]))
    unseen = first[first >= len(seen)] - len(seen)
    return rows[np.sort(unseen)]


def without_repeats(rows: Ints) -> Ints:
    """The distinct rows, in their given order."""
    return unseen_rows(rows, seen=rows[:0])


def specified_pairs(matrix: Floats) -> tuple[Ints, Ints]:
    """The row and the column of each entry above the diagonal that is not free (NaN)."""
    first, second = np.nonzero(np.triu(~np.isnan(matrix), 1))
    return first, second


def heaviest_first(weights: Floats, count: int) -> list[int]:
    """Nodes of a weighted graph: its heaviest edge, then each time the node tied most to those."""
    strengths = np.abs(weights)
    np.fill_diagonal(strengths, 0)
    members = [int(np.argmax(strengths.max(axis=0)))]
    while len(members) < min(count, len(weights)):
        ties = strengths[members].sum(axis=0)
        ties[members] = -1  # Below any other node's, so that none is chosen twice.
        members.append(int(np.argmax(ties)))
    return members


def shaped_like(values: Floats, given: Floats) -> Any:
    """Results in the shape of the argument, and so a plain float for a plain number."""
    return values.reshape(given.shape) if given.ndim else values.item()


def elementwise(function: Callable[[float], float], given: Floats) -> Any:
    """A function of one number, applied to a number or to each entry of an array."""
    values = [function(value) for value in given.ravel().tolist()]
    return shaped_like(np.array(values, dtype=float), given)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Make an array read-only, so that an object may hand it out without copying."""
    array.flags.writeable = False
    return array
