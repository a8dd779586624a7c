"""Find a table of lattice points with given marginals and correlations, or the nearest one."""

from collections.abc import Callable, Sequence

import numpy as np

from extremal_solvers.arrays import Floats, Ints, unseen_rows
from extremal_solvers.basic import cross_over
from extremal_solvers.classes.bands import Steps, band_means, class_counts
from extremal_solvers.classes.search import match_bands
from extremal_solvers.classes.windows import WindowSampler, windows_of
from extremal_solvers.clock import Clock
from extremal_solvers.column_generation import Mixture, SearchOutcome, approach, generate_columns
from extremal_solvers.interior_master import InteriorMaster
from extremal_solvers.lattice.family import LatticeFamily
from extremal_solvers.simplex_master import MAX_SIMPLEX_ROWS, SimplexMaster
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
    guesses: Sequence[WindowSampler] = (),
    known: Ints | None = None,
) -> SearchOutcome:
    """The first pool holds draws from the `guesses`, and the `known` points."""
    points = _seed(family, guesses, clock, rng)
    if known is not None:
        points = np.concatenate([points, unseen_rows(known, points)])
    by_simplex = basic and len(family.target) <= MAX_SIMPLEX_ROWS
    master = SimplexMaster(family, points) if by_simplex else InteriorMaster(family, points, tol)
    found = generate_columns(family, master, tol=tol, clock=clock, rng=rng, persist=persist)
    if basic and not by_simplex:
        return cross_over(family, found, persist=persist, tol=tol, clock=clock, rng=rng)
    return found


def nearest_lattice(
    family: LatticeFamily,
    distance: Callable[[Mixture], float],
    clock: Clock,
    rng: np.random.Generator,
    guesses: Sequence[WindowSampler] = (),
) -> Mixture:
    master = InteriorMaster(family, _seed(family, guesses, clock, rng), 1e-10, family.pair_scales)
    return approach(family, master, distance, clock=clock, rng=rng)


def _seed(
    family: LatticeFamily, guesses: Sequence[WindowSampler], clock: Clock, rng: np.random.Generator
) -> Ints:
    """Points of latent classes that nearly match. Pricing alone is slow to find a thin corner."""
    rows, size = len(family.target), len(family.masses)
    # As many as are cheap: the more points, the more spread out the solution.
    count = int(max(4 * rows, min(8000, 2e8 / rows**2, 100 * rows)))
    bins = [
        Steps(np.append(0, np.minimum(np.cumsum(masses), 1)), scores)
        for masses, scores in zip(family.masses, family.bin_scores, strict=True)
    ]
    guesses = guesses or [_guess(bins, family.correlations, clock.aside(), rng)]
    each = max(count // len(guesses), 2 * rows)
    evenly = (np.arange(each) + 0.5) / each
    levels = np.concatenate([guess.levels(evenly, rng.random((each, size))) for guess in guesses])
    table = np.column_stack(
        [np.searchsorted(own.levels[1:-1], u) for own, u in zip(bins, levels.T, strict=True)]
    ).astype(np.int16)
    points = [table, *_for_rare_bins(family, table, rng)]
    if not np.isnan(family.correlations).any():
        points.append(points_in_range(family.bin_scores, family.correlations, count, clock))
    return unseen_rows(np.concatenate(points), table[:0])


def _guess(
    bins: list[Steps], target: Floats, clock: Clock, rng: np.random.Generator
) -> WindowSampler:
    classes = next(class_counts(bins))
    found = match_bands(target, band_means(bins, classes), tol=1e-4, clock=clock, rng=rng)
    return WindowSampler(windows_of(bins, found.means), classes)


def _for_rare_bins(family: LatticeFamily, table: Ints, rng: np.random.Generator) -> list[Ints]:
    """Copies of the rows nearest each bin that the table is too short to hold, moved into it."""
    extra = []
    for j, masses in enumerate(family.masses):
        for rare in np.flatnonzero(np.bincount(table[:, j], minlength=len(masses)) < 2):
            distances = np.abs(table[:, j] - rare) + rng.random(len(table))
            extra.append(table[np.argsort(distances)[:_POINTS_PER_BIN]])
            extra[-1][:, j] = rare
    return extra
