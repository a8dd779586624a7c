"""Risk figures of simulated losses."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np
import scipy

from extremal.errors import InputError
from extremal.risk.missing_moments import notes_on_moments
from extremal.support import checks
from extremal.support.display import amount, notebook_html, printable
from extremal_solvers.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


# Expected shortfall is doubted with fewer years beyond its level, whose spread then says little of
# its error, or with a larger relative error, which leaves its second digit unknown.
_LEAST_TAIL_YEARS = 10
_LARGEST_ERROR = 0.05
# A summary chooses its own level, and so keeps well clear of that doubt.
_LEAST_YEARS_SHOWN = 2 * _LEAST_TAIL_YEARS
# Components in a notebook's table: about a screenful.
_MOST_ROWS_SHOWN = 20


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
        # These four and `_tails` have an entry for each component, and a last one for the total.
        self._means, self._variances = exact
        self._simulated_means, self._simulated_variances = simulated
        #: The greatest yearly losses, from the greatest down.
        self._tails = tails
        #: The components' losses in the years of the total's tail, in its order.
        self._worst_years = worst_years
        self._is_joined = is_joined
        self.notes = notes_on_moments(names, self._means[:-1], self._variances[:-1])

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
        beyond = self.years * (1 - level)
        if math.isnan(error):
            why = "the losses have no variance, so that most simulations fall far short"
        elif beyond < _LEAST_TAIL_YEARS - 1e-6:  # The slack is for the rounding of the level.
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
        self._rank(level)  # Refuses a level that these years cannot serve.
        miss = (1 - checks.fraction(confidence, "confidence")) / 2
        column = self._column(component)
        # The number of years at or below the true VaR is binomial.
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
        confidence = checks.fraction(confidence, "confidence")
        reach = error * scipy.special.ndtri((1 + confidence) / 2)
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
        """Euler's allocation: E[component's loss | the total is in its worst 1 − level]."""
        value_at_risk = self.value_at_risk(level)
        if not math.isfinite(self._means[-1]):
            return np.full(len(self.names), np.nan)
        totals = self._tails[-1]
        is_beyond = totals > value_at_risk
        tail_years = self.years * (1 - level)
        # Years that tie with VaR share the weight that the tail still lacks.
        lacking = tail_years - is_beyond.sum()
        from_ties = self._worst_years[totals == value_at_risk].mean(axis=0) * lacking
        shares: Floats = (self._worst_years[is_beyond].sum(axis=0) + from_ties) / tail_years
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

        columns = {
            "exact_mean": self._means,
            "simulated_mean": np.where(np.isfinite(self._means), self._simulated_means, np.nan),
            "exact_variance": self._variances,
            "simulated_variance": np.where(
                np.isfinite(self._variances), self._simulated_variances, np.nan
            ),
        }
        if self._is_joined and math.isfinite(self._variances[-1]):
            # The total's variance is known only for independent losses.
            columns["exact_variance"] = np.append(self._variances[:-1], np.nan)
        components = [*range(len(self.names)), None]
        rows = [self._tail_figures(level, component, confidence) for component in components]
        for heading in rows[0]:
            columns[heading] = np.array([row[heading] for row in rows])
        shares = self._allocation(level)
        columns["allocation"] = np.append(shares, shares.sum())
        return pd.DataFrame(columns, index=[*self.names, "total"])

    def _tail_figures(
        self, level: float, component: int | None, confidence: float
    ) -> dict[str, float]:
        figures = {"value_at_risk": self.value_at_risk(level, component)}
        low, high = self.value_at_risk_interval(level, component, confidence=confidence)
        figures |= {"value_at_risk_low": low, "value_at_risk_high": high}
        figures["expected_shortfall"], _ = self._shortfall(level, self._column(component))
        low, high = self.expected_shortfall_interval(level, component, confidence=confidence)
        return figures | {"expected_shortfall_low": low, "expected_shortfall_high": high}

    def summary(self) -> str:
        """The total's figures at the highest usual level that the simulation supports.

        Returns
        -------
        str
        """
        lines = [f"Losses of {len(self.names)} components in {self.years:,} simulated years."]
        if level := self._showable_level:
            ends = " to ".join(map(amount, self.value_at_risk_interval(level)))
            var = self.value_at_risk(level)
            shortfall, _ = self._shortfall(level, self._column(None))
            lines.append(
                f"Total: mean {amount(self._means[-1])}; at {level:g}, VaR {amount(var)} "
                f"({ends}) and expected shortfall {amount(shortfall)}."
            )
            lines += filter(None, [self.doubt(level)])
        return printable("\n".join([*lines, *self.notes]))

    __repr__ = summary

    def _repr_html_(self) -> str:
        level = self._showable_level
        if level is None:
            return notebook_html(self.summary())
        table = self._table(level)
        headings = ["", *(heading.replace("_", " ") for heading in table)]
        *components, total = [(name, *map(amount, row)) for name, *row in table.itertuples()]
        return notebook_html(self.summary(), headings, [*components[:_MOST_ROWS_SHOWN], total])

    @property
    def _showable_level(self) -> float | None:
        kept = len(self._tails[-1])
        for level in 0.999, 0.99, 0.9:
            # VaR's interval reaches below the level, so the tail may fill only half of those kept.
            if _LEAST_YEARS_SHOWN <= round(self.years * (1 - level)) <= kept / 2:
                return level
        return None

    def _warn(self, level: float, component: int | str | None) -> None:
        if doubt := self.doubt(level, component):
            warnings.warn(doubt, stacklevel=3)

    def _column(self, component: int | str | None) -> int:
        return len(self.names) if component is None else checks.position(component, self.names)

    def _rank(self, level: float) -> int:
        """The position of VaR among the years in increasing order, counted from 1."""
        level = checks.fraction(level, "level")
        # A product that is whole on paper must not be rounded up to the next rank.
        rank = math.ceil(self.years * level * (1 - 1e-15))
        if rank >= self.years:
            raise InputError(
                f"{self.years:,} years leave none beyond the level {level}. "
                f"Simulate at least {1 / (1 - level):,.0f}, and better a hundred times that."
            )
        return rank

    def _ranked(self, rank: int, column: int) -> float:
        """The loss at a position in increasing order. Beyond the years there is no bound."""
        if rank < 1:
            return -math.inf
        if rank > self.years:
            return math.inf
        kept = len(self._tails[column])
        if self.years - rank >= kept:
            raise InputError(
                f"Only the worst {kept:,} of {self.years:,} years were kept, which serve levels "
                f"above {1 - kept / self.years:.4g}. Simulate again with a smaller lowest_level."
            )
        return float(self._tails[column][self.years - rank])

    def _shortfall(self, level: float, column: int) -> tuple[float, float]:
        """Expected shortfall, and its standard error.

        For a yearly loss L, it is VaR + E[(L − VaR)₊] / (1 − level). An error in VaR cancels to
        first order, so the standard error is that of the mean excess.
        """
        rank = self._rank(level)
        value_at_risk = self._ranked(rank, column)
        if not math.isfinite(self._means[column]):
            return float(self._means[column]), math.nan
        excesses = self._tails[column][: self.years - rank] - value_at_risk
        mean_excess = float(excesses.sum()) / self.years
        shortfall = value_at_risk + mean_excess / (1 - level)
        if not math.isfinite(self._variances[column]):
            return shortfall, math.nan
        excess_variance = max(float(excesses @ excesses) / self.years - mean_excess**2, 0)
        return shortfall, math.sqrt(excess_variance / self.years) / (1 - level)
