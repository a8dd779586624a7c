"""Solve a scaled conic problem by column generation, with an oracle for its points."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from extremal_solvers.conic.listing import LEAST_SCALED_MASS
from extremal_solvers.conic.oracle import Columns, Floors, Oracle
from extremal_solvers.conic.over_points import Outcome, OverPoints
from extremal_solvers.conic.problem import ConicProblem
from extremal_solvers.conic.sparse_masters import Optimum, Rows
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.clock import Clock


@dataclass(frozen=True)
class GenerationSettings:
    #: The relative gap to aim for. The verdict needs 1e-6.
    gap: float = 2e-8
    #: A search has stalled if a number of rounds in a row gain less than this share of the gap.
    next_to_none: float = 0.02
    #: The share of the time that is kept for the bound.
    final_share: float = 0.1


_SETTINGS = GenerationSettings()


class Pool:
    """The points that have been met, numbered, in the form that a master takes."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self.masses, self.pair_count = oracle, oracle.masses, oracle.pair_count
        self._numbers: dict[bytes, int] = {}
        self._counts = scipy.sparse.csr_array((0, len(self.masses)), dtype=np.int32)
        self._of_pairs: Floats = np.zeros((0, self.pair_count))
        self.values = scipy.sparse.csr_array((0, 0))
        self.capacities: Floats = np.zeros(0)

    def numbered(self, columns: Columns) -> Ints:
        """The distinct numbers of these points. Those that are new are kept."""
        known = len(self._numbers)
        keys = [np.append(np.flatnonzero(row), row[row > 0]).tobytes() for row in columns.counts]
        numbers = [self._numbers.setdefault(key, len(self._numbers)) for key in keys]
        distinct, first = np.unique(np.array(numbers, dtype=int), return_index=True)
        new = first[distinct >= known]
        counts, moments = columns.counts[new], columns.moments[new]

        self._counts = scipy.sparse.vstack([self._counts, scipy.sparse.csr_array(counts)], "csr")
        self._of_pairs = np.vstack([self._of_pairs, moments[:, : self.pair_count].toarray()])
        others = moments[:, self.pair_count :]
        self.values = scipy.sparse.vstack([self.values, others], "csr") if known else others
        room = np.maximum(self.masses, LEAST_SCALED_MASS) * self._oracle.members
        capacities = np.where(counts > 0, room / np.maximum(counts, 1), 1).min(axis=1, initial=1)
        self.capacities = np.append(self.capacities, capacities)
        return distinct

    def counts(self, points: Ints) -> Ints:
        return np.asarray(self._counts[points].toarray())

    def incidence(self, points: Ints) -> Any:
        return self._counts[points] @ scipy.sparse.diags_array(1 / self._oracle.members)

    def pair_moments(self, points: Ints) -> Floats:
        return self._of_pairs[points]


class Generated(OverPoints):
    """`floors` works out the bounds, perhaps from a larger problem that this one stands for."""

    def __init__(
        self,
        problem: ConicProblem,
        floors: Floors,
        oracle: Oracle,
        sizes: Floats,
        tails: Floats,
        clock: Clock,
    ) -> None:
        self._oracle, self._whole_clock, self.pool = oracle, clock, Pool(oracle)
        searching = clock.share(1 - _SETTINGS.final_share)
        super().__init__(problem, floors, self.pool, sizes, tails, searching)

    def run(self, first: Columns, patience: int, rng: np.random.Generator) -> Outcome:
        """It stops after `patience` rounds that gain next to nothing."""
        self._patience = patience
        return self._from_pool(self.pool.numbered(first), rng)

    def _pricer(self, rows: Rows, rng: np.random.Generator) -> "_Pricer":
        return _Pricer(rows, self._oracle, self.pool, self._patience, self._clock, rng)

    def _exact_law(self, optimum: Optimum) -> tuple[Ints, Floats]:
        used = optimum.weights > 0
        return optimum.points[used], optimum.weights[used]

    def _least_mean_cost(self, prices: Floats, guess: Floats) -> tuple[float, Floats | None]:
        potentials = self._oracle.feasible_potentials(prices, guess, self._whole_clock)
        if potentials is None:
            return -math.inf, None
        return float(self._oracle.masses @ potentials), potentials


class _Pricer:
    """The master's duals swing, so it first tries them mixed with the best so far (Wentges)."""

    def __init__(
        self,
        rows: Rows,
        oracle: Oracle,
        pool: Pool,
        patience: int,
        clock: Clock,
        rng: np.random.Generator,
    ) -> None:
        self._rows, self._oracle, self._pool = rows, oracle, pool
        self._patience, self._clock, self._rng = patience, clock, rng
        self.latest: Optimum | None = None
        #: The duals with the highest estimated bound.
        self.best: Optimum | None = None
        self._best_bound = -math.inf
        self._gaps: list[float] = []

    def price(self, optimum: Optimum) -> Ints | None:
        rows, self.latest = self._rows, optimum
        stage = "phase one" if rows.is_elastic else "programme"
        if rows.is_elastic and optimum.value < 1e-12:
            self._clock.record(stage, 0, len(optimum.points))
            return None
        fresh = optimum.points[:0]
        if self.best is not None:
            fresh = self._profitable(_mixed(optimum, self.best, rows.settings.smoothing), optimum)
        if len(fresh) < len(optimum.potentials) / 4:
            fresh = np.union1d(fresh, self._profitable(optimum, optimum))
        gap = optimum.value - self._best_bound
        self._gaps.append(gap)
        self._clock.record(stage, gap, len(optimum.points))
        is_closed = gap <= _SETTINGS.gap * abs(optimum.value)
        return fresh if len(fresh) and not (is_closed or self._has_stalled()) else None

    def _profitable(self, duals: Optimum, optimum: Optimum) -> Ints:
        """The oracle's points for some duals, as far as they would help the master."""
        pool, oracle = self._pool, self._oracle
        near = pool.counts(optimum.points[optimum.weights > 0])
        columns, least = oracle.candidates(
            self._prices(duals), duals.potentials, near, self._clock, self._rng
        )
        if duals.value + least > self._best_bound:
            self.best, self._best_bound = duals, duals.value + least

        reduced = -(columns.moments @ self._prices(optimum))
        reduced -= columns.counts @ (optimum.potentials / oracle.members)
        helps = np.flatnonzero(reduced < -self._rows.settings.least_profit)
        points = pool.numbered(Columns(columns.counts[helps], columns.moments[helps]))
        return np.setdiff1d(points, optimum.points)

    def _prices(self, duals: Optimum) -> Floats:
        problem = self._rows.problem
        return np.asarray(-problem.gradient(duals.x, duals.z)[problem.moments] / self._rows.sizes)

    def _has_stalled(self) -> bool:
        if len(self._gaps) <= self._patience:
            return False
        return self._gaps[-1] > (1 - _SETTINGS.next_to_none) * self._gaps[-1 - self._patience]


def _mixed(first: Optimum, second: Optimum, share: float) -> Optimum:
    """Duals that are this share of the way to the second's."""
    names = "x", "z", "potentials", "value"
    pairs = {name: (getattr(first, name), getattr(second, name)) for name in names}
    return first._replace(**{name: (1 - share) * a + share * b for name, (a, b) in pairs.items()})
