"""A normal vector in a box, by Genz's (1992) separation of variables."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from extremal.copulas.truncated_normal import (
    ENDLESS,
    normal_density,
    normal_mass,
)
from extremal_solvers.runtime.arrays import Floats, Ints

_LEAST_VARIANCE = 1e-12


class Separation(NamedTuple):
    """A normal vector as Z = factor · Y, where the variables Y are independent."""

    factor: Floats
    #: The last variable that each component involves, and so the one that its sides bind.
    last: Ints
    #: The mean μ about which each variable is proposed.
    shifts: Floats

    def propose(
        self, lows: Floats, highs: Floats, pick: Callable[[int, Floats, Floats, Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """The variables Y of a point in each box, and the logarithm of its weight.

        Given the variables before it, Yₖ must lie in some range (aₖ, bₖ) (Genz 1992). If it comes
        from N(μₖ, 1) within that range, the mean of this weight is the box's chance (Botev 2017):

            Πₖ (Φ(bₖ − μₖ) − Φ(aₖ − μₖ)) · exp(μₖ²/2 − μₖYₖ).

        `pick(k, low, high, mass)` chooses Yₖ − μₖ, given the ends and the mass of its range.
        """
        variables = np.zeros((len(lows), len(self.shifts)), order="F")
        log_weights = np.zeros(len(lows))
        for k, shift in enumerate(self.shifts):
            low, high = self._range(k, variables[:, :k], lows, highs)
            low, high = low - shift, high - shift
            mass = normal_mass(low, high)
            variables[:, k] = np.clip(shift + pick(k, low, high, mass), -ENDLESS, ENDLESS)
            with np.errstate(divide="ignore"):
                log_weights += np.log(mass) + shift * (shift / 2 - variables[:, k])
        return variables, log_weights

    def _range(self, k: int, before: Floats, lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
        """Of variable k, given those before. A singular matrix puts several sides on one."""
        rows = np.flatnonzero(self.last == k)
        moved = before @ self.factor[rows, :k].T
        ends = np.array([lows[:, rows] - moved, highs[:, rows] - moved]) / self.factor[rows, k]
        low = ends.min(axis=0).max(axis=1)
        high = ends.max(axis=0).min(axis=1)
        return low, np.maximum(high, low)


def minimax_tilt(
    separation: Separation, lower: Floats, upper: Floats
) -> tuple[Floats | None, Separation]:
    """Botev's (2017) saddle point, if it is found, and the separation with its shifts.

    They keep the weights of the draws nearly equal, even in an unlikely box.
    """
    factor, last, _ = separation
    order, size = np.argsort(last), len(last)
    scale = np.diag(factor[order])
    links = factor[order] / scale[:, None] - np.eye(size)
    sides = np.array([lower[order], upper[order]]) / scale

    def slopes(both: Floats) -> Floats:
        point, tilt = np.split(both, 2)
        low, high = np.clip(sides - tilt - links @ point, -36, 37)
        means = normal_density(low) - normal_density(high)
        means /= np.maximum(normal_mass(low, high), 1e-300)
        return np.concatenate([tilt - point + means, links.T @ means - tilt])

    found = scipy.optimize.root(slopes, np.zeros(2 * size))
    # Any shifts give the right mean, but only good ones are better than none.
    if not found.success:
        return None, separation
    shifts = np.append(found.x[size:-1], 0)
    return found.x[:size], Separation(factor, last, shifts)


def separate(correlation: Floats, masses: Floats) -> Separation:
    """By Cholesky's factor, with the sides of least mass first, and with no shifts."""
    factor, left = np.zeros_like(correlation), np.ones(len(masses))
    last, rank = np.zeros(len(masses), dtype=int), 0
    for j in np.argsort(masses, kind="stable"):
        if left[j] > _LEAST_VARIANCE:
            open_rows = left > _LEAST_VARIANCE
            factor[:, rank] = open_rows * (correlation[j] - factor @ factor[j]) / np.sqrt(left[j])
            left -= factor[:, rank] ** 2
            last[open_rows], rank = rank, rank + 1
    return Separation(factor[:, :rank], last, np.zeros(rank))
