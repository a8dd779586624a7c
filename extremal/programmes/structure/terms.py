"""A problem as a recursion: what each arc adds to the marginals' rows and to the moments."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
import scipy

from extremal.couplings.markov_tree import log_orders
from extremal.programmes.functions import Entries, Function
from extremal.programmes.structure.grouping import Grouping
from extremal.programmes.structure.totals import Total
from extremal.programmes.structure.variables import Listed, Summed, variables_of
from extremal_solvers.conic.smoothed import Circuit
from extremal_solvers.recursion.elimination import MOST_ARCS, Builder, Link, TooWide, Totals
from extremal_solvers.recursion.outcomes import TooMany, draws_from
from extremal_solvers.runtime.arrays import Floats, Ints, distinct_rows
from extremal_solvers.runtime.clock import Clock

# A graph with more pairs than this for each variable has a wider bag than could ever be held.
_MOST_PAIRS_EACH = 22


class Terms:
    """Raises `TooWide` with some groups. With a number of `cells`, the totals may be rounded.

    The features are the groups' values, the moments, and the greatest values of the functions of
    rounded totals, whose moments hold their least. Two more columns hold bans and log counts.
    """

    def __init__(self, grouping: Grouping, cells: int | None, clock: Clock) -> None:
        self._grouping, self._space = grouping, grouping.space
        self._variables = variables_of(grouping)
        self._of_group = {own.group: number for number, own in enumerate(self._variables)}
        self._values = int(grouping.offsets[-1])
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._rows = 0
        self._width = self._values + int(grouping.columns[-1])
        #: The moments of the functions of rounded totals.
        self.rounded: list[int] = []
        self._totals = list(self._grids(cells))
        self._bans, self._log_counts = self._width, self._width + 1
        self.totals = [total for total, _ in self._totals]
        try:
            self._build(clock)
        except TooWide as error:
            raise TooWide(sorted({self._variables[v].group for v in error.bag})) from None

    def _build(self, clock: Clock) -> None:
        if len(self._grouping.pairs) > _MOST_PAIRS_EACH * len(self._variables):
            raise TooWide([self._of_group[g] for g in np.unique(self._grouping.pairs)])
        builder = Builder(self._merging(), clock)
        within = {int(g): k for k, (g, h) in enumerate(self._grouping.pairs) if g == h}
        links, below, terms = [], {}, []
        for number, variable in enumerate(self._variables):
            column = within.get(variable.group)
            if isinstance(variable, Summed):
                row = self._of_members(variable, column)
                below[number] = builder.summed(variable.members[:, None], variable.steps, row)
            links.append(Link((number,), self._of_variable(variable, column)))
            on_grids = [total.terms[number] for total in self.totals]
            terms.append(np.array(on_grids, dtype=np.int64).reshape(-1, self._size(number)).T)
        links += [*self._between(), *map(self._of_link, self._grouping.links.items())]
        blocks = [own.members if isinstance(own, Listed) else None for own in self._variables]
        last = builder.eliminate(terms, links, below, blocks)
        recursion, selected = builder.finish(last, self._of_totals)

        rows, columns, data = map(np.concatenate, zip(*self._entries, strict=True))
        table = scipy.sparse.csr_array((data, (rows, columns)), (self._rows, self._width + 2))
        selected.resize(len(recursion), self._rows)
        features = selected @ table[:, : self._width]
        bans, log_counts = (selected @ table[:, self._width :].toarray()).T
        #: For each stage, the components that it gives their values, or None.
        self.blocks: list[Ints | None] = builder.labels
        #: None if every point is banned.
        self.circuit: Circuit | None = Circuit(recursion, features, log_counts)
        if bans.any():
            self.circuit = None
            if kept := recursion.restricted(bans == 0):
                self.circuit = Circuit(kept[0], features[kept[1]], log_counts[kept[1]])

    def _size(self, number: int) -> int:
        own = self._variables[number]
        return len(own.totals) if isinstance(own, Summed) else int(own.counts.shape[0])

    def _add(self, count: int, *parts: tuple[Any, Any]) -> int:
        """So many more rows of terms. Each part is a matrix, with the columns that it goes in."""
        for matrix, columns in parts:
            if scipy.sparse.issparse(matrix):
                entries = matrix.tocoo()
                rows, places, data = entries.row, entries.col, entries.data
            else:
                rows, places = np.nonzero(matrix.reshape(count, -1))
                data = matrix.reshape(count, -1)[rows, places]
            is_banned = ~np.isfinite(data)
            at = np.where(is_banned, self._bans, np.asarray(columns)[places])
            self._entries.append((self._rows + rows, at, np.where(is_banned, 1, data)))
        self._rows += count
        return self._rows - count

    def _of_variable(self, variable: Listed | Summed, within: int | None) -> int:
        """Within a group, Σ zᵢ zⱼ over the ordered pairs is (Σ z)² − Σ z²."""
        scores, size = self._scores(variable), self._grouping.sizes[variable.group]
        products = variable.sums(scores) ** 2
        parts: list[tuple[Any, Any]] = []
        if isinstance(variable, Listed):
            products -= variable.sums(scores**2)
            parts.append((variable.counts / size, self._value_columns(variable)))
            if len(variable.members) > 1:
                parts.append((log_orders(variable.counts), [self._log_counts]))
        if within is not None:
            parts.append((products / (size * (size - 1)), [self._values + within]))
        return self._add(len(products), *parts)

    def _of_members(self, variable: Summed, within: int | None) -> int:
        scores, size = self._scores(variable), len(variable.members)
        parts = [(scipy.sparse.eye_array(len(scores)) / size, self._value_columns(variable))]
        if within is not None:
            parts.append((-(scores**2) / (size * (size - 1)), np.array([self._values + within])))
        return self._add(len(scores), *parts)

    def _between(self) -> Iterator[Link]:
        for column, groups in enumerate(self._grouping.pairs.tolist()):
            if groups[0] != groups[1]:
                scope = self._scope(groups)
                both = [self._variables[v] for v in scope]
                means = [own.sums(self._scores(own)) / len(own.members) for own in both]
                products = np.outer(*means).ravel()
                yield Link(scope, self._add(len(products), (products, [self._values + column])))

    def _of_link(self, placed: tuple[int, Function | Entries]) -> Link:
        """The mean over the ways to draw its members from the multisets of their groups."""
        column, own = placed
        members = np.array(own.members)
        labels = self._grouping.labels[members]
        scope = self._scope(np.unique(labels).tolist())
        try:
            drawn = [self._drawn(v, labels) for v in scope]
        except TooMany:
            raise TooWide(scope) from None
        shape = [len(tuples) for tuples, _ in drawn]
        if math.prod(shape) > MOST_ARCS or math.prod(shape) * len(members) > 25 * MOST_ARCS:
            raise TooWide(scope)
        at = np.unravel_index(np.arange(math.prod(shape)), shape)
        bins = np.empty((len(at[0]), len(members)), dtype=np.int32)
        bins[:, np.argsort(labels, kind="stable")] = np.hstack(
            [tuples[rows] for (tuples, _), rows in zip(drawn, at, strict=True)]
        )
        chances = reduce(lambda a, b: scipy.sparse.kron(a, b, "csr"), [own for _, own in drawn])
        if isinstance(own, Entries):
            means = chances @ self._space.entries_at(own, bins)
        else:
            values = [self._space.choices[j][own] for j, own in zip(members, bins.T, strict=True)]
            with np.errstate(invalid="ignore"):
                means = (chances @ own(np.column_stack(values)))[:, None]
        columns = self._values + column + np.arange(means.shape[1])
        return Link(scope, self._add(means.shape[0], (means, columns)))

    def _drawn(self, number: int, labels: Ints) -> tuple[Ints, Any]:
        """The tuples that a link's members in this group take, and multisets × their chances."""
        variable = self._variables[number]
        assert isinstance(variable, Listed)
        multisets, tuples, chances = draws_from(
            variable.counts, int((labels == variable.group).sum())
        )
        some, numbers = distinct_rows(tuples)
        return tuples[some], scipy.sparse.csr_array((chances, (multisets, numbers)))

    def _scope(self, groups: list[int]) -> tuple[int, ...]:
        scope = tuple(self._of_group[group] for group in groups)
        if math.prod(map(self._size, scope)) > MOST_ARCS:
            raise TooWide(scope)
        return scope

    def _grids(self, cells: int | None) -> Iterator[tuple[Total, list[int]]]:
        """Each different total, with the columns of its functions."""
        functions, by_weights = self._grouping.totals, dict[bytes, list[int]]()
        for moment, function in functions.items():
            by_weights.setdefault(np.asarray(function.weights, float).tobytes(), []).append(moment)
        for moments in by_weights.values():
            weights = np.asarray(functions[moments[0]].weights, dtype=float)
            firsts = [own.members[0] for own in self._variables]
            amounts = [
                own.sums(weights[j] * self._space.choices[j])
                for own, j in zip(self._variables, firsts, strict=True)
            ]
            total = Total([functions[moment] for moment in moments], amounts, cells)
            columns = [self._values + moment for moment in moments]
            if total.is_rounded:
                self.rounded += moments
                columns += range(self._width, self._width + len(moments))
                self._width += len(moments)
            yield total, columns

    def _merging(self) -> Totals:
        described = [
            (
                *(total.greatest, total.low, total.high),
                self._add(1, (total.low_slopes, columns)),
                self._add(1, (total.high_slopes, columns)),
            )
            for total, columns in self._totals
        ]
        return Totals(*np.array(described, dtype=np.int64).reshape(-1, 5).T)

    def _of_totals(self, states: Ints) -> Ints:
        placed = zip(self._totals, states.T, strict=True)
        parts = [(total.values(own), columns) for (total, columns), own in placed]
        return self._add(len(states), *parts) + np.arange(len(states))

    def _scores(self, variable: Listed | Summed) -> Floats:
        return self._space.scores[int(variable.members[0])]

    def _value_columns(self, variable: Listed | Summed) -> Ints:
        return np.arange(*self._grouping.offsets[variable.group : variable.group + 2])
