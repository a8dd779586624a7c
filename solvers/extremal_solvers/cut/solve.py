"""Find a mixture of sign vectors with given moments, or prove that there is none."""

import numpy as np
import scipy

from extremal_solvers.arrays import Floats, Ints, heaviest_first, unseen_rows
from extremal_solvers.basic import cross_over
from extremal_solvers.clock import Clock
from extremal_solvers.column_generation import (
    Cutoff,
    Mixture,
    SearchOutcome,
    approach,
    generate_columns,
)
from extremal_solvers.cut.entropy import entropy_weights
from extremal_solvers.cut.family import CutFamily
from extremal_solvers.cut.products import sign_moments
from extremal_solvers.cut.seeding import as_pool, draw_signs, steer
from extremal_solvers.interior_master import MAX_ROWS, InteriorMaster
from extremal_solvers.simplex_master import SimplexMaster
from extremal_solvers.subspace import points_in_range

# Up to this many rows, the simplex method needs no help.
_PLAIN_SIMPLEX_ROWS = 150
# The largest dense master that is worth its time when another family is waiting.
_SCREENING_ROWS = 500
_FEW_POINTS = 200
_WITNESS_SIZES = (8, 16)
# Each sweep's coldness: a quick polish, then a slow anneal for targets near the boundary.
_POLISH = np.geomspace(100, 1000, 5)
_ANNEAL = np.geomspace(3, 1000, 100)


def pool_size(rows: int) -> int:
    """Two columns a row is where a random pool's hull begins to hold its mean; four is fastest."""
    return 4 * rows + 200


def solve_cut(
    family: CutFamily,
    *,
    basic: bool,
    persist: bool,
    tol: float,
    clock: Clock,
    rng: np.random.Generator,
) -> SearchOutcome:
    """`basic` asks for a basic solution. Without `persist`, hard targets are given up early.

    The quick proofs are the caller's to try first.
    """
    if not basic:
        return _by_any_means(family, persist, tol, clock, rng)
    rows = len(family.target)
    if rows > _PLAIN_SIMPLEX_ROWS:
        # Two more digits cost little, and leave the pivots room for their rounding.
        aim = tol / 100 if tol <= 1e-8 else tol
        fast = _by_any_means(family, persist, aim, clock, rng)
        return cross_over(family, fast, persist=persist, tol=tol, clock=clock, rng=rng)
    pool = as_pool(draw_signs(family.latent, 3 * rows + 1, clock, rng), clock)
    master = SimplexMaster(family, pool.points)
    return generate_columns(family, master, tol=tol, clock=clock, rng=rng, persist=persist)


def nearest_cut(family: CutFamily, clock: Clock, rng: np.random.Generator) -> Mixture:
    """The mixture whose scaled moments are nearest the target's, in least squares."""
    rows = len(family.target)
    signs = draw_signs(family.latent, min(2 * rows + 200, 50_000), clock, rng)
    steer(family, signs, _POLISH, clock, rng)
    if rows > _SCREENING_ROWS * 4:
        return as_pool(signs, clock)

    def distance(mixture: Mixture) -> float:
        residual = sign_moments(mixture.points, mixture.weights) - family.moments
        return float(np.linalg.norm((residual * family.scales)[family.pairs]))

    master = InteriorMaster(
        family, as_pool(signs, clock).points, 1e-10, 2 * family.scales[family.pairs]
    )
    return approach(family, master, distance, clock=clock, rng=rng)


def _by_any_means(
    family: CutFamily, persist: bool, tol: float, clock: Clock, rng: np.random.Generator
) -> SearchOutcome:
    """Matrix-free weights on better and better pools, and then a dense master."""
    rows = len(family.target)
    dense = rows <= (MAX_ROWS if persist else _SCREENING_ROWS)
    signs = draw_signs(family.latent, pool_size(rows), clock, rng)
    best = entropy_weights(family, as_pool(signs, clock), tol=tol, clock=clock)
    if best.error <= tol:
        return best
    in_range = _in_range(family, clock)
    if len(in_range) and (found := _weigh(family, in_range, tol, clock)).error <= tol:
        return found
    for coldness in (_POLISH, _ANNEAL) if dense else (_POLISH,):
        residual = steer(family, signs, coldness, clock, rng)
        found = entropy_weights(family, as_pool(signs, clock), tol=tol, clock=clock)
        best = min(best, found, key=lambda outcome: outcome.error)
        if best.error <= tol:
            return best
        if cutoff := _small_witness(family, -residual, tol, clock, rng):
            return SearchOutcome(cutoff=cutoff)
    if not dense:
        return best
    points = unseen_rows(np.concatenate([in_range, as_pool(signs, clock).points]), signs[:0])
    master = InteriorMaster(family, points, tol)
    return generate_columns(family, master, tol=tol, clock=clock, rng=rng, persist=persist)


def _in_range(family: CutFamily, clock: Clock) -> Ints:
    """If K is singular, the sign vectors in its range: no others can carry weight."""
    if np.isnan(family.given).any():
        return np.zeros((0, family.size), dtype=np.int8)
    values = [np.ones(1)] + [np.array([-1.0, 1.0])] * (family.size - 1)
    found = points_in_range(values, family.moments, pool_size(len(family.target)), clock)
    found[:, 0] = 1
    return (2 * found - 1).astype(np.int8)


def _weigh(family: CutFamily, points: Ints, tol: float, clock: Clock) -> SearchOutcome:
    """A few points may need very uneven weights, which least squares finds and entropy does not."""
    if len(points) > _FEW_POINTS:
        return entropy_weights(family, as_pool(points, clock), tol=tol, clock=clock)
    matrix = np.vstack([family.columns(points).T, np.ones(len(points))])
    weights = scipy.optimize.nnls(matrix, np.append(family.target, 1), maxiter=10**5)[0]
    mixture = Mixture(points[weights > 1e-14], weights[weights > 1e-14] / weights.sum())
    clock.record("least squares", error := family.error(mixture), len(points))
    return SearchOutcome(mixture, error)


def _small_witness(
    family: CutFamily, shortfall: Floats, tol: float, clock: Clock, rng: np.random.Generator
) -> Cutoff | None:
    """Look for a proof among the components that the pool fits worst, where pricing is exact."""
    for size in _WITNESS_SIZES:
        if size < family.size:
            members = np.sort(heaviest_first(shortfall, size))
            part = family.select(members, clock)
            quiet = clock.aside()
            found = solve_cut(part, basic=True, persist=True, tol=tol, clock=quiet, rng=rng).cutoff
            if found is not None:
                weights = np.zeros_like(shortfall)
                weights[np.ix_(members, members)], bound = part.inequality(found)
                return family.cutoff(weights, bound)
    return None
