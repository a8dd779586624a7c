"""Weights for a pool of lattice points by least squares, without forming the LP's matrix.

Write u for a point's scores with a 1 in front. The weights must make Σ weight · u uᵀ equal to the
matrix M of the wanted moments, and give each bin its mass. A miss E in the moments counts as
‖W^½ E W^½‖, with the *whitener* W ≈ M⁻¹, and a miss in a bin counts over the root of its mass.

In that norm a point's column is about uᵀ W u long. A point's *share* is its weight times its
length. Shares are of one size however rare the events are, so the search works with them.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
import scipy

from extremal_solvers.lattice.family import LatticeFamily
from extremal_solvers.numerics.lbfgs import RecentSteps
from extremal_solvers.numerics.products import quadratic_forms, second_moments
from extremal_solvers.numerics.semidefinite import complete_plausibly
from extremal_solvers.runtime.arrays import Floats, Ints, Values, offsets_of
from extremal_solvers.runtime.clock import Clock

# Added to the eigenvalues of M. With less, a singular target walls in every point of the search.
_RIDGE = 0.01
# Past steps that L-BFGS keeps. Points keep entering and leaving, so older ones say little.
_MEMORY = 5
# Columns have unit length, but overlap. This is for the first step only.
_FIRST_STEP = 0.1


class Miss(NamedTuple):
    """An entry for each moment and each bin: achieved less wanted, or the gradient in those."""

    moments: Floats
    masses: Floats

    def dot(self, other: "Miss") -> float:
        return float(np.vdot(self.moments, other.moments) + self.masses @ other.masses)


class WhitenedNorm:
    """The moments and masses that a family asks for, and the norm in which a miss counts."""

    def __init__(self, family: LatticeFamily, clock: Clock) -> None:
        self.offsets = offsets_of([len(table) for table in family.bin_scores])
        self.scores = np.concatenate(family.bin_scores)
        masses = np.concatenate(family.masses)
        # The mean score of a component with two bins fixes their masses, so they need no rows.
        counts = np.diff(self.offsets)
        self.has_rows = counts > 2
        self.bin_costs = np.repeat(self.has_rows, counts) / masses

        moments = scipy.linalg.block_diag(1, complete_plausibly(family.correlations, clock))
        variances = np.add.reduceat(masses * self.scores**2, self.offsets[:-1])
        np.fill_diagonal(moments[1:, 1:], variances)
        self.wanted = Miss(moments, masses)
        self._counted = np.pad(~np.isnan(family.correlations), (1, 0), constant_values=True)

        eigenvalues, vectors = np.linalg.eigh(moments)
        self.whitener = (vectors / (np.maximum(eigenvalues, 0) + _RIDGE)) @ vectors.T
        self._common = self._whiten(self.wanted)
        # Every column leans the same way, towards the target. That direction would be about J / 2
        # times as stiff as any other and limit the steps, so it keeps only that part of its weight.
        self._discount = (1 - 2 / len(moments)) / self._common.dot(self.wanted)

    def vectors(self, points: Ints) -> Values:
        """A row u for each point."""
        return np.column_stack([np.ones(len(points)), self.scores[points + self.offsets[:-1]]])

    def gradient(self, miss: Miss) -> Miss:
        """Of half the squared norm. A free pair takes no part."""
        miss = Miss(miss.moments * self._counted, miss.masses)
        whitened = self._whiten(miss)
        excess = self._discount * self._common.dot(miss)
        moments = whitened.moments - excess * self._common.moments
        return Miss(moments * self._counted, whitened.masses - excess * self._common.masses)

    def largest(self, miss: Miss) -> float:
        """The largest miss in a moment."""
        return float(np.abs(miss.moments * self._counted).max())

    def _whiten(self, miss: Miss) -> Miss:
        return Miss(self.whitener @ miss.moments @ self.whitener, self.bin_costs * miss.masses)


class Pool:
    """The columns of some points, scaled to unit length."""

    def __init__(self, norm: WhitenedNorm, points: Ints, clock: Clock) -> None:
        self._norm, self._clock = norm, clock
        vectors = norm.vectors(points)
        bins = (points + norm.offsets[:-1])[:, norm.has_rows]
        leverages = quadratic_forms(vectors, norm.whitener, clock)
        self.lengths = np.sqrt(leverages**2 + norm.bin_costs[bins].sum(axis=1))

        self._vectors = vectors / np.sqrt(self.lengths)[:, None]
        self._rough_vectors = self._vectors.astype(np.float32)
        entries = np.repeat(1 / self.lengths, bins.shape[1])
        row_starts = np.arange(len(points) + 1) * bins.shape[1]
        shape = len(points), len(norm.scores)
        self._in_bins = scipy.sparse.csr_array((entries, bins.ravel(), row_starts), shape=shape)

    def miss(self, shares: Floats) -> Miss:
        moments = second_moments(self._vectors, shares, self._clock)
        wanted = self._norm.wanted
        return Miss(moments - wanted.moments, shares @ self._in_bins - wanted.masses)

    def fit(self, shares: Floats, steps: int) -> Floats:
        """Better shares, none negative, by L-BFGS on those that are free to move.

        Only *changes* are computed in single precision, so rounding shrinks along with the steps.
        """
        slopes = self._slopes(self.miss(shares))
        history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
        for _ in range(steps):
            move = _downhill(shares, slopes, history)
            moments = second_moments(self._rough_vectors, move.astype(np.float32), self._clock)
            change = self._slopes(Miss(moments, move @ self._in_bins))
            fall, curvature = -slopes @ move, change @ move
            if min(fall, curvature) <= 0:
                break
            history.append((move, change))
            # The whole move sets shares to exactly zero, so it is taken if it gains at all.
            part = 1 if curvature < 2 * fall else fall / curvature
            shares = shares + part * move
            slopes = slopes + part * change
        return shares

    def _slopes(self, miss: Miss) -> Floats:
        """How fast half the squared norm of this miss grows with each share."""
        gradient = self._norm.gradient(miss)
        rough = gradient.moments.astype(np.float32)
        from_moments = quadratic_forms(self._rough_vectors, rough, self._clock)
        slopes: Floats = from_moments + self._in_bins @ gradient.masses
        return slopes


def _downhill(shares: Floats, slopes: Floats, history: deque[tuple[Floats, Floats]]) -> Floats:
    """A move that takes no share below zero. `history` has past moves and changes in the slopes."""
    is_free = (shares > 0) | (slopes < 0)
    recent = RecentSteps(_MEMORY)
    step = _FIRST_STEP
    for whole_move, whole_change in history:
        move, change = whole_move * is_free, whole_change * is_free
        if (curvature := move @ change) > 0:
            recent.remember(move, change)
            step = float(curvature / (change @ change))
    direction = recent.downhill(slopes * is_free, lambda vector: step * vector)
    move = np.maximum(direction, -shares)
    if move @ slopes >= 0:  # Stopping at zero can turn that direction uphill, but not this one.
        move = np.maximum(-step * slopes, -shares)
    return move
