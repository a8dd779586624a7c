"""Solve a scaled conic problem over numbered points, with HiGHS or Clarabel as the master.

minimise  ½ xᵀ P x + c · x,   where b − A x is in the cones,
moments = Σ weight · moments(point),   and the weights are a law with the marginals.
"""

import contextlib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from extremal_solvers.column_generation.loop import generate_columns
from extremal_solvers.conic.oracle import Floors
from extremal_solvers.conic.problem import ConicProblem, Floor
from extremal_solvers.conic.sparse_masters import (
    Basis,
    ClarabelMaster,
    HighsMaster,
    ListedSettings,
    Optimum,
    Points,
    Rows,
)
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.clock import Clock, OutOfTime
from extremal_solvers.runtime.errors import Infeasible, SolverError, Unbounded

#: A bound on the rows' total miss proves something only above this: the tolerance on a constraint.
LEAST_PROVED_MISS = 1e-7


_SETTINGS = ListedSettings()


class Law(NamedTuple):
    """The numbers of its points and their weights, with the master's variables and duals."""

    points: Ints
    weights: Floats
    x: Floats
    z: Floats


@dataclass
class Outcome:
    """In the units of the scaled problem."""

    law: Law | None = None
    #: No law has a lower objective. It is infinite if a ray shows that none is feasible.
    bound: float = -math.inf
    #: Those that gave the bound.
    potentials: Floats | None = None
    #: The points worth starting from next time, and the basis.
    pool: Ints | None = None
    basis: Basis | None = None
    is_late: bool = False


class Pricing(Protocol):
    #: The master's last optimum, and the duals with the highest estimated bound.
    latest: Optimum | None
    best: Optimum | None

    def price(self, optimum: Optimum, /) -> Ints | None: ...


class OverPoints(ABC):
    """`sizes` are the units of the problem's moments, and `tails` what truncation can move each."""

    def __init__(
        self,
        problem: ConicProblem,
        floors: Floors,
        points: Points,
        sizes: Floats,
        tails: Floats,
        clock: Clock,
    ) -> None:
        self._problem, self._floors, self._points = problem, floors, points
        self._sizes, self._tails, self._clock = sizes, tails, clock
        self._outcome = Outcome()

    def _from_pool(self, pool: Ints, rng: np.random.Generator) -> Outcome:
        """Raises `Unbounded` only if the constraints can be met."""
        self._outcome.pool = pool
        try:
            self._solve(Rows(self._problem, self._points, self._sizes, _SETTINGS), rng)
        except OutOfTime:
            self._outcome.is_late = True
        except Unbounded:
            raise
        except SolverError:
            pass  # The caller may try other units, and otherwise has no verdict.
        if self._outcome.bound == -math.inf:
            self._try_duals(self._no_duals())
        return self._outcome

    def _solve(self, rows: Rows, rng: np.random.Generator) -> None:
        with contextlib.suppress(SolverError):
            self._search(rows, rng)
            return
        # Phase one finds the least total miss, over all the points.
        elastic = Rows(self._problem.times(0), self._points, self._sizes, _SETTINGS, True)
        nearest = self._search(elastic, rng)
        if nearest.value > LEAST_PROVED_MISS:
            if self._bound(self._floors.floor_of_ray(nearest.z), nearest)[0] > LEAST_PROVED_MISS:
                self._outcome.bound = math.inf
            return
        # A miss within the tolerance is allowed from now on.
        rows.right, rows.is_feasible = rows.right - nearest.misses, True
        try:
            self._search(rows, rng)
        except Infeasible:
            self._keep(nearest)

    def _search(self, rows: Rows, rng: np.random.Generator) -> Optimum:
        """Run a master to its optimum over all the points."""
        assert self._outcome.pool is not None
        master = (HighsMaster if self._problem.is_linear else ClarabelMaster)(
            rows, self._outcome.pool
        )
        if isinstance(master, HighsMaster) and self._outcome.basis and not rows.is_elastic:
            master.start_from(self._outcome.basis)
        self._outcome.basis = None
        pricer = self._pricer(rows, rng)
        try:
            generate_columns(master, pricer, self._clock, _SETTINGS.most_rounds)
        finally:
            self._outcome.pool = master.points
            if pricer.latest is not None and not rows.is_elastic:
                self._keep(pricer.latest, pricer.best)
        if isinstance(master, HighsMaster) and not rows.is_elastic:
            self._outcome.basis = master.basis()
        assert pricer.latest is not None
        return pricer.latest

    def _keep(self, optimum: Optimum, best: Optimum | None = None) -> None:
        """Take its law, and the best bound that its duals, the `best` ones or none at all give."""
        outcome = self._outcome
        outcome.law = Law(*self._exact_law(optimum), optimum.x, optimum.z)
        for duals in filter(None, (optimum, best, self._no_duals())):
            self._try_duals(duals)
            if optimum.value - outcome.bound <= 1e-9 * abs(optimum.value):
                break

    def _no_duals(self) -> Optimum:
        """These bound the objective by its best at any point."""
        x, z, none = np.zeros(len(self._problem.c)), np.zeros(len(self._problem.b)), np.zeros(0)
        return Optimum(none.astype(int), none, x, z, 0 * self._points.masses, math.nan, none)

    def _try_duals(self, duals: Optimum) -> None:
        bound, potentials = self._bound(self._floors.floor(duals.x, duals.z), duals)
        if bound > self._outcome.bound:
            self._outcome.bound, self._outcome.potentials = bound, potentials

    def _bound(self, floor: Floor | None, duals: Optimum) -> tuple[float, Floats | None]:
        if floor is None:
            return -math.inf, None
        prices = floor.prices / self._sizes
        least, potentials = self._least_mean_cost(prices, duals.potentials)
        return floor.value + least - float(np.abs(prices) @ self._tails), potentials

    @abstractmethod
    def _pricer(self, rows: Rows, rng: np.random.Generator) -> Pricing: ...

    @abstractmethod
    def _exact_law(self, optimum: Optimum) -> tuple[Ints, Floats]:
        """The points and the weights of an optimum, as near to the marginals as they can be."""

    @abstractmethod
    def _least_mean_cost(self, prices: Floats, guess: Floats) -> tuple[float, Floats | None]:
        """A bound on it over all laws, and the potentials that prove that."""
