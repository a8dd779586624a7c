"""Find a mixture of sign vectors with given moments, or prove that there is none.

    find weights w ≥ 0 with Σ w = 1 and Σ w · s sᵀ = K,   over the 2^(J−1) sign vectors s

This is membership in the cut polytope. `phase_one` solves it as the papers do. The steps here are
far quicker, but their mixture is not a basic solution.
"""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import scipy

from extremal_solvers.column_generation.basic import cross_over
from extremal_solvers.column_generation.hull import approach, find_mixture
from extremal_solvers.cut.entropy import entropy_weights
from extremal_solvers.cut.family import CutFamily
from extremal_solvers.cut.max_cut import sign_search
from extremal_solvers.cut.phase_one import solve_by_phase_one
from extremal_solvers.cut.seeding import as_pool, draw_signs, steer
from extremal_solvers.masters.columns import Mixture, SearchOutcome
from extremal_solvers.masters.interior_master import LEAST_SQUARES_TOL, MAX_ROWS, InteriorMaster
from extremal_solvers.numerics.products import second_moments
from extremal_solvers.runtime.arrays import Floats, Ints, heaviest_first, without_repeats
from extremal_solvers.runtime.clock import Clock
from extremal_solvers.runtime.steps import SearchStep, run_steps

# Up to this many rows, the simplex method needs no help.
_PLAIN_SIMPLEX_ROWS = 150
# The largest dense master that is worth its time when another family is waiting.
_SCREENING_ROWS = 500
# The largest that is worth it for the nearest mixture. Above this, the steered pool has to do.
_NEAREST_ROWS = 2000
# Steering takes time in proportion to the pool, so for the nearest mixture the pool is capped.
_LARGEST_NEAREST_POOL = 50_000
# Least squares needs the dense matrix of the points, which is cheap only while they are few.
_FEW_POINTS = 200
# A smaller weight is the rounding in one that should be zero.
_LEAST_WEIGHT = 1e-14
# Components tried alone for a proof. Sixteen have 120 pairs, which the plain simplex method solves.
_WITNESS_SIZES = (8, 16)
# Each sweep's coldness: a quick polish, then a slow anneal for targets near the boundary. The
# polish starts cold, to keep what the pool has; the anneal starts hot enough to rearrange it.
_POLISH = np.geomspace(100, 1000, 5)
_ANNEAL = np.geomspace(3, 1000, 100)


def pool_size(rows: int) -> int:
    """Two columns a row is where a random pool's hull begins to hold its mean; four is fastest.

    That threshold is sharp only for many rows, so a small pool gets a cheap reserve.
    """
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
        return _by_steps(_CutSearch(family, persist, tol, clock, rng))
    rows = len(family.target)
    if rows > _PLAIN_SIMPLEX_ROWS:
        # Two more digits cost little, and leave the pivots room for their rounding.
        aim = tol / 100 if tol <= 1e-8 else tol
        fast = _by_steps(_CutSearch(family, persist, aim, clock, rng))
        return cross_over(family, fast, persist=persist, tol=tol, clock=clock, rng=rng)
    return solve_by_phase_one(family, "simplex", tol=tol, clock=clock, rng=rng)


def nearest_cut(family: CutFamily, clock: Clock, rng: np.random.Generator) -> Mixture:
    """The mixture whose scaled moments are nearest the target's, in least squares."""
    rows = len(family.target)
    # Half the usual pool, which need not hold the target.
    draws = min(2 * rows + 200, _LARGEST_NEAREST_POOL)
    signs = draw_signs(family.latent, draws, clock, rng)
    steer(family, signs, _POLISH, clock, rng)
    pool = as_pool(signs, clock)
    if rows > _NEAREST_ROWS:
        return pool

    def distance(mixture: Mixture) -> float:
        residual = second_moments(mixture.points, mixture.weights) - family.moments
        return float(np.linalg.norm((residual * family.scales)[family.pairs]))

    row_scales = 2 * family.scales[family.pairs]  # A row moves half as far as its entry of K.
    master = InteriorMaster(family, pool.points, LEAST_SQUARES_TOL, squared=row_scales)
    return approach(family, master, distance, clock=clock, rng=rng)


