"""A conic problem with its alike variables and rows merged.

Colour refinement finds classes of variables and rows
that the problem does not tell apart. Averaging over them keeps a solution feasible and no worse.
That only guides the search: every bound is worked out from the whole problem.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from extremal_solvers.conic.problem import Cone, ConicProblem, Floor
from extremal_solvers.runtime.arrays import Floats, Ints

# Each round carries a difference one constraint further. A chain of more is no symmetry to use.
_MOST_ROUNDS = 12
# Numbers that agree in all but so many of their 52 bits count as equal, as after np.corrcoef.
_NOISY_BITS = 10


def scrambled(numbers: Any) -> Any:
    """A hash of each whole number (the last step of SplitMix64), to be added up as uint64."""
    mixed = np.asarray(numbers).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))


def classes_of(problem: ConicProblem, colours: Ints) -> tuple[Ints, Ints]:
    """The class of each variable and of each row. Moments of different `colours` stay apart."""
    columns = _hashed(problem.c)
    columns[problem.moments] += scrambled(1 + colours)
    rows = scrambled(_hashed(problem.b) + scrambled(_row_colours(problem.cones)))
    A, P = problem.A.tocoo(), problem.P.tocoo()
    in_A, in_P = _hashed(A.data), _hashed(P.data)
    counts = 0, 0
    for _ in range(_MOST_ROUNDS):
        rows, last = scrambled(rows), columns
        np.add.at(rows, A.row, scrambled(last[A.col] + in_A))
        columns = scrambled(last)
        np.add.at(columns, A.col, scrambled(rows[A.row] + in_A))
        np.add.at(columns, P.col, scrambled(last[P.row] + in_P))
        if counts == (counts := (len(np.unique(columns)), len(np.unique(rows)))):
            break
    return np.unique(columns, return_inverse=True)[1], np.unique(rows, return_inverse=True)[1]


def _hashed(numbers: Floats) -> Any:
    bits = (numbers + 0.0).astype(np.float64).view(np.uint64)  # Adding 0 turns −0 into 0.
    return scrambled((bits + np.uint64(2 ** (_NOISY_BITS - 1))) >> np.uint64(_NOISY_BITS))


def _row_colours(cones: list[Cone]) -> Ints:
    """Rows may be swapped within a linear cone, and within the tail of a second-order one."""
    colours, start = [], 0
    for cone in cones:
        last = 0 if cone.is_linear else 1 if cone.kind == "second-order" else cone.rows
        colours.append(start + np.minimum(np.arange(cone.rows), last))
        start += cone.rows
    return np.concatenate([np.zeros(0, dtype=int), *colours])


class Quotient:
    """`orbits` numbers the moments of the smaller problem. Only correlations may share a number."""

    def __init__(self, whole: ConicProblem, orbits: Ints, classes: tuple[Ints, Ints]) -> None:
        self._whole, self._orbits = whole, orbits
        columns, rows = classes[0] + len(orbits), classes[1]
        columns[whole.moments] = orbits
        self._spread = _membership(np.unique(columns, return_inverse=True)[1])

        # Linear rows are averaged. So is a norm's tail, by the roots that keep its length.
        parts, cones = [], []
        for cone, own in whole.split(rows.astype(float)):
            members = _membership(np.unique(own, return_inverse=True)[1])
            if not cone.is_linear:
                members = members[:, np.argsort(members.argmax(axis=0))]
            counts = members.sum(axis=0) ** (1 if cone.is_linear else 0.5)
            parts.append(members @ scipy.sparse.diags_array(1 / counts))
            cones.append(cone._replace(rows=len(counts)))
        self._shares = scipy.sparse.csr_array(scipy.sparse.block_diag(parts))
        self.problem = replace(
            whole,
            P=scipy.sparse.csr_array(self._spread.T @ whole.P @ self._spread),
            c=self._spread.T @ whole.c,
            A=scipy.sparse.csr_array(self._shares.T @ whole.A @ self._spread),
            b=self._shares.T @ whole.b,
            cones=cones,
            moments=np.arange(orbits.max(initial=-1) + 1),
        )

    def lifted(self, x: Floats, z: Floats) -> tuple[Floats, Floats]:
        """The variables and the duals of the whole problem."""
        return self._spread @ x, self._shares @ z

    def floor(self, x: Floats, z: Floats) -> Floor | None:
        return self._merged(self._whole.floor(*self.lifted(x, z)))

    def floor_of_ray(self, ray: Floats) -> Floor | None:
        return self._merged(self._whole.floor_of_ray(self._shares @ ray))

    def _merged(self, floor: Floor | None) -> Floor | None:
        """A correlation is at most 1 in size, which bounds what unequal prices can be worth."""
        if floor is None:
            return None
        prices = np.bincount(self._orbits, floor.prices)
        means = (prices / np.bincount(self._orbits))[self._orbits]
        return Floor(prices.astype(float), floor.value - float(np.abs(floor.prices - means).sum()))


def _membership(classes: Ints) -> Any:
    entries = np.ones(len(classes)), (np.arange(len(classes)), classes)
    return scipy.sparse.csc_array(entries, (len(classes), classes.max(initial=-1) + 1))
