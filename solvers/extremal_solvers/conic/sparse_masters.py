"""The masters of a listed problem, for HiGHS and for Clarabel.

The pairs' moments stay variables, each with a row that ties it to the weights. The other moments
are written out, so that a cost stays a cost and a sparse problem stays sparse.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy

from extremal_solvers.conic.clarabel import solve_by_clarabel
from extremal_solvers.conic.listing import LEAST_SCALED_MASS
from extremal_solvers.conic.problem import Cone, ConicProblem
from extremal_solvers.masters.highs import LinearProgram, Solution
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.clock import Clock
from extremal_solvers.runtime.errors import Infeasible, SolverError, Unbounded


@dataclass(frozen=True)
class ListedSettings:
    #: No cost or entry of a master is larger. A lower cost only weakens a bound, whereas a dear
    #: point in the basis would make the duals so large that they lose their digits.
    largest_entry: float = 1e6
    #: HiGHS's tolerance. A point whose reduced cost is no lower would not be let into the basis.
    least_profit: float = 1e-10
    #: For where HiGHS gives up at that. Whatever it then answers is checked as ever.
    looser_tolerances: tuple[float, ...] = (1e-9, 1e-7)
    #: With at most so many points for each row, the master takes them all at once.
    all_at_once_per_row: int = 12
    #: The pool is cut down to so many points for each row, once it has twice as many.
    kept_per_row: int = 4
    #: Clarabel's pool is not cut below this, which it solves in a moment.
    least_kept: int = 500
    #: The weight of the best duals so far in those that a round also prices at.
    smoothing: float = 0.7
    #: A backstop. A search that it cuts short keeps its gap, and is not called optimal.
    most_rounds: int = 5000


class Points(Protocol):
    """What a master needs to know of numbered points. `Listing` says what each of these is."""

    @property
    def masses(self) -> Floats: ...
    @property
    def pair_count(self) -> int: ...
    @property
    def pair_moments(self) -> Callable[[Ints], Floats]: ...
    @property
    def values(self) -> Any: ...
    @property
    def capacities(self) -> Floats: ...
    def incidence(self, points: Ints) -> Any: ...


class Basis(NamedTuple):
    """Which variables, points and slacks were basic in a master of so many rows."""

    row_count: int
    variables: Ints
    points: Ints
    slacks: Ints


class Optimum(NamedTuple):
    """Of a master."""

    points: Ints
    weights: Floats
    x: Floats
    z: Floats
    potentials: Floats
    value: float
    #: What each row misses by, in phase one.
    misses: Floats


class Rows:
    """A master's rows: the problem's own, a tie for each pair, and one for each value.

    If it `is_elastic`, each row may be missed at a cost of one for each unit.
    """

    def __init__(
        self,
        problem: ConicProblem,
        listing: Points,
        sizes: Floats,
        settings: ListedSettings,
        is_elastic: bool = False,
    ) -> None:
        self.problem, self.listing, self.sizes = problem, listing, sizes
        self.settings, self.is_elastic = settings, is_elastic
        #: Whether some law is known to meet them, so that a solver which denies it is wrong.
        self.is_feasible = is_elastic
        tied, self._written_out = np.split(problem.moments, [listing.pair_count])
        self._kept = np.setdiff1d(np.arange(len(problem.c)), self._written_out)
        self._mass_units = np.maximum(listing.masses, LEAST_SCALED_MASS)
        self.right: Floats = np.concatenate(
            [problem.b, 0 * tied, listing.masses / self._mass_units]
        )
        self.cones = [*problem.cones, Cone("zero", len(self.right) - len(problem.b))]

        per_unit = scipy.sparse.diags_array(1 / sizes[listing.pair_count :])
        self._uses = scipy.sparse.csr_array(per_unit @ problem.A[:, self._written_out].T)
        self._gains = per_unit @ problem.c[self._written_out]

        #: The variables that are no weights, with a row of this matrix for each.
        at = np.searchsorted(self._kept, tied), np.arange(len(tied))
        shape = len(self._kept), len(self.right) - len(problem.b)
        ties = scipy.sparse.csr_array((-np.ones(len(tied)), at), shape)
        self.variables = scipy.sparse.hstack([problem.A[:, self._kept].T, ties], format="csr")
        self.costs = problem.c[self._kept]
        self.P = problem.P[self._kept][:, self._kept]

    def artificials(self) -> Any:
        unit = scipy.sparse.eye_array(len(self.right) * self.is_elastic, len(self.right))
        return scipy.sparse.vstack([unit, -unit], format="csr")

    def columns(self, points: Ints) -> tuple[Floats, Any, Floats]:
        """Each point's cost, its entries as a row, and the weight that a unit of it stands for."""
        listing, largest = self.listing, self.settings.largest_entry
        values = listing.values[points]
        parts = [
            values @ self._uses,
            scipy.sparse.csr_array(listing.pair_moments(points)),
            listing.incidence(points) @ scipy.sparse.diags_array(1 / self._mass_units),
        ]
        entries = scipy.sparse.hstack(parts, format="csr")
        longest = abs(entries).max(axis=1).toarray().ravel()
        units = np.minimum(listing.capacities[points], largest / longest)
        costs = np.clip(units * (values @ self._gains), -largest, largest)
        return costs, scipy.sparse.diags_array(units) @ entries, units

    def optimum(self, points: Ints, units: Floats, values: Floats, duals: Floats) -> Optimum:
        """From a solver's values of the variables, then the artificials, and then the points."""
        problem = self.problem
        kept, artificials, amounts = np.split(values, [len(self._kept), len(values) - len(points)])
        weights = units * np.maximum(amounts, 0)
        x = np.zeros(len(problem.c))
        x[self._kept] = kept
        means = weights @ self.listing.values[points]
        x[self._written_out] = means / self.sizes[self.listing.pair_count :]
        potentials = -duals[-len(self._mass_units) :] / self._mass_units
        value = problem.objective(x) + artificials.sum()
        misses = artificials @ self.artificials()
        return Optimum(points, weights, x, duals[: len(problem.b)], potentials, value, misses)


