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
_RIDGES = (1.0, 0.1, 0.01, 1e-3, 1e-4, *[1e-5] * 14)
# If even the first collapses the weights, a ridge so many times as large is tried, up to this one.
_RETREAT, _LARGEST_RIDGE = 4, 1e4
# A step is solved until it has cut its gradient to this share.
_ACCURACY = 0.02
# The weights must be worth this share of the pool's rows, by Kish's effective sample size.
_LEAST_EFFECTIVE = 0.1
# With a small ridge, a step must cut the typical miss to this share, or it is the last.
_SMALL_RIDGE, _LEAST_GAIN = 1e-4, 0.8
# The work of all the steps together, in cells visited: about three seconds. It sets the
# number of iterations, within these bounds.
_MOST_WORK, _LEAST_ITERATIONS, _MOST_ITERATIONS = 4e8, 100, 1500
_ITERATIONS_A_STEP, _NEARLY_THERE = 50, 1e-5


class Weighted(NamedTuple):
    weights: Floats
    #: Whether a nearer fit would have left too few.
    would_collapse: bool


class _Point(NamedTuple):
    weights: Floats
    #: Of each pair's correlation.
    misses: Floats
    #: The largest miss and the typical one, of the pairs and the bins.
    error: float
    typical_miss: float
    collapses: bool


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

    def measured(weights: Floats) -> _Point:
        misses = (cells.correlations(weights, kind) - target)[features.pairs]
        effective_rows = 1 / float((weights**2 / times).sum())
        collapses = effective_rows < _LEAST_EFFECTIVE * times.sum()
        return _Point(weights, misses, *features.measure(weights, misses), collapses)

    def step(start: _Point, ridge: float) -> _Point:
        report(progress, "weighting", digits_gained(start.error, TOL))
        tilted, _ = tilted_weights(
            features,
            start.weights,
            tol=2 * _ACCURACY * start.error,
            ridge=features.aim(start.weights, start.misses, ridge),
            settings=EntropySettings(max_steps=_ITERATIONS_A_STEP),
        )
        return measured(tilted)

    best = point = prior = measured(weights)
    for ridge in (own for own in _RIDGES if own >= least_ridge):
        # A search that is nearly there may take twice as long.
        is_spent = features.steps >= iterations * (1 + (point.error < _NEARLY_THERE))
        if point.error <= TOL / 2 or is_spent:
            break
        point = step(point, ridge)
        if point.collapses:
            while best is prior and ridge < _LARGEST_RIDGE:
                ridge *= _RETREAT
                point = step(prior, ridge)
                best = prior if point.collapses else point
            return Weighted(best.weights, would_collapse=True)
        is_gain = point.typical_miss < _LEAST_GAIN * best.typical_miss
        best = min(best, point, key=lambda own: own.typical_miss)
        if not is_gain and ridge < _SMALL_RIDGE:
            break
    return Weighted(best.weights, would_collapse=False)
