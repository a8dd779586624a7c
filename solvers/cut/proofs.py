"""Quick proofs that K is outside the cut polytope."""

import numpy as np

from solvers.arrays import Floats
from solvers.clock import Clock
from solvers.column_generation import Cutoff
from solvers.cut.family import CutFamily
from solvers.semidefinite import semidefinite_violation


def quick_proof(family: CutFamily, tol: float, clock: Clock) -> Cutoff | None:
    """A proof that not even a matrix within `tol` of the target is inside."""
    for find in semidefinite_violation, _triangle:
        if inequality := find(family.given, clock):
            weights, bound = inequality
            excess = np.vdot(weights, family.moments) - bound
            if excess > tol * np.abs(weights / family.scales).sum():
                return family.cutoff(weights, bound)
    return None


def _triangle(moments: Floats, clock: Clock) -> tuple[Floats, float]:
    """(±sᵢ ± sⱼ ± sₖ)² ≥ 1 for all signs s; this is the one that K breaks most."""
    size, worst, vector = len(moments), -np.inf, np.zeros(len(moments))
    for i in range(size - 2):
        clock.check()
        row, rest = moments[i, i + 1 :], moments[i + 1 :, i + 1 :]
        for sign in 1, -1:
            excess = np.abs(np.add.outer(row, sign * row)) - sign * rest
            excess[np.isnan(excess)] = -np.inf
            np.fill_diagonal(excess, -np.inf)
            j, k = np.unravel_index(np.argmax(excess), excess.shape)
            if excess[j, k] > worst:
                worst, vector = excess[j, k], np.zeros(size)
                vector[i] = -1 if row[j] + sign * row[k] > 0 else 1
                vector[[i + 1 + j, i + 1 + k]] = 1, sign
    weights = -np.outer(vector, vector)
    np.fill_diagonal(weights, 0)
    return weights, 2.0
