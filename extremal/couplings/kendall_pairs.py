"""Kendall's tau-b of two marginals as a function of their latent normal correlation ρ.

The sign of the difference of two draws is a function of two normal variables. With its Hermite
coefficients Aₘₙ, Mehler's series is Σ Aₘₙ Bₘₙ ρ^(m+n). Near ρ = ±1 that would take too many terms,
and the pair's joint table is summed instead.
"""

import math

import numpy as np
import scipy

from extremal.copulas.normal_pair import normal_copula
from extremal.couplings.bounds import bounds_of
from extremal.couplings.kendall import cells_of, concordance, untied
from extremal.couplings.normal_pairs import LatentPairs
from extremal.errors import SolverError
from extremal.marginals.base import MarginalTable
from extremal.marginals.components import Components
from extremal.marginals.continuous import ContinuousTable
from extremal_solvers.arrays import Floats, Ints, blocks
from extremal_solvers.clock import Clock

_ACCURACY = 1e-12
_DEGREES = (16, 32, 64, 128, 256, 1024)
_MOST_CELLS = 4e6
# A table this small is summed sooner than a series of the highest degree.
_FEW_CELLS = 5000


class KendallPairs(LatentPairs):
    def __init__(self, components: Components, clock: Clock) -> None:
        super().__init__(components, clock)
        self._is_smooth = np.array([isinstance(table, ContinuousTable) for table in self._tables])
        self._sizes = np.array([len(table.values) for table in self._tables])
        self._known: dict[tuple[int, int], Floats] = {}

    def correlations(self, first: Ints, second: Ints, latent: Floats) -> tuple[Floats, Floats]:
        a, b = self._which[first], self._which[second]
        values = np.arcsin(latent) * 2 / np.pi
        slopes = 2 / np.pi / np.sqrt(np.maximum(1 - latent**2, 1e-300))
        todo = np.flatnonzero(~(self._is_smooth[a] & self._is_smooth[b]))
        for degree in _DEGREES:
            enough = np.abs(latent[todo]) ** degree <= _ACCURACY
            if degree == _DEGREES[-1]:
                enough &= self._sizes[a[todo]] * self._sizes[b[todo]] > _FEW_CELLS
            done, todo = todo[enough], todo[~enough]
            for part in (done[part] for part in blocks(len(done), 2**20 // degree**2)):
                values[part], slopes[part] = self._series(a[part], b[part], latent[part], degree)
        lower, upper = bounds_of(self._components, self._clock)
        for k in todo:
            self._clock.check()
            if abs(rho := latent[k]) >= 1:
                values[k] = (upper if rho > 0 else lower)[first[k], second[k]]
                continue
            pair, step = (
                (self._tables[a[k]], self._tables[b[k]]),
                math.copysign(1e-4, rho) * (1 - abs(rho)),
            )
            values[k] = _summed(*pair, rho)
            slopes[k] = (values[k] - _summed(*pair, rho - step)) / step
        return values, slopes

    def _series(self, a: Ints, b: Ints, rho: Floats, degree: int) -> tuple[Floats, Floats]:
        self._clock.check()
        for k in {*a, *b}:
            if (k, degree) not in self._known:
                self._known[k, degree] = _coefficients(self._tables[k], degree)
        ours, theirs = (np.array([self._known[k, degree] for k in side]) for side in (a, b))
        counts = (np.arange(1, degree) + 1) // 2
        series = np.add.reduceat(ours * theirs, np.cumsum(counts) - counts, axis=1)
        series *= np.vander(rho, degree - 1, increasing=True)
        return rho * series.sum(axis=1), series @ np.arange(1.0, degree)


def _coefficients(table: MarginalTable, degree: int) -> Floats:
    """√2·Aₘₙ for m > n, by m + n from 1 up to below `degree`. A is antisymmetric."""
    matrix = np.zeros((degree, degree))
    if isinstance(table, ContinuousTable):
        # The trapezoidal rule is exact for so smooth an integrand.
        z, step = np.linspace(-9, 9, 1441, retstep=True)
        integrals = _hermite_integrals(z, degree + 1)
        densities = -integrals[1:] * np.sqrt(np.arange(1, degree + 1))[:, None]
        integrals[0] -= 0.5
        matrix = 2 * step * densities @ integrals[:-1].T
    else:
        edges = np.concatenate([[-40], table.thresholds, [40]])
        for part in blocks(len(edges) - 1, 2**22 // degree):
            integrals = _hermite_integrals(edges[part.start : part.stop + 1], degree)
            integrals[0] -= 0.5
            matrix += np.diff(integrals) @ (integrals[:, :-1] + integrals[:, 1:]).T
    total, n = np.nonzero(np.arange(degree)[:, None] > 2 * np.arange(degree))
    return np.asarray(matrix[total - n, n] * math.sqrt(2 / untied(table)))


def _hermite_integrals(z: Floats, count: int) -> Floats:
    """∫ hₙ φ up to each z, for the first `count` orthonormal Hermite polynomials."""
    rows = np.empty((count, len(z)))
    rows[0] = scipy.special.ndtr(z)
    before, now = np.zeros(len(z)), np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    for n in range(1, count):
        rows[n] = -now / math.sqrt(n)
        before, now = now, (z * now - math.sqrt(n - 1) * before) / math.sqrt(n)
    return rows


def _summed(first: MarginalTable, second: MarginalTable, rho: float) -> float:
    if isinstance(second, ContinuousTable):
        first, second = second, first
    if isinstance(first, ContinuousTable):
        return _beside_continuous(second, rho) / math.sqrt(untied(second))
    _check_size(len(first.values) * len(second.values))
    s, t = np.broadcast_arrays(first.above[:-1, None], second.above[:-1])
    return concordance(cells_of(normal_copula(s, t, rho))) / math.sqrt(
        untied(first) * untied(second)
    )


def _beside_continuous(table: MarginalTable, rho: float) -> float:
    """2·E[sign(X − X′); Y > Y′], by quadrature over the normal score x of the continuous X."""
    size, spread, steps = abs(rho), math.sqrt((1 - rho) * (1 + rho)), table.thresholds
    near = np.unique(np.round(steps[:, None] / size / spread) + np.arange(-9, 10)) * spread
    edges = np.union1d(np.linspace(-9, 9, 73), near[np.abs(near) < 9])
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + half * (nodes + 1)).reshape(-1, 1)
    _check_size(len(x) * len(steps))
    masses = (half * weights).ravel() * np.exp(-(x[:, 0] ** 2) / 2) / math.sqrt(2 * math.pi)
    given_x = np.diff(scipy.special.ndtr((steps - size * x) / spread), append=1)
    u, v = np.broadcast_arrays(scipy.special.ndtr(x), table.below[1:-1])
    return math.copysign(
        2 * masses @ (given_x * (2 * normal_copula(u, v, size) - v)).sum(axis=1), rho
    )


def _check_size(cells: int) -> None:
    if cells > _MOST_CELLS:
        raise SolverError(
            "Kendall's tau cannot be computed for such wide counts with a latent correlation "
            "beyond ±0.97. Use kind='spearman'."
        )
