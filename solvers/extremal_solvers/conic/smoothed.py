"""A programme over a recursion, by entropic smoothing; and the law of greatest entropy.

The law that maximises  entropy − β · objective  is a tilt, which `Tilting` fits. As β grows it
tends to an optimum of the programme, and its duals to a line in β whose slope is an optimal dual.
So β is doubled again and again, each fit starts on that line, and each slope is priced exactly.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from extremal_solvers.conic.oracle import Floors, Oracle
from extremal_solvers.conic.over_points import LEAST_PROVED_MISS
from extremal_solvers.conic.problem import ConicProblem, Floor
from extremal_solvers.numerics.projection import Projection
from extremal_solvers.recursion.recursion import Recursion
from extremal_solvers.recursion.tilting import LinearRows, Tilting
from extremal_solvers.runtime.arrays import EPSILON, Floats, offsets_of
from extremal_solvers.runtime.clock import Clock, OutOfTime


@dataclass(frozen=True)
class SmoothingSettings:
    first_beta: float = 0.5
    growth: float = 2
    #: Beyond this, a float cannot hold the duals to the digits that their slope needs.
    last_beta: float = 1e11
    #: On the way, the rows may be missed by this over β. A law that is handed on has `met`.
    rough: float = 1e-3
    met: float = 1e-11
    #: A law is first handed on at this relative gap, or at this absolute one; and then again
    #: whenever the gap has fallen by the factor.
    relative_gap: float = 3e-7
    absolute_gap: float = 1e-10
    closer: float = 30
    #: The share of the time that is kept to make the last law meet the rows.
    final_share: float = 0.2
    #: Rarer values are damped as if they had this mass.
    least_scale: float = 1e-9
    #: The same for the variance of the problem's rows, whose terms are of about size 1.
    least_row_scale: float = 1e-6
    #: Of the extra variables when only the entropy counts. Each recentring gains this factor.
    stiffness: float = 1e3
    most_recentrings: int = 20


_SETTINGS = SmoothingSettings()


class Circuit(NamedTuple):
    """A recursion whose derivations are points, or the orders of some."""

    recursion: Recursion
    #: Arcs × (values, then moments), sparse. A derivation's rows add up to its point's.
    features: Any
    #: For each arc, the logarithm of the number of points that it stands for.
    log_counts: Floats


@dataclass(frozen=True)
class SmoothedOutcome:
    """In the units of the scaled problem."""

    #: No law has a lower objective. It is infinite if a ray shows that none is feasible.
    bound: float = -math.inf
    potentials: Floats | None = None
    #: Each arc's chance given its state, with the problem's variables and duals.
    law: tuple[Floats, Floats, Floats] | None = None
    is_late: bool = False


class Smoothed:
    """`sizes` are the units of the problem's moments, and `tails` what truncation can move each."""

    def __init__(
        self,
        problem: ConicProblem,
        floors: Floors,
        oracle: Oracle,
        circuit: Circuit,
        sizes: Floats,
        tails: Floats,
        settings: SmoothingSettings = _SETTINGS,
    ) -> None:
        self._stated = problem
        self._problem = problem = problem.without_squares()
        self._floors, self._oracle, self._circuit = floors, oracle, circuit
        self._sizes, self._tails, self._settings = sizes, tails, settings
        self._values = len(oracle.masses)
        self._own = np.setdiff1d(np.arange(len(problem.c)), problem.moments)
        kinds = np.repeat([cone.kind for cone in problem.cones], [c.rows for c in problem.cones])
        #: The rows with a slack. The extra variables are the problem's own, and then those slacks.
        self._slacks = np.flatnonzero(kinds != "zero")
        shift = len(self._own) - np.count_nonzero(kinds == "zero")
        starts = shift + offsets_of([cone.rows for cone in problem.cones])
        placed = zip(problem.cones, map(slice, starts, starts[1:]), strict=True)
        self._projection = Projection(
            np.append(np.zeros(len(self._own), dtype=bool), kinds[self._slacks] == "non-negative"),
            [own for cone, own in placed if not cone.is_linear],
        )

    @staticmethod
    def takes(problem: ConicProblem) -> bool:
        return all(cone.is_linear or cone.kind == "second-order" for cone in problem.cones)

    def minimise(self, clock: Clock) -> Iterator[SmoothedOutcome]:
        """Outcomes with ever smaller gaps. The last may have no law."""
        settings, tilting = self._settings, self._independent(stiffness=1)
        best, wanted_gap, has_fitted = SmoothedOutcome(), math.inf, False
        z: Floats = np.zeros(len(self._stated.b))
        x = self._variables(tilting)
        try:
            for slope in self._path(tilting, clock.share(1 - settings.final_share)):
                has_fitted, (guess, its_z) = True, self._as_duals(slope)
                x, last_x = self._variables(tilting), x
                # Where the objective is curved, x nears its limit as 1 / β does 0.
                limit = x + (x - last_x) / (settings.growth - 1)
                # Where no constraint binds, their duals are noise, and zero may be valid instead.
                floor = self._floors.floor(limit, its_z) or self._floors.floor(limit, 0 * its_z)
                bound, potentials = self._bound(floor, guess, clock)
                if bound > best.bound:
                    best, z = SmoothedOutcome(bound, potentials), its_z
                value = self._stated.objective(x)
                clock.record("smoothing", abs(value - best.bound), len(tilting.chances))
                closed = max(settings.relative_gap * abs(value), settings.absolute_gap)
                if value - best.bound <= min(closed, wanted_gap):
                    yield self._with_law(best, tilting, z, clock)
                    value = self._stated.objective(self._variables(tilting))
                    wanted_gap = (value - best.bound) / settings.closer
                    if wanted_gap <= EPSILON * abs(value):
                        return
        except OutOfTime:
            best = replace(best, is_late=True)
        if not best.is_late and self._has_a_ray(tilting, clock):
            best, has_fitted = SmoothedOutcome(math.inf), False
        yield self._with_law(best, tilting, z, clock) if has_fitted else best

    def maximise_entropy(self, clock: Clock) -> SmoothedOutcome:
        """The objective is minus the entropy. The problem's own must be zero."""
        settings, circuit = self._settings, self._circuit
        tilting = self._independent(settings.stiffness)
        is_met = is_late = False
        try:
            for _ in range(settings.most_recentrings):
                before = tilting.extras
                is_met = tilting.fit(settings.met, clock)
                clock.record("entropy", np.abs(tilting.misses).sum(), len(tilting.chances))
                if not is_met or np.abs(tilting.extras - before).sum() <= settings.rough**3:
                    break
                tilting.recentre()
            if is_met:
                tilting.polish(clock)
        except OutOfTime:
            is_met, is_late = False, True
        if not is_met and self._has_a_ray(tilting, clock):
            return SmoothedOutcome(math.inf)

        # Gibbs's inequality: no law has more entropy than log Σ exp(θ · F) − θ · E[F].
        x, (potentials, z) = self._variables(tilting), self._as_duals(self._duals(tilting))
        law = None if is_late else (tilting.chances, x, z)
        floor = self._floors.floor(x, z)
        if floor is None:
            return SmoothedOutcome(law=law, is_late=is_late)
        prices = np.append(potentials, floor.prices / self._sizes)
        log_sum = circuit.recursion.normalised(circuit.log_counts + circuit.features @ prices)[2]
        doubt = np.abs(prices[self._values :]) @ self._tails
        doubt += (
            8 * len(circuit.recursion.starts) * EPSILON * np.abs(prices) @ np.abs(tilting.means)
        )
        bound = floor.value + potentials @ self._oracle.masses - log_sum - doubt
        return SmoothedOutcome(float(bound), None, law, is_late)

    def _path(self, tilting: Tilting, clock: Clock) -> Iterator[Floats]:
        """Fit at each β in turn, and give the slope of the duals since the last."""
        problem, settings = self._problem, self._settings
        on_features = np.append(np.zeros(self._values), problem.c[problem.moments] / self._sizes)
        on_extras = np.append(problem.c[self._own], np.zeros(len(self._slacks)))
        beta, slope = 0.0, np.zeros(len(tilting.duals))
        is_fitted = tilting.fit(settings.rough, clock)
        while is_fitted and beta < settings.last_beta:
            step = beta * (settings.growth - 1) or settings.first_beta
            beta, before, own_before = beta + step, self._duals(tilting), tilting.duals
            tilting.shift(step * slope, -step * on_features, -step * on_extras)
            is_fitted = tilting.fit(max(settings.rough / max(beta, 1), settings.met), clock)
            if is_fitted:
                slope = (tilting.duals - own_before) / step
                yield (self._duals(tilting) - before) / step

    def _independent(self, stiffness: float) -> Tilting:
        """The start, at which the components are independent."""
        problem, masses, sparse = self._problem, self._oracle.masses, scipy.sparse
        on_moments = problem.A[:, problem.moments] @ sparse.diags_array(1 / self._sizes)
        slacks = sparse.eye_array(len(problem.b), format="csc")[:, self._slacks]
        on_extras = sparse.hstack([problem.A[:, self._own], slacks])
        none = sparse.csr_array((len(masses), on_extras.shape[1]))
        scales = np.maximum(masses, self._settings.least_scale) / self._oracle.members
        rows = LinearRows(
            sparse.csr_array(sparse.block_diag([sparse.eye_array(len(masses)), on_moments])),
            sparse.csc_array(sparse.vstack([none, on_extras])),
            self._projection,
            np.append(masses, problem.b),
            np.append(scales, np.full(len(problem.b), self._settings.least_row_scale)),
        )
        recursion, features, log_counts = self._circuit
        tilting = Tilting(recursion, features, log_counts, rows, stiffness)
        logs = self._oracle.members * np.log(np.maximum(masses, 1e-300))
        duals: Floats = np.append(logs, np.zeros(len(problem.b)))
        tilting.shift(duals, np.zeros(features.shape[1]), np.zeros(on_extras.shape[1]))
        return tilting

    def _duals(self, tilting: Tilting) -> Floats:
        """With the logarithm of the sum taken off one group's, so that the weights are chances."""
        duals = tilting.duals.copy()
        duals[: self._values][self._oracle.owners == 0] -= tilting.log_sum
        return duals

    def _as_duals(self, duals: Floats) -> tuple[Floats, Floats]:
        """The potentials, and the duals of the problem's rows."""
        potentials, z = duals[: self._values], -duals[self._values :]
        # These cones are their own duals.
        extras = self._projection(np.append(np.zeros(len(self._own)), z[self._slacks]))
        z[self._slacks] = extras[len(self._own) :]
        return potentials, z[: len(self._stated.b)]

    def _variables(self, tilting: Tilting) -> Floats:
        x = np.empty(len(self._problem.c))
        x[self._problem.moments] = tilting.means[self._values :] / self._sizes
        x[self._own] = tilting.extras[: len(self._own)]
        return x[: len(self._stated.c)]

    def _bound(self, floor: Floor | None, guess: Floats, clock: Clock) -> tuple[float, Any]:
        if floor is None:
            return -math.inf, None
        prices = floor.prices / self._sizes
        potentials = self._oracle.feasible_potentials(prices, guess, clock)
        if potentials is None:
            return -math.inf, None
        doubt = np.abs(prices) @ self._tails
        return float(floor.value + self._oracle.masses @ potentials - doubt), potentials

    def _has_a_ray(self, tilting: Tilting, clock: Clock) -> bool:
        """Duals that run off point along a ray, if the rows cannot be met."""
        guess, z = self._as_duals(self._duals(tilting))
        size = max(np.abs(z).max(initial=0), np.abs(guess) @ self._oracle.masses, 1)
        bound, _ = self._bound(self._floors.floor_of_ray(z / size), guess / size, clock)
        return bound > LEAST_PROVED_MISS

    def _with_law(
        self, outcome: SmoothedOutcome, tilting: Tilting, z: Floats, clock: Clock
    ) -> SmoothedOutcome:
        with contextlib.suppress(OutOfTime):
            tilting.fit(self._settings.met, clock)
        return replace(outcome, law=(tilting.chances, self._variables(tilting), z))
