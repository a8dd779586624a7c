"""Find a mixture of sign vectors with given moments, or prove that there is none."""

import numpy as np

from solvers.clock import Clock
from solvers.column_generation import Outcome, generate_columns
from solvers.cut.entropy import entropy_weights
from solvers.cut.family import CutFamily
from solvers.cut.proofs import quick_proof
from solvers.cut.seeding import seed_pool
from solvers.simplex_master import SimplexMaster


def solve_cut(
    family: CutFamily, *, basic: bool, tol: float, clock: Clock, rng: np.random.Generator
) -> Outcome:
    """`basic` asks for a basic solution, from the simplex method throughout."""
    if cutoff := quick_proof(family, tol):
        return Outcome(cutoff=cutoff)
    rows = len(family.target)
    if not basic:
        for draws in 4 * rows + 200, 12 * rows + 200:
            pool = seed_pool(family.moments, draws, clock, rng)
            outcome = entropy_weights(family, pool, tol=tol, clock=clock)
            if outcome.error <= tol:
                return outcome
    master = SimplexMaster(family, seed_pool(family.moments, 3 * rows + 1, clock, rng).points)
    return generate_columns(family, master, tol=tol, clock=clock, rng=rng)
