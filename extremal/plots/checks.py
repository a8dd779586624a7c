"""The data beside the model, for one check of `diagnose`."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.plots.style import BLUE, GREY, RED, axes, labels
from extremal.support.checks import choice
from extremal.support.display import printable
from extremal.support.findings import Check, Findings, Picture

_MOST_BINS = 30


def check(checks: Any, name: str, *, ax: Any = None) -> Any:
    """What lies behind one check: the data in red, beside the model in blue.

    Parameters
    ----------
    checks
        What `diagnose` returned, or the `checks` of `risk.capital`.
    name
        One of its rows, such as "joint zeros".
    ax
        The Matplotlib axes to draw on; by default new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import extremal as ex
    >>> model = ex.Independent([ex.Poisson(2), ex.Poisson(3)])
    >>> ax = ex.plots.check(ex.diagnose(model, model.sample(200, rng=0), rng=1), "joint zeros")
    """
    findings = getattr(checks, "attrs", {}).get("verdict")
    if not isinstance(findings, Findings):
        raise InputError(f"Expected what `diagnose` returned, not {type(checks).__name__}.")
    by_name = {own.name: own for own in findings.checks}
    return draw_check(by_name[choice(name, by_name, "name")], axes(ax))


def draw_check(found: Check, ax: Any) -> Any:
    picture = found.picture
    _DRAWINGS[picture.form](picture, axes(ax))
    if picture.is_log:
        ax.set(yscale="log", xscale="log" if picture.form == "pairs" else "linear")
    across, up = picture.axis_labels
    if picture.form == "scatter":
        across, up = labels([across, up])
    ax.set(
        xlabel=across, ylabel=up, title=textwrap.fill(printable(found.name), 40).replace("$", r"\$")
    )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def _histogram(picture: Picture, ax: Any) -> None:
    both = np.concatenate([picture.data, picture.model])
    step = int(np.ptp(both)) // _MOST_BINS + 1
    edges = np.arange(both.min() - 0.5, both.max() + step, step)
    weights = np.full(len(picture.data), 1 / len(picture.data))
    ax.hist(picture.model, edges, weights=weights, color=BLUE, alpha=0.35, label="model")
    ax.hist(picture.data, edges, weights=weights, color=RED, histtype="step", lw=1.5, label="data")
    ax.locator_params(axis="x", integer=True)


def _quantiles(picture: Picture, ax: Any) -> None:
    _pairs(picture._replace(data=np.sort(picture.data), model=np.sort(picture.model)), ax)


def _pairs(picture: Picture, ax: Any) -> None:
    ends = [picture.model.min(), picture.model.max()]
    ax.plot(ends, ends, color=GREY, zorder=0)
    ax.plot(picture.model, picture.data, ".", color=RED, markersize=4, rasterized=True)


def _scatter(picture: Picture, ax: Any) -> None:
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, picture.data.shape)
    jitter *= not np.nansum(picture.data % 1)  # So that equal whole numbers show.
    for rows, colour, label in (picture.model, BLUE, "model"), (picture.data, RED, "data"):
        ax.plot(*(rows + jitter).T, ".", color=colour, markersize=4, label=label, rasterized=True)
    ax.axline((float(np.nanmin(picture.data)),) * 2, slope=1, color=GREY, zorder=0)


def _series(picture: Picture, ax: Any) -> None:
    ax.plot(picture.model, color=BLUE, alpha=0.4, lw=0.8, label="model")
    ax.plot(picture.data, color=RED, lw=1.2, label="data")


def _band(picture: Picture, ax: Any) -> None:
    places, (low, middle, high) = np.arange(1, len(picture.data) + 1), picture.model
    ax.fill_between(places, low, high, color=BLUE, alpha=0.2, lw=0, label="95% of the model's")
    ax.plot(places, middle, color=BLUE, lw=1)
    ax.plot(places, picture.data, ".-", color=RED, lw=1, label="data")
    ax.locator_params(axis="x", integer=True)
    ax.margins(y=0.2)  # Room for the legend.


def _dots(picture: Picture, ax: Any) -> None:
    ax.plot(picture.model, picture.data, ".", color=RED, markersize=3, rasterized=True)
    ax.locator_params(axis="x", nbins=5)


def _bars(picture: Picture, ax: Any) -> None:
    ax.bar(["data", "model"], [picture.data[0], picture.model[0]], color=[RED, BLUE])


_DRAWINGS = {
    "histogram": _histogram,
    "quantiles": _quantiles,
    "pairs": _pairs,
    "scatter": _scatter,
    "series": _series,
    "bars": _bars,
    "band": _band,
    "dots": _dots,
}
