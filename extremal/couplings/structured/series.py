"""Mehler's series for all pairs of many clusters at once."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy

from extremal.couplings.normal.pairs import hermite_coefficients
from extremal.marginals.arrays.laws import LawArray
from extremal.marginals.arrays.listed import ListedLaws
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.kernels import Kernel

#: A series takes the first of these lengths that is enough. The first serves counts up to about
#: |ρ| = 0.5, and the last any pair up to 0.97.
TERMS = (24, 48, 96, 192, 384, 768)


class ClusterSeries(NamedTuple):
    """The correlation Σ aₙ bₙ ρⁿ of each pair of each cluster, up to some number of terms."""

    #: The Hermite coefficients, with a row for each different law.
    coefficients: Floats
    #: Clusters × pairs: the rows of a pair's two laws.
    first: Ints
    second: Ints

    @classmethod
    def of(cls, laws: LawArray, members: Ints, terms: int) -> "ClusterSeries":
        """`members` has a row for each cluster. Its pairs are in the order of `triu_indices`."""
        used, rows = np.unique(laws.which[members], return_inverse=True)
        rows = rows.reshape(members.shape)
        i, j = np.triu_indices(members.shape[1], 1)
        first, second = np.ascontiguousarray(rows[:, i]), np.ascontiguousarray(rows[:, j])
        return cls(_coefficients(laws, used, terms), first, second)

    def at(self, latent: Floats) -> tuple[Floats, Floats]:
        """The sums, and their slopes in ρ."""
        values, slopes = np.empty((2, latent.size))
        pairs = self.first.ravel(), self.second.ravel()
        _sum_series(self.coefficients, *pairs, latent.ravel(), values, slopes)
        return values.reshape(latent.shape), slopes.reshape(latent.shape)

    def remainder(self, latent: Floats) -> Floats:
        """By Cauchy–Schwarz, the terms after N add up to at most |ρ|^(N + 1) · r_a · r_b.

        The squares of all a law's coefficients add up to 1, and r² is the rest of that sum.
        """
        left = np.sqrt(np.maximum(1 - (self.coefficients**2).sum(axis=1), 0))
        power = np.abs(latent) ** (self.coefficients.shape[1] + 1)
        return np.asarray(power * left[self.first] * left[self.second])


def _coefficients(laws: LawArray, used: Ints, terms: int) -> Floats:
    if isinstance(laws.distinct, ListedLaws):
        tables = [laws.distinct.table(law, laws.kind) for law in used.tolist()]
        return np.column_stack(list(itertools.islice(hermite_coefficients(tables), terms)))
    coefficients = np.empty((len(used), terms))
    for rows, _, masses, scores in laws.distinct.tables(used, laws.kind):
        below = np.cumsum(masses[:, :-1], axis=1)
        above = np.cumsum(masses[:, :0:-1], axis=1)[:, ::-1]
        # Padding has no tail, and no step either, so any finite threshold will do there.
        depths = scipy.special.ndtri(np.maximum(np.minimum(below, above), 1e-100))
        thresholds = np.copysign(depths, below - above)
        weights = np.diff(scores, axis=1) * np.exp(-(thresholds**2) / 2) / math.sqrt(2 * math.pi)
        found = np.empty((terms, len(rows)))
        _sum_hermite(thresholds.T.copy(), weights.T.copy(), found)
        coefficients[rows] = found.T
    return coefficients


@Kernel
def _sum_hermite(thresholds: Floats, weights: Floats, found: Floats) -> None:
    """`step_coefficients` in one compiled loop. Each law is a column, so that SIMD can be used."""
    terms, count = found.shape
    roots = np.sqrt(np.arange(terms + 1.0))
    previous, current = np.empty(count), np.empty(count)
    found[:] = 0
    for step in range(len(thresholds)):
        z = thresholds[step]
        previous[:] = 0
        current[:] = weights[step]
        for n in range(terms):
            total, back, scale = found[n], roots[n], 1 / roots[n + 1]
            for law in range(count):
                now = current[law]
                total[law] += now * scale
                current[law] = (z[law] * now - back * previous[law]) * scale
                previous[law] = now


@Kernel
def _sum_series(
    coefficients: Floats, first: Ints, second: Ints, latent: Floats, values: Floats, slopes: Floats
) -> None:
    """By Horner's rule, with no array of the products."""
    for pair in range(len(latent)):
        a, b, rho = coefficients[first[pair]], coefficients[second[pair]], latent[pair]
        value = slope = 0.0
        for n in range(len(a) - 1, -1, -1):
            slope = slope * rho + value
            value = value * rho + a[n] * b[n]
        values[pair] = value * rho
        slopes[pair] = value + slope * rho
