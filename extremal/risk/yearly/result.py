"""What `capital` returns."""

from __future__ import annotations

import math
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

from extremal.couplings.independent import Independent
from extremal.errors import InputError
from extremal.risk.aggregate.distribution import LossDistribution
from extremal.risk.aggregate.insurance import as_table
from extremal.risk.aggregate.losses import Losses
from extremal.risk.aggregate.marks import YearModel
from extremal.risk.severity.base import Severity
from extremal.risk.severity.fitted import FittedSeverity
from extremal.risk.yearly.alternatives import other_losses
from extremal.risk.yearly.figures import YearFigures, computed
from extremal.risk.yearly.holdout import holdout_of
from extremal.risk.yearly.model import LogModel
from extremal.risk.yearly.selection import select_severities
from extremal.risk.yearly.spread import spread_of
from extremal.support.display import amount, notebook_html, printable, some_names, supported
from extremal.support.findings import Findings
from extremal.support.progress import ProgressCallback, report

#: An interval whose ends are further apart than this factor does not settle the capital.
_WIDE = 3.0
# Nor does a log with fewer years or losses than these.
_LEAST_YEARS, _LEAST_LOSSES = 3, 100
# A capital that is so many times the largest loss rests on the shape of the tail alone.
_FAR_BEYOND_THE_LOG = 3.0
# With more losses a year, joining the totals takes longer than the capital, and is done on request.
_MOST_JOINED_LOSSES = 50_000
_DISTRUST = "Do not rely on its capital."


