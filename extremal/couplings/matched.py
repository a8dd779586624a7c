"""A sample that itself has the model's marginals and matrix, as nearly as its size allows.

Each column is filled with its marginal's n quantiles, in the rank order of a random sample. Then
two entries of a column are swapped whenever that brings its correlations nearer to the model's.
"""

import warnings
from collections.abc import Sequence

import numpy as np
import scipy

from extremal.support.correlations import sample_correlation
from extremal_solvers.arrays import Floats, Ints, Values
from extremal_solvers.compiled import Kernel

#: A larger miss of a correlation is warned of. A random sample of 10,000 rows would do as well.
NEAR = 0.01
# Swaps stop at this miss, or when a sweep gains less than this share of the squared misses.
_GOAL, _LEAST_GAIN = 1e-6, 0.02
# Swaps tried in a sweep, for each pair of components; and the most multiplications for all sweeps.
_TRIES_FOR_EACH_PAIR, _LEAST_TRIES, _MOST_WORK = 200, 200_000, 4e9


def matched_sample(
    random: Values,
    quantiles: Values,
    target: Floats,
    is_ranked: bool,
    orders: Sequence[tuple[int, int]],
    rng: np.random.Generator,
) -> Values:
    """`quantiles` rise down each column. The sample keeps Xᵢ ≤ Xⱼ for each pair in `orders`."""
    n, size = random.shape
    # Ties are broken alike in all columns, so that equal values in one row tend to stay equal.
    ranks = np.argsort(np.argsort(random, axis=0, kind="stable"), axis=0)
    sample = np.ascontiguousarray(np.take_along_axis(quantiles, ranks, axis=0), dtype=float)
    scores = scipy.stats.rankdata(sample, axis=0) if is_ranked else sample
    scores = scores - scores.mean(axis=0)
    scores = np.ascontiguousarray(scores / np.maximum(np.linalg.norm(scores, axis=0), 1e-300))
    pairs = np.array(orders, dtype=np.int64).reshape(-1, 2)
    tries = max(_TRIES_FOR_EACH_PAIR * size * (size - 1) // 2, _LEAST_TRIES)
    tries = min(tries, int(_MOST_WORK / size / 10))
    before = np.inf
    for _ in range(int(_MOST_WORK / (tries * size))):
        misses = scores.T @ scores - target
        np.fill_diagonal(misses, 0)
        misfit = (misses**2).sum()
        is_in_order = (sample[:, pairs[:, 0]] <= sample[:, pairs[:, 1]]).all()
        if is_in_order and (np.abs(misses).max() < _GOAL or misfit > (1 - _LEAST_GAIN) * before):
            break
        before = misfit
        columns, rows = rng.integers(size, size=tries), rng.integers(n, size=(tries, 2))
        _swap(sample, scores, misses, pairs, columns, rows)
    return sample.astype(random.dtype)


def warn_unless_near(
    sample: Values, target: Floats, kind: str, orders: Sequence[tuple[int, int]]
) -> None:
    misses = np.abs(sample_correlation(sample, kind) - target)
    # A column that never varies in the sample has no correlations at all.
    miss = float(
        np.where(np.isnan(misses), np.abs(target), misses).max(
            where=~np.eye(len(target), dtype=bool), initial=0
        )
    )
    broken = sum(np.count_nonzero(sample[:, i] > sample[:, j]) for i, j in orders)
    if miss > NEAR or broken:
        breaks = f", and breaks an order between columns {broken:,} times" if broken else ""
        warnings.warn(
            f"The matched sample of {len(sample):,} rows misses a correlation by {miss:.2g}"
            f"{breaks}. More rows would come nearer.",
            stacklevel=4,
        )


@Kernel
def _swap(
    sample: Floats, scores: Floats, misses: Floats, orders: Ints, columns: Ints, rows: Ints
) -> None:
    """Try each swap. It is made if it mends an order, or breaks none and lowers the misfit."""
    for t in range(len(columns)):
        j, a, b = columns[t], rows[t, 0], rows[t, 1]
        rise = scores[b, j] - scores[a, j]
        if rise == 0:
            continue
        breaches = 0
        for low, high in orders:
            if low == j:
                breaches += int(sample[b, j] > sample[a, high]) + int(
                    sample[a, j] > sample[b, high]
                )
                breaches -= int(sample[a, j] > sample[a, high]) + int(
                    sample[b, j] > sample[b, high]
                )
            elif high == j:
                breaches += int(sample[a, low] > sample[b, j]) + int(sample[b, low] > sample[a, j])
                breaches -= int(sample[a, low] > sample[a, j]) + int(sample[b, low] > sample[b, j])
        # Correlation (j, k) moves by d = rise · (s_ak − s_bk), and its squared miss by d(2m + d).
        change = 0.0
        for k in range(scores.shape[1]):
            moved = rise * (scores[a, k] - scores[b, k]) * (k != j)
            change += moved * (2 * misses[j, k] + moved)
        if breaches > 0 or (breaches == 0 and change >= 0):
            continue
        for k in range(scores.shape[1]):
            misses[j, k] += rise * (scores[a, k] - scores[b, k]) * (k != j)
            misses[k, j] = misses[j, k]
        scores[a, j], scores[b, j] = scores[b, j], scores[a, j]
        sample[a, j], sample[b, j] = sample[b, j], sample[a, j]
