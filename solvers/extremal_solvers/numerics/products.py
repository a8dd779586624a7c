"""The two products with a pool of vectors, such as signs, in blocks that stay in cache.

Both involve a symmetric matrix, so only the panels of one triangle are multiplied.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from extremal_solvers.runtime.arrays import Floats, Values, blocks
from extremal_solvers.runtime.clock import BLAS_SPEEDUP, Clock
from extremal_solvers.runtime.threads import in_threads, one_blas_thread

# A block is converted to floats on its own. It trades staying in cache against the cost of a call.
_BLOCK_ROWS = 2048
# Narrower panels waste less work below the diagonal, but BLAS is less efficient on them.
_PANEL = 100
# A smaller product is over before threads would repay their start.
_LEAST_THREADED_OPERATIONS = 5e8
# Fixed, so that the order of the sums, and with it the result, is the same on any number of cores.
_TASKS = 8


def second_moments(points: Values, weights: Floats, clock: Clock | None = None) -> Floats:
    """Σ weight · s sᵀ, in the precision of `weights`."""
    size = points.shape[1]

    def moments(rows: slice) -> Floats:
        block = points[rows].astype(weights.dtype)
        weighted = block * weights[rows, None]
        upper = np.zeros((size, size), weights.dtype)
        for panel in _panels(size):
            onwards = slice(panel.start, size)
            np.matmul(block[:, panel].T, weighted[:, onwards], out=upper[panel, onwards])
        return upper

    total: Floats = _sum_over_blocks(moments, points, clock)
    return np.triu(total) + np.triu(total, 1).T


def quadratic_forms(points: Values, matrix: Floats, clock: Clock | None = None) -> Floats:
    """sᵀ Y s for every row s, in the precision of the symmetric `matrix`."""
    upper = np.triu(matrix) + np.triu(matrix, 1)  # The same form, from one triangle.
    forms = np.empty(len(points))

    def fill(rows: slice) -> float:
        block = points[rows].astype(matrix.dtype)
        product = np.empty_like(block)
        for panel in _panels(len(matrix)):
            np.matmul(block[:, : panel.stop], upper[: panel.stop, panel], out=product[:, panel])
        forms[rows] = np.einsum("ij,ij->i", product, block)
        return 0.0  # The results are in `forms`, so there is nothing to add up.

    _sum_over_blocks(fill, points, clock)
    return forms


def _sum_over_blocks(work: Callable[[slice], Any], points: Values, clock: Clock | None) -> Any:
    """A core for each block beats BLAS's own threads, which leave the conversions to one core."""
    parts = list(blocks(len(points), _BLOCK_ROWS))
    if clock is not None:
        clock.spend(points.size * (points.shape[1] / BLAS_SPEEDUP + 1))

    def add_up(share: list[slice]) -> Any:
        total = np.zeros(())
        for rows in share:
            if clock is not None:
                clock.check()
            total = total + work(rows)
        return total

    if points.size * points.shape[1] < _LEAST_THREADED_OPERATIONS:
        return add_up(parts)
    _keep_blocks_in_the_heap()
    with one_blas_thread():
        return sum(in_threads(add_up, [parts[task::_TASKS] for task in range(_TASKS)]))


@cache
def _keep_blocks_in_the_heap() -> None:
    """Once glibc has freed one large array, it stops handing smaller ones back to the system.

    Otherwise every block's temporaries are mapped afresh, which doubles the time.
    """
    np.empty(2**24, dtype=np.uint8)  # Larger than a block, and within glibc's limit of 32 MB.


def _panels(size: int) -> list[slice]:
    """Slices of nearly equal width that cover the components."""
    count = max(1, size // _PANEL)
    return list(blocks(size, math.ceil(size / count)))
