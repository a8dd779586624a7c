"""Two ways to find points that would raise the mean gain, each with the master that suits it.

Given duals y, a point's merit is gain + y · column. A mixture that meets the target has

    mean gain = mean merit − y · target ≤ greatest merit − y · target,

which is a bound whatever y is, provided that the greatest merit is over every point.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from extremal_solvers.arrays import Floats, Ints, blocks
from extremal_solvers.clock import Clock
from extremal_solvers.column_generation import ColumnFamily, Master, Mixture
from extremal_solvers.interior_master import InteriorMaster
from extremal_solvers.simplex_master import SimplexMaster

_STARTS = 200

Gains: TypeAlias = Callable[[Ints], Floats]


class CentredGains:
    """Gains less a constant, and their size, so that no tolerance depends on units or offsets."""

    def __init__(self, gains: Gains, known: Floats) -> None:
        self._gains = gains
        # If the gains straddle zero they stay as they are, and tiny ones keep their digits.
        self.offset = float(np.clip(0, known.min(), known.max()))
        self.spread = float(np.ptp(known))
        self.unit = self.spread or 1.0

    def __call__(self, points: Ints) -> Floats:
        return self._gains(points) - self.offset


class Offers(NamedTuple):
    points: Ints
    merits: Floats
    #: No mixture that meets the target gains more.
    bound: float


class Pricing(Protocol):
    gains: CentredGains

    def master(self, points: Ints, penalty: float) -> tuple[Master, float]:
        """A master, and the gain that a unit of its cost stands for."""

    def offers(self, duals: Floats, near: Mixture) -> Offers:
        """`duals` are in the units of the gains."""

    def has_settled(self, values: list[float]) -> bool:
        """Whether to stop although points still come, given each round's mean gain."""


class ListedPricing:
    """Looks at every point, and so proves its bound. Only vertex duals make that bound sharp."""

    def __init__(
        self, family: ColumnFamily, gains: Gains, choices: Sequence[Ints], clock: Clock
    ) -> None:
        self._family, self._clock = family, clock
        grids = np.meshgrid(*choices, indexing="ij")
        self._points = np.stack(grids, axis=-1).reshape(-1, len(choices))
        known = _in_blocks(gains, self._points, clock)
        self.gains = CentredGains(gains, known)
        self._point_gains = known - self.gains.offset

    def master(self, points: Ints, penalty: float) -> tuple[Master, float]:
        def costs(some: Ints) -> Floats:
            return 2 - self.gains(some) / self.gains.unit  # From 1 to 3.

        return SimplexMaster(self._family, points, costs=costs, penalty=penalty), self.gains.unit

    def offers(self, duals: Floats, near: Mixture) -> Offers:
        scores = _in_blocks(
            lambda some: self._family.scores(some, duals), self._points, self._clock
        )
        merits = self._point_gains + scores
        return Offers(self._points, merits, float(merits.max() - duals @ self._family.target))

    def has_settled(self, values: list[float]) -> bool:
        return False


class AscentPricing:
    """Climbs from points of the mixture, and proves nothing. Vertex duals would mislead it."""

    def __init__(
        self,
        family: ColumnFamily,
        gains: Gains,
        choices: Sequence[Ints],
        start: Ints,
        tol: float,
        clock: Clock,
        rng: np.random.Generator,
    ) -> None:
        self._family, self._choices, self._tol = family, choices, tol
        self._clock, self._rng = clock, rng
        known = np.concatenate([start, _ascend(gains, choices, start, clock, rng)])
        self.gains = CentredGains(gains, _in_blocks(gains, known, clock))

    def master(self, points: Ints, penalty: float) -> tuple[Master, float]:
        worth = self.gains.unit * penalty

        def costs(some: Ints) -> Floats:
            return -self.gains(some) / worth

        return InteriorMaster(self._family, points, self._tol, costs=costs), worth

    def offers(self, duals: Floats, near: Mixture) -> Offers:
        def merit(some: Ints) -> Floats:
            return self.gains(some) + self._family.scores(some, duals)

        starts = near.points[self._rng.choice(len(near.points), _STARTS, p=near.weights)]
        points = _ascend(merit, self._choices, starts, self._clock, self._rng)
        return Offers(points, merit(points), math.inf)

    def has_settled(self, values: list[float]) -> bool:
        if len(values) <= 8:
            return False
        return abs(values[-1] - values[-8]) <= 1e-2 * abs(values[-1]) + 1e-9 * self.gains.unit


def _in_blocks(function: Gains, points: Ints, clock: Clock) -> Floats:
    parts = []
    for rows in blocks(len(points), 4096):
        clock.check()
        parts.append(function(points[rows]))
    return np.concatenate(parts)


def _ascend(
    merit: Gains,
    choices: Sequence[Ints],
    near: Ints,
    clock: Clock,
    rng: np.random.Generator,
) -> Ints:
    """The points met in three sweeps of coordinate ascent, each holding one random place."""
    points = near[rng.integers(len(near), size=_STARTS)]
    held = rng.integers(-1, len(choices), size=_STARTS)
    for j, options in enumerate(choices):
        moved = (held == j) | (rng.random(_STARTS) < np.linspace(0, 1, _STARTS) ** 4)
        points[moved, j] = rng.choice(options, np.count_nonzero(moved))
    met = []
    for _ in range(3):
        for j in rng.permutation(len(choices)):
            trials = np.repeat(points, len(choices[j]), axis=0)
            trials[:, j] = np.tile(choices[j], _STARTS)
            best = choices[j][_in_blocks(merit, trials, clock).reshape(_STARTS, -1).argmax(axis=1)]
            points[:, j] = np.where(held == j, points[:, j], best)
        met.append(points.copy())
        held[::2] = -1
    return np.concatenate(met)
