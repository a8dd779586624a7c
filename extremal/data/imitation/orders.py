"""Orders between columns, such as treated ≤ seen."""

from collections.abc import Sequence
from typing import TypeAlias

import networkx
import numpy as np

from extremal_solvers.runtime.arrays import Floats, Mask

#: The columns (i, j) of the order Xᵢ ≤ Xⱼ.
Order: TypeAlias = tuple[int, int]

# The chance that independent columns would show any of the orders that are reported.
_LEVEL = 0.05
# Among more columns than this, a plentiful one exceeds many rare ones without any rule behind it.
# An order must then be one that independent rows would break at least this often.
_FEW_COLUMNS, _LEAST_BREACH = 20, 0.05
# Most pairs break their order within this many rows, and need no further look.
_FIRST_ROWS = 200


def find_orders(values: Floats, is_numeric: Mask) -> list[Order]:
    """Those that hold wherever both columns are given, and that independence would have broken."""
    columns, holding = np.flatnonzero(is_numeric), list[Order]()
    for i in columns.tolist():
        survivors = columns[
            ~(values[:_FIRST_ROWS, [i]] > values[:_FIRST_ROWS, columns]).any(axis=0)
        ]
        holding += [(i, j) for j in survivors.tolist() if i != j and keeps(values, (i, j))]
    found = []
    for i, j in holding:
        lesser, greater = values[~np.isnan(values[:, [i, j]]).any(axis=1)][:, [i, j]].T
        breach = np.searchsorted(np.sort(greater), lesser).sum() / max(len(lesser), 1) ** 2
        # Either of two columns could have been the lesser, but seldom both.
        chance = (1 - breach) ** len(lesser) * len(columns) * (len(columns) - 1) / 2
        if chance < _LEVEL and (len(columns) <= _FEW_COLUMNS or breach >= _LEAST_BREACH):
            found.append((i, j))
    return found


def keeps(values: Floats, order: Order) -> bool:
    return not (values[:, order[0]] > values[:, order[1]]).any()


def without_implied(orders: Sequence[Order]) -> list[Order]:
    """a ≤ c need not be said beside a ≤ b and b ≤ c."""
    strict = {(i, j) for i, j in orders if (j, i) not in orders}
    middles = {k for order in strict for k in order}
    return [(i, j) for i, j in orders if not any({(i, k), (k, j)} <= strict for k in middles)]


def with_implied(orders: Sequence[Order], values: Floats) -> list[Order]:
    """Beside a ≤ b and b ≤ c, a ≤ c matters in the rows that lack b."""
    closure = networkx.transitive_closure(networkx.DiGraph(orders), reflexive=None)
    return [order for order in closure.edges if keeps(values, order)]
