"""The features whose means the weights of a pool must meet.

A bin's feature is each row's share in it. A pair's is the product of its scores, which are the
standardised values or ranks. A pair with gaps is standardised afresh in the rows that have both, so
its correlation is no mean of a product. Its feature is the correlation's influence function.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from extremal.couplings.pool.cells import Cells, Ranges
from extremal.data.imitation.bins import Bins
from extremal.marginals.base import MarginalTable
from extremal_solvers.numerics.products import quadratic_forms, second_moments
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, blocks, offsets_of
from extremal_solvers.runtime.kernels import Kernel
from extremal_solvers.runtime.threads import in_threads

# The marginals come first: their ridge is this share of the matrix's, within these bounds.
# With less, the rounding of single precision would take over.
_MARGINALS_FIRST, _MARGINAL_RIDGES = 0.01, (0.01, 1.0)
# The features' covariance is the dual's Hessian. It is estimated with this many multiplications,
# about two seconds, if that leaves so many rows for each feature.
_HESSIAN_WORK, _LEAST_ROWS_EACH, _MOST_ROWS_EACH = 2e11, 3, 40
# A pair that is given in this share of the rows counts as complete. The others' features are
# listed, up to this many numbers.
_NEARLY_ALL, _MOST_LISTED = 0.97, 60_000_000
# A bin that is this near its mass is no reason to go on, nor to give up on the matrix.
_SLIGHT_MASS = 1e-4
# Below this ridge, only the last digits of the matrix are left to gain.
_LAST_RIDGES = 1e-4
_ROWS_AT_ONCE = 2048
# Trusting smaller eigenvalues of the scores' matrix would give huge steps where it is singular.
_LEAST_EIGENVALUE = 0.02


class PoolFeatures:
    """A vector of them has an entry for each bin, and then for each pair that is specified."""

    def __init__(
        self,
        cells: Cells,
        prior: Floats,
        table: Floats,
        bins: Sequence[Bins],
        is_specified: Mask,
        kind: str,
    ) -> None:
        is_given = np.column_stack([cells.is_given(j) for j in range(len(bins))])
        first, second = np.nonzero(np.triu(is_specified, 1))
        in_table = (~np.isnan(table)).astype(np.float32)
        shares = (in_table.T @ in_table)[first, second] / len(table)
        order = np.argsort(-shares, kind="stable")
        with_gaps = min(int(np.count_nonzero(shares < _NEARLY_ALL)), _MOST_LISTED // len(prior))
        plain, listed = np.split(order, [len(order) - with_gaps])
        self.pairs = first[order], second[order]

        self._members, places = np.unique([first[plain], second[plain]], return_inverse=True)
        self._plain = tuple(places.reshape(2, -1))
        self._scores = np.zeros((len(prior), max(len(self._members), 1)), np.float32)
        for scores, j in zip(self._scores.T, self._members, strict=False):
            own = cells.ranges[j]
            means = own.laws @ _scores_by(table[:, j], kind)(own.values)
            scores[:] = means[cells.codes[:, j]] * is_given[:, j]
        self._influences = np.empty((len(listed), len(prior)), np.float32)
        for influence, j, k in zip(self._influences, first[listed], second[listed], strict=True):
            influence[:] = _influence(cells, table, [j, k], kind) * (
                is_given[:, j] & is_given[:, k]
            )
        # How far a feature's mean moves when its pair's correlation does by one.
        self._slopes = shares[order].astype(float)

        # All the components' ranges end to end, and one more for a gap, which is in no bin.
        starts = offsets_of([len(own.first) for own in cells.ranges])
        codes = np.where(is_given, cells.codes + starts[:-1], starts[-1])
        self._codes = np.ascontiguousarray(codes, np.uint32)
        in_bins = [_shares_in_bins(*pair) for pair in zip(cells.ranges, bins, strict=True)]
        self._in_bins = scipy.sparse.block_diag([*in_bins, np.zeros((1, 0))], format="csr")
        given = [1 if k < 0 else bins[k].shares[bins[k].lows == 0].sum() for k in cells.flags]
        masses = np.concatenate([own.shares * p for own, p in zip(bins, given, strict=True)])
        is_held = self._bin_masses(prior) > 0
        self._in_bins, self._masses = self._in_bins[:, is_held], masses[is_held]

        self.target: Floats = np.zeros(len(self._masses) + len(self._slopes))
        self.steps = 0
        self._hessian, self._ridge = self._covariance(prior), 0.0
        self._factor: Any = None
        self._eigenvalues, self._vectors = np.linalg.eigh(second_moments(self._scores, prior))

    def measure(self, weights: Floats, misses: Floats) -> tuple[float, float]:
        """The largest and the typical miss, of the bins' masses and of the pairs."""
        excess = np.abs(self._bin_masses(weights) - self._masses) - _SLIGHT_MASS
        every = np.append(excess.clip(0), misses)
        return float(np.abs(every).max()), float(np.sqrt(np.mean(every**2)))

    def aim(self, weights: Floats, misses: Floats, ridge: float) -> Floats:
        """Set the target so as to undo the misses. Return each feature's ridge."""
        of_bins = np.clip(ridge, *_MARGINAL_RIDGES) * _MARGINALS_FIRST * self._masses
        ridges = np.append(of_bins, ridge * self._slopes)
        if self._hessian is not None and ridge != self._ridge:
            matrix = self._hessian + np.diag(ridges)
            self._factor = scipy.linalg.cho_factor(matrix, overwrite_a=True, check_finite=False)
        self._ridge, means = ridge, self.means(weights)
        excess = np.append(means[: len(self._masses)] - self._masses, misses * self._slopes)
        if ridge < _LAST_RIDGES and np.abs(misses).max(initial=0) < _SLIGHT_MASS:
            # A bin that is still off comes nearer only slowly, and would keep the pairs moving.
            excess[: len(self._masses)] = 0
        if self._hessian is not None:
            # What no change of the weights can reach would only send the dual off to infinity.
            excess = self._hessian @ self.first_guess(excess) - self._floor * self.first_guess(
                excess
            )
        self.target = means - excess
        return ridges

    def _covariance(self, weights: Floats) -> Floats | None:
        size = len(self.target)
        count = int(min(_HESSIAN_WORK / size**2, _MOST_ROWS_EACH * size, len(weights)))
        if count < min(_LEAST_ROWS_EACH * size, len(weights)) or size**3 > _HESSIAN_WORK:
            return None
        # The rows are in no order, so the first are a random sample.
        shares, means = weights[:count] / weights[:count].sum(), self.means(weights)

        def of_part(part: slice) -> Floats:
            total = np.zeros((size, size), np.float32)
            for rows in list(blocks(count, _ROWS_AT_ONCE))[part]:
                block = self._of_rows(rows) - means.astype(np.float32)
                block *= np.sqrt(shares[rows, None]).astype(np.float32)
                total += block.T @ block
            return total

        halves = in_threads(of_part, [slice(0, None, 2), slice(1, None, 2)])
        covariance = halves[0].astype(float) + halves[1]
        # A direction in which the sample never varies may do so in a row that it lacks. The second
        # term covers the rounding of single precision.
        unseen = (1 - count / len(weights)) / count
        self._floor = unseen + 1e-5 * (np.diag(covariance) + 1 / count)
        return np.asarray(covariance + np.diag(self._floor))

    def _of_rows(self, rows: slice) -> Floats:
        codes, scores = self._codes[rows], self._scores[rows]
        starts = np.arange(0, codes.size + 1, codes.shape[1])
        shape = len(codes), self._in_bins.shape[0]
        in_ranges = scipy.sparse.csr_array((np.ones(codes.size), codes.ravel(), starts), shape)
        in_bins = (in_ranges @ self._in_bins).astype(np.float32).toarray()
        products = scores[:, self._plain[0]] * scores[:, self._plain[1]]
        return np.hstack([in_bins, products, self._influences[:, rows].T])

    def _parts(self, vector: Floats) -> list[Floats]:
        """Those of the bins, of the products, and of the influences."""
        return np.split(vector, np.cumsum([len(self._masses), len(self._plain[0])]))

    def _matrix(self, of_pairs: Floats) -> Floats:
        """The symmetric Y for which sᵀ Y s is the sum over the pairs."""
        upper = np.zeros((self._scores.shape[1],) * 2, of_pairs.dtype)
        upper[self._plain] = of_pairs / 2
        return upper + upper.T

    def _bin_masses(self, weights: Floats) -> Floats:
        masses = np.zeros(self._in_bins.shape[0])
        _scatter(self._codes, weights.astype(float), masses)
        return np.asarray(masses @ self._in_bins)

    def means(self, weights: Floats) -> Floats:
        products = second_moments(self._scores, weights)[self._plain]
        influences = np.zeros(len(self._influences))
        _add_means(self._influences, weights, influences)
        return np.concatenate([self._bin_masses(weights), products, influences])

    def scores(self, direction: Floats) -> Floats:
        of_bins, of_products, of_influences = self._parts(direction)
        scores = quadratic_forms(self._scores, self._matrix(of_products))
        _gather(self._codes, self._in_bins @ of_bins.astype(float), scores)
        return np.asarray(scores + of_influences.astype(np.float32) @ self._influences)

    def first_guess(self, gradient: Floats) -> Floats:
        if self._factor is not None:
            return np.asarray(scipy.linalg.cho_solve(self._factor, gradient, check_finite=False))
        # As if the bins were independent, and the scores were normal.
        of_bins, of_products, of_influences = self._parts(gradient)
        eigenvalues, vectors = np.maximum(self._eigenvalues, _LEAST_EIGENVALUE), self._vectors
        turned = vectors.T @ self._matrix(2 * of_products) @ vectors
        turned /= np.outer(eigenvalues, eigenvalues) + self._ridge
        of_products = (vectors @ turned @ vectors.T)[self._plain]
        of_influences = of_influences / self._slopes[len(of_products) :]
        return np.concatenate([of_bins / self._masses, of_products, of_influences])

    def allowed(self, direction: Floats) -> Floats:
        return direction

    def largest(self, residual: Floats) -> float:
        return float(np.abs(residual / np.append(np.ones(len(self._masses)), self._slopes)).max())

    def record(self, error: float) -> None:
        self.steps += 1