@dataclass
class _CutSearch:
    family: CutFamily
    persist: bool
    tol: float
    clock: Clock
    rng: np.random.Generator
    #: The pool, which steering changes in place, and by how much its moments then miss K.
    signs: Ints = field(init=False)
    residual: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.signs = draw_signs(self.family.latent, self.pool_size, self.clock, self.rng)
        self.residual = np.zeros_like(self.family.moments)

    @property
    def pool_size(self) -> int:
        return pool_size(len(self.family.target))

    @cached_property
    def in_range(self) -> Ints:
        return self.family.in_range(self.pool_size, self.clock)

    def affords_a_master(self) -> bool:
        return len(self.family.target) <= (MAX_ROWS if self.persist else _SCREENING_ROWS)

    def has_few_in_range(self) -> bool:
        return 0 < len(self.in_range) <= _FEW_POINTS


def _by_steps(search: _CutSearch) -> SearchOutcome:
    def error_of(outcome: SearchOutcome) -> float:
        return 0 if outcome.farkas is not None else outcome.error

    return run_steps(STEPS, search, error_of, search.tol) or SearchOutcome()


def _entropy_weights(search: _CutSearch) -> SearchOutcome:
    pool = as_pool(search.signs, search.clock)
    return entropy_weights(search.family, pool, tol=search.tol, clock=search.clock)


def _least_squares_in_range(search: _CutSearch) -> SearchOutcome:
    """A few points may need very uneven weights, which least squares finds and entropy does not."""
    family, points = search.family, search.in_range
    matrix = np.vstack([family.columns(points).T, np.ones(len(points))])
    # SciPy raises an error at its limit on iterations, so that is set far out of the way.
    weights, _ = scipy.optimize.nnls(matrix, np.append(family.target, 1), maxiter=10**5)
    used = weights > _LEAST_WEIGHT
    mixture = Mixture(points[used], weights[used] / weights.sum())
    error = family.error(mixture)
    search.clock.record("least squares", error, len(points))
    return SearchOutcome(mixture, error)


def _entropy_after_steering(coldness: Floats, search: _CutSearch) -> SearchOutcome:
    search.residual = steer(search.family, search.signs, coldness, search.clock, search.rng)
    return _entropy_weights(search)


def _proof_among_a_few(search: _CutSearch) -> SearchOutcome | None:
    """Among the components that the pool fits worst, where pricing is exact."""
    family, clock = search.family, search.clock
    for size in _WITNESS_SIZES:
        if size >= family.size:
            break
        members = np.sort(heaviest_first(-search.residual, size))
        part = family.select(members, clock)
        outcome = solve_by_phase_one(
            part, "simplex", tol=search.tol, clock=clock.aside(), rng=search.rng
        )
        if outcome.farkas is not None:
            own_weights, bound = part.inequality(outcome.farkas)
            weights = np.zeros_like(search.residual)
            weights[np.ix_(members, members)] = own_weights
            evidence = sign_search(weights, members)
            return SearchOutcome(farkas=family.farkas(weights, bound, evidence))
    return None


def _column_generation(search: _CutSearch) -> SearchOutcome:
    family, tol, clock = search.family, search.tol, search.clock
    points = np.concatenate([search.in_range, as_pool(search.signs, clock).points])
    master = InteriorMaster(family, without_repeats(points), tol)
    return find_mixture(
        family, master, tol=tol, clock=clock, rng=search.rng, persist=search.persist
    )


STEPS: tuple[SearchStep[_CutSearch, SearchOutcome], ...] = (
    SearchStep(_entropy_weights),
    SearchStep(_least_squares_in_range, when=_CutSearch.has_few_in_range),
    SearchStep(partial(_entropy_after_steering, _POLISH)),
    SearchStep(_proof_among_a_few),
    SearchStep(partial(_entropy_after_steering, _ANNEAL), when=_CutSearch.affords_a_master),
    SearchStep(_column_generation, when=_CutSearch.affords_a_master),
)
