"""A law of losses on an even grid, and the transforms that lead to it and back."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from extremal.couplings.generating import Complex
from extremal.risk.severity import Atoms, Panels
from extremal_solvers.arrays import Floats, Ints

# A transform wraps the mass beyond its grid to the start. Tilting by exp(−x · _TILT / length)
# shrinks that mass by exp(−_TILT), and magnifies rounding at x by the inverse of the tilt.
_TILT = 18.0
#: So only this share of a grid is used.
USABLE = 0.45


@dataclass(frozen=True)
class Grid:
    """The points 0, step, 2·step, … below `length`."""

    length: float
    size: int

    @property
    def step(self) -> float:
        return self.length / self.size

    @cached_property
    def points(self) -> Floats:
        return np.arange(self.size) * self.step

    @cached_property
    def _tilt(self) -> Floats:
        return np.asarray(np.exp(-_TILT / self.size * np.arange(self.size)))

    def masses(self, panels: Panels) -> tuple[Floats, float]:
        """Each loss is shared between the two points beside it, so that its mean is kept.

        Losses beyond the grid get no mass. The mean of the whole law comes second.
        """
        areas = panels.integrals(np.append(self.points, self.length))
        return -np.diff(areas / self.step, prepend=1), float(areas.sum()) + panels.beyond(
            self.length
        )

    def atom_masses(self, atoms: Atoms) -> Floats:
        """Of those atoms that are points of the grid."""
        places = atoms[0] / self.step
        on_grid = (np.abs(places - places.round()) <= 1e-9 * places) & (places < self.size - 0.5)
        return np.bincount(
            places[on_grid].round().astype(int), atoms[1][on_grid], self.size
        ).astype(float)

    def transform(self, masses: Floats) -> Complex:
        found = scipy.fft.rfft(masses * self._tilt)
        return np.asarray(
            np.where(np.abs(found) > 1e-150, found, 1e-150)
        )  # Its logarithm is taken.

    def inverse(self, transform: Complex) -> Floats:
        """Along the last axis. Frequencies that are not given are zero."""
        return np.asarray(scipy.fft.irfft(transform, self.size) / self._tilt)

    def spread(self, transform: Complex, size: int, count: int) -> Complex:
        """The first `count` frequencies here of a law on `size` points, whose transform repeats."""
        at = np.arange(count) % size
        found = transform[..., np.minimum(at, size - at)]
        return np.asarray(np.where(at > size // 2, found.conj(), found))

    def smoothed_sums(self, transform: Complex, order: int) -> Floats:
        """Running sums of that order, from the lowest frequencies alone.

        The filter makes the error at a point depend only on how smooth the law is near it.
        """
        count = transform.shape[-1]
        frequencies = np.arange(count)
        taper = np.exp(-30 * (frequencies / count) ** 8) if count <= self.size // 2 else 1
        lag = -np.expm1(-(_TILT + 2j * math.pi * frequencies) / self.size)
        return self.inverse(transform * taper / lag**order)


@dataclass(frozen=True)
class GridLaw:
    """A law of total losses, as atoms on a coarse grid and a spread part on a fine one."""

    coarse: Grid
    #: The atoms' mass up to and including each coarse point.
    steps: Floats
    fine: Grid
    #: The spread mass up to halfway between each fine point and the next.
    ramp: Floats
    #: The running sum of `ramp`.
    area: Floats
    mean: float

    def cdf(self, x: Floats) -> Floats:
        return self.steps[self.atom_at(x)] + self.along_ramp(x, self.ramp)

    def atom_at(self, x: Floats) -> Ints:
        """The last coarse point at or below each x."""
        return np.floor(x / self.coarse.step * (1 + 1e-12)).astype(int)

    def along_ramp(self, x: Floats, sums: Floats) -> Floats:
        middles = np.append(0, self.fine.points + self.fine.step / 2)
        return np.asarray(np.interp(x, middles, np.append(0, sums)))

    def quantile(self, levels: Floats) -> Floats:
        """Infinite where it lies beyond the usable part of the grid."""
        knots, chances = self._outline
        # A filter's ripples near the bulk of the law may pass a level that the law does not, so
        # take the last crossing.
        floor = np.minimum.accumulate(chances[::-1])[::-1]
        at = np.searchsorted(floor, levels - 1e-13).clip(1, len(knots) - 1)
        share = (levels - chances[at - 1]) / np.maximum(chances[at] - chances[at - 1], 1e-300)
        found = knots[at - 1] + share.clip(0, 1) * (knots[at] - knots[at - 1])
        return np.where(levels > chances[-1], np.inf, found)

    def stop_loss(self, x: Floats) -> Floats:
        """E[(S − x)₊], from the mean and the law below x, so that no grid need reach the tail."""
        at, fine, coarse = self.atom_at(x), self.fine, self.coarse
        below = (np.cumsum(self.steps) - self.steps)[at] * coarse.step + self.steps[at] * (
            x - coarse.points[at]
        )
        below += np.interp(x, fine.points, np.append(0, self.area[:-1])) * fine.step
        return np.asarray(self.mean - x + below)

    @cached_property
    def _outline(self) -> tuple[Floats, Floats]:
        """The corners of the distribution function's graph, with two at each atom."""
        reach = (USABLE + 0.05) * self.fine.length
        atoms, middles = (
            x[x <= reach] for x in (self.coarse.points, self.fine.points + self.fine.step / 2)
        )
        at_atoms = self.cdf(atoms)
        chances = [
            at_atoms - np.diff(self.steps, prepend=0)[: len(atoms)],
            at_atoms,
            self.cdf(middles),
        ]
        knots = np.concatenate([atoms, atoms, middles])
        order = np.argsort(knots, kind="stable")
        return knots[order], np.concatenate(chances)[order]
