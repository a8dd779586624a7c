"""Find a table of lattice points with given marginals and correlations, or the nearest one."""

from collections.abc import Callable

import numpy as np

from extremal_solvers.arrays import Ints, unseen_rows
from extremal_solvers.clock import Clock
from extremal_solvers.column_generation import Mixture, SearchOutcome, approach, generate_columns
from extremal_solvers.interior_master import InteriorMaster
from extremal_solvers.lattice.annealing import anneal
from extremal_solvers.lattice.family import LatticeFamily
from extremal_solvers.simplex_master import SimplexMaster
from extremal_solvers.subspace import points_in_range

_POINTS_PER_BIN = 6


def solve_lattice(
    family: LatticeFamily,
    *,
    basic: bool,
    persist: bool,
    tol: float,
    clock: Clock,
    rng: np.random.Generator,
    known: Ints | None = None,
) -> SearchOutcome:
    """`known` points join the first pool."""
    points = _seed(family, clock, rng)
    if known is not None:
        points = np.concatenate([points, unseen_rows(known, points)])
    master = SimplexMaster(family, points) if basic else InteriorMaster(family, points, tol)
    return generate_columns(family, master, tol=tol, clock=clock, rng=rng, persist=persist)


def nearest_lattice(
    family: LatticeFamily,
    distance: Callable[[Mixture], float],
    clock: Clock,
    rng: np.random.Generator,
) -> Mixture:
    master = InteriorMaster(family, _seed(family, clock, rng), 1e-10, family.pair_scales)
    return approach(family, master, distance, clock=clock, rng=rng)


def _seed(family: LatticeFamily, clock: Clock, rng: np.random.Generator) -> Ints:
    rows = len(family.target)
    # As many as are cheap: the more points, the more spread out the solution.
    count = int(max(4 * rows, min(8000, 2e8 / rows**2, 100 * rows)))
    table = anneal(family.bin_scores, family.masses, family.correlations, count, clock, rng)
    points = [table, *_for_rare_bins(family, table, rng)]
    if not np.isnan(family.correlations).any():
        points.append(points_in_range(family.bin_scores, family.correlations, count, clock))
    return unseen_rows(np.concatenate(points), table[:0])


def _for_rare_bins(family: LatticeFamily, table: Ints, rng: np.random.Generator) -> list[Ints]:
    """Copies of the rows nearest each bin that the table is too short to hold, moved into it."""
    extra = []
    for j, masses in enumerate(family.masses):
        for rare in np.flatnonzero(np.bincount(table[:, j], minlength=len(masses)) < 2):
            distances = np.abs(table[:, j] - rare) + rng.random(len(table))
            extra.append(table[np.argsort(distances)[:_POINTS_PER_BIN]])
            extra[-1][:, j] = rare
    return extra
