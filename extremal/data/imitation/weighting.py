"""The weights of greatest entropy that give a pool the table's marginals and its matrix.

Where those lie outside the pool, meeting them would put all the weight on a few rows. So the dual
has a ridge, which is lowered step by step for as long as enough rows keep their weight. Each step
starts from the weights of the last, which is the proximal point method.

The features follow the correlations only to first order, so each step aims at what the exact
correlations still miss.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from extremal.couplings.pool.cells import Cells
from extremal.data.imitation.bins import Bins
from extremal.data.imitation.features import PoolFeatures
from extremal.support.progress import ProgressCallback, digits_gained, report
from extremal_solvers.numerics.entropy import EntropySettings, tilted_weights
from extremal_solvers.runtime.arrays import Floats, Ints

#: A matrix is matched if no entry is missed by more.
TOL = 1e-8
_RIDGES = (100.0, 10.0, 1.0, 0.1, 0.01, 1e-3, 1e-4, *[1e-5] * 14)
# With more pairs than this for each of the table's rows, a ridge of 1 may collapse the weights.
_MANY_PAIRS = 15
# A step is solved until it has cut its gradient to this share.
_ACCURACY = 0.02
# The weights must be worth this share of the pool's rows, by Kish's effective sample size.
_LEAST_EFFECTIVE = 0.2
# With a small ridge, a step must cut the typical miss to this share, or it is the last.
_SMALL_RIDGE, _LEAST_GAIN = 1e-4, 0.8
# The work of all the steps together, in cells visited: about three seconds. It sets the
# number of iterations, within these bounds.
_MOST_WORK, _LEAST_ITERATIONS, _MOST_ITERATIONS = 4e8, 100, 1500
_ITERATIONS_A_STEP, _NEARLY_THERE = 50, 1e-5


class Weighted(NamedTuple):
    weights: Floats
    #: The number of rows with equal weights that they are worth.
    effective_rows: float
    #: Whether a nearer fit would have left too few.
    would_collapse: bool


def weights_for(
    cells: Cells,
    times: Ints,
    table: Floats,
    bins: Sequence[Bins],
    target: Floats,
    kind: str,
    least_ridge: float,
    progress: ProgressCallback,
) -> Weighted:
    """Each row was proposed so many `times`. NaN in the target leaves a pair free."""
    weights = times / times.sum()
    features = PoolFeatures(cells, weights, table, bins, ~np.isnan(target), kind)
    work = cells.codes.size * (1 + cells.codes.shape[1] / 100)
    iterations = int(np.clip(_MOST_WORK / work, _LEAST_ITERATIONS, _MOST_ITERATIONS))
    best, least_miss = Weighted(weights, float(times.sum()), False), np.inf
    largest_ridge = np.inf if len(features.pairs[0]) > _MANY_PAIRS * len(table) else 1
    for ridge in (*(own for own in _RIDGES if least_ridge <= own <= largest_ridge), None):
        misses = (cells.correlations(weights, kind) - target)[features.pairs]
        error, typical_miss = features.measure(weights, misses)
        report(progress, "weighting", digits_gained(error, TOL))
        effective_rows = 1 / float((weights**2 / times).sum())
        if effective_rows < _LEAST_EFFECTIVE * times.sum():
            return best._replace(would_collapse=True)
        is_gain = typical_miss < _LEAST_GAIN * least_miss
        if typical_miss < least_miss:
            best, least_miss = Weighted(weights, effective_rows, False), typical_miss
        # A search that is nearly there may take twice as long.
        is_spent = features.steps >= iterations * (1 + (error < _NEARLY_THERE))
        if error <= TOL / 2 or ridge is None or is_spent:
            break
        if not is_gain and ridge < _SMALL_RIDGE:
            break
        weights, _ = tilted_weights(
            features,
            weights,
            tol=2 * _ACCURACY * error,
            ridge=features.aim(weights, misses, ridge),
            settings=EntropySettings(max_steps=_ITERATIONS_A_STEP),
        )
    return best
