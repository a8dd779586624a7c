"""A first pool of lattice points that already has about the right correlations.

Start from a table whose columns have the right marginals, and swap entries within a column to
bring its correlations towards the target, by simulated annealing. Real data often lies in a thin
corner of the attainable set, which pricing alone takes very many rounds to find.
"""

from collections.abc import Sequence

import numpy as np

from extremal_solvers.arrays import Floats, Ints
from extremal_solvers.clock import Clock
from extremal_solvers.compiled import Kernel

_SWEEPS = 300
_FINAL_COLDNESS = 1000


def anneal(
    scores: Sequence[Floats],
    masses: Sequence[Floats],
    target: Floats,
    rows: int,
    clock: Clock,
    rng: np.random.Generator,
) -> Ints:
    """A table of bin indices, `rows` × J."""
    levels = (np.arange(rows) + 0.5) / rows
    points = np.column_stack(
        [rng.permutation(np.searchsorted(np.cumsum(table[:-1]), levels)) for table in masses]
    ).astype(np.int16)
    z = np.column_stack([table[bins] for table, bins in zip(scores, points.T, strict=True)])
    counted = (~np.isnan(target) & ~np.eye(len(target), dtype=bool)).astype(float)
    excess = counted * (z.T @ z - rows * np.nan_to_num(target))
    for sweep, coldness in enumerate(np.geomspace(1, _FINAL_COLDNESS, _SWEEPS)):
        clock.check()
        partners = rng.integers(rows, size=points.shape[::-1])
        allowances = rng.standard_exponential(partners.shape) * rows / coldness
        _sweep(z, points, excess, counted, partners, allowances)
        if sweep % 30 == 0:
            clock.record("annealing", np.abs(excess).max() / rows, rows)
    return points


@Kernel.heuristic
def _sweep(
    z: Floats, points: Ints, excess: Floats, counted: Floats, partners: Ints, allowances: Floats
) -> None:
    """Offer each entry one swap, and take it if ½‖excess‖² rises by less than its allowance."""
    rows, size = z.shape
    for j in range(size):
        for a in range(rows):
            b = partners[j, a]
            shift = z[b, j] - z[a, j]
            if shift == 0:
                continue
            rise = 0.0
            for k in range(size):
                change = shift * (z[a, k] - z[b, k]) * counted[j, k]
                rise += change * (excess[j, k] + change / 2)
            if rise < allowances[j, a]:
                for k in range(size):
                    excess[j, k] += shift * (z[a, k] - z[b, k]) * counted[j, k]
                z[a, j], z[b, j] = z[b, j], z[a, j]
                points[a, j], points[b, j] = points[b, j], points[a, j]
        for k in range(size):
            excess[k, j] = excess[j, k]
