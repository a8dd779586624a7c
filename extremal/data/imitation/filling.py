"""Likely values behind the gaps of a pool. Only `sample` shows them, and never a frame."""

import numpy as np
import scipy

from extremal.couplings.pool.cells import Cells
from extremal.data.imitation.plan import Plan
from extremal_solvers.runtime.arrays import Floats

# The regressions are fitted to so many rows, on the components that are most correlated.
_MOST_ROWS, _MOST_PREDICTORS = 10_000, 20


def fill_gaps(
    lows: Floats, highs: Floats, cells: Cells, weights: Floats, plan: Plan, rng: np.random.Generator
) -> None:
    """Rank each column's gaps by a regression on the rest of the row, with its noise.

    They then get the law of the column's other values, so that its marginal stays. A column of an
    order must stay near its partner instead, and so its gaps are ranked among all the rows.
    """
    scores = cells.scores(weights, "spearman")
    strengths = np.abs(scores[:_MOST_ROWS].T @ scores[:_MOST_ROWS])
    np.fill_diagonal(strengths, -1)
    for j in np.flatnonzero(cells.flags >= 0).tolist():
        is_given, ranges = cells.is_given(j), cells.ranges[j]
        gaps, given = np.flatnonzero(~is_given), weights * is_given
        if not len(gaps) or not given.any():
            continue
        fitted = rng.choice(len(given), _MOST_ROWS, p=given / given.sum())
        predictors = scores[:, np.argsort(-strengths[j])[:-1][:_MOST_PREDICTORS]]
        predictors = predictors - predictors[fitted].mean(axis=0)
        predicted = predictors @ np.linalg.lstsq(predictors[fitted], scores[fitted, j])[0]
        keys = predicted + rng.choice(scores[fitted, j] - predicted[fitted], len(scores))
        gaps = gaps[np.argsort(keys[gaps])]
        levels = (np.cumsum(weights[gaps]) - weights[gaps] / 2) / weights[gaps].sum()
        if j in np.ravel(plan.orders):
            levels = np.searchsorted(np.sort(keys[fitted]), keys[gaps]) / (len(fitted) + 1)
        running = np.cumsum(cells.masses(j, given))
        chosen = np.searchsorted(running[:-1], levels * running[-1], side="right")
        lows[gaps, j] = ranges.values[ranges.first[chosen]]
        highs[gaps, j] = ranges.values[ranges.last[chosen]]
    if plan.orders:
        _put_in_order(lows, highs, cells, plan)


def _put_in_order(lows: Floats, highs: Floats, cells: Cells, plan: Plan) -> None:
    """Move each filled value as far as the orders of its own row demand."""
    links = scipy.sparse.coo_array(
        (np.ones(len(plan.orders)), np.transpose(plan.orders)), (len(plan.names),) * 2
    )
    is_below = np.isfinite(scipy.sparse.csgraph.shortest_path(links.tocsr()))
    is_settled = np.column_stack([cells.is_given(j) for j in range(len(plan.names))])
    for j in np.intersect1d(plan.orders, np.flatnonzero(cells.flags >= 0)).tolist():
        floor = np.max(highs, axis=1, where=is_settled & is_below[:, j], initial=-np.inf)
        ceiling = np.min(lows, axis=1, where=is_settled & is_below[j], initial=np.inf)
        rows = ~is_settled[:, j] & ((lows[:, j] < floor) | (highs[:, j] > ceiling))
        lows[rows, j] = highs[rows, j] = np.clip(lows[rows, j], floor[rows], ceiling[rows])
        is_settled[:, j] = True
