"""Each later year of a log, against a fit to the years before it.

Under a true model, the chances of a total as large as each year's are about uniform, and are
independent (Dawid's prequential principle). Only totals that are too large fail: those are what
capital is held for.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from extremal.errors import CalibrationError, InputError
from extremal.risk.severity.candidates import FEW_LOSSES
from extremal.risk.yearly.curves import Curves
from extremal.risk.yearly.model import LogModel, fit_records
from extremal.risk.yearly.records import Records
from extremal.risk.yearly.settings import Settings
from extremal.risk.yearly.spread import rate_factors
from extremal.support.display import some_names, supported
from extremal.support.findings import Check, Picture
from extremal.support.progress import ProgressCallback, report
from extremal_solvers.runtime.arrays import Floats, Mask

# With fewer years before it, a fit cannot tell how much years differ.
_LEAST_YEARS = 3
# How often a true model fails: by its worst year, and by all its years together. The other
# backtests take up to 3% of the 10% that is allowed.
_LEVEL_OF_WORST, _LEVEL_OF_ALL = 0.025, 0.025
# They give a p-value to about a quarter of itself, where it matters.
_REFITS = 60
# A cell's fit takes up to a tenth of a second, and a million losses a second or two. These keep the
# whole to several seconds, by leaving out the earliest years.
_MOST_CELL_FITS, _MOST_LOSSES_FITTED = 80, 2e6
# Below this, a chance is lost in the transform's error.
_LEAST_CHANCE = 1e-6

_ADVICE = (
    "Fitted to the years before them, the model expected less than later years cost, so its "
    "capital may be too low as well. See holdout. If prices or the business have grown, give "
    "inflation, trend or an exposure. If the early years are unlike today's, leave them out."
)


class LaterYear(NamedTuple):
    year: int
    #: Of the amounts on record.
    observed: float
    #: These three are of the fit to the years before.
    median: float
    value_at_risk: float
    percentile: float
    #: The chance of a total as large, with the uncertainty of that fit.
    p_value: float


@dataclass(frozen=True)
class Holdout:
    years: list[LaterYear]
    notes: list[str]

    @property
    def least_p_value(self) -> float:
        """That a year may have, by Bonferroni's allowance for their number."""
        return _LEVEL_OF_WORST / max(len(self.years), 1)

    @property
    def worst(self) -> LaterYear:
        return min(self.years, key=lambda year: year.p_value)

    @property
    def checks(self) -> list[Check]:
        if not self.years:
            return []
        years, totals, _, _, _, p_values = np.array(self.years).T
        picture = Picture("dots", totals, years, ("year", "total loss"))
        gap, most = -scipy.special.ndtri([min(self.worst.p_value, 0.5), self.least_p_value])
        what = (
            f"the excess of {self.worst.year}'s total over a fit to the years before it, in "
            "standard deviations,"
        )
        worst = Check("worst later year", abs(float(gap)), 0, float(most), what, _ADVICE, picture)

        fisher = float(-2 * np.log(p_values).sum())
        most = scipy.special.chdtri(2 * len(years), _LEVEL_OF_ALL)
        what = "the later years' joint excess over their fits, by Fisher's statistic,"
        return [worst, Check("later years", abs(fisher), 0, float(most), what, _ADVICE, picture)]

    @property
    def in_words(self) -> list[str]:
        if not self.years:
            return []
        worst, size = self.worst, len(self.years)
        above = sum(year.observed > year.value_at_risk for year in self.years)
        return [
            f"Of {size} later year{'s' * (size != 1)}, each held against a fit to the years before "
            f"it, {above or 'none'} cost more than that fit's capital. The worst was {worst.year}, "
            f"at the percentile {worst.percentile:.1f}: it cost {supported(worst.observed, None)}, "
            f"and the capital was {supported(worst.value_at_risk, None)}."
        ]

    def as_table(self) -> Any:
        import pandas as pd

        table = pd.DataFrame(self.years, columns=list(LaterYear._fields)).set_index("year")
        return table.assign(passed=table.p_value >= self.least_p_value)


