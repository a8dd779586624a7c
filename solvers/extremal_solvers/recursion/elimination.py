"""Build a recursion by eliminating variables along a tree decomposition (bucket elimination).

A *link* is a term in a few variables. Eliminating a variable adds up the links that hold it, and
leaves a state for each value of the variables that it was linked to, and of the running totals.
Each arc is told which *rows* of the caller's table of terms it adds.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from extremal_solvers.recursion.recursion import Recursion
from extremal_solvers.runtime.arrays import Floats, Ints, distinct_rows, offsets_of, repeated
from extremal_solvers.runtime.clock import Clock

#: A pass over so many arcs takes a tenth of a second, and a solution some hundreds of passes.
MOST_ARCS = 4_000_000
# The rows that all the arcs add. So many take half a gigabyte while they are gathered.
_MOST_TERMS = 24_000_000


class TooWide(Exception):
    """The recursion is too large. `bag` has the variables that it would have to hold at once."""

    def __init__(self, bag: Sequence[int]) -> None:
        self.bag = tuple(bag)


class Link(NamedTuple):
    scope: tuple[int, ...]
    #: Its rows start here, with one for each choice of values, the last variable running fastest.
    row: int


@dataclass(frozen=True)
class Totals:
    """Running totals of whole terms from 0 up. Each has a column.

    Every function of a total is a line up to `low`, and another from `high` on. So the totals
    beyond those are merged, and an arc that moves a total there adds the line's rise at once.
    """

    greatest: Ints
    low: Ints
    high: Ints
    #: The rows with the lines' slopes.
    low_rows: Ints
    high_rows: Ints


@dataclass(frozen=True)
class States:
    """Those of one stage."""

    start: int
    scope: tuple[int, ...]
    #: For each state, the values of the `scope`, and the totals of what has been eliminated.
    values: Ints
    totals: Ints
    #: The greatest that those totals can be.
    greatest: Ints


def elimination_order(count: int, scopes: Sequence[tuple[int, ...]]) -> list[int]:
    """From the leaves of a tree decomposition to its root, and a chain from one end."""
    import networkx as nx

    graph = nx.empty_graph(count)
    for scope in scopes:
        if len(scope) > math.log2(MOST_ARCS):
            raise TooWide(scope)
        graph.add_edges_from(itertools.combinations(scope, 2))
    order: dict[int, None] = {}
    for nodes in nx.connected_components(graph):
        if len(nodes) <= 2:
            order |= dict.fromkeys(sorted(nodes))
            continue
        _, tree = nx.approximation.treewidth_min_degree(nx.Graph(graph.subgraph(nodes)))
        root = list(nx.bfs_tree(tree, next(iter(tree))))[-1]
        parents = nx.dfs_predecessors(tree, root)
        for bag in nx.dfs_postorder_nodes(tree, root):
            order |= dict.fromkeys(sorted(bag - parents.get(bag, frozenset())))
    return list(order)


class Builder:
    """Variable v takes `sizes[v]` values, and `terms[v]` has what each adds to the totals."""

    def __init__(self, totals: Totals, clock: Clock) -> None:
        self._totals, self._clock = totals, clock
        self._no_total = np.zeros((1, len(totals.high)), dtype=np.int64)
        self._empty = States(0, (), self._no_total[:, :0], self._no_total, self._no_total[0])
        self._counts: list[Ints] = [np.zeros(1, dtype=int)]
        self._sources: list[tuple[Ints, Ints]] = []
        self._added: list[tuple[Ints, Ints, Floats]] = []
        self._arcs = self._terms = 0
        self._states = 1
        #: For each stage after the empty one, whatever the caller named it.
        self.labels: list[Any] = []

    def summed(self, labels: Iterable[Any], steps: Ints, row: int) -> int:
        """Stages that each add one of `steps`, and its row from `row` on.

        Returns the first state of the last stage, whose states are the sums in rising order.
        """
        start, sums = 0, np.zeros(1, dtype=np.int64)
        for label in labels:
            self._reserve(len(sums) * len(steps), 1, ())
            before, taken = np.divmod(np.arange(len(sums) * len(steps)), len(steps))
            sums, heads = np.unique(sums[before] + steps[taken], return_inverse=True)
            start = self._stage(label, heads, start + before, 0 * before, [(row + taken, 1.0)])
        return start

    def eliminate(
        self, terms: Sequence[Ints], links: Sequence[Link], below: dict[int, int], labels: Any
    ) -> States:
        """`below` has the first state from `summed` of each variable whose values are such sums."""
        order = elimination_order(len(terms), [link.scope for link in links])
        place = np.argsort(order)
        buckets: list[list[Link]] = [[] for _ in terms]
        for link in links:
            buckets[min(link.scope, key=place.__getitem__)].append(link)
        waiting: list[list[States]] = [[] for _ in terms]
        for variable, start in below.items():
            values = np.arange(len(terms[variable]))[:, None]
            totals = np.zeros_like(terms[variable])
            waiting[variable].append(States(start, (variable,), values, totals, totals[0]))

        finished: list[States] = []
        for variable in order:
            inputs = [*finished, *waiting[variable]]
            while len(inputs) > 2:
                inputs.append(self._step(inputs.pop(), inputs.pop(), None, [], terms, None))
            left, right = [*inputs, self._empty, self._empty][:2]
            states = self._step(left, right, variable, buckets[variable], terms, labels[variable])
            finished = [] if states.scope else [states]
            if states.scope:
                waiting[min(states.scope, key=place.__getitem__)].append(states)
        return finished[0]

    def finish(self, last: States, rows_of: Callable[[Ints], Ints]) -> tuple[Recursion, Any]:
        """Add the root, whose arcs add the rows for the totals. Also gives arcs × rows, sparse."""
        each = np.arange(len(last.totals))
        self._stage(None, 0 * each, last.start + each, 0 * each, [(rows_of(last.totals), 1.0)])
        left, right = (
            np.concatenate(own).astype(np.int32) for own in zip(*self._sources, strict=True)
        )
        first = offsets_of(np.concatenate(self._counts))
        recursion = Recursion(first, left, right, offsets_of(list(map(len, self._counts))))
        arcs, rows, weights = map(np.concatenate, zip(*self._added, strict=True))
        return recursion, scipy.sparse.csr_array((weights, (arcs, rows)))

    def _step(
        self,
        left: States,
        right: States,
        variable: int | None,
        links: list[Link],
        terms: Sequence[Ints],
        label: Any,
    ) -> States:
        """Join two stages, and eliminate the variable if there is one."""
        held = {*left.scope, *right.scope}
        new = sorted({v for link in links for v in link.scope} - held)
        bag, sizes = [*held, *new], [len(terms[v]) for v in new]
        order, starts, counts = _matches(left, right)
        choices = math.prod(sizes)
        self._reserve(int(counts.sum()) * choices, len(links), bag)

        on_left, within = repeated(counts * choices)
        match, choice = np.divmod(within, choices)
        on_right = order[starts[on_left] + match]
        values = dict(zip(left.scope, left.values[on_left].T, strict=True))
        values |= dict(zip(right.scope, right.values[on_right].T, strict=True))
        values |= dict(zip(new, np.unravel_index(choice, sizes) if new else (), strict=True))

        added: list[tuple[Any, Any]] = []
        for scope, row in links:
            at = np.ravel_multi_index([values[v] for v in scope], [len(terms[v]) for v in scope])
            added.append((row + at, 1.0))
        totals = left.totals[on_left] + right.totals[on_right]
        greatest = left.greatest + right.greatest
        if variable is not None:
            totals += terms[variable][values.pop(variable)]
            greatest = greatest + terms[variable].max(axis=0)
        merged = self._merged(totals, greatest, added)

        keys = np.column_stack([*values.values(), merged])
        some, heads = _numbered(keys)
        start = self._stage(label, heads, left.start + on_left, right.start + on_right, added)
        return States(start, tuple(values), keys[some, : len(values)], merged[some], greatest)

    def _merged(self, totals: Ints, greatest: Ints, added: list[tuple[Any, Any]]) -> Ints:
        own = self._totals
        cannot_pass_low = own.low - (own.greatest - greatest)
        merged = np.clip(totals, cannot_pass_low, own.high)
        for column, moves in enumerate((totals - merged).T):
            added.append((np.where(moves > 0, own.high_rows[column], own.low_rows[column]), moves))
        return merged

    def _reserve(self, arcs: int, links: int, bag: Sequence[int]) -> None:
        self._clock.check()
        self._terms += arcs * links
        if self._arcs + arcs > MOST_ARCS or self._terms > _MOST_TERMS:
            raise TooWide(sorted(bag))

    def _stage(
        self, label: Any, heads: Ints, left: Ints, right: Ints, added: list[tuple[Any, Any]]
    ) -> int:
        """Keep arcs, in the order of the states that they make. Returns the first of those."""
        order = np.argsort(heads, kind="stable")
        self._sources.append((left[order], right[order]))
        self._counts.append(np.bincount(heads))
        for rows, weights in added:
            in_order = np.broadcast_to(weights, len(order))[order].astype(float)
            used = np.flatnonzero(in_order)
            at = (self._arcs + used).astype(np.int32), rows[order[used]].astype(np.int32)
            self._added.append((*at, in_order[used]))
        self.labels.append(label)
        self._arcs += len(heads)
        self._states += len(self._counts[-1])
        return self._states - len(self._counts[-1])


def _matches(left: States, right: States) -> tuple[Ints, Ints, Ints]:
    """An order of the right states; and for each left one, the run there that agrees with it."""
    shared = [v for v in left.scope if v in right.scope]
    both = [own.values[:, [own.scope.index(v) for v in shared]] for own in (left, right)]
    of_left, of_right = np.split(_numbered(np.concatenate(both))[1], [len(left.values)])
    order = np.argsort(of_right, kind="stable")
    starts, ends = (np.searchsorted(of_right[order], of_left, side) for side in ("left", "right"))
    return order, starts, ends - starts


def _numbered(rows: Ints) -> tuple[Ints, Ints]:
    """As `distinct_rows`, and several times as fast where a row fits in one number."""
    sizes = [int(size) for size in rows.max(axis=0) + 1]
    if math.prod(sizes) >= 2**62:
        return distinct_rows(rows)
    keys = rows @ np.cumprod([1, *sizes], dtype=np.int64)[:-1]
    _, some, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return some, numbers
