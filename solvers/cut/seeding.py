"""A first pool of sign vectors that already has about the right moments.

The signs of a normal vector with correlation sin(πK/2) have E[s sᵀ] = K (Sheppard's formula).
"""

import numpy as np

from solvers.arrays import Floats, blocks, distinct_rows
from solvers.clock import Clock
from solvers.column_generation import Mixture


def seed_pool(latent: Floats, draws: int, clock: Clock, rng: np.random.Generator) -> Mixture:
    """Distinct draws, weighted by how often each came up."""
    eigenvalues, vectors = np.linalg.eigh(latent)
    # Negative eigenvalues are clipped: this is only a start, which the weights then correct.
    factor = (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T.astype(np.float32)
    opposed = np.empty((draws, len(latent)), dtype=np.int8)
    for rows in blocks(draws, 4096):
        clock.check()
        negative = rng.standard_normal(opposed[rows].shape, dtype=np.float32) @ factor < 0
        opposed[rows] = negative != negative[:, :1]
    first, group = distinct_rows(np.packbits(opposed, axis=1))
    return Mixture(1 - 2 * opposed[first], np.bincount(group) / draws)
