"""Extreme joint distributions (EJD) in closed form."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from extremal.couplings.mixture import ExtremeMixture
from extremal.marginals.components import Components, Marginals, as_components
from extremal.support import checks
from extremal_solvers.arrays import EPSILON, Floats, Ints, frozen, offsets_of

# Levels this close, relative to their size, are one level rounded in two ways.
_TIE = 4 * EPSILON


def extreme_measure(marginals: Marginals, structure: ArrayLike) -> "ExtremeMeasure":
    """The joint law in which every pair is at its correlation bound.

    `structure` has a 0 or a 1 for each marginal. Pairs with equal entries are comonotone, and the
    others antimonotone (Chiu, Jackson and Kreinin 2017, theorem 3.2).

    >>> import extremal as ex
    >>> marginals = [ex.Finite([0, 1], [0.5, 0.5]), ex.Finite([0, 1], [0.25, 0.75])]
    >>> measure = ex.extreme_measure(marginals, (0, 1))
    >>> measure.support.tolist(), measure.probabilities.tolist()
    ([[0, 1], [1, 1], [1, 0]], [0.5, 0.25, 0.25])
    """
    return ExtremeMeasure(marginals, structure)


class ExtremeMeasure(ExtremeMixture):
    """What `extreme_measure` returns: a mixture of one structure, which can list its points."""

    def __init__(self, marginals: Marginals, structure: ArrayLike) -> None:
        components = as_components(marginals)
        entries = checks.structures(structure, len(components), ndim=1)
        super().__init__(components, entries[None], [1.0])
        self.structure: tuple[int, ...] = tuple(entries.tolist())

    def __repr__(self) -> str:
        return f"<ExtremeMeasure with structure {self.structure}>"

    @property
    def support(self) -> Ints:
        """The points of positive probability, n × J, in order along the staircase."""
        return self._staircase[0]

    @property
    def probabilities(self) -> Floats:
        return self._staircase[1]

    def probability(self, point: ArrayLike) -> float:
        """P(X = point): the length of the overlap of the intervals of U that give each entry."""
        if (positions := self._positions(point)) is None:
            return 0.0
        starts, ends = [], []
        for j, (law, k) in enumerate(zip(self.marginals, positions, strict=True)):
            k = len(law.values) - 1 - k if self.structure[j] else k
            _, before, after = self._oriented(j)
            starts.append((before[k], after[k]))
            ends.append((before[k + 1], after[k + 1]))
        (start, start_after), (end, end_after) = np.transpose(starts), np.transpose(ends)
        overlap = _gaps(
            np.array([start.max(), end.min()]), np.array([start_after.min(), end_after.max()])
        )
        return float(overlap[0])

    def _state(self) -> dict[str, Any]:
        return {"structure": list(self.structure)}

    @classmethod
    def _restore(cls, components: Components, state: dict[str, Any]) -> Self:
        return cls(components, state["structure"])

    def _oriented(self, j: int) -> tuple[Ints, Floats, Floats]:
        """Component j's values as U rises, and the levels u and 1 − u between them."""
        table = self._components.tables[j]
        if self.structure[j]:
            return table.values[::-1], table.above[::-1], table.below[::-1]
        return table.values, table.below, table.above

    @cached_property
    def _staircase(self) -> tuple[Ints, Floats]:
        """Merge the levels of all components; each gap between two levels is one point."""
        values, befores, afters = zip(*map(self._oriented, range(len(self.names))), strict=True)
        before, after = np.concatenate(befores), np.concatenate(afters)
        low, high = np.flatnonzero(before <= 0.5), np.flatnonzero(before > 0.5)
        # A stable sort merges the J sorted runs in n log J.
        order = np.concatenate(
            [
                low[np.argsort(before[low], kind="stable")],
                high[np.argsort(-after[high], kind="stable")],
            ]
        )
        gaps = _gaps(before[order], after[order])
        points_before = np.empty(len(order), dtype=np.int64)
        points_before[order] = offsets_of(gaps > 0)

        shape = np.count_nonzero(gaps), len(values)
        job = f"A support of {shape[0]:,} points"
        checks.fits_in_memory(8.0 * shape[0] * shape[1], job, "Sample the measure instead.")
        support = np.empty(shape, dtype=np.int64, order="F")
        starts = offsets_of([len(levels) for levels in befores])
        for j, column in enumerate(values):
            support[:, j] = np.repeat(column, np.diff(points_before[starts[j] : starts[j + 1]]))
        return frozen(support), frozen(gaps[gaps > 0])


def _gaps(before: Floats, after: Floats) -> Floats:
    """Lengths between consecutive levels, each measured from its nearer tail; ties give 0."""
    upper = before[:-1] > 0.5
    gaps = np.where(upper, -np.diff(after), np.diff(before))
    return np.where(gaps > _TIE * np.where(upper, after[:-1], before[1:]), gaps, 0.0)