def holdout_of(model: LogModel, progress: ProgressCallback) -> Holdout:
    records, notes = model.records, []
    later = _later_years(records)
    affordable = min(
        _MOST_CELL_FITS / len(model.cells), _MOST_LOSSES_FITTED / len(records.entries.amounts)
    )
    tested = list(later)[-max(int(affordable), 1) :]
    if len(tested) < len(later):
        notes.append(f"To save time, only the years from {tested[0]} on were held out.")

    found, unfitted = [], []
    for k, year in enumerate(tested):
        report(progress, "later years", k / len(tested))
        start = int(records.times[later[year]][0])
        try:
            earlier = fit_records(records.before(start), _settings_for_refits(model), None)
            found.append(_against(earlier, model, year, later[year]))
        except (CalibrationError, InputError):
            unfitted.append(str(year))
    if unfitted:
        notes.append(
            f"No model fits the years before {some_names(unfitted)}, so those were not held out."
        )
    return Holdout(found, notes)


def _later_years(records: Records) -> dict[int, Mask]:
    """The rows of each whole calendar year that has enough before it."""
    # With a period more at each end, so that a year which the log ends in is seen to be short.
    days = records.calendar.days(np.arange(-1, records.span + 1))
    years = days.astype("M8[Y]").astype(np.int64) + 1970
    of_rows = years[records.times + 1]
    entries = records.entries
    known_rows = entries.rows[~np.isnan(entries.amounts)]

    found = {}
    for year in np.unique(of_rows):
        rows = of_rows == year
        first = rows.argmax()
        is_whole = rows.sum() == np.count_nonzero(years == year)
        has_years = first >= _LEAST_YEARS * records.periods_a_year
        if is_whole and has_years and np.count_nonzero(known_rows < first) >= FEW_LOSSES:
            found[int(year)] = rows
    return found


def _settings_for_refits(model: LogModel) -> Settings:
    """The same whether the model's choices were made or stated, so that a run can be repeated.

    The severities are chosen anew, lest a year's own losses choose its law. The counts keep their
    form, since a true trend would go unnoticed in the first years, and then fail.
    """
    unstated: dict[str, Any] = dict.fromkeys(("families", "tail_from", "borrow", "layers"))
    counts = model.one_period.options
    return replace(model.settings, **unstated, **model.count_structure, counts=counts)


def _against(earlier: LogModel, model: LogModel, year: int, rows: Mask) -> LaterYear:
    """The total of the `rows` of `model`'s log, under the `earlier` fit."""
    records = model.records
    entries = records.entries.among(rows[records.entries.rows])
    places = [records.names.index(cell.name) for cell in earlier.cells]

    # Losses are compared from the higher of the year's threshold and the fit's.
    floors = np.zeros(len(records.names))
    floors[places] = [cell.sample.threshold for cell in earlier.cells]
    np.maximum.at(floors, entries.cells, entries.thresholds)
    observed = float(entries.amounts[entries.amounts >= floors[entries.cells]].sum())

    exposure = records.coverage[records.times[rows]] @ records.exposure[rows]
    assumed = records.periods_a_year * earlier.records.exposure[-1]
    curves = Curves(earlier, max(observed, *(cell.sample.amounts[-1] for cell in earlier.cells)))
    amounts = curves.year.amounts

    rng = np.random.default_rng(model.settings.seed)
    levels = (rng.permutation(_REFITS) + 0.5) / _REFITS
    factors = rate_factors(earlier, curves.mixing, _REFITS, rng)
    # The fit's own curve comes first, and then those of the refits.
    totals = np.zeros((1 + _REFITS, len(amounts)))
    for j, place in enumerate(places):
        refits = factors[:, j, None] * curves.drawn(j, levels, rng)[:, 0]
        whole = _from_floor(np.vstack([curves.of(j, None), refits]), amounts, floors[place])
        own = entries.amounts[entries.cells == place]
        known = 1 - np.isnan(own).sum() / max(len(own), 1)
        scale = known * exposure[place] / assumed[j]
        totals += scale * whole * model.cells[place].limits.sf(amounts)

    below = np.array([curves.year.chance_below(curve, observed) for curve in totals])
    # The refits hold a very heavy tail to be unlikely, and so may expect less than the fit does.
    p_value = 1 - min(below[1:].mean(), below[0])
    return LaterYear(
        year,
        observed,
        median=curves.year.value_at_risk(totals[0], 0.5),
        value_at_risk=curves.year.value_at_risk(totals[0]),
        percentile=float(100 * below[0]),
        p_value=max(float(p_value), _LEAST_CHANCE),
    )


def _from_floor(curves: Floats, amounts: Floats, floor: float) -> Floats:
    """The exceedance curves of the losses that reach the floor."""
    at_floor = [np.interp(floor, amounts, curve) for curve in curves]
    return np.asarray(np.minimum(curves, np.array(at_floor)[:, None]))
