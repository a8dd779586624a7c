"""The law of greatest entropy on a recursion's derivations, given linear rows on their features.

It is an exponential tilt: a derivation with the features F has the weight exp(λ · rows · F). The
duals λ minimise the convex function  log Σ weight − λ · right,  whose gradient is the rows' miss
and whose Hessian is their covariance. The recursion gives both exactly. So this is Newton's method,
damped as by Levenberg and Marquardt, with L-BFGS steps in between where a Hessian is dear.

A row may also hold *extra* variables, which are free or lie in cones. They are the projection of
`stiffness` times their share of λ. That puts a small price on their squares, and keeps the dual
function smooth.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from extremal_solvers.numerics.lbfgs import RecentSteps
from extremal_solvers.numerics.projection import Projection
from extremal_solvers.recursion.recursion import Recursion
from extremal_solvers.runtime.arrays import Floats
from extremal_solvers.runtime.clock import Clock


@dataclass(frozen=True)
class TiltingSettings:
    #: Damping, as a share of each row's scale: its start, its limits, and its fall after a step.
    first_damping: float = 1e-3
    least_damping: float = 1e-11
    most_damping: float = 1e6
    relief: float = 5
    #: This share of a row's own miss is added, so that no dual moves by much more than ten.
    #: It fades by the factor after each full step in a row, for duals that have far to go.
    damping_by_miss: float = 0.1
    fading: float = 2
    #: A Hessian takes as long as one step for every so many rows.
    rows_per_step: int = 25
    #: With fewer rows than this, it is worked out at every step.
    few_rows: int = 600
    most_hessians: int = 150
    #: A step must gain this share of what its slope promises, within so many trials.
    enough: float = 1e-4
    most_trials: int = 60
    #: A shortened step that gains more than this share is lengthened again.
    flattened: float = 0.9
    #: The dual is an entropy if the rows can be met. Its duals are a ray once it has fallen so far.
    hopeless: float = 1e7


_SETTINGS = TiltingSettings()
_ROUNDING = 1e-15


@dataclass(frozen=True)
class LinearRows:
    """on_features · E[F] + on_extras · extras = right."""

    on_features: Any
    on_extras: Any
    #: Onto the cones that the extra variables lie in.
    projection: Projection
    right: Floats
    #: Each row is damped as if its variance were at least this.
    scales: Floats


class Tilting:
    """Weights are kept as each arc's log chance given its state, which stay precise as λ grows."""

    def __init__(
        self,
        recursion: Recursion,
        features: Any,
        log_weights: Floats,
        rows: LinearRows,
        stiffness: float,
        settings: TiltingSettings = _SETTINGS,
    ) -> None:
        self._recursion, self._features, self._rows = recursion, features, rows
        self._stiffness, self._settings = stiffness, settings
        self._damping = settings.first_damping
        self.chances, self._logs, self.log_sum = recursion.normalised(log_weights)
        self.duals: Floats = np.zeros(len(rows.right))
        #: The extra variables, before they are projected.
        self._loose: Floats = np.zeros(rows.on_extras.shape[1])
        self.means: Floats = features.T @ recursion.flows(self.chances)
        #: Multiplies by the inverse of the last Hessian.
        self._first_guess: Callable[[Floats], Floats] | None = None

    @property
    def extras(self) -> Floats:
        return self._rows.projection(self._loose)

    @property
    def misses(self) -> Floats:
        rows = self._rows
        return np.asarray(rows.on_features @ self.means + rows.on_extras @ self.extras - rows.right)

    def shift(self, duals: Floats, on_features: Floats, on_extras: Floats) -> None:
        """Add to the duals, and add further prices for the features and the extra variables."""
        rows = self._rows
        logs = self._logs + self._features @ (rows.on_features.T @ duals + on_features)
        loose = self._loose + self._stiffness * (rows.on_extras.T @ duals + on_extras)
        self._move(duals, self._recursion.normalised(logs), loose)

    def recentre(self) -> None:
        """Price the extra variables' distance from where they stand (the proximal point method)."""
        self._loose = self.extras + self._stiffness * (self._rows.on_extras.T @ self.duals)

    def fit(self, tolerance: float, clock: Clock) -> bool:
        """Whether the misses came to add up to the tolerance or less."""
        settings, count = self._settings, len(self.duals)
        between = 0 if count < settings.few_rows else count // settings.rows_per_step
        steps, steps_left, hessians, fall = RecentSteps(between + 1), between, 0, 0.0
        misses, caution = self.misses, settings.damping_by_miss
        while np.abs(misses).sum() > tolerance + self._rows.projection.rounding(self._loose):
            clock.check()
            is_newton = steps_left == 0 or self._first_guess is None
            if hessians == settings.most_hessians or fall > settings.hopeless:
                return False
            if self._damping > settings.most_damping:
                self._damping = settings.first_damping
                return False
            if is_newton:
                self._first_guess = self._inverse_hessian(caution * np.abs(misses), clock)
                steps.forget()
                steps_left, hessians = between + 1, hessians + 1
            assert self._first_guess is not None
            direction = steps.downhill(misses, self._first_guess)
            share, gain = self._line_search(direction, float(direction @ misses), clock)
            if is_newton:
                relief = settings.relief if share == 1 else max(share, 1e-6)
                self._damping = max(self._damping / relief, settings.least_damping)
                caution = min(caution / min(relief, settings.fading), settings.damping_by_miss)
            steps_left = steps_left - 1 if share else 0
            fall += gain
            change = self.misses - misses
            if share * direction @ change > 0:
                steps.remember(share * direction, change)
            misses = self.misses
        return True

    def polish(self, clock: Clock) -> None:
        """Go on while each step pays. On the edge of what is feasible, each gains a factor e."""
        miss = math.inf
        while _ROUNDING < (now := np.abs(self.misses).sum()) < 0.9 * miss:
            miss, misses = now, self.misses
            direction = -self._inverse_hessian(np.abs(misses) * now, clock)(misses)
            before = vars(self).copy()
            self._line_search(direction, float(direction @ misses), clock)
            if np.abs(self.misses).sum() > miss:
                vars(self).update(before)

    def _inverse_hessian(self, by_miss: Floats, clock: Clock) -> Callable[[Floats], Floats]:
        rows = self._rows
        products = self._recursion.products(self.chances, self._features)
        clock.spend(len(self.chances) * len(products) + len(by_miss) ** 3 / 50)
        covariance = products - np.outer(self.means, self.means)
        hessian = rows.on_features @ (rows.on_features @ covariance).T
        moving = rows.projection.jacobian(self._loose)
        hessian += self._stiffness * (rows.on_extras @ moving @ rows.on_extras.T).toarray()
        scales = np.maximum(rows.scales, hessian.diagonal() / max(self._stiffness, 1))
        while True:
            damping = self._damping * scales + by_miss
            try:
                factor = scipy.linalg.cho_factor(hessian + np.diag(damping))
            except np.linalg.LinAlgError:  # Rounding has made the covariance indefinite.
                self._damping *= 10
            else:
                return partial(scipy.linalg.cho_solve, factor, check_finite=False)

    def _line_search(self, direction: Floats, slope: float, clock: Clock) -> tuple[float, float]:
        """Take a share of the step that gains enough, by bisection. Returns it, and the gain."""
        rows, settings = self._rows, self._settings
        on_arcs = self._features @ (rows.on_features.T @ direction)
        on_extras = self._stiffness * (rows.on_extras.T @ direction)
        # Each stage of the recursion rounds the logarithm of the sum.
        rounding = _ROUNDING * (
            len(self._recursion.starts) + np.abs(direction) @ np.abs(rows.right)
        )
        rounding += rows.projection.rounding(self._loose) * np.abs(self.extras).sum()

        def tried(share: float) -> tuple[tuple[Floats, Floats, float], Floats, float]:
            clock.spend(30 * len(on_arcs))
            law = self._recursion.normalised(self._logs + share * on_arcs)
            loose = self._loose + share * on_extras
            before, after = self.extras, rows.projection(loose)
            rise = law[2] - share * direction @ rows.right
            return (
                law,
                loose,
                float(rise + (after - before) @ (after + before) / (2 * self._stiffness)),
            )

        low, share, too_far, best = 0.0, 1.0, 1.0, None
        for _ in range(settings.most_trials):
            law, loose, rise = tried(share)
            if rise <= settings.enough * share * slope + rounding:
                best, low = (law, loose, rise), share
                # A dual that still falls as it did at first has a wall just ahead: some point
                # of next to no weight. The next Hessian sees that point only from nearby.
                if share == 1 or rise > settings.flattened * share * slope:
                    break
            else:
                too_far = share
            share = (low + too_far) / 2
        if best is not None:
            self._move(low * direction, *best[:2])
            return low, -best[2]
        return 0.0, 0.0

    def _move(self, change: Floats, law: tuple[Floats, Floats, float], loose: Floats) -> None:
        self.chances, self._logs, log_sum = law
        self.duals, self._loose = self.duals + change, loose
        self.log_sum += log_sum
        self.means = self._features.T @ self._recursion.flows(self.chances)
