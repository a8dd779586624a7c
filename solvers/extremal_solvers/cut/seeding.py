"""A first pool of sign vectors that already has about the right moments.

The signs of a normal vector with correlation sin(πK/2) have E[s sᵀ] = K (Sheppard's formula).
"""

import numpy as np

from extremal_solvers.cut.family import CutFamily
from extremal_solvers.masters.columns import Mixture
from extremal_solvers.numerics.products import second_moments
from extremal_solvers.numerics.semidefinite import square_root
from extremal_solvers.runtime.arrays import Floats, Ints, blocks, distinct_rows
from extremal_solvers.runtime.clock import Clock
from extremal_solvers.runtime.kernels import Kernel

# Work between looks at the clock. The blocks also keep the arrays of random numbers small.
_OPERATIONS_PER_CALL = 10**8
_DRAWS_PER_BLOCK = 4096


def draw_signs(latent: Floats, draws: int, clock: Clock, rng: np.random.Generator) -> Ints:
    """The signs of normal vectors with the correlation `latent`, a row for each."""
    # Negative eigenvalues are clipped: this is only a start, which the weights then correct.
    factor = square_root(latent).T.astype(np.float32)
    signs = np.empty((draws, len(latent)), dtype=np.int8)
    for rows in blocks(draws, _DRAWS_PER_BLOCK):
        clock.check()
        normals = rng.standard_normal(signs[rows].shape, dtype=np.float32) @ factor
        negative = (normals < 0).astype(np.int8)
        signs[rows] = 1 - 2 * negative
    return signs


def as_pool(signs: Ints, clock: Clock) -> Mixture:
    """The distinct rows, each reflected to start with +1 and weighted by how often it comes."""

    def group_rows() -> tuple[Ints, Ints]:
        differs_from_first = signs != signs[:, :1]  # The same for a row and its reflection.
        return distinct_rows(np.packbits(differs_from_first, axis=1))

    first, group = clock.run(group_rows)
    points = signs[first]
    points *= points[:, :1].copy()
    return Mixture(points, np.bincount(group) / len(signs))


def steer(
    family: CutFamily, signs: Ints, coldness: Floats, clock: Clock, rng: np.random.Generator
) -> Floats:
    """Flip signs in place to bring their plain moments towards K, and return what is left over.

    This is simulated annealing, with one sweep over all the signs for each `coldness`. The n rows
    have the excess X = Σ s sᵀ − n K, and the energy is half the sum of X² over the specified pairs.
    Flipping sⱼ in one row raises that by 2 mⱼ − 2 sⱼ (X s)ⱼ, where mⱼ counts the specified pairs of
    j. The flip is taken if the rise is below an exponential variable with the mean n / coldness,
    which is Metropolis's rule.
    """
    n, size = signs.shape
    counted = family.specified.astype(np.float32)
    total = second_moments(signs, np.ones(n, dtype=np.float32), clock)
    excess = (counted * (total - n * family.moments)).astype(np.float32)
    fixed_rises = 2 * counted.sum(axis=1)
    for cold in coldness:
        temperature = np.float32(n / cold)
        for rows in blocks(n, _OPERATIONS_PER_CALL // size**2):
            clock.check()
            noise = rng.standard_exponential(signs[rows].shape, dtype=np.float32)
            _flip(signs[rows], excess, counted, noise * temperature - fixed_rises)
        clock.spend(signs.size * size)
        clock.record("steering", family.largest(excess) / n, n)
    residual: Floats = excess.astype(float) / n
    return residual


@Kernel.heuristic
def _flip(signs: Ints, excess: Floats, counted: Floats, allowances: Floats) -> None:
    """Flip each sign for which −2 sⱼ (X s)ⱼ is below its allowance, and keep X up to date."""
    size = len(excess)
    row = np.empty(size, dtype=np.float32)
    for a in range(len(signs)):
        for k in range(size):
            row[k] = signs[a, k]
        for j in range(size):
            field = np.float32(0)
            for k in range(size):
                field += excess[j, k] * row[k]
            if -2 * row[j] * field < allowances[a, j]:
                for k in range(size):
                    excess[j, k] -= 2 * row[j] * row[k] * counted[j, k]
                    excess[k, j] = excess[j, k]
                row[j] = -row[j]
                signs[a, j] = -signs[a, j]
