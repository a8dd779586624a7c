"""Plots of measures, targets and correlation matrices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from extremal.calibration.result import CalibrationResult
from extremal.ejd.closed_form import ExtremeMeasure
from extremal.ejd.pair_bounds import correlation_bounds
from extremal.errors import InputError
from extremal.plots.style import BLUE, GREY, RED, axes, labels, pair_of
from extremal.support import checks
from extremal.tables.labels import LabelledMatrix
from extremal_solvers.runtime.arrays import specified_pairs

_MOST_PAIRS = 45
_MOST_LABELS = 25
_FAINTEST = 1e-7


def staircase(
    measure: ExtremeMeasure, pair: Sequence[int | str] = (0, 1), *, ax: Any = None
) -> Any:
    """The support of an extreme measure in two components, with area for probability.

    Points less likely than 1e-7 of the likeliest are left out.

    Parameters
    ----------
    measure
        An `ExtremeMeasure`.
    pair
        The two components, by name or position.
    ax
        The Matplotlib axes to draw on; by default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import extremal as ex
    >>> ax = ex.plots.staircase(ex.extreme_measure([ex.Poisson(3), ex.Poisson(6)], (0, 1)))
    """
    checks.instance(measure, ExtremeMeasure, "one measure, as `extreme_measure` returns")
    ax, (i, j) = axes(ax), pair_of(pair, measure.names)
    points, which = np.unique(measure.support[:, [i, j]], axis=0, return_inverse=True)
    masses = np.bincount(which.ravel(), measure.probabilities)
    shown = masses >= _FAINTEST * masses.max()
    ax.plot(*measure.support[shown[which.ravel()]][:, [i, j]].T, color=GREY, zorder=1)
    ax.scatter(*points[shown].T, s=4 + 200 * masses[shown] / masses.max(), color=BLUE, linewidths=0)
    ax.set(xlabel=labels(measure.names)[i], ylabel=labels(measure.names)[j])
    ax.locator_params(integer=True)
    return ax


def target_ranges(result: CalibrationResult, *, ax: Any = None) -> Any:
    """Each pair's target within the range that its marginals allow.

    Of more than 45 pairs, it shows those nearest a bound.

    Parameters
    ----------
    result
        A `CalibrationResult`, with a model or without.
    ax
        The Matplotlib axes to draw on; by default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import extremal as ex
    >>> result = ex.calibrate([ex.Poisson(0.5), ex.Poisson(2), ex.Poisson(9)], -0.3)
    >>> ax = ex.plots.target_ranges(result)
    """
    checks.instance(result, CalibrationResult, "the result of `calibrate`")
    if not isinstance(result.target, np.ndarray):
        raise InputError("This plot needs a full matrix as the target, and not a structure.")
    ax, pairs = axes(ax), specified_pairs(result.target)
    lower, upper, target = (
        matrix[pairs]
        for matrix in (*correlation_bounds(result.marginals, kind=result.kind), result.target)
    )
    room = np.minimum(upper - target, target - lower)
    shown = np.sort(np.argsort(room, kind="stable")[:_MOST_PAIRS])
    x, outside = np.arange(len(shown)), room[shown] < -1e-8
    ax.vlines(x, lower[shown], upper[shown], color=GREY, linewidth=6, label="attainable")
    for which, colour, name in (~outside, BLUE, "target"), (outside, RED, "target out of range"):
        if which.any():
            ax.plot(x[which], target[shown][which], "o", color=colour, markersize=5, label=name)
    short = labels(result.names)
    names = [f"{short[pairs[0][k]]}, {short[pairs[1][k]]}" for k in shown]
    ax.set_xticks(x, names, rotation=90 if len(x) > 4 else 0, fontsize="small")
    ax.axhline(0, color="black", linewidth=0.5)
    ax.set(
        ylabel=f"{result.kind.title()} correlation",
        xlim=(-0.7, max(len(x), 1) - 0.3),
        ylim=(-1.05, 1.05),
    )
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    return ax


def correlation_matrix(
    matrix: ArrayLike, names: Sequence[str] | None = None, *, ax: Any = None
) -> Any:
    """A heat map of correlations, from −1 to 1, with free pairs in grey.

    Parameters
    ----------
    matrix
        J × J.
    names
        Of the J components.
    ax
        The Matplotlib axes to draw on; by default new ones.

    Returns
    -------
    matplotlib.axes.Axes
        For a colour bar, use its `images[0]`.

    Examples
    --------
    >>> import extremal as ex
    >>> ax = ex.plots.correlation_matrix([[1, -0.5], [-0.5, 1]], ["fraud", "errors"])
    >>> ax.figure.savefig("matrix.png")
    """
    from matplotlib import colormaps

    given = LabelledMatrix.of(matrix, "The matrix")
    if names is not None and set(names) == set(given.labels or ()):
        given = LabelledMatrix(given.in_order(names, "The matrix"), list(names))
    values = checks.float_array(given.entries, "The matrix")
    if values.ndim != 2 or len({*values.shape, len(values if names is None else names)}) != 1:
        raise InputError(f"The matrix must be square with a name a row, not shape {values.shape}.")
    ax = axes(ax)
    colours = colormaps["RdBu_r"].with_extremes(bad=GREY)
    ax.imshow(values, vmin=-1, vmax=1, cmap=colours, interpolation="nearest")
    if names is None:
        names = given.labels or list(map(str, range(len(values))))
    ticks = range(0, len(names), 1 if len(names) <= _MOST_LABELS else -(-len(names) // 10))
    shown = labels(names)[:: ticks.step]
    ax.set_xticks(ticks, shown, rotation=90, fontsize="small")
    ax.set_yticks(ticks, shown, fontsize="small")
    return ax
