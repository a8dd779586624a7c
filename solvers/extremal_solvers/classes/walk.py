"""Accelerated projected gradient steps on the class means.

The moments are always computed in double precision. Everything after the residual only gives a
direction, and runs in single precision.
"""

from typing import NamedTuple

import numpy as np

from extremal_solvers.arrays import Floats
from extremal_solvers.classes.misfit import Misfit
from extremal_solvers.classes.products import Products
from extremal_solvers.classes.pulls import ExtraPull
from extremal_solvers.classes.sets import MeanSets
from extremal_solvers.compiled import Kernel

# Multipliers fade, or those from early on would pin pairs to bounds that they only lie near.
_MEMORY = 0.9
_FIRST_STEP, _LONGEST_STEP = 0.3, 1.0


class Position(NamedTuple):
    means: Floats
    residual: Floats
    image: Floats


class Walk:
    """Steps with Nesterov's momentum, which starts afresh whenever it points uphill."""

    def __init__(
        self,
        start: Floats,
        misfit: Misfit,
        sets: MeanSets,
        products: Products,
        extra_pull: ExtraPull | None = None,
    ) -> None:
        self.misfit = misfit
        self._sets, self._products, self._extra_pull = sets, products, extra_pull
        self.now = self._before = self._evaluate(start)
        self._multipliers: Floats = np.zeros_like(self.now.image)
        self._ahead = np.empty(start.shape, dtype=np.float32)
        self._step = _FIRST_STEP
        # Far from the target the misfit is not convex, and a long step could land anywhere.
        self._ceiling = _energy(self.now) + 1
        self.steps = self._steps_since_restart = self._refusals = 0

    def press(self) -> None:
        """Pull harder on the misses that persist, as the method of multipliers does."""
        self._multipliers = _MEMORY * self.misfit.pull(self.now.image + self._multipliers)
        if self._extra_pull is not None:
            self._extra_pull.update(self.now.means)

    def release(self) -> None:
        self._multipliers = np.zeros_like(self._multipliers)

    def advance(self) -> None:
        """Take one step, or refuse it and shorten the next."""
        self.steps += 1
        now, before, misfit = self.now, self._before, self.misfit
        momentum = self._steps_since_restart / (self._steps_since_restart + 3)
        # The residual at the point ahead is extrapolated too, which saves a matrix product.
        residual = now.residual + momentum * (now.residual - before.residual)
        pull = misfit.pull(now.image + momentum * (now.image - before.image) + self._multipliers)
        whole_pull = pull if self._extra_pull is None else pull + self._extra_pull(residual)
        means, squared_length, along_momentum = self._move(whole_pull, momentum)
        new = self._evaluate(means)

        pull_change = misfit.pull(new.image + self._multipliers) - pull
        bend = float(np.vdot(pull_change, new.residual - residual)) * means.shape[1] / 2
        # The curvature along the step is bend / squared_length, and limits a stable step.
        if self._step * bend > 1.2 * squared_length > 0 or _energy(new) > self._ceiling:
            self._step *= 0.7
            self._refusals += 1
            if self._refusals > 1:
                self._steps_since_restart = 0
            return
        self._step, self._refusals = min(1.02 * self._step, _LONGEST_STEP), 0
        self._steps_since_restart = self._steps_since_restart + 1 if along_momentum >= 0 else 0
        self._before, self.now = now, new

    def _move(self, pull: Floats, momentum: float) -> tuple[Floats, float, float]:
        """The new means, the step's squared length, and its product with the whole move."""
        now, before, ahead = self.now.means, self._before.means, self._ahead
        means = np.empty_like(now)

        def look_ahead(rows: slice) -> None:
            _look_ahead(now[rows], before[rows], momentum, ahead[rows])

        def move(rows: slice) -> tuple[float, float]:
            gradient = pull[rows] @ ahead
            _step_from_ahead(now[rows], before[rows], momentum, gradient, self._step, means[rows])
            self._sets.project(means, rows)
            return _measure(now[rows], before[rows], momentum, means[rows])

        self._products.by_panel(look_ahead)
        squared_lengths, alignments = zip(*self._products.by_panel(move), strict=True)
        return means, sum(squared_lengths), sum(alignments)

    def _evaluate(self, means: Floats) -> Position:
        residual = self.misfit.residual(self._products.moments(means))
        return Position(means, residual, self.misfit.image(residual))


def _energy(position: Position) -> float:
    return float(np.vdot(position.image, position.residual))


@Kernel.heuristic
def _look_ahead(now: Floats, before: Floats, momentum: float, out: Floats) -> None:
    for j in range(now.shape[0]):
        for k in range(now.shape[1]):
            out[j, k] = now[j, k] + momentum * (now[j, k] - before[j, k])


@Kernel.heuristic
def _step_from_ahead(
    now: Floats, before: Floats, momentum: float, gradient: Floats, step: float, out: Floats
) -> None:
    for j in range(now.shape[0]):
        for k in range(now.shape[1]):
            out[j, k] = now[j, k] + momentum * (now[j, k] - before[j, k]) - step * gradient[j, k]


@Kernel.heuristic
def _measure(now: Floats, before: Floats, momentum: float, new: Floats) -> tuple[float, float]:
    squared_length = along = 0.0
    for j in range(now.shape[0]):
        for k in range(now.shape[1]):
            move = new[j, k] - now[j, k]
            step = move - momentum * (now[j, k] - before[j, k])
            squared_length += step * step
            along += step * move
    return squared_length, along
