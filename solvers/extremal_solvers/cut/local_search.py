"""Max-Cut by tabu search, from many starts at once."""

import numpy as np

from extremal_solvers.arrays import Floats, Ints, blocks
from extremal_solvers.compiled import Kernel
from extremal_solvers.threads import in_threads

_OPERATIONS_PER_TASK = 4_000_000


def climb(matrix: Floats, starts: Ints, steps: int, rng: np.random.Generator) -> Ints:
    """For each start, the signs with the largest sᵀ Y s met in `steps` single flips."""
    size = len(matrix)
    best = np.array(starts, dtype=np.int8)
    tenures = 1 + rng.integers(size // 10, max(2, size // 3), size=len(best))

    def run(rows: slice) -> None:
        _tabu(matrix, best[rows], steps, tenures[rows])

    in_threads(run, blocks(len(best), _OPERATIONS_PER_TASK // (size * (size + steps))))
    return best * best[:, :1]


@Kernel
def _tabu(matrix: Floats, best: Ints, steps: int, tenures: Ints) -> None:
    size = len(matrix)
    signs, fields, barred_until = np.empty(size), np.empty(size), np.empty(size, dtype=np.int64)
    for start in range(len(best)):
        for j in range(size):
            signs[j], fields[j], barred_until[j] = best[start, j], 0.0, 0
        for i in range(size):
            for j in range(size):
                fields[j] += matrix[i, j] * signs[i]
        behind = 0.0  # How far the walk is below the best that it has seen.
        for step in range(steps):
            flip, most = 0, -np.inf
            for j in range(size):
                gain = -signs[j] * fields[j]
                if gain > most and (barred_until[j] <= step or gain > behind):
                    flip, most = j, gain
            if most == -np.inf:
                break
            signs[flip] = -signs[flip]
            change = 2 * signs[flip]
            for j in range(size):
                fields[j] += matrix[flip, j] * change
            barred_until[flip] = step + 1 + tenures[start]
            behind -= most
            if behind < 0:
                behind = 0.0
                for j in range(size):
                    best[start, j] = signs[j]
