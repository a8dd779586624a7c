"""The law of a total loss at one resolution.

Given the counts, the total has the transform Π φⱼ^Nⱼ, so under a coupling its transform is the
joint generating function at the severities' transforms φ. For independent counts that is cheap at
every frequency. The coupling's difference from independence is costly, but smooth, and so needs
only the lowest frequencies.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from extremal.couplings.generating import Complex, Generating, OfIndependent, marginal_generating
from extremal.marginals.base import Marginal
from extremal.risk.grid import Grid, GridLaw
from extremal.risk.severity import Panels, Severity, atoms_of
from extremal_solvers.arrays import Floats

MOST_FREQUENCIES = 2**13
# Atoms are kept exact if the transform on their own grid takes no more work than this.
_ATOM_WORK = 4e8
_MOST_ATOMS_BESIDE_A_DENSITY, _MOST_ATOMS = 2**12, 2**20
# Refinement goes back and forth between a grid, its half and the grid of the bulk.
_CACHED_GRIDS = 3

#: For a component and some sizes of its loss, the share that goes to each of several parts.
Shares = Callable[[int, Floats], Floats]


class Cell:
    """A severity, prepared once for every grid."""

    def __init__(self, law: Severity) -> None:
        self.law, self.panels, self.atoms = law, Panels(law), atoms_of(law)

    @cached_property
    def typical(self) -> float:
        """The mean loss but for the largest thousandth, which exists for any tail."""
        top = max(float(self.law.isf(1e-3)), float(self.law.isf(1e-3 * self.law.sf(0))), 0)
        return float(self.panels.integrals(np.array([0, top]))[0]) if top else 0.0

    @cached_property
    def mean_error(self) -> float:
        """How far the far tail's part of the mean may be off."""
        return self.law._far_tail.mean_error + self.panels.extrapolation_error()


@dataclass(frozen=True)
class _Independent:
    """What one pass over the severities finds."""

    transform: Complex
    #: Of each severity, at the lowest frequencies.
    lowest: Complex
    mean: float


