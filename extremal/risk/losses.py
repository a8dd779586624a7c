"""Risk figures of simulated losses."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np
import scipy

from extremal.errors import InputError
from extremal.support import checks
from extremal.support.display import amount, notebook_html, printable, some_names
from extremal_solvers.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


_LEAST_TAIL_YEARS = 10
_LARGEST_ERROR = 0.05


def notes_on_moments(
    names: tuple[str, ...], means: Floats, variances: Floats | None = None
) -> tuple[str, ...]:
    has_mean = np.isfinite(means)
    lacking = [
        (~has_mean, "mean", "VaR is still meaningful; expected shortfall and allocation are not.")
    ]
    if variances is not None:
        lacking.append(
            (
                has_mean & ~np.isfinite(variances),
                "variance",
                "Expected shortfall has no confidence interval.",
            )
        )
    return tuple(
        f"The severity of {some_names([names[j] for j in np.flatnonzero(which)])} has no "
        f"{moment}, and so neither has the total. {consequence}"
        for which, moment, consequence in lacking
        if which.any()
    )


class Losses:
    """What `simulate_losses` returns: the risk figures of simulated years.

    Every amount is in the units of the severities.

    Attributes
    ----------
    names, years
        The components, and the number of years simulated.
    notes
        Sentences that name the components whose severity lacks a mean or a variance. Figures that
        depend on the missing moment are infinite where that is their true value, or else NaN.

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> model = ex.Independent([ex.Poisson(2)])
    >>> losses = ex.risk.simulate_losses(model, stats.expon(), 10**5, rng=1)
    >>> losses.years, round(losses.value_at_risk(0.99))
    (100000, 9)
    """

    def __init__(
        self,
        names: tuple[str, ...],
        years: int,
        exact: tuple[Floats, Floats],
        simulated: tuple[Floats, Floats],
        tails: list[Floats],
        worst_years: Floats,
        is_joined: bool = False,
    ) -> None:
        self.names, self.years = names, years
        self._exact, self._simulated = exact, simulated
        self._tails, self._worst_years = tails, worst_years
        self._is_joined = is_joined
        self.notes = notes_on_moments(names, exact[0][:-1], exact[1][:-1])

    def kept_years(self) -> pd.DataFrame:
        """The years that were kept, worst first.

        `lowest_level` of `simulate_losses` decides how many those are.

        Returns
        -------
        pandas.DataFrame
            A row for each year, and a column for each component's loss and for the total.
        """
        import pandas as pd

        years = np.column_stack([self._worst_years, self._tails[-1]])
        return pd.DataFrame(years, columns=[*self.names, "total"])

    def doubt(self, level: float, component: int | str | None = None) -> str:
        """Why the simulated expected shortfall and allocation cannot be trusted, if they cannot.

        Parameters
        ----------
        level
            A probability strictly between 0 and 1, such as 0.999.
        component
            A name or a position. None is the total.

        Returns
        -------
        str
            Empty if there is no sign of trouble.
        """
        column = self._column(component)
        value, error = self._shortfall(level, column)
        if not math.isfinite(value):
            return ""
        if math.isnan(error):
            why = "the losses have no variance, so that most simulations fall far short"
        elif (beyond := self.years * (1 - level)) < _LEAST_TAIL_YEARS - 1e-6:
            why = f"only {beyond:.0f} years lie beyond that level"
        elif error > _LARGEST_ERROR * abs(value):
            why = (
                "a few years make up most of the tail, and its standard error is "
                f"{error / abs(value):.0%}"
            )
        else:
            return ""
        return (
            f"The simulated expected shortfall and allocation at {level:g} cannot be trusted: "
            f"{why}. loss_distribution computes them, for independent losses."
        )

    def value_at_risk(self, level: float, component: int | str | None = None) -> float:
        """Value at risk (VaR): the smallest loss with that share of the years at or below it.

        Parameters
        ----------
        level
            A probability strictly between 0 and 1, such as 0.999.
        component
            A name or a position. None is the total.

        Returns
        -------
        float
        """
        return self._ranked(self._rank(level), self._column(component))

    def value_at_risk_interval(
        self, level: float, component: int | str | None = None, *, confidence: float = 0.95
    ) -> tuple[float, float]:
        """A confidence interval for VaR, from order statistics. It is valid for any law.

        Parameters
        ----------
        level
            A probability strictly between 0 and 1, such as 0.999.
        component
            A name or a position. None is the total.
        confidence
            The chance that the interval holds the true value.

        Returns
        -------
        tuple of float
            Its two ends.
        """
        self._rank(level)
        miss, column = (1 - checks.fraction(confidence, "confidence")) / 2, self._column(component)
        low, high = scipy.stats.binom.ppf([miss, 1 - miss], self.years, level).astype(int)
        return self._ranked(low, column), self._ranked(high + 1, column)

    def expected_shortfall(self, level: float, component: int | str | None = None) -> float:
        """The mean of VaR over all levels above `level`. It warns if there is a `doubt`.

        Parameters
        ----------
        level
            A probability strictly between 0 and 1, such as 0.999.
        component
            A name or a position. None is the total.

        Returns
        -------
        float
        """
        self._warn(level, component)
        return self._shortfall(level, self._column(component))[0]

    def expected_shortfall_interval(
        self, level: float, component: int | str | None = None, *, confidence: float = 0.95
    ) -> tuple[float, float]:
        """A confidence interval for expected shortfall, by the central limit theorem.

        It is too short where the tail holds few years, and NaN if the losses have no variance.

        Parameters
        ----------
        level
            A probability strictly between 0 and 1, such as 0.999.
        component
            A name or a position. None is the total.
        confidence
            The chance that the interval holds the true value.

        Returns
        -------
        tuple of float
            Its two ends.
        """
        value, error = self._shortfall(level, self._column(component))
        reach = error * scipy.special.ndtri((1 + checks.fraction(confidence, "confidence")) / 2)
        return float(value - reach), float(value + reach)

    def allocation(self, level: float) -> Floats:
        """Each component's mean loss in the years that make up the total's tail beyond `level`.

        Parameters
        ----------
        level
            A probability strictly between 0 and 1, such as 0.999.

        Returns
        -------
        ndarray
            J amounts. They add up to the total's expected shortfall, and are NaN if that is
            infinite.
        """
        self._warn(level, None)
        return self._allocation(level)

    def _allocation(self, level: float) -> Floats:
        threshold, totals = self.value_at_risk(level), self._tails[-1]
        if not math.isfinite(self._exact[0][-1]):
            return np.full(len(self.names), np.nan)
        beyond, size = totals > threshold, self.years * (1 - level)
        # Years that tie with VaR share the weight that the tail still lacks.
        tied = self._worst_years[totals == threshold].mean(axis=0) * (size - beyond.sum())
        shares: Floats = (self._worst_years[beyond].sum(axis=0) + tied) / size
        return shares

    def table(self, level: float, *, confidence: float = 0.95) -> pd.DataFrame:
        """The moments, VaR, expected shortfall, their intervals and the allocation, at one level.

        Parameters
        ----------
        level
            A probability strictly between 0 and 1, such as 0.999.
        confidence
            The chance that the interval holds the true value.

        Returns
        -------
        pandas.DataFrame
            A row for each component, and a last one for the total.
        """
        self._warn(level, None)
        return self._table(level, confidence)

    def _table(self, level: float, confidence: float = 0.95) -> pd.DataFrame:
        import pandas as pd

        figures = [
            (
                self.value_at_risk(level, j),
                *self.value_at_risk_interval(level, j, confidence=confidence),
                self._shortfall(level, self._column(j))[0],
                *self.expected_shortfall_interval(level, j, confidence=confidence),
            )
            for j in [*range(len(self.names)), None]
        ]
        columns = {}
        for name, exact, simulated in zip(
            ("mean", "variance"), self._exact, self._simulated, strict=True
        ):
            columns[f"exact_{name}"] = exact
            columns[f"simulated_{name}"] = np.where(np.isfinite(exact), simulated, np.nan)
        headings = [
            name + end
            for name in ("value_at_risk", "expected_shortfall")
            for end in ("", "_low", "_high")
        ]
        columns |= dict(zip(headings, np.transpose(figures), strict=True))
        if self._is_joined and math.isfinite(self._exact[1][-1]):
            columns["exact_variance"] = np.append(self._exact[1][:-1], np.nan)
        shares = self._allocation(level)
        columns["allocation"] = np.append(shares, shares.sum())
        return pd.DataFrame(columns, index=[*self.names, "total"])

    def summary(self) -> str:
        """The total's figures at the highest usual level that the simulation supports.

        Returns
        -------
        str
        """
        lines = [f"Losses of {len(self.names)} components in {self.years:,} simulated years."]
        if level := self._showable_level:
            ends = " to ".join(map(amount, self.value_at_risk_interval(level)))
            var, shortfall = self.value_at_risk(level), self._shortfall(level, len(self.names))[0]
            lines.append(
                f"Total: mean {amount(self._exact[0][-1])}; at {level:g}, VaR {amount(var)} "
                f"({ends}) and expected shortfall {amount(shortfall)}."
            )
            lines += filter(None, [self.doubt(level)])
        return printable("\n".join([*lines, *self.notes]))

    __repr__ = summary

    def _repr_html_(self) -> str:
        if not (level := self._showable_level):
            return notebook_html(self.summary())
        table = self._table(level)
        rows = [(name, *map(amount, row)) for name, *row in table.itertuples()]
        return notebook_html(
            self.summary(), ["", *(c.replace("_", " ") for c in table)], rows[:20] + rows[20:][-1:]
        )

    @property
    def _showable_level(self) -> float | None:
        kept = len(self._tails[-1])
        usable = (
            level
            for level in (0.999, 0.99, 0.9)
            if 20 <= round(self.years * (1 - level)) <= kept / 2
        )
        return next(usable, None)

    def _warn(self, level: float, component: int | str | None) -> None:
        if doubt := self.doubt(level, component):
            warnings.warn(doubt, stacklevel=3)

    def _column(self, component: int | str | None) -> int:
        return len(self.names) if component is None else checks.position(component, self.names)

    def _rank(self, level: float) -> int:
        """The position of VaR among the years in increasing order, counted from 1."""
        level = checks.fraction(level, "level")
        rank = math.ceil(self.years * level * (1 - 1e-15))
        if rank >= self.years:
            raise InputError(
                f"{self.years:,} years leave none beyond the level {level}. "
                f"Simulate at least {1 / (1 - level):,.0f}, and better a hundred times that."
            )
        return rank

    def _ranked(self, rank: int, column: int) -> float:
        if not 1 <= rank <= self.years:
            return math.copysign(math.inf, rank - 1)
        if self.years - rank >= (kept := len(self._tails[column])):
            raise InputError(
                f"Only the worst {kept:,} of {self.years:,} years were kept, which serve levels "
                f"above {1 - kept / self.years:.4g}. Simulate again with a smaller lowest_level."
            )
        return float(self._tails[column][self.years - rank])

    def _shortfall(self, level: float, column: int) -> tuple[float, float]:
        """Expected shortfall, and its standard error."""
        threshold = self._ranked(rank := self._rank(level), column)
        if not math.isfinite(self._exact[0][column]):
            return float(self._exact[0][column]), math.nan
        excess = self._tails[column][: self.years - rank] - threshold
        mean = float(excess.sum()) / self.years
        if not math.isfinite(self._exact[1][column]):
            return threshold + mean / (1 - level), math.nan
        variance = max(float(excess @ excess) / self.years - mean**2, 0)
        return threshold + mean / (1 - level), math.sqrt(variance / self.years) / (1 - level)
