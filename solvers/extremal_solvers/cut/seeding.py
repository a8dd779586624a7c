"""A first pool of sign vectors that already has about the right moments.

The signs of a normal vector with correlation sin(πK/2) have E[s sᵀ] = K (Sheppard's formula).
"""

import numpy as np

from extremal_solvers.arrays import Floats, Ints, blocks, distinct_rows
from extremal_solvers.clock import Clock
from extremal_solvers.column_generation import Mixture
from extremal_solvers.compiled import Kernel
from extremal_solvers.cut.family import CutFamily
from extremal_solvers.cut.products import sign_moments
from extremal_solvers.semidefinite import square_root

_OPERATIONS_PER_CALL = 10**8


def draw_signs(latent: Floats, draws: int, clock: Clock, rng: np.random.Generator) -> Ints:
    # Negative eigenvalues are clipped: this is only a start, which the weights then correct.
    factor = square_root(latent).T.astype(np.float32)
    signs = np.empty((draws, len(latent)), dtype=np.int8)
    for rows in blocks(draws, 4096):
        clock.check()
        signs[rows] = rng.standard_normal(signs[rows].shape, dtype=np.float32) @ factor < 0
        signs[rows] = 1 - 2 * signs[rows]
    return signs


def as_pool(signs: Ints, clock: Clock) -> Mixture:
    """The distinct rows, each reflected to start with +1 and weighted by how often it comes."""
    first, group = clock.run(lambda: distinct_rows(np.packbits(signs != signs[:, :1], axis=1)))
    points = signs[first]
    points *= points[:, :1].copy()
    return Mixture(points, np.bincount(group) / len(signs))


def steer(
    family: CutFamily, signs: Ints, coldness: Floats, clock: Clock, rng: np.random.Generator
) -> Floats:
    """Flip signs in place to bring their plain moments towards K, and return what is left over.

    This prices the whole pool at once: a flip is taken when it raises that row's score under the
    current residual, give or take noise that falls with each sweep's `coldness`.
    """
    n, size = signs.shape
    counted = family.specified.astype(np.float32)
    total = sign_moments(signs, np.ones(n, dtype=np.float32), clock)
    excess = (counted * (total - n * family.moments)).astype(np.float32)
    costs = 2 * counted.sum(axis=1)
    for cold in coldness:
        for rows in blocks(n, _OPERATIONS_PER_CALL // size**2):
            clock.check()
            noise = rng.standard_exponential(signs[rows].shape, dtype=np.float32)
            _flip(signs[rows], excess, counted, noise * np.float32(n / cold) - costs)
        clock.record("steering", family.largest(excess) / n, n)
    residual: Floats = excess.astype(float) / n
    return residual


@Kernel.heuristic
def _flip(signs: Ints, excess: Floats, counted: Floats, allowances: Floats) -> None:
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