class Portfolio:
    """`joint` is None where the counts are independent."""

    def __init__(
        self,
        counts: Sequence[Marginal],
        cells: Sequence[Cell],
        periods: int,
        joint: Generating | None,
    ) -> None:
        self.counts, self.cells, self.periods, self.joint = counts, cells, periods, joint
        self.rates = periods * np.array([law.probabilities @ law.values for law in counts])
        self._apart = OfIndependent(counts)
        self._work = (joint or self._apart).work
        self._members = defaultdict[Cell, list[int]](list)
        for j, cell in enumerate(cells):
            self._members[cell].append(j)
        self._known: dict[Grid, Complex] = {}
        self._start_caches()

    def _start_caches(self) -> None:
        self._independent = lru_cache(_CACHED_GRIDS)(self._pass_over_severities)
        self._atoms = lru_cache(_CACHED_GRIDS)(self._atom_transforms)

    def __getstate__(self) -> dict[str, Any]:
        """A cache is bound to this very object, and cannot be pickled. A copy starts its own."""
        return {
            key: value for key, value in vars(self).items() if key not in ("_independent", "_atoms")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_caches()

    def couple(self, joint: Generating) -> None:
        # A larger sample later on must not change the grid of the atoms.
        self._work = self._work if self.joint else joint.work
        self.joint = joint
        self._known.clear()
        self._atoms.cache_clear()

    @cached_property
    def span(self) -> float | None:
        """The largest amount of which every atom is a multiple, if there are any but zero."""
        values = np.concatenate([cell.atoms[0] for cell in self._members])
        if not len(values := values[values > 0]):
            return None
        for unit in values.min() / 5040, *(10.0 ** -np.arange(7)):
            whole = (values / unit).round()
            if whole.max() < 2**53 and (np.abs(values / unit - whole) <= 1e-11 * whole).all():
                return float(np.gcd.reduce(whole.astype(np.int64)) * unit)
        return None

    @cached_property
    def is_lattice(self) -> bool:
        return all(cell.atoms[1].sum() > 1 - 1e-13 for cell in self._members)

    @cached_property
    def has_unlisted_atoms(self) -> bool:
        """Whether every loss is discrete, but some laws have too many atoms to list."""
        return not self.is_lattice and all(
            cell.law._far_tail.is_discrete or cell.atoms[1].sum() > 1 - 1e-13
            for cell in self._members
        )

    @property
    def mean_error(self) -> float:
        """How far the severities' far tails may put the mean total off."""
        return float(self.rates @ [cell.mean_error for cell in self.cells])

    def length_for(self, least: float) -> float:
        """The least length from this up whose grids have the atoms among their points."""
        unit = self.span or 1.0
        return float(unit * 2.0 ** math.ceil(math.log2(least / unit)))

    def coarse(self, length: float) -> Grid:
        """The grid of the atoms. With one point, only the atom at zero is kept apart."""
        size = round(length / self.span) if self.span and length / self.span < 2**40 else 1
        most = _MOST_ATOMS if self.is_lattice else _MOST_ATOMS_BESIDE_A_DENSITY
        is_affordable = 1 < size <= most and size / 2 * self._work <= _ATOM_WORK
        return Grid(length, size if is_affordable else 1)

    def laws(self, fine: Grid, frequencies: int) -> Iterator[GridLaw]:
        """The law, and then its replicates if there are any. No frequencies means independence."""
        coarse, apart = self.coarse(fine.length), self._independent(fine)
        atoms_apart, atoms = self._atoms(coarse)
        spread = apart.transform - fine.spread(atoms_apart, coarse.size, len(apart.transform))
        ramp = np.cumsum(fine.inverse(spread))
        area = np.cumsum(ramp)
        if self.joint is None or not frequencies:
            yield GridLaw(
                coarse, np.cumsum(coarse.inverse(atoms_apart)), fine, ramp, area, apart.mean
            )
            return
        is_all_atoms = self.is_lattice and coarse.size > 1
        count = 1 if is_all_atoms else min(frequencies, apart.lowest.shape[1])
        differences = self._differences(fine, count) - fine.spread(
            atoms - atoms_apart, coarse.size, count
        )
        differences *= not is_all_atoms
        replicates = list(zip(atoms, differences, strict=True)) * (len(atoms) > 1)
        for own, difference in (atoms.mean(axis=0), differences.mean(axis=0)), *replicates:
            sums = (fine.smoothed_sums(difference, order) for order in (1, 2))
            yield GridLaw(
                coarse,
                np.cumsum(coarse.inverse(own)),
                fine,
                ramp + next(sums),
                area + next(sums),
                apart.mean,
            )

    def tail_losses(self, law: GridLaw, frequencies: int, level: float, shares: Shares) -> Floats:
        """E[Sⱼ; the total lies in its tail beyond `level`], for each part of each component."""
        fine, coarse = law.fine, law.coarse
        threshold = law.quantile(np.array([level]))
        at = int(law.atom_at(threshold)[0])
        # Of an atom at the threshold, only so much is in the tail as the level leaves room for.
        atom = law.steps[at] - (law.steps[at - 1] if at else 0)
        excess = float(law.cdf(threshold)[0]) - level
        in_tail = (
            min(excess / atom, 1)
            if atom > 0 and threshold[0] <= coarse.points[at] * (1 + 1e-12)
            else 0
        )

        apart = self._independent(fine)
        at_atoms = self._atom_points(coarse)
        low = apart.lowest[:, : max(frequencies, 1)]
        on_atoms = [self._per_loss(f, at_atoms) for f in (self._apart, self.joint or self._apart)]
        coupled = (
            self._per_loss(self.joint, low) - self._per_loss(self._apart, low)
            if self.joint
            else None
        )
        found: dict[int, Floats] = {}
        for cell, members in self._members.items():
            masses, mean = fine.masses(cell.panels)
            transform = fine.transform(masses)
            for j in members:
                parts = shares(j, fine.points)
                weighted = fine.transform(parts * fine.points * masses)
                atomic = coarse.transform(
                    shares(j, coarse.points) * coarse.points * coarse.atom_masses(cell.atoms)
                )
                atoms_apart, atoms = (atomic * each[j] for each in on_atoms)
                slope = marginal_generating(self.counts[j], transform)[1]
                whole = self.periods * apart.transform * slope / transform * weighted
                ramp = np.cumsum(
                    fine.inverse(whole - fine.spread(atoms_apart, coarse.size, len(transform))),
                    axis=-1,
                )
                if coupled is not None and not (self.is_lattice and coarse.size > 1):
                    count = coupled.shape[1]
                    difference = coupled[j] * weighted[:, :count] - fine.spread(
                        atoms - atoms_apart, coarse.size, count
                    )
                    ramp += fine.smoothed_sums(difference, 1)
                jumps = coarse.inverse(atoms)[:, : at + 1]
                below = (
                    [law.along_ramp(threshold, row)[0] for row in ramp]
                    + jumps.sum(axis=1)
                    - in_tail * jumps[:, -1]
                )
                means = parts @ (fine.points * masses) + parts[:, -1] * (
                    mean - fine.points @ masses
                )
                found[j] = self.rates[j] * means - below
        return np.concatenate([found[j] for j in range(len(self.cells))])

    def _per_loss(self, joint: Generating, z: Complex) -> Complex:
        """The derivative in each zⱼ of the generating function of all periods."""
        others = joint(z).mean(axis=0) ** (self.periods - 1) if self.periods > 1 else 1
        return np.asarray(self.periods * others * joint.weighted(z) / z)

    def _pass_over_severities(self, fine: Grid) -> _Independent:
        product, mean = np.ones(fine.size // 2 + 1, dtype=complex), 0.0
        lowest = np.empty((len(self.cells), min(len(product), MOST_FREQUENCIES)), dtype=complex)
        for cell, members in self._members.items():
            masses, size = fine.masses(cell.panels)
            transform = fine.transform(masses)
            lowest[members], mean = (
                transform[: lowest.shape[1]],
                mean + size * self.rates[members].sum(),
            )
            for j in members:
                product *= marginal_generating(self.counts[j], transform)[0]
        return _Independent(product**self.periods, lowest, mean)

    def _atom_points(self, coarse: Grid) -> Complex:
        each = {cell: coarse.transform(coarse.atom_masses(cell.atoms)) for cell in self._members}
        return np.array([each[cell] for cell in self.cells])

    def _atom_transforms(self, coarse: Grid) -> tuple[Complex, Complex]:
        """Of the totals made of atoms alone: for independent counts, and replicates × K."""
        z = self._atom_points(coarse)
        return self._apart(z)[0] ** self.periods, (self.joint or self._apart)(z) ** self.periods

    def _differences(self, fine: Grid, count: int) -> Complex:
        """Replicates × count. Those frequencies that were worked out before are kept."""
        joint = self.joint or self._apart
        known = self._known.get(fine, np.zeros((joint.replicates, 0), dtype=complex))
        if known.shape[1] < count:
            z = np.ascontiguousarray(self._independent(fine).lowest[:, known.shape[1] : count])
            more = joint(z) ** self.periods - self._apart(z) ** self.periods
            known = self._known[fine] = np.concatenate([known, more], axis=1)
        return known[:, :count]
