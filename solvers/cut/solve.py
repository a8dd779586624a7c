"""Find a mixture of sign vectors with given moments, or prove that there is none."""

import numpy as np

from solvers.clock import Clock
from solvers.column_generation import Mixture, Outcome, approach, generate_columns
from solvers.cut.entropy import entropy_weights
from solvers.cut.family import CutFamily, sign_moments
from solvers.cut.proofs import quick_proof
from solvers.cut.seeding import seed_pool
from solvers.interior_master import MAX_ROWS, InteriorMaster
from solvers.simplex_master import SimplexMaster

# The largest master that is worth its time when another family is waiting.
_SCREENING_ROWS = 700


def solve_cut(
    family: CutFamily,
    *,
    basic: bool,
    persist: bool,
    tol: float,
    clock: Clock,
    rng: np.random.Generator,
) -> Outcome:
    """`basic` asks for a basic solution. Without `persist`, hard targets are given up early."""
    if cutoff := quick_proof(family, tol, clock):
        return Outcome(cutoff=cutoff)
    rows = len(family.target)
    if not basic:
        for draws in 4 * rows + 200, 12 * rows + 200:
            pool = seed_pool(family.latent, draws, clock, rng)
            outcome = entropy_weights(family, pool, tol=tol, clock=clock)
            if outcome.error <= tol:
                return outcome
        if rows > (MAX_ROWS if persist else _SCREENING_ROWS):
            return outcome
    points = seed_pool(family.latent, 3 * rows + 1, clock, rng).points
    master = SimplexMaster(family, points) if basic else InteriorMaster(family, points, tol)
    return generate_columns(family, master, tol=tol, clock=clock, rng=rng, persist=persist)


def nearest_cut(family: CutFamily, clock: Clock, rng: np.random.Generator) -> Mixture:
    """The mixture whose scaled moments are nearest the target's, in least squares."""
    rows = len(family.target)
    pool = seed_pool(family.latent, min(3 * rows + 200, 10**6), clock, rng)
    if rows > MAX_ROWS:
        return pool

    def distance(mixture: Mixture) -> float:
        residual = sign_moments(mixture.points, mixture.weights) - family.moments
        return float(np.linalg.norm((residual * family.scales)[family.pairs]))

    master = InteriorMaster(family, pool.points, 1e-10, squared=2 * family.scales[family.pairs])
    return approach(family, master, distance, clock=clock, rng=rng)
