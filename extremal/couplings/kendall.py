"""Kendall's tau-b: the correlation of sign(X − X′) and sign(Y − Y′), for two independent draws."""

import numpy as np

from extremal.errors import InputError
from extremal.marginals.base import MarginalTable
from extremal.marginals.continuous import ContinuousTable
from extremal_solvers.arrays import Floats, Ints, offsets_of
from extremal_solvers.compiled import Kernel

_MOST_PAIR_CELLS = 2e7


def untied(table: MarginalTable) -> float:
    """The chance that two draws differ."""
    if isinstance(table, ContinuousTable):
        return 1.0
    return float(table.probabilities @ (table.below[:-1] + table.above[1:]))


def concordance(cells: Floats) -> float:
    """E[sign · sign] for a joint table of probabilities."""
    lower_rows = np.cumsum(cells, axis=0) - cells
    running = np.cumsum(lower_rows, axis=1)
    return 2 * float(np.vdot(cells, 2 * running - lower_rows - running[:, -1:]))


def cells_of(survival: Floats) -> Floats:
    """A joint table, from P(X ≥ x, Y ≥ y) at each pair of its values."""
    return np.diff(np.diff(survival, axis=0, append=0), axis=1, append=0)


def check_pair_size(first: MarginalTable, second: MarginalTable, pair: str) -> None:
    if len(first.values) * len(second.values) > _MOST_PAIR_CELLS:
        raise InputError(
            f"The exact rank correlation of {pair} is a sum over {len(first.values):,} × "
            f"{len(second.values):,} values, and the limit is {_MOST_PAIR_CELLS:,.0f}. Estimate it "
            "from a sample."
        )


def kendall_bounds(tables: list[MarginalTable]) -> tuple[Floats, Floats]:
    """Concordance is greatest for comonotone draws (Tchen 1980), which are never discordant."""
    differ = np.array(list(map(untied, tables)))
    lower, upper = np.ones((2, len(tables), len(tables)))
    discrete = [k for k, table in enumerate(tables) if not isinstance(table, ContinuousTable)]
    if discrete:
        levels = [side for k in discrete for side in (tables[k].below, tables[k].above[::-1])]
        either = np.zeros((len(levels), len(levels)))
        _either_differs(np.concatenate(levels), offsets_of(list(map(len, levels))), either)
        upper[np.ix_(discrete, discrete)] = either[::2, ::2]
        lower[np.ix_(discrete, discrete)] = either[::2, 1::2]
    both, scale = np.add.outer(differ, differ), np.sqrt(np.outer(differ, differ))
    return (lower - both) / scale, (both - upper) / scale


def mixed_concordance(table: MarginalTable, together: float) -> float:
    """The concordance of X, which has this table, with a continuous Y: (2p − 1) · P(X ≠ X′).

    X is its quantile at a uniform U. Y is its quantile at U with the chance p = `together`, and
    otherwise at 1 − U. Unless X = X′, two comonotone draws are concordant and two antimonotone
    draws are discordant, which gives p² − (1 − p)² = 2p − 1.

    One draw of each kind adds nothing. As Y has no ties, sign(Y − Y′) is then ±sign(U + U′ − 1).
    Swapping U and U′ keeps that sign and reverses sign(X − X′), so their product has mean zero.
    """
    return (2 * together - 1) * untied(table)


@Kernel
def _either_differs(levels: Floats, offsets: Ints, out: Floats) -> None:
    """The chance that some level of either list lies between two uniform numbers."""
    for i in range(len(out)):
        for j in range(i + 1):
            a, b = offsets[i] + 1, offsets[j] + 1
            level = total = 0.0
            while level < 1:
                end_a, end_b = levels[a], levels[b]
                end = min(end_a, end_b)
                total += (end - level) * (1 - end + level)
                level = end
                a += end_a <= end_b
                b += end_b <= end_a
            out[i, j] = out[j, i] = total
