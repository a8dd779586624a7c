"""The Gaussian copulas of many clusters of one size, solved at once."""

from typing import NamedTuple

import numpy as np

from extremal.calibration.structured.recheck import cluster_misses
from extremal.calibration.structured_problem import StructuredProblem
from extremal.couplings.structured.series import TERMS, ClusterSeries
from extremal_solvers.runtime.arrays import Floats, Ints, Mask
from extremal_solvers.runtime.clock import Clock

# Only a safeguard: bisection alone would use up a float's digits in so many.
_MAX_NEWTON_STEPS = 55
# A search stops at this miss, which is little more than the rounding of a series.
_SOLVED = 1e-13
# What a series may leave out: a tenth of the tolerance, and never more than this.
_MOST_LEFT_OUT = 1e-9
# A smaller pivot would leave the probabilities of a cluster to rounding.
_LEAST_PIVOT = 1e-10


class GaussianClusters(NamedTuple):
    #: The Cholesky factor of each cluster's latent matrix.
    factors: Floats
    #: A bound on the misses of its pairs. It is infinite if no copula was found.
    errors: Floats
    #: How far the target is out of a Gaussian copula's reach, roughly. It orders the failures.
    excess: Floats


def solve_clusters(problem: StructuredProblem, members: Ints, clock: Clock) -> GaussianClusters:
    """`members` has a row for each cluster. Each gets the shortest series that is enough."""
    count, size = members.shape
    found = GaussianClusters(np.zeros((count, size, size)), np.full(count, np.inf), np.zeros(count))
    i, j = np.triu_indices(size, 1)
    all_targets = problem.correlations(members[:, i], members[:, j])
    allowed = min(problem.tol / 10, _MOST_LEFT_OUT)
    # No latent correlation is smaller than its target, and that rules the shortest series out.
    weakest = np.abs(all_targets).max(axis=1).min()
    lengths = [terms for terms in TERMS[:-1] if weakest**terms < 1e4 * allowed] + [TERMS[-1]]
    todo = np.arange(count)
    for terms in lengths:
        if not len(todo):
            break
        clock.check()
        series, targets = ClusterSeries.of(problem.laws, members[todo], terms), all_targets[todo]
        ends = np.sign(targets)
        shortfalls = np.abs(targets) - np.abs(series.at(ends)[0])
        is_out_of_range = (shortfalls > series.remainder(ends)).any(axis=1)
        latent = _latent_correlations(series, targets, shortfalls < 0)
        is_settled = (series.remainder(latent) <= allowed).all(axis=1)

        matrices = np.tile(np.eye(size), (len(todo), 1, 1))
        matrices[:, i, j] = matrices[:, j, i] = latent
        factors, pivots = _cholesky(matrices)
        is_solved = is_settled & (pivots > _LEAST_PIVOT)
        found.factors[todo] = factors
        misses = cluster_misses(problem, members[todo], factors, series)
        found.errors[todo] = np.where(is_solved, misses, np.inf)
        # A pair out of range is sure to give a proof, and so comes before any negative pivot.
        found.excess[todo] = np.where(is_out_of_range, 1 + shortfalls.max(axis=1), np.tanh(-pivots))
        todo = todo[~is_settled & ~is_out_of_range]
    return found


def _latent_correlations(series: ClusterSeries, targets: Floats, has_root: Mask) -> Floats:
    """Newton's method on all pairs, with bisection where a step leaves the bracket of the root."""
    ends = np.sign(targets)
    lows, highs = np.minimum(ends, 0), np.maximum(ends, 0)
    latent = np.where(has_root, targets, ends)
    for _ in range(_MAX_NEWTON_STEPS):
        values, slopes = series.at(latent)
        misses = values - targets
        is_going = has_root & (np.abs(misses) > _SOLVED)
        if not is_going.any():
            break
        lows, highs = np.where(misses < 0, latent, lows), np.where(misses > 0, latent, highs)
        newton = latent - misses / np.maximum(slopes, 1e-200)
        steps = np.where((lows < newton) & (newton < highs), newton, (lows + highs) / 2)
        latent = np.where(is_going, steps, latent)
    return latent


def _cholesky(matrices: Floats) -> tuple[Floats, Floats]:
    """The factors, and each one's least pivot. NumPy's would refuse all for one that fails."""
    factors, least = np.zeros_like(matrices), np.ones(len(matrices))
    for k in range(matrices.shape[1]):
        column = matrices[:, k:, k] - (factors[:, k:, :k] @ factors[:, k, :k, None])[:, :, 0]
        least = np.where(least > _LEAST_PIVOT, np.minimum(least, column[:, 0]), least)
        is_definite = least > _LEAST_PIVOT
        factors[is_definite, k:, k] = column[is_definite] / np.sqrt(column[is_definite, :1])
    return factors, least
