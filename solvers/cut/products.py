"""The two products with a pool of sign vectors, in blocks that stay in cache.

Both involve a symmetric matrix, so only the panels of one triangle are multiplied.
"""

import numpy as np

from solvers.arrays import Floats, Ints, blocks
from solvers.clock import Clock

_BLOCK_ROWS = 2048
_PANEL = 100


def sign_moments(signs: Ints, weights: Floats, clock: Clock | None = None) -> Floats:
    """Σ weight · s sᵀ, in the precision of `weights`."""
    size = signs.shape[1]
    total = np.zeros((size, size))
    for rows in blocks(len(signs), _BLOCK_ROWS):
        if clock is not None:
            clock.check()
        block = signs[rows].astype(weights.dtype)
        weighted = block * weights[rows, None]
        for panel in _panels(size):
            total[panel, panel.start :] += block[:, panel].T @ weighted[:, panel.start :]
    return np.triu(total) + np.triu(total, 1).T


def quadratic_forms(signs: Ints, matrix: Floats, clock: Clock | None = None) -> Floats:
    """sᵀ Y s for every row s, in the precision of the symmetric `matrix`."""
    upper = np.triu(matrix) + np.triu(matrix, 1)
    forms = np.empty(len(signs))
    for rows in blocks(len(signs), _BLOCK_ROWS):
        if clock is not None:
            clock.check()
        block = signs[rows].astype(matrix.dtype)
        product = np.empty_like(block)
        for panel in _panels(len(matrix)):
            np.matmul(block[:, : panel.stop], upper[: panel.stop, panel], out=product[:, panel])
        forms[rows] = np.einsum("ij,ij->i", product, block)
    return forms


def _panels(size: int) -> list[slice]:
    return list(blocks(size, -(-size // max(1, size // _PANEL))))
