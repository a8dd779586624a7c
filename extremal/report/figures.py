"""The report's figures, as SVG images that need no other file."""

import base64
import io
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from extremal import plots
from extremal.calibration.result import CalibrationResult
from extremal.couplings.base import Coupling, components_of
from extremal.plots.style import BLUE, ORANGE, axes, labels
from extremal.processes.common_shock import natural_process
from extremal.risk.losses import Losses
from extremal_solvers.arrays import Floats, Ints

MOST_MARGINALS = 12
_WIDTH = 10
_EVENTS_DRAWN = 4e6
_LEAST_PATHS = 200
_MOST_POINTS = 1500


def ranges(result: CalibrationResult) -> str:
    figure = _figure(3.3 + 2 * _label_inches(result.names))
    plots.target_ranges(result, ax=figure.subplots())
    return _embed(figure)


def matrices(named: Mapping[str, Floats], names: tuple[str, ...]) -> str:
    figure = _figure((3.2 if len(named) > 2 else 4.1) + _label_inches(names))
    panels = figure.subplots(1, len(named), sharey=True)
    for ax, (title, matrix) in zip(panels, named.items(), strict=True):
        plots.correlation_matrix(matrix, names, ax=ax).set_title(title)
    figure.colorbar(panels[0].images[0], ax=panels, shrink=0.7)
    return _embed(figure)


def marginals(model: Coupling, sample: Ints) -> str:
    count = min(len(model.names), MOST_MARGINALS)
    columns = 3 if count in (3, 5, 6, 9) else min(count, 4)
    figure = _figure(1.9 * math.ceil(count / columns) + 0.3)
    for j in range(count):
        ax = figure.add_subplot(math.ceil(count / columns), columns, j + 1)
        plots.marginal(model.marginals[j], sample[:, j], ax=ax).set_title(
            labels(model.names)[j], fontsize="medium"
        )
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper left", ncols=2, frameon=False)
    return _embed(figure)


def scatter(model: Coupling, sample: Ints, data: Ints | None, seed: int) -> str | None:
    """A column for each telling pair: the data above, if there is any, and the model below."""
    first, second = np.triu_indices(len(model.names), 1)
    if not len(first):
        return None
    values, rng = model.correlation()[first, second], np.random.default_rng(seed)
    telling = dict.fromkeys([values.argmax(), values.argmin(), np.abs(values).argmin()])
    sources = (
        {"model": sample} if data is None else {"data": rng.permutation(data), "model": sample}
    )
    count, names = min(_MOST_POINTS, *map(len, sources.values())), labels(model.names)
    # One pair has room for its panels side by side.
    side_by_side = len(telling) == 1
    figure = _figure(3.8 if side_by_side else 3.0 * len(sources))
    panels = (
        figure.subplots(1, 2, squeeze=False).T
        if side_by_side
        else figure.subplots(len(sources), len(telling), squeeze=False)
    )
    for column, k in zip(panels.T, telling, strict=True):
        pair = [first[k], second[k]]
        highest = np.max([rows[:count, pair].max(axis=0) for rows in sources.values()], axis=0)
        lowest = np.min([rows[:count, pair].min(axis=0) for rows in sources.values()], axis=0)
        for ax, (source, rows) in zip(column, sources.items(), strict=False):
            points = rows[:count, pair] + rng.uniform(-0.3, 0.3, (count, 2))
            colour = ORANGE if source == "data" else BLUE
            axes(ax).scatter(
                *points.T,
                s=12,
                alpha=0.7 if count < 200 else 0.35,
                color=colour,
                linewidths=0,
                rasterized=True,
            )
            ax.set_title(
                f"{source}, correlation {values[k]:z.2f}" if source == "model" else source,
                fontsize="medium",
            )
            ax.set(xlabel=names[pair[0]], ylabel=names[pair[1]])
            for way, j, low, high in zip("xy", pair, lowest, highest, strict=True):
                _count_axis(ax, way, model.marginals[j].mean, low, high)
        for ax in column[len(sources) :]:
            ax.set_axis_off()
    return _embed(figure)


def _count_axis(ax: Any, way: str, mean: float, low: int, high: int) -> None:
    """Linear, or for a long upper tail linear up to 1 and logarithmic beyond."""
    if low >= 0 and high > max(30, 6 * mean):
        getattr(ax, f"set_{way}scale")("symlog", linthresh=1, linscale=0.6)
        getattr(ax, f"{way}axis").set_major_formatter("{x:,.0f}")
        ax.set(**{f"{way}lim": (-0.5, 1.5 * high)})
    else:
        margin = 0.5 + 0.03 * (high - low)
        ax.set(**{f"{way}lim": (low - margin, high + margin)})
        ax.locator_params(axis=way, integer=True)


def over_time(model: Coupling, horizon: float, seed: int) -> tuple[str | None, str | None]:
    """Two sample paths, and correlation over three periods; None where events are too many."""
    process, events = (
        natural_process(model, horizon),
        components_of(model).means.sum() + len(model.names),
    )
    if events > _EVENTS_DRAWN:
        return None, None
    figure, paths = _figure(3.3), process.simulate(2, rng=seed)
    for path, ax in enumerate(figure.subplots(1, 2, sharey=True)):
        plots.sample_path(paths, path, ax=ax)
    ax.get_legend().remove()
    if len(model.names) == 1:
        return _embed(figure), None
    count = int(min(20_000, _EVENTS_DRAWN / (3 * events)))
    first, second = np.triu_indices(len(model.names), 1)
    order = np.argsort(model.correlation()[first, second], kind="stable")
    pairs = [
        (int(first[k]), int(second[k])) for k in dict.fromkeys(order[[-1, len(order) // 2, 0]])
    ]
    lines, many = (
        _figure(3.3),
        process.simulate(count if count >= _LEAST_PATHS else 0, 3 * horizon, rng=seed),
    )
    plots.correlation_over_time(process, many, pairs, ax=lines.subplots())
    return _embed(figure), _embed(lines)


def comparison(losses: Mapping[str, Losses], level: float) -> str:
    figure = _figure(1.1 + 0.45 * len(losses))
    plots.value_at_risk(losses, level, ax=figure.subplots())
    return _embed(figure)


def _label_inches(names: tuple[str, ...]) -> float:
    return 0.075 * max(map(len, labels(names)))


def _figure(height: float) -> Figure:
    return Figure(figsize=(_WIDTH, height), layout="constrained")


def _embed(figure: Figure) -> str:
    svg = io.BytesIO()
    # Text stays text, so the browser draws names in scripts that Matplotlib's font lacks.
    with (
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "extremal"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            svg,
            format="svg",
            bbox_inches="tight",
            dpi=160,
            metadata={"Date": None, "Creator": None},
        )
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
