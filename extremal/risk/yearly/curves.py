"""The exceedance curve of each cell of a log: under its own law, a candidate fit, or refits."""

import math

import numpy as np

from extremal.couplings.base import covariance_of
from extremal.risk.severity.candidates import CandidateFit
from extremal.risk.severity.families import Parametric
from extremal.risk.yearly.model import LogModel
from extremal.risk.yearly.quick import QuickYear
from extremal_solvers.runtime.arrays import Floats

# Added to the deficit of each tail. There are several much alike, and they would outvote the rest.
_TAIL_COST = 2.0
# Losses are followed this far above the capital.
_REACH = 1e5


class Curves:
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

    def figures(self, curves: Floats, level: float | None = None) -> Floats:
        """Gross and retained VaR. Under an annual limit, the rest of a large year is retained."""
        gross, *retained = (self.year.value_at_risk(curve, level) for curve in curves)
        if not retained:
            return np.array([gross])
        kept = retained[0] + sum(cover.annual_deductible for cover in self._covers)
        paid = sum(cover.annual_limit for cover in self._covers)
        return np.array([gross, min(max(kept, gross - paid if paid < math.inf else 0), gross)])

    def of(self, j: int, candidate: CandidateFit | None) -> Floats:
        """For a candidate's best fit, or for the cell's own severity."""
        if candidate is None:
            return np.asarray(self._rates[j] * self._cells[j].severity.sf(self._amounts(j)))
        return np.asarray(self._of_laws(j, candidate, candidate.curve)[0])

    def drawn(self, j: int, levels: Floats, rng: np.random.Generator) -> Floats:
        """One for each level, at which the candidates are taken from light to heavy."""
        candidates = self._cells[j].plausible
        curves = np.tile(self.of(j, None), (len(levels), 1, 1))
        weights = np.cumsum(_weights(candidates))
        for k, candidate in enumerate(candidates):
            if (is_own := np.searchsorted(weights, levels * weights[-1]) == k).any():
                laws = candidate.profile.draw(int(is_own.sum()), rng)
                curves[is_own] = self._of_laws(j, candidate, laws)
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

    def _of_laws(self, j: int, candidate: CandidateFit, laws: Parametric) -> Floats:
        amounts = self._amounts(j)
        with np.errstate(all="ignore"):
            chances = candidate.share * np.nan_to_num(laws._sf(amounts.ravel()))
        if candidate.depth:
            is_body = amounts.ravel() < laws.threshold
            chances = np.where(is_body, self._cells[j].sample.share_above(amounts.ravel()), chances)
        chances = np.where(amounts.ravel() < self._cells[j].maximum, chances, 0)
        return np.asarray(self._rates[j] * chances.reshape(-1, *amounts.shape))


def _weights(candidates: list[CandidateFit]) -> Floats:
    """Akaike's."""
    deficits = np.array([fit.deficit + _TAIL_COST * bool(fit.depth) for fit in candidates])
    return np.asarray(np.exp(-(deficits - deficits.min(initial=np.inf)) / 2))