class HighsMaster:
    """The master of a linear problem, which keeps its basis from round to round."""

    def __init__(self, rows: Rows, points: Ints) -> None:
        self._rows = rows
        kinds = [cone.kind == "zero" for cone in rows.cones]
        is_equation = np.repeat(kinds, [cone.rows for cone in rows.cones])
        self._program = LinearProgram(np.where(is_equation, rows.right, -np.inf), rows.right)
        self._program.add_columns(rows.costs, rows.variables, are_free=True)
        artificials = rows.artificials()
        self._program.add_columns(np.ones(artificials.shape[0]), artificials)
        self._first = len(rows.costs) + artificials.shape[0]
        self.points = points[:0]
        self._units: Floats = np.zeros(0)
        self._reduced: Floats = np.zeros(0)
        self._value = self._value_at_last_cut = math.inf
        self.add(points)

    def add(self, points: Ints) -> None:
        room = self._rows.settings.kept_per_row * len(self._rows.right)
        # Dropping points while the value stands still could cycle.
        if len(self.points) > 2 * room and self._value < self._value_at_last_cut - 1e-12:
            self._value_at_last_cut = self._value
            stale = np.sort(np.argsort(self._reduced, kind="stable")[room:])
            stale = stale[self._reduced[stale] > 10 * self._rows.settings.least_profit]
            self._program.delete_columns(self._first + stale)
            self.points, self._units = np.delete(self.points, stale), np.delete(self._units, stale)
        costs, entries, units = self._rows.columns(points)
        self._program.add_columns(costs, entries)
        self.points, self._units = np.append(self.points, points), np.append(self._units, units)

    def solve(self, clock: Clock) -> Optimum:
        found = self._solved(clock)
        optimum = self._rows.optimum(self.points, self._units, found.values, -found.duals)
        self._reduced, self._value = found.reduced_costs[self._first :], optimum.value
        return optimum

    def basis(self) -> Basis:
        columns, slacks = self._program.basic()
        points = self.points[columns[columns >= self._first] - self._first]
        return Basis(len(self._rows.right), columns[columns < self._first], points, slacks)

    def start_from(self, basis: Basis) -> None:
        if basis.row_count == len(self._rows.right):
            points = self._first + np.flatnonzero(np.isin(self.points, basis.points))
            self._program.start_from(np.append(basis.variables, points), basis.slacks)

    def _solved(self, clock: Clock) -> Solution:
        for tolerance in self._rows.settings.looser_tolerances:
            try:
                return self._program.solve(clock)
            except Unbounded:
                raise
            except SolverError as failure:
                if isinstance(failure, Infeasible) and not self._rows.is_feasible:
                    raise
                self._program.start_afresh(tolerance)
        return self._program.solve(clock)


class ClarabelMaster:
    """The master of a curved problem. It starts afresh in each round."""

    def __init__(self, rows: Rows, points: Ints) -> None:
        self._rows, self.points = rows, points
        self._amounts: Floats = np.zeros(0)

    def add(self, points: Ints) -> None:
        room = self._rows.settings.kept_per_row * len(self._rows.right)
        # An interior point gives the most to the points of the least reduced cost.
        kept = np.sort(np.argsort(-self._amounts)[: max(room, self._rows.settings.least_kept)])
        self.points = np.append(self.points[kept], points)

    def solve(self, clock: Clock) -> Optimum:
        rows, sparse = self._rows, scipy.sparse
        costs, entries, units = rows.columns(self.points)
        artificials = rows.artificials()
        signed = sparse.vstack([artificials, entries]).T
        count = signed.shape[1]
        values, duals = solve_by_clarabel(
            sparse.block_diag([rows.P, sparse.csc_array((count, count))]),
            np.concatenate([rows.costs, np.ones(artificials.shape[0]), costs]),
            sparse.block_array([[rows.variables.T, signed], [None, -sparse.eye_array(count)]]),
            np.append(rows.right, np.zeros(count)),
            [*rows.cones, Cone("non-negative", count)],
            clock,
        )
        self._amounts = values[len(values) - len(self.points) :]
        return rows.optimum(self.points, units, values, duals[: len(rows.right)])
