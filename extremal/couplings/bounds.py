"""The least and greatest correlation of every pair of marginals."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from extremal.couplings.kendall import kendall_bounds
from extremal.marginals.base import MarginalTable
from extremal.marginals.components import Components, Marginals, as_components
from extremal.marginals.continuous import ContinuousTable
from extremal.support import checks
from extremal_solvers.arrays import Floats, Ints, blocks, frozen, offsets_of
from extremal_solvers.clock import Clock
from extremal_solvers.compiled import Kernel
from extremal_solvers.threads import in_threads

# Below this many merge steps, plain Python is done before Numba has loaded.
_INTERPRETED_STEPS = 30_000
_STEPS_PER_TASK = 10_000_000

_known: WeakKeyDictionary[Components, tuple[Floats, Floats]] = WeakKeyDictionary()


def correlation_bounds(marginals: Marginals, *, kind: str = "pearson") -> tuple[Floats, Floats]:
    """The least and the greatest correlation that each pair of marginals can have.

    With standardised quantile functions q, they are ∫ qᵢ(u) qⱼ(1 − u) du and ∫ qᵢ(u) qⱼ(u) du
    (Fréchet–Hoeffding; Kreinin 2016, section 9.5).

    Parameters
    ----------
    marginals
        The J laws: a list, or a dict by name. Each is a `Marginal` or a frozen scipy.stats law.
    kind
        "pearson", "spearman" or "kendall". The same two couplings attain the bounds of each.

    Returns
    -------
    tuple of ndarray
        The lower and the upper bounds. Each is J × J, with 1 on the diagonal.

    Examples
    --------
    >>> import extremal as ex
    >>> lower, upper = ex.correlation_bounds([ex.Poisson(3), ex.Poisson(6)])
    >>> print(f"{lower[0, 1]:.3f} {upper[0, 1]:.3f}")
    -0.944 0.977
    """
    lower, upper = bounds_of(as_components(marginals).of_kind(kind))
    return lower.copy(), upper.copy()


def bounds_of(components: Components, clock: Clock | None = None) -> tuple[Floats, Floats]:
    """Read-only bounds, computed once for a set of components."""
    if components not in _known:
        job = f"The bounds of {len(components):,} marginals"
        checks.fits_in_memory(80.0 * len(components) ** 2, job, "Take fewer at a time.")
        components.check_variances()
        distinct, which = components.distinct
        if components.kind == "kendall":
            lower, upper = kendall_bounds(distinct)
        else:
            lower, upper = _products(distinct, clock or Clock())
        np.fill_diagonal(upper, 1)
        lower, upper = (np.clip(bound, -1, 1)[np.ix_(which, which)] for bound in (lower, upper))
        np.fill_diagonal(lower, 1)
        _known[components] = frozen(lower), frozen(upper)
    return _known[components]


def _products(tables: list[MarginalTable], clock: Clock) -> tuple[Floats, Floats]:
    """The mean product of each pair's scores when they are antimonotone, and when comonotone."""
    lower, upper = np.empty((2, len(tables), len(tables)))
    smooth = {
        k: table.smooth for k, table in enumerate(tables) if isinstance(table, ContinuousTable)
    }
    discrete = [k for k in range(len(tables)) if k not in smooth]
    if discrete:
        gram = _half_products([tables[k] for k in discrete], clock)
        upper[np.ix_(discrete, discrete)] = gram[::2, ::2] + gram[1::2, 1::2]
        lower[np.ix_(discrete, discrete)] = gram[::2, 1::2] + gram[1::2, ::2]
    if smooth:
        vectors, among = (
            np.array([own.vector for own in smooth.values()]),
            np.ix_(list(smooth), list(smooth)),
        )
        upper[among], lower[among] = vectors @ vectors.T, vectors @ vectors[:, ::-1].copy().T
    if smooth and discrete:
        # A discrete score is a sum of steps, and each step meets a tail of the continuous one.
        at = np.concatenate([tables[k].thresholds for k in discrete])
        steps = np.concatenate([tables[k].steps for k in discrete])
        starts = offsets_of([len(tables[k].steps) for k in discrete])[:-1]
        for k, own in smooth.items():
            clock.check()
            upper[k, discrete] = upper[discrete, k] = -np.add.reduceat(
                steps * own.integral(at), starts
            )
            lower[k, discrete] = lower[discrete, k] = np.add.reduceat(
                steps * own.integral(-at), starts
            )
    return lower, upper


def _half_products(tables: list[MarginalTable], clock: Clock) -> Floats:
    """Inner products over (0, ½) of q(u) and of q(1 − u), for every marginal.

    Walking in from each tail keeps probabilities of 1e-20, which 1 − cdf would lose.
    """
    ends, heights = [], []
    for table in tables:
        for levels, scores in (table.below, table.scores), (table.above[::-1], table.scores[::-1]):
            steps = int(np.searchsorted(levels, 0.5))
            ends.append(np.append(levels[1:steps], 0.5))
            heights.append(scores[:steps])
    offsets = offsets_of([len(half) for half in ends])
    flat = np.concatenate(ends), np.concatenate(heights)
    size, steps_per_row = len(ends), int(offsets[-1])
    gram = np.zeros((size, size))
    merge = _merge.interpreted if size * steps_per_row < _INTERPRETED_STEPS else _merge

    def fill(rows: slice) -> None:
        clock.check()
        merge(*flat, offsets, rows.start, rows.stop, gram)

    in_threads(fill, blocks(size, _STEPS_PER_TASK // steps_per_row))
    return gram


@Kernel
def _merge(
    ends: Floats, heights: Floats, offsets: Ints, start: int, stop: int, gram: Floats
) -> None:
    for i in range(start, stop):
        for j in range(i + 1):
            a, b = offsets[i], offsets[j]
            level = total = 0.0
            while level < 0.5:
                end_a, end_b = ends[a], ends[b]
                end = min(end_a, end_b)
                total += (end - level) * heights[a] * heights[b]
                level = end
                a += end_a <= end_b
                b += end_b <= end_a
            gram[i, j] = gram[j, i] = total
