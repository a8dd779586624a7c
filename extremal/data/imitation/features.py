"""What the weights of a pool must meet: each row's share in each bin, and its scores' products."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from extremal.couplings.pool.cells import Cells, Ranges
from extremal.data.imitation.bins import Bins
from extremal_solvers.numerics.products import quadratic_forms, second_moments
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, blocks, offsets_of
from extremal_solvers.runtime.kernels import Kernel

# The marginals come first: their ridge is this share of the matrix's.
_MARGINALS_FIRST = 0.01
# The features' covariance is the dual's Hessian. It is estimated with this many multiplications,
# about two seconds, if that leaves so many rows for each feature.
_HESSIAN_WORK, _LEAST_ROWS_EACH, _MOST_ROWS_EACH = 2e11, 3, 40
_ROWS_AT_ONCE = 2048
# Trusting smaller eigenvalues of the scores' matrix would give huge steps where it is singular.
_LEAST_EIGENVALUE = 0.02


class PoolFeatures:
    """A vector of them has an entry for each bin, and then for each pair that is specified."""

    def __init__(
        self, cells: Cells, prior: Floats, bins: Sequence[Bins], is_specified: Mask, kind: str
    ) -> None:
        is_given = np.column_stack([cells.is_given(j) for j in range(len(bins))])
        scores = cells.scores(prior, kind)
        lengths = np.sqrt(prior @ scores**2)
        varies = lengths > 1e-9
        self._scores = np.ascontiguousarray(scores / np.where(varies, lengths, np.inf), np.float32)
        # How far a pair's mean product moves when its correlation does by one.
        squares = (self._scores.T**2 * prior.astype(np.float32)) @ is_given
        slopes = np.sqrt(squares * squares.T).astype(float)
        self.pairs = np.nonzero(np.triu(is_specified & (slopes > 0), 1))
        self._slopes = slopes[self.pairs]

        # All the components' ranges end to end, and one more for a gap, which is in no bin.
        starts = offsets_of([len(own.first) for own in cells.ranges])
        codes = np.where(is_given, cells.codes + starts[:-1], starts[-1])
        self._codes = np.ascontiguousarray(codes, np.uint32)
        shares = [_shares_in_bins(*pair) for pair in zip(cells.ranges, bins, strict=True)]
        self._in_bins = scipy.sparse.block_diag([*shares, np.zeros((1, 0))], format="csr")
        given = [1 if k < 0 else bins[k].shares[bins[k].lows == 0].sum() for k in cells.flags]
        masses = np.concatenate([own.shares * p for own, p in zip(bins, given, strict=True)])
        is_held = self._bin_masses(prior) > 0
        self._in_bins, self._masses = self._in_bins[:, is_held], masses[is_held]

        self.target = np.zeros(len(self._masses) + len(self._slopes))
        self.steps = 0
        self._hessian, self._ridge = self._covariance(prior), 0.0
        self._factor: Any = None
        self._eigenvalues, self._vectors = np.linalg.eigh(second_moments(self._scores, prior))

    def aim(self, weights: Floats, misses: Floats) -> tuple[float, float]:
        """Set the target so as to undo the pairs' misses. Return the largest miss, and the typical."""
        masses, products = self._parts(self.means(weights))
        self.target = np.append(self._masses, products - misses * self._slopes)
        every = np.append(masses - self._masses, misses)
        return float(np.abs(every).max()), float(np.sqrt(np.mean(every**2)))

    def with_ridge(self, ridge: float) -> Floats:
        """Each feature's own, which `first_guess` allows for from now on."""
        ridges = ridge * np.append(_MARGINALS_FIRST * self._masses, np.ones(len(self._slopes)))
        if self._hessian is not None and ridge != self._ridge:
            matrix = self._hessian + np.diag(ridges)
            self._factor = scipy.linalg.cho_factor(matrix, overwrite_a=True, check_finite=False)
        self._ridge = ridge
        return ridges

    def _covariance(self, weights: Floats) -> Floats | None:
        size = len(self.target)
        count = int(min(_HESSIAN_WORK / size**2, _MOST_ROWS_EACH * size, len(weights)))
        if count < min(_LEAST_ROWS_EACH * size, len(weights)) or size**3 > _HESSIAN_WORK:
            return None
        # The rows are in no order, so the first are a random sample.
        shares, means = weights[:count] / weights[:count].sum(), self.means(weights)
        covariance = np.zeros((size, size))
        for rows in blocks(count, _ROWS_AT_ONCE):
            block = self._of_rows(rows) - means.astype(np.float32)
            block *= np.sqrt(shares[rows, None]).astype(np.float32)
            covariance += block.T @ block
        # A direction in which the sample never varies may do so in a row that it lacks. The second
        # term covers the rounding of single precision.
        unseen = (1 - count / len(weights)) / count
        return covariance + np.diag(unseen + 1e-5 * (np.diag(covariance) + 1 / count))

    def _of_rows(self, rows: slice) -> Floats:
        codes, scores = self._codes[rows], self._scores[rows]
        starts = np.arange(0, codes.size + 1, codes.shape[1])
        shape = len(codes), self._in_bins.shape[0]
        in_ranges = scipy.sparse.csr_array((np.ones(codes.size), codes.ravel(), starts), shape)
        products = scores[:, self.pairs[0]] * scores[:, self.pairs[1]]
        return np.hstack([(in_ranges @ self._in_bins).astype(np.float32).toarray(), products])

    def _parts(self, vector: Floats) -> tuple[Floats, Floats]:
        return vector[: len(self._masses)], vector[len(self._masses) :]

    def _matrix(self, of_pairs: Floats) -> Floats:
        """The symmetric Y for which sᵀ Y s is the sum over the pairs."""
        upper = np.zeros((self._scores.shape[1],) * 2, of_pairs.dtype)
        upper[self.pairs] = of_pairs / 2
        return upper + upper.T

    def _bin_masses(self, weights: Floats) -> Floats:
        masses = np.zeros(self._in_bins.shape[0])
        _scatter(self._codes, weights.astype(float), masses)
        return np.asarray(masses @ self._in_bins)

    def means(self, weights: Floats) -> Floats:
        products = second_moments(self._scores, weights)[self.pairs]
        return np.append(self._bin_masses(weights), products)

    def scores(self, direction: Floats) -> Floats:
        of_bins, of_pairs = self._parts(direction)
        scores = quadratic_forms(self._scores, self._matrix(of_pairs))
        _gather(self._codes, self._in_bins @ of_bins.astype(float), scores)
        return scores

    def first_guess(self, gradient: Floats) -> Floats:
        """With too many features for their Hessian: as if the bins were independent, and the scores
        normal."""
        if self._factor is not None:
            return np.asarray(scipy.linalg.cho_solve(self._factor, gradient, check_finite=False))
        of_bins, of_pairs = self._parts(gradient)
        eigenvalues, vectors = np.maximum(self._eigenvalues, _LEAST_EIGENVALUE), self._vectors
        turned = vectors.T @ self._matrix(2 * of_pairs) @ vectors
        turned /= np.outer(eigenvalues, eigenvalues) + self._ridge
        return np.append(of_bins / self._masses, (vectors @ turned @ vectors.T)[self.pairs])

    def allowed(self, direction: Floats) -> Floats:
        return direction

    def largest(self, residual: Floats) -> float:
        of_bins, of_pairs = self._parts(residual)
        return float(np.abs(np.append(of_bins, of_pairs / self._slopes)).max())

    def record(self, error: float) -> None:
        self.steps += 1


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