class Capital:
    """The capital for the year that follows a log, with its backtests and its uncertainty.

    Every figure is before insurance, unless it says otherwise.

    Attributes
    ----------
    level
        The probability that the year's total loss stays at or below `value_at_risk`.
    value_at_risk, expected_shortfall, mean
        Of the coming year's total.
    interval
        A 90% interval for the true VaR. It covers the parameters, the family and the start of the
        tail. It is None with `bootstrap=0`.
    retained_interval
        The same after insurance, or None.
    average_year
        The VaR of a year with the log's average counts. It differs where they have a trend.
    families
        The VaR under each family that no component's losses rule out. A severity that was given
        stays as it is.
    drivers
        For the components that matter most, the interval if only that one were in doubt.
    severities
        The law of one loss of each component, from its threshold up, and within any `maximum`.
    distribution
        The `LossDistribution` of the coming year.
    notes
        Sentences on what was assumed, and on where the data are thin.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import extremal as ex
    >>> rng = np.random.default_rng(1)
    >>> days = np.datetime64("2015-01-01") + np.sort(rng.integers(3650, size=300))
    >>> log = pd.DataFrame({"date": days, "amount": rng.lognormal(8, 1, 300)})
    >>> found = ex.risk.capital(ex.read_counts(log))
    >>> bool(found.checks.passed.all()), found.interval[0] < found.value_at_risk < found.interval[1]
    (True, True)
    """

    def __init__(self, model: LogModel, progress: ProgressCallback) -> None:
        model, findings, own_notes = select_severities(model, progress)
        settings, year = model.settings, model.coming_year
        self._model, self.level = model, settings.level
        report(progress, "capital", 0.0)
        try:
            self.distribution: LossDistribution = computed(year, self.level, settings.seed)
        except InputError:
            if isinstance(year.model, Independent):
                raise
            year = _with_independent_counts(year)
            self.distribution = computed(year, self.level, settings.seed)
            own_notes.append(
                "The dependence between the counts could not be computed to a useful accuracy, and "
                "the figures take them as independent."
            )
        self._figures = YearFigures(
            year, self.distribution, self.level, settings.seed, settings.totals_correlation
        )
        self.value_at_risk = var = self.distribution.value_at_risk(self.level)
        self.expected_shortfall = self.distribution.expected_shortfall(self.level)
        self.mean = self.distribution.mean()
        self.severities: dict[str, Severity] = {cell.name: cell.severity for cell in model.cells}

        self._holdout = holdout_of(model, progress)
        self._findings = Findings((*findings.checks, *self._holdout.checks))
        self._spread = spread = spread_of(model, var, progress)
        self.interval = _times(spread.interval, var)
        self.retained_interval = spread.retained and _times(
            spread.retained, self._figures.layers[-1].value_at_risk
        )
        self.families = {label: var * ratio for label, ratio in spread.by_family.items()}
        self.drivers = {name: _times(ends, var) for name, ends in spread.by_cell.items()}
        self.average_year = var * spread.average_year if self._has_trend else var
        if self._has_trend and (model.recorded_shares == 1).all():
            average = computed(model.average_year, self.level, settings.seed)
            self.average_year = average.value_at_risk(self.level)
        self.notes = (*self._on_reach(), *model.notes, *own_notes, *self._holdout.notes)

    @property
    def checks(self) -> Any:
        """The backtests, as a DataFrame like that of `diagnose`: observed, low, high and passed."""
        return self._findings.as_table()

    @property
    def holdout(self) -> Any:
        """Each later year against a fit to the years before it, as a DataFrame by year.

        `observed` is the year's total. `median`, `value_at_risk` and `percentile`, from 0 to 100,
        are those of the fit. `p_value` is the chance of a total as large, with the uncertainty of
        the fit, and `passed` says whether a true model could have it. A short log has no rows.
        """
        return self._holdout.as_table()

    @property
    def insurance(self) -> Any:
        """The gross, ceded and retained totals, as from `insured_losses`; None with no layers."""
        rows = self._figures.layers
        return as_table(rows).drop(columns="allocation") if rows else None

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Every choice, stated or made: `capital(table, **settings)` gives the same figures."""
        model = self._model
        fits = {cell.name: cell.law for cell in model.cells if isinstance(cell.law, FittedSeverity)}
        made = {
            "families": {name: law._stated_family for name, law in fits.items()},
            "tail_from": {
                n: law.parameters["tail_from"] for n, law in fits.items() if law.family == "spliced"
            },
            "borrow": {cell.name: cell.borrows for cell in model.cells if cell.name in fits},
            **model.count_structure,
            "bootstrap": self._spread.refits,
            "counts": model.one_period.options,
        }
        stated = {own.name: getattr(model.settings, own.name) for own in fields(model.settings)}
        stated["rng"] = stated.pop("seed")
        if model.records.thresholds:
            made["threshold"] = model.records.thresholds
        return {key: value for key, value in (stated | made).items() if value is not None}

    def table(self) -> Any:
        """The mean, VaR, expected shortfall and its allocation, for each component and the total.

        Returns
        -------
        pandas.DataFrame
        """
        return as_table(self._figures.rows)

    def summary(self) -> str:
        """The verdict of the backtests, the capital with its interval, and the notes.

        Returns
        -------
        str
        """
        failed = [f"  {check.name}: {check.finding}" for check in self._findings.failed]
        advice = [f"  To try: {text}" for text in self._findings.advice]
        notes = [f"Note: {note}" for note in self.notes]
        return printable("\n".join([self._verdict, *failed, *advice, *self._in_words, *notes]))

    __repr__ = summary

    def _repr_html_(self) -> str:
        return notebook_html(self.summary())

    @property
    def _has_trend(self) -> bool:
        return bool(self._model.series and self._model.series.trend)

    @property
    def _is_unsettled(self) -> bool:
        """From a very thin log, a narrow interval is more likely luck than knowledge."""
        records = self._model.records
        is_short = len(records.times) < _LEAST_YEARS * records.periods_a_year
        if self.interval is None or is_short or len(records.entries.amounts) < _LEAST_LOSSES:
            return True
        return self.interval[1] > _WIDE * self.interval[0]

    @property
    def _verdict(self) -> str:
        failed, count = len(self._findings.failed), len(self._findings.checks)
        if failed:
            return f"The model fails {failed} of {count} backtests against the log. " + _DISTRUST
        if self._is_unsettled and self.interval:
            return (
                f"The model passes all {count} backtests, but the log does not settle the capital."
            )
        return f"The model passes all {count} backtests against the log."

    def _under_other_dependence(
        self, scenarios: int, progress: ProgressCallback
    ) -> dict[str, LossDistribution | Losses]:
        """This model's losses first."""
        model, level, seed = self._model, self.level, self._model.settings.seed
        result, found = model.one_period.result, dict[str, LossDistribution | Losses | str]()
        if model.series is not None:
            found["series"] = self.distribution
            if len(model.cells) > 1:
                apart = _with_independent_counts(self._figures.year)
                found["independence"] = computed(apart, level, seed)
        elif model.records.is_shared:
            found["whole events"] = self.distribution
        else:
            found[str(result.method)] = self.distribution
            found |= other_losses(result, model.average_year, level, seed, scenarios, progress)
        if model.rates.sum() <= _MOST_JOINED_LOSSES:
            found |= self._figures.joined
        return {name: own for name, own in found.items() if not isinstance(own, str)}

    def _shown(self, value: float) -> str:
        """With the digits that the interval supports."""
        return supported(value, self.interval)

    @property
    def _in_words(self) -> list[str]:
        def with_interval(value: float, ends: tuple[float, float] | None) -> str:
            if ends is None:
                return f"about {supported(value, ends)}, with no interval"
            low, high = (supported(end, ends) for end in ends)
            return f"about {supported(value, ends)}, with a 90% interval from {low} to {high}"

        level, gross = f"{100 * self.level:.10g}%", with_interval(self.value_at_risk, self.interval)
        lines = [f"Capital for the coming year, at {level}, is {gross}."]
        if layers := self._figures.layers:
            retained = with_interval(layers[-1].value_at_risk, self.retained_interval)
            lines.append(f"After insurance it is {retained}.")
        if self._has_trend:
            lines.append(
                "The number of losses has a trend. For an average year of the log, the capital "
                f"would be {self._shown(self.average_year)}."
            )
        if len(self.families) > 1:
            each = [f"{self._shown(var)} ({label})" for label, var in self.families.items()]
            lines.append(f"With one family throughout, it is {some_names(each)}.")
        if self.drivers:
            lines.append(f"The widest part of the interval comes from {next(iter(self.drivers))}.")
        return [*lines, *self._holdout.in_words]

    def _on_reach(self) -> list[str]:
        """How far the capital lies beyond what was seen."""
        records, cells = self._model.records, self._model.cells
        years = len(records.times) / records.periods_a_year
        note = (
            f"A backtest can refute a model, but cannot confirm a 1-in-{1 / (1 - self.level):,.0f} "
            f"year from a log of {years:.3g} year{'s' * (years != 1)}."
        )
        rare = [
            float(cell.severity.isf(min((1 - self.level) / rate, 0.5)))
            for cell, rate in zip(cells, self._model.rates, strict=True)
        ]
        leader = cells[rare.index(max(rare))]
        if _FAR_BEYOND_THE_LOG * leader.sample.amounts[-1] < max(rare) < math.inf:
            note += (
                f" Such a year would hold a loss of about {supported(max(rare), None)} in "
                f"{leader.name}, where the largest of the {len(leader.sample):,} recorded is "
                f"{amount(leader.sample.amounts[-1])}. If you know that tail better, give its "
                "severity."
            )
        return [note] if years * (1 - self.level) < 1 else []


def _with_independent_counts(year: YearModel) -> YearModel:
    return replace(year, model=Independent(year.model._components))


def _times(ends: tuple[float, float] | None, value: float) -> tuple[float, float] | None:
    return None if ends is None else (ends[0] * value, ends[1] * value)