def _scores_by(column: Floats, kind: str) -> Callable[[Floats], Floats]:
    """The standardised values or ranks of any points, by the law of a column of the table."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    table = MarginalTable(values, counts / counts.sum(), 0, ranked=kind != "pearson")
    return lambda points: np.interp(points, values, table.scores)


def _influence(cells: Cells, table: Floats, pair: list[int], kind: str) -> Floats:
    """ab − ρ(a² + b²)/2 for each row: how it moves the correlation ρ of the scores a, b."""
    rows = table[:, pair]
    rows = rows[~np.isnan(rows).any(axis=1)]
    scorers = [_scores_by(column, kind) for column in rows.T]
    rho = np.mean(scorers[0](rows[:, 0]) * scorers[1](rows[:, 1]))
    products, squares = np.ones(len(cells.codes)), np.zeros(len(cells.codes))
    for j, scorer in zip(pair, scorers, strict=True):
        ranges, codes = cells.ranges[j], cells.codes[:, j]
        scores = scorer(ranges.values)
        products *= (ranges.laws @ scores)[codes]
        squares += (ranges.laws @ scores**2)[codes]
    return np.asarray(products - rho * squares / 2)


def _shares_in_bins(ranges: Ranges, bins: Bins) -> Any:
    """Ranges × bins, sparse."""
    size = len(ranges.values)
    places = np.arange(size), bins.numbers(ranges.values)
    return ranges.laws @ scipy.sparse.csr_array((np.ones(size), places), (size, len(bins.starts)))


@Kernel
def _scatter(codes: Ints, weights: Floats, masses: Floats) -> None:
    for row in range(len(codes)):
        for j in range(codes.shape[1]):
            masses[codes[row, j]] += weights[row]


@Kernel.heuristic
def _gather(codes: Ints, table: Floats, scores: Floats) -> None:
    for row in range(len(codes)):
        total = 0.0
        for j in range(codes.shape[1]):
            total += table[codes[row, j]]
        scores[row] += total


@Kernel.heuristic
def _add_means(features: Floats, weights: Floats, means: Floats) -> None:
    """In the precision of the weights, with no copy of the features."""
    for k in range(len(features)):
        total = weights[0] * 0
        for row in range(len(weights)):
            total += features[k, row] * weights[row]
        means[k] += total
