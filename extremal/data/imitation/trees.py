"""Sequential trees, the method of synthpop (Nowok, Raab and Dibben 2016).

The columns are drawn one after another. For each, a tree on those before it sorts the table's rows
into leaves, and a new row takes the value of a *donor*: a random row of the table in its own leaf.
Three things differ from synthpop. Each sequence has its own order of columns. A tree also sees a
linear prediction, which carries the many weak effects that no single split would show. And splits
that chance explains are pruned, so that leaves are large where the data allows it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from sklearn.covariance import ledoit_wolf
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from extremal.couplings.pool.sums import Sum
from extremal.data.imitation.bins import Bins
from extremal.data.imitation.holders import FEW
from extremal.data.imitation.limits import Limits
from extremal.data.imitation.plan import Plan
from extremal.data.relations import Function
from extremal_solvers.runtime.arrays import Floats, Ints, Mask
from extremal_solvers.runtime.kernels import Kernel

# A tree sees the columns that are most correlated with its own, and is grown on a sample of rows.
MOST_PREDICTORS, _MOST_ROWS = 40, 100_000
# A tree tells so many words apart, and lumps the rarest. Its time grows with their number.
_MOST_CLASSES = 64
# A split must gain this many times what chance explains. In a table of more columns than this
# it need not, since what pruning loses adds up along the sequence.
_PRUNING, _MOST_PRUNED = 1.5, 100
# A value that breaks a limit is drawn again so often, before its row is given up.
_TRIES = 6
# Keeps the covariance of columns that are sums of others clear of singular.
_RIDGE = 1e-3


@dataclass(frozen=True)
class SequentialTrees:
    #: Rows × components, with NaN for a gap.
    table: Floats
    bins: list[Bins]
    plan: Plan
    limits: Limits

    @cached_property
    def _scores(self) -> Floats:
        scores = [
            own.normal_scores(column) for own, column in zip(self.bins, self.table.T, strict=True)
        ]
        return np.array(scores, dtype=np.float32).T

    @cached_property
    def covariance(self) -> Floats:
        """Of the normal scores, shrunk by the rule of Ledoit and Wolf."""
        shrunk = ledoit_wolf(self._scores[:_MOST_ROWS].astype(float), assume_centered=True)[0]
        return np.asarray(shrunk + _RIDGE * np.eye(len(shrunk)))

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Up to n rows that keep the limits. A cell has a value even where its flag is set."""
        plan, order = self.plan, self._order(rng)
        points = np.full((n, len(self.bins)), np.nan, order="F")
        shown, is_sound = points.copy(order="F"), np.ones(n, dtype=bool)
        linked = [j for j in order if not plan.is_apart[j]]
        known = self._scores[:, linked]
        drawn = np.zeros((n, len(linked)), dtype=np.float32, order="F")
        covariance = self.covariance[np.ix_(linked, linked)]
        # Row k of the inverse Cholesky factor is the regression of column k on those before it.
        inverse = scipy.linalg.inv(np.linalg.cholesky(covariance))
        regressions = (-inverse / np.diag(inverse)[:, None]).astype(np.float32)

        for j in order:
            k = linked.index(j) if j in linked else 0
            strongest = np.argsort(-np.abs(covariance[k, :k]))[:MOST_PREDICTORS]
            predictors = [
                np.column_stack([own[:, :k] @ regressions[k, :k], own[:, strongest]])
                for own in (known, drawn)
                if k
            ]
            donors = self._donors(j, predictors, shown, rng)
            is_given = True if plan.flags[j] < 0 else points[:, plan.flags[j]] == 0
            rows: Any = slice(None)
            for _ in range(_TRIES):
                points[rows, j] = donors.draw(rows, rng)
                shown[:, j] = np.where(is_given, points[:, j], np.nan)
                waiting = shown[rows]
                rows = np.arange(n)[rows][self.limits.may_break(j, waiting, waiting)]
                if not len(rows):
                    break
            is_sound[rows] = False
            if j in linked:
                drawn[:, k] = self.bins[j].normal_scores(shown[:, j])
        return points[is_sound]

    def _order(self, rng: np.random.Generator) -> list[int]:
        """At random, but a flag precedes its column, and a relation follows its sources."""
        plan, order = self.plan, list[int]()
        waiting = list(plan.relations)

        def place(j: int) -> None:
            if plan.flags[j] >= 0 and plan.flags[j] not in order:
                order.append(int(plan.flags[j]))
            if j not in order:
                order.append(j)

        is_drawn = ~plan.is_derived
        is_drawn[[own.target for own in waiting]] = False
        for j in rng.permutation(np.flatnonzero(is_drawn)).tolist():
            place(j)
            for own in list(waiting):
                if set(own.sources) <= set(order):
                    place(own.target)
                    waiting.remove(own)
        return order

    def _donors(
        self, j: int, predictors: list[Floats], shown: Floats, rng: np.random.Generator
    ) -> "_Donors":
        rows = np.flatnonzero(~np.isnan(self.table[:, j]))
        relation = next((own for own in self.plan.relations if own.target == j), None)
        fixed = relation.of(shown) if isinstance(relation, Sum) else np.full(len(shown), np.nan)
        is_open = np.isnan(fixed)
        groups: tuple[Ints, Ints] = np.zeros(len(rows), int), np.zeros(len(shown), int)
        if predictors and is_open.any():
            groups = self._leaves(j, rows, predictors[0], predictors[1], rng)
        if isinstance(relation, Function):
            source = relation.source
            return _Donors.by_key(
                self.table[rows, j], groups, self.table[rows, source], shown[:, source]
            )
        return _Donors(self.table[rows, j], *groups, fixed)

    def _leaves(
        self, j: int, rows: Ints, known: Floats, drawn: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Ints]:
        """Of the table's `rows`, and of the new ones."""
        settings = {"min_samples_leaf": FEW, "random_state": rng.integers(2**31)}
        fitted = rows if len(rows) <= _MOST_ROWS else rng.choice(rows, _MOST_ROWS, replace=False)
        # A split's least gain, in units of its node's impurity.
        by_chance = 1 + np.log(known.shape[1])
        if len(self.bins) <= _MOST_PRUNED:
            by_chance *= _PRUNING
        if self.plan.is_nominal[j]:
            bins = self.bins[j]
            by_frequency = np.argsort(np.argsort(-bins.counts)).clip(
                max=min(_MOST_CLASSES, len(rows) // FEW)
            )
            classes = by_frequency[bins.numbers(self.table[fitted, j])]
            model = DecisionTreeClassifier(**settings).fit(known[fitted], classes)
            by_chance /= 2  # Gini's gain averages over the classes, and so varies less.
        else:
            model = DecisionTreeRegressor(**settings).fit(known[fitted], self._scores[fitted, j])
        tree, pruned = model.tree_, np.arange(model.tree_.node_count)
        children = np.array([tree.children_left, tree.children_right])
        _prune(children, np.array(tree.n_node_samples), np.array(tree.impurity), by_chance, pruned)
        return pruned[model.apply(known[rows])], pruned[model.apply(drawn)]


class _Donors:
    """`values` are the donors'. A new row draws from those in its group, unless it is `fixed`."""

    def __init__(self, values: Floats, groups: Ints, new_groups: Ints, fixed: Floats) -> None:
        sizes = np.bincount(groups)
        self._values = values[np.argsort(groups, kind="stable")]
        self._starts, self._sizes = (np.cumsum(sizes) - sizes)[new_groups], sizes[new_groups]
        self._fixed = fixed

    @classmethod
    def by_key(
        cls, values: Floats, leaves: tuple[Ints, Ints], keys: Floats, new_keys: Floats
    ) -> "_Donors":
        """The donors have the row's own key, or the next. A row with none goes by its leaf."""
        has_key, first = ~np.isnan(keys), leaves[0].max() + 1
        distinct, groups = np.unique(keys[has_key], return_inverse=True)
        nearest = np.searchsorted((distinct[:-1] + distinct[1:]) / 2, new_keys)
        return cls(
            np.append(values, values[has_key]),
            np.append(leaves[0], first + groups),
            np.where(np.isnan(new_keys) | (not len(distinct)), leaves[1], first + nearest),
            np.full(len(new_keys), np.nan),
        )

    def draw(self, rows: Any, rng: np.random.Generator) -> Floats:
        drawn = self._values[self._starts[rows] + rng.integers(self._sizes[rows])]
        return np.asarray(np.where(np.isnan(self._fixed[rows]), drawn, self._fixed[rows]))


@Kernel
def _prune(children: Ints, sizes: Ints, impurity: Floats, by_chance: float, pruned: Ints) -> None:
    """Map each node to its leaf. A split stays if it, or one below it, gains more than chance."""
    stays: Mask = np.zeros(len(sizes), dtype=np.bool_)
    for node in range(len(sizes) - 1, -1, -1):
        left, right = children[0, node], children[1, node]
        if left >= 0:
            after = sizes[left] * impurity[left] + sizes[right] * impurity[right]
            gain = sizes[node] * impurity[node] - after
            stays[node] = gain > by_chance * impurity[node] or stays[left] or stays[right]
    for node in range(len(sizes)):
        if children[0, node] >= 0 and not stays[node]:
            pruned[children[0, node]] = pruned[children[1, node]] = pruned[node]
