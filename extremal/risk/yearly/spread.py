"""How far the capital would move with the other laws and rates that the log allows.

Each refit picks a rival for every cell, with Akaike's weights, and draws its parameters from their
likelihood. A wrong family tends to err alike in all the cells, so one refit takes light rivals
throughout, and another heavy ones.
"""

import math
from dataclasses import dataclass

import numpy as np

from extremal.couplings.base import covariance_of
from extremal.risk.families import Parametric
from extremal.risk.rivals import Rival
from extremal.risk.yearly.cells import Cell
from extremal.risk.yearly.model import LogModel
from extremal.risk.yearly.quick import QuickYear
from extremal.support.progress import ProgressCallback, report
from extremal_solvers.arrays import Floats

CONFIDENCE = 0.9
_REFITS = 300
# Added to the deficit of each tail. There are several much alike, and they would outvote the rest.
_TAIL_COST = 2.0
# A line's value one year past its data has about this many times the variance of its mean.
_TREND_VARIANCE = 4
# Losses are followed this far above the capital.
_REACH = 1e5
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
    curves, cells, asked = _Curves(model, capital), model.cells, model.settings.bootstrap
    fitted = [curves.of(j, None) for j in range(len(cells))]
    base = curves.figures(np.sum(fitted, axis=0))
    if not base[0] > 0:
        return Spread(0, None, None, {}, {}, 1.0)

    def ratios(both: Floats) -> Floats:
        return np.asarray(curves.figures(both) / np.maximum(base, 1e-300))

    by_family = {}
    for label in dict.fromkeys(label for cell in cells for label in cell.by_family):
        each = [curves.of(j, cell.by_family.get(label)) for j, cell in enumerate(cells)]
        by_family[label] = ratios(np.sum(each, axis=0))
    recorded = model.recorded_shares[model.records.times].sum(axis=0)
    usual = model.records.periods_a_year * model.records.counts().sum(axis=0) / recorded
    average = float(ratios(np.tensordot(usual / model.rates, fitted, 1))[0])
    families = {
        label: float(own[0]) for label, own in sorted(by_family.items(), key=lambda x: x[1][0])
    }
    n = _REFITS if asked is None else asked
    if not n:
        return Spread(0, None, None, families, {}, average)

    rng = np.random.default_rng(model.settings.seed)
    levels, factors = (rng.permutation(n) + 0.5) / n, _rate_factors(model, curves.mixing, n, rng)
    total, traced = np.zeros((n, *fitted[0].shape)), []
    for j in range(len(cells)):
        report(progress, "interval", j / len(cells))
        drawn = factors[:, j, None, None] * curves.drawn(j, levels, rng)
        total += drawn
        traced.append(drawn[:_REFITS_TRACED, :1].astype(np.float32))
    found = np.array(list(map(ratios, total)))
    points = np.array([np.ones(len(base)), *by_family.values()])
    gross, *retained = (_interval(found[:, k], points[:, k]) for k in range(len(base)))

    by_cell = {}
    at_capital = np.searchsorted(curves.year.amounts, capital / 2)
    weights = [np.quantile(own[:, 0, at_capital], 0.95) + 1e-12 * own.sum() for own in traced]
    for j in np.argsort(weights)[::-1][: _CELLS_TRACED * (len(cells) > 1)]:
        rest = np.sum(fitted[:j] + fitted[j + 1 :], axis=0)[0]
        own = [curves.year.value_at_risk(rest + drawn[0]) / base[0] for drawn in traced[j]]
        low, high = np.quantile(own, [0.05, 0.95], method="inverted_cdf")
        by_cell[cells[j].name] = min(float(low), 1), max(float(high), 1)
    by_cell = dict(sorted(by_cell.items(), key=lambda x: x[1][0] - x[1][1]))
    return Spread(n, gross, retained[0] if retained else None, families, by_cell, average)


def _interval(ratios: Floats, points: Floats) -> tuple[float, float]:
    """It also holds the figures under each family.

    Among many thin cells some tail is always overestimated, so a fit overshoots the truth, and the
    refits overshoot the fit by as much again. Their median measures that bias, and the lower end
    allows for it.
    """
    levels = [(1 - CONFIDENCE) / 2, 0.5, (1 + CONFIDENCE) / 2]
    low, middle, high = np.quantile(ratios, levels, method="inverted_cdf")
    bias = middle if 1 < middle < math.inf else 1.0
    return float(min(low / bias, points.min())), float(max(high, points.max()))


