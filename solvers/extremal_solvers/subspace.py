"""Points of a product of finite sets that lie in the range of a singular matrix.

If E[z zᵀ] is singular, every point that carries weight lies in its range. Such points are needles
for a local search, but one linear equation finds them by meeting in the middle.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from extremal_solvers.arrays import Floats, Ints, blocks, offsets_of
from extremal_solvers.clock import Clock

_NULL = 1e-11
_LARGEST_HALF = 2**22
_MOST_CANDIDATES = 2**21


def points_in_range(values: Sequence[Floats], moments: Floats, most: int, clock: Clock) -> Ints:
    """Up to `most` rows of indices into `values`. None are sought where that would take long."""
    size = len(values)
    found: list[Ints] = [np.zeros((0, size), dtype=np.int16)]
    eigenvalues, vectors = np.linalg.eigh(moments)
    basis = vectors[:, eigenvalues > _NULL * size]
    rank = basis.shape[1]
    if rank == size:
        return found[0]
    # Pivot on components with few values, so long as they are well conditioned.
    counts = np.array([len(table) for table in values])
    order = scipy.linalg.qr(basis.T / counts, mode="r", pivoting=True)[1]
    pivots = order[:rank]
    expansion = np.linalg.solve(basis[pivots].T, basis.T)  # z = z[pivots] @ expansion
    probe = max(order[rank:], key=lambda j: np.count_nonzero(np.abs(expansion[:, j]) > 1e-6))
    halves = pivots[::2], pivots[1::2]
    shapes = [counts[half].tolist() for half in halves]
    if max(map(math.prod, shapes)) > _LARGEST_HALF:
        return found[0]

    left, right = (
        _all_sums([values[j] * expansion[k, probe] for k, j in enumerate(pivots)][side::2])
        for side in (0, 1)
    )
    left_order, right_order = np.argsort(-left), np.argsort(right)
    left, right = left[left_order], right[right_order]
    slack = 1e-10 * (1 + np.abs(expansion).sum(axis=0).max())
    for value in values[probe]:
        starts = np.searchsorted(right, value - left - slack)
        matches = np.searchsorted(right, value - left + slack) - starts
        ends = offsets_of(matches)
        for part in blocks(min(int(ends[-1]), _MOST_CANDIDATES // counts[probe]), 2**15):
            clock.check()
            serial = np.arange(part.start, part.stop)
            owner = np.searchsorted(ends, serial, side="right") - 1
            chosen = left_order[owner], right_order[starts[owner] + serial - ends[owner]]
            z = np.empty((len(serial), size))
            for half, shape, flat in zip(halves, shapes, chosen, strict=True):
                for j, index in zip(
                    half, np.unravel_index(flat, shape) if shape else (), strict=True
                ):
                    z[:, j] = values[j][index]
            found.append(_on_lattice(z[:, pivots] @ expansion, values, 100 * slack))
            if sum(map(len, found)) > 4 * most:
                break
    points = np.concatenate(found)
    return points[:: max(1, math.ceil(len(points) / most))]


def _all_sums(terms: Sequence[Floats]) -> Floats:
    sums = np.zeros(1)
    for table in terms:
        sums = np.add.outer(sums, table).ravel()
    return sums


def _on_lattice(z: Floats, values: Sequence[Floats], slack: float) -> Ints:
    """The indices of those rows whose every entry is one of its component's increasing values."""
    points = np.zeros(z.shape, dtype=np.int16)
    for j, table in enumerate(values):
        points[:, j] = np.searchsorted((table[1:] + table[:-1]) / 2, z[:, j])
        close = np.abs(table[points[:, j]] - z[:, j]) <= slack
        points, z = points[close], z[close]
    return points
