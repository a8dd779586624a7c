"""The exact law of a sum of vectors, one from each of some stages of a random derivation."""

from typing import Any, NamedTuple

import numpy as np

from extremal_solvers.recursion.recursion import Recursion
from extremal_solvers.runtime.arrays import (
    Floats,
    Ints,
    Values,
    distinct_rows,
    offsets_of,
    repeated,
)

# The most vectors that are held at a time, and the most numbers in them: half a gigabyte.
_MOST_VECTORS, _MOST_NUMBERS = 2**23, 2**26


class TooMany(Exception):
    """The law has more vectors than can be listed."""


class Outcomes(NamedTuple):
    """For each arc or state, some vectors with their chances. The owners are in rising order."""

    owners: Ints
    vectors: Values
    chances: Floats

    def placed(self, columns: Ints, width: int) -> "Outcomes":
        """In some columns of wider vectors, which are zero elsewhere."""
        _check_size(len(self.owners), width)
        vectors = np.zeros((len(self.owners), width), dtype=self.vectors.dtype)
        vectors[:, columns] = self.vectors
        return self._replace(vectors=vectors)

    def plus(self, other: "Outcomes", owners: Ints) -> "Outcomes":
        """Add to each vector every outcome that `other` has for its entry of `owners`."""
        counts, places = np.bincount(other.owners - other.owners[0]), owners - other.owners[0]
        starts, lengths = offsets_of(counts)[places], counts[places]
        _check_size(int(lengths.sum()), self.vectors.shape[1])
        own, within = repeated(lengths)
        theirs = starts[own] + within
        vectors = self.vectors[own] + other.vectors[theirs]
        return Outcomes(self.owners[own], vectors, self.chances[own] * other.chances[theirs])

    def drawn(self, owners: Ints, rng: np.random.Generator) -> Ints:
        """One outcome of each of these owners, in proportion to their chances."""
        below = np.cumsum(self.chances / np.bincount(self.owners, self.chances)[self.owners])
        firsts, ends = np.searchsorted(self.owners, [owners, owners + 1])
        places = np.searchsorted(below, below[ends - 1] - rng.random(len(owners)))
        return np.asarray(np.clip(places, firsts, ends - 1))

    def merged(self, owners: Ints) -> "Outcomes":
        """Under other owners, with the chances of equal vectors added up."""
        if self.vectors.shape[1] == 1:
            numbers: Ints = np.unique(self.vectors[:, 0], return_inverse=True)[1]
        else:
            numbers = distinct_rows(self.vectors)[1]
        keys = owners * np.int64(len(owners)) + numbers
        _, some, at = np.unique(keys, return_index=True, return_inverse=True)
        return Outcomes(
            owners[some], self.vectors[some], np.bincount(at, self.chances).astype(float)
        )


def draws_from(counts: Any, number: int, shares: Floats | None = None) -> Outcomes:
    """Each row of a sparse matrix is an urn. These are the ways to draw so many from it.

    With `shares`, draw k of a kind counts only by shares[k, kind].
    """
    rows = np.arange(counts.shape[0])
    drawn, chances = np.zeros((len(rows), 0), dtype=np.int32), np.ones(len(rows))
    kinds, sizes = np.diff(counts.indptr), counts.sum(axis=1)
    for taken in range(number):
        _check_size(4 * int(kinds[rows].sum()), number)  # Its temporaries are several.
        own, within = repeated(kinds[rows])
        entries = counts.indptr[rows[own]] + within
        picks = counts.indices[entries].astype(np.int32)
        left = counts.data[entries] - (drawn[own] == picks[:, None]).sum(axis=1)
        left = left if shares is None else left * shares[taken, picks]
        own, picks, left = own[left > 0], picks[left > 0], left[left > 0]
        rows, drawn = rows[own], np.column_stack([drawn[own], picks])
        chances = chances[own] * left / (sizes[rows] - taken)
    return Outcomes(rows, drawn, chances)


def law_of_sum(
    recursion: Recursion, chances: Floats, by_stage: dict[int, Outcomes]
) -> tuple[Values, Floats]:
    """The distinct sums, and their chances. A stage's arcs are numbered from 0 in its outcomes."""
    nothing = np.zeros_like(next(iter(by_stage.values())).vectors[:1])
    by_state: dict[int, Outcomes] = {}
    gathered = np.zeros(len(recursion.starts), dtype=int)
    for stage in recursion.stages:
        children = recursion.children[stage]
        gathered[stage] = gathered[children].sum() + (stage in by_stage)
        if not gathered[stage]:
            continue
        arcs = recursion.arcs_of(stage)
        numbers = np.arange(arcs.start, arcs.stop)
        sums = Outcomes(numbers, nothing.repeat(len(numbers), axis=0), chances[arcs])
        if stage in by_stage:
            sums = sums.plus(by_stage[stage], numbers - arcs.start)
        for child, sources in zip(children, (recursion.left, recursion.right), strict=True):
            if gathered[child]:
                sums = sums.plus(by_state.pop(child), sources[sums.owners])
        sums = by_state[stage] = sums.merged(recursion.heads[sums.owners])
        if gathered[stage] == len(by_stage):
            break
    reached = np.bincount(recursion.heads, recursion.flows(chances))
    whole = sums._replace(chances=sums.chances * reached[sums.owners]).merged(0 * sums.owners)
    return whole.vectors, whole.chances


def _check_size(count: int, width: int) -> None:
    if count > _MOST_VECTORS or count * width > _MOST_NUMBERS:
        raise TooMany
