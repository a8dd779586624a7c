"""How far the capital would move with the other laws and rates that the log allows.

Each refit picks a candidate fit for every cell, with Akaike's weights, and draws its parameters
from their likelihood. A wrong family tends to err alike in all the cells, so one refit takes light
candidates throughout, and another heavy ones.
"""

import math
from dataclasses import dataclass

import numpy as np

from extremal.risk.yearly.curves import Curves
from extremal.risk.yearly.model import LogModel
from extremal.risk.yearly.quick import QuickYear
from extremal.support.progress import ProgressCallback, report
from extremal_solvers.runtime.arrays import Floats

# Of a 90% interval.
_ENDS = (0.05, 0.95)
_REFITS = 300
# The level of a year that is bad, but that a log has seen.
_ORDINARY = 0.95
# A line's value one year past its data has about this many times the variance of its mean.
_TREND_VARIANCE = 4
# So many of the cells that matter most are also varied alone, each this many times.
_CELLS_TRACED, _REFITS_TRACED = 8, 60


@dataclass(frozen=True)
class Spread:
    """All are multiples of the fitted VaR; for `retained`, of that after insurance."""

    refits: int
    interval: tuple[float, float] | None
    retained: tuple[float, float] | None
    by_family: dict[str, float]
    #: The interval if only that cell were in doubt.
    by_cell: dict[str, tuple[float, float]]
    #: With the rates of the log's average year.
    average_year: float


def spread_of(model: LogModel, capital: float, progress: ProgressCallback) -> Spread:
    curves, cells = Curves(model, capital), model.cells
    fitted = np.array([curves.of(j, None) for j in range(len(cells))])
    base = curves.figures(fitted.sum(axis=0))
    if not base[0] > 0:
        return Spread(0, None, None, {}, {}, 1.0)

    def ratios(both: Floats) -> Floats:
        """Gross, and with insurance also retained."""
        return np.asarray(curves.figures(both) / np.maximum(base, 1e-300))

    by_family = {}
    for label in dict.fromkeys(label for cell in cells for label in cell.by_family):
        each = [curves.of(j, cell.by_family.get(label)) for j, cell in enumerate(cells)]
        by_family[label] = ratios(np.sum(each, axis=0))
    lightest_first = sorted(by_family, key=lambda label: by_family[label][0])
    # Where a cell rules a family out, the figure is partly that of another, and is not listed.
    families = {
        label: float(by_family[label][0])
        for label in lightest_first
        if all(label in cell.by_family for cell in cells if cell.by_family)
    }
    average = float(ratios(np.tensordot(_average_rates(model) / model.rates, fitted, 1))[0])

    n = _REFITS if model.settings.bootstrap is None else int(model.settings.bootstrap)
    if not n:
        return Spread(0, None, None, families, {}, average)
    totals, traced = _refits(model, curves, n, progress)
    found = np.array(list(map(ratios, totals)))
    points = np.array([np.ones(len(base)), *by_family.values()])
    ordinary = curves.figures(fitted.sum(axis=0), _ORDINARY) / np.maximum(base, 1e-300)
    gross, *retained = (
        _interval(found[:, k], points[:, k], ordinary[k], len(cells)) for k in range(len(base))
    )
    by_cell = _one_cell_at_a_time(model, curves.year, fitted[:, 0], traced, base[0])
    return Spread(n, gross, retained[0] if retained else None, families, by_cell, average)


def _average_rates(model: LogModel) -> Floats:
    records = model.records
    periods_recorded = records.coverage[records.times] @ model.recorded_shares[records.times]
    return np.asarray(records.periods_a_year * records.counts().sum(axis=0) / periods_recorded)


def _refits(
    model: LogModel, curves: Curves, n: int, progress: ProgressCallback
) -> tuple[Floats, list[Floats]]:
    """The curves of n years; and for each cell, its own gross curves in the first of them."""
    rng = np.random.default_rng(model.settings.seed)
    levels = (rng.permutation(n) + 0.5) / n
    factors = rate_factors(model, curves.mixing, n, rng)
    totals: Floats = np.zeros(1)
    traced: list[Floats] = []
    for j in range(len(model.cells)):
        report(progress, "interval", j / len(model.cells))
        drawn = factors[:, j, None, None] * curves.drawn(j, levels, rng)
        totals = totals + drawn
        traced.append(drawn[:_REFITS_TRACED, 0].copy())
    return totals, traced


def _one_cell_at_a_time(
    model: LogModel, year: QuickYear, fitted: Floats, traced: list[Floats], base: float
) -> dict[str, tuple[float, float]]:
    """The widest first. The cells that are tried may have the most losses of half the capital."""
    if len(model.cells) == 1:
        return {}
    at_half = np.searchsorted(year.amounts, base / 2)
    # If no loss is so large, the larger cells come first.
    weights = [np.quantile(own[:, at_half], 0.95) + 1e-12 * own.sum() for own in traced]
    found = {}
    for j in np.argsort(weights)[::-1][:_CELLS_TRACED]:
        rest = np.delete(fitted, j, axis=0).sum(axis=0)
        ratios = [year.value_at_risk(rest + curve) / base for curve in traced[j]]
        low, high = np.quantile(ratios, _ENDS, method="inverted_cdf")
        found[model.cells[j].name] = min(float(low), 1.0), max(float(high), 1.0)
    return {name: found[name] for name in sorted(found, key=lambda name: -np.ptp(found[name]))}


def _interval(ratios: Floats, points: Floats, ordinary: float, cells: int) -> tuple[float, float]:
    """It also holds the `points`, which are the figures under each family.

    Among many thin cells some tail is always overestimated, so a fit overshoots the truth, and the
    refits overshoot the fit by as much again. Their median measures that bias. The lower end allows
    for it, in the part of VaR that lies above an `ordinary` bad year.
    """
    low, high, middle = np.quantile(ratios, [*_ENDS, 0.5], method="inverted_cdf")
    if 1 < middle < math.inf and low > ordinary:
        low = ordinary + (low - ordinary) / middle ** (2 - 2 / cells)
    return float(min(low, points.min())), float(max(high, points.max()))


def rate_factors(model: LogModel, mixing: float, n: int, rng: np.random.Generator) -> Floats:
    """n × cells. Each cell's count has its own error, and all share that of good and bad years."""
    counts = model.records.counts().sum(axis=0)
    years = len(model.records.times) / model.records.periods_a_year
    scale = _TREND_VARIANCE if model.series and model.series.trend else 1
    shared = math.sqrt(scale * mixing / years + (scale - 1) / counts.sum())
    own = rng.gamma(counts, size=(n, len(counts))) / counts
    return np.asarray(own * np.exp(shared * rng.standard_normal((n, 1))))