def _weights(rivals: list[Rival]) -> Floats:
    deficits = np.array([rival.deficit + _TAIL_COST * bool(rival.depth) for rival in rivals])
    return np.asarray(np.exp(-(deficits - deficits.min(initial=np.inf)) / 2))


def _rate_factors(model: LogModel, mixing: float, n: int, rng: np.random.Generator) -> Floats:
    """n × cells. Each cell's count has its own error, and all share that of good and bad years."""
    counts = model.records.counts().sum(axis=0)
    years = len(model.records.times) / model.records.periods_a_year
    scale = _TREND_VARIANCE if model.series and model.series.trend else 1
    shared = math.sqrt(scale * mixing / years + (scale - 1) / counts.sum())
    own = rng.gamma(counts, size=(n, len(counts))) / counts
    return np.asarray(own * np.exp(shared * rng.standard_normal((n, 1))))


class _Curves:
    """Exceedance curves: a row for whole losses, and with insurance one for what is retained."""

    def __init__(self, model: LogModel, capital: float) -> None:
        self._cells, self._rates, coming = model.cells, model.rates, model.coming_year
        self._covers = coming.covers
        rate = self._rates.sum()
        variance = coming.periods * covariance_of(coming.model).sum()
        self.mixing = max(variance - rate, 0) / rate**2
        least = min(float(cell.severity.isf(0.999)) for cell in self._cells) or 1e-9 * capital
        least = min([least, *(own.deductible for own in self._covers if own.deductible)]) / 2
        most = _REACH * max(capital, least)
        self.year = QuickYear(
            max(least, 1e-15 * most), most, model.settings.level, rate, self.mixing
        )

    def figures(self, curves: Floats) -> Floats:
        """Gross and retained VaR. Under an annual limit, the rest of a large year is retained."""
        gross, *retained = map(self.year.value_at_risk, curves)
        if not retained:
            return np.array([gross])
        kept = retained[0] + sum(cover.annual_deductible for cover in self._covers)
        paid = sum(cover.annual_limit for cover in self._covers)
        return np.array([gross, min(max(kept, gross - paid if paid < math.inf else 0), gross)])

    def of(self, j: int, rival: Rival | None) -> Floats:
        """For a rival's best fit, or for the cell's own severity."""
        if rival is None:
            return np.asarray(self._rates[j] * self._cells[j].severity.sf(self._amounts(j)))
        return np.asarray(self._of_laws(j, rival, rival.curve)[0])

    def drawn(self, j: int, levels: Floats, rng: np.random.Generator) -> Floats:
        """One for each level, at which the rivals are taken from light to heavy."""
        rivals = self._cells[j].plausible
        curves = np.tile(self.of(j, None), (len(levels), 1, 1))
        weights = np.cumsum(_weights(rivals))
        for k, rival in enumerate(rivals):
            if (is_own := np.searchsorted(weights, levels * weights[-1]) == k).any():
                curves[is_own] = self._of_laws(j, rival, rival.profile.draw(int(is_own.sum()), rng))
        return curves

    def _amounts(self, j: int) -> Floats:
        """The whole loss at which the part that counts passes each amount."""
        amounts = self.year.amounts
        if not self._covers:
            return amounts[None]
        for cover in self._covers:
            if j in cover.members:
                whole = np.where(amounts < cover.deductible, amounts, amounts + cover.limit)
                return np.array([amounts, np.minimum(whole, 1e250)])
        return np.array([amounts, amounts])

    def _of_laws(self, j: int, rival: Rival, laws: Parametric) -> Floats:
        amounts = self._amounts(j)
        with np.errstate(all="ignore"):
            chances = rival.share * np.nan_to_num(laws._sf(amounts.ravel()))
        if rival.depth:
            is_body = amounts.ravel() < laws.threshold
            chances = np.where(is_body, _observed(self._cells[j], amounts.ravel()), chances)
        return np.asarray(self._rates[j] * chances.reshape(-1, *amounts.shape))


def _observed(cell: Cell, amounts: Floats) -> Floats:
    values, chances = cell.sample.survival
    return np.asarray(np.append(1, chances)[np.searchsorted(values, amounts, side="right")])
