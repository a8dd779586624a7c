"""The master problem by an interior-point method.

Its duals are central, so few rounds are needed, and it spreads its weight over every column that
can carry any.
"""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from extremal_solvers.arrays import Floats, Ints, blocks
from extremal_solvers.clock import Clock
from extremal_solvers.column_generation import ColumnFamily, Mixture
from extremal_solvers.interior_point import least_residual
from extremal_solvers.threads import one_blas_thread

#: At this size one solve takes minutes and a few gigabytes.
MAX_ROWS = 6000
# Until the pool reaches the target, a rough solution is enough to price by.
_PRICING_GAP = 0.05
# Up to this size BLAS's threads gain little, and on a busy machine they cost several times over.
_SMALL_ROWS = 600
_PHASE_TWO_GAP = 1e-4
_LEAST_SQUARES_GAP = 1e-10


class InteriorMaster:
    """Minimises the sum of absolute residuals, as phase one does.

    With `squared`, the first len(squared) rows are scaled by it and enter by their squares.
    For phase two, points have `costs`, which must be small beside the residuals. The first
    points are then never dropped, so that the target stays within reach.
    """

    name = "interior point"
    swings = False

    def __init__(
        self,
        family: ColumnFamily,
        points: Ints,
        tol: float,
        squared: Floats | None = None,
        costs: Callable[[Ints], Floats] | None = None,
    ) -> None:
        self._family, self._tol, self._costs = family, tol, costs
        rows, scales = len(family.target), np.zeros(0) if squared is None else squared
        self._scales = np.concatenate([scales, np.ones(rows - len(scales))])
        self._squared = np.arange(rows) < len(scales)
        self._gap = _PRICING_GAP if squared is None else _LEAST_SQUARES_GAP
        self._gap = self._gap if costs is None else _PHASE_TWO_GAP
        self._pinned = 0 if costs is None else len(points)
        self._slack: Floats = np.zeros(rows)
        self.points = points
        self._merit: Floats = np.zeros(len(points))

    def add(self, points: Ints) -> None:
        """Add points, and drop the stalest ones if the pool has grown costly."""
        rows = len(self._scales) + 1
        room = int(max(2 * rows, min(20_000, 2e8 / rows**2)))
        self._merit[: self._pinned] = np.inf
        kept = np.sort(np.argsort(-self._merit, kind="stable")[: self._pinned + room])
        self.points = np.concatenate([self.points[kept], points])

    def widen(self, slack: Floats) -> None:
        self._slack = slack * self._scales

    def solve(self, clock: Clock) -> tuple[Mixture, Floats]:
        matrix = np.ones((len(self.points), len(self._scales) + 1))
        for rows in blocks(len(matrix), 1000):
            clock.check()
            matrix[rows, :-1] = self._family.columns(self.points[rows]) - self._family.target
        matrix[:, :-1] *= self._scales
        threads = one_blas_thread() if len(self._scales) <= _SMALL_ROWS else nullcontext()
        with threads:
            solution = least_residual(
                matrix,
                self._squared,
                self._slack,
                tol=self._tol / 1000,
                relative_gap=self._gap,
                clock=clock,
                prices=self._costs(self.points) if self._costs else None,
            )
        lengths = np.maximum(matrix.max(axis=1), -matrix.min(axis=1))
        # A column for a rare bin is long, and needed although its weight is tiny.
        self._merit = solution.weights * lengths**2 / solution.slacks
        # The method keeps every weight positive. Drop those that only this kept from zero.
        effects = solution.weights * lengths
        order = np.argsort(effects)
        used = np.sort(order[np.cumsum(effects[order]) > min(self._tol, 1e-8) / 100])
        weights = solution.weights[used] / solution.weights[used].sum()
        return Mixture(self.points[used], weights), solution.duals * self._scales
