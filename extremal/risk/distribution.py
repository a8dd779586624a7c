"""The law of compound losses, computed by transform and not by drawing losses."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from extremal.copulas.base import Copula, checked_copula
from extremal.couplings.base import Coupling
from extremal.couplings.generating import Generating, Sampling
from extremal.couplings.independent import Independent
from extremal.errors import InputError
from extremal.processes.base import checked_counts_model
from extremal.risk.grid import GridLaw
from extremal.risk.losses import Losses, notes_on_moments
from extremal.risk.marks import exact_moments
from extremal.risk.portfolio import Cell, Portfolio
from extremal.risk.readings import (
    USEFUL,
    FiguresAt,
    check_far_tails,
    read_along,
    read_tail,
    too_rough,
)
from extremal.risk.refinement import Refined, Refiner
from extremal.risk.severities import check_non_negative, checked_severities
from extremal.risk.severity import Severity
from extremal.risk.shared_events import SharedLoss
from extremal.risk.totals import join_totals
from extremal.support import checks
from extremal.support.display import amount, printable
from extremal_solvers.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

_FURTHEST_LEVEL = 1e-9


def loss_distribution(
    model: Coupling, severities: Any, periods: int = 1, *, rng: checks.Seed = 0
) -> LossDistribution:
    """The law of the total loss and of each component's, with no sampling of losses.

    The counts come from `model`, and every event has an independent loss. Each figure is computed
    when it is asked for, on a grid that is refined until its relative error is about 2e-5,
    or 2e-4 where that takes a large grid.

    Parameters
    ----------
    model
        A coupling of counts, for one period.
    severities
        The law of one loss: a frozen scipy.stats law on [0, ∞), a `Layer` or a fitted severity.
        Give one for all components, a list, or a dict by name.
    periods
        How many independent periods are added up: 12 for a year of monthly counts.
    rng
        A Gaussian copula, among others, has no finite formula, and is averaged over quasi-random
        count vectors drawn with this seed. The error aimed at is then 4e-4.

    Returns
    -------
    LossDistribution

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> model = ex.Independent([ex.Poisson(100)])
    >>> exact = ex.risk.loss_distribution(model, stats.lognorm(2))
    >>> round(exact.value_at_risk(0.999)), round(exact.expected_shortfall(0.999))
    (5853, 9471)
    """
    laws = checked_severities(severities, checked_counts_model(model).names)
    for name, law in zip(model.names, laws, strict=True):
        check_non_negative(law, f"The severity of {name}")
    seed = int(checks.generator(rng).integers(2**63))
    return LossDistribution(model, laws, checks.count(periods, "periods", 1), seed)


class LossDistribution:
    """What `loss_distribution` returns: the law of the total loss and of each component's.

    Every amount is in the units of the severities. A figure whose error would pass 1% is refused
    with an `InputError`.

    Attributes
    ----------
    names, periods
        The components, and the number of periods that are added up.
    notes
        Sentences that name the components whose severity has no mean.

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> model = ex.Independent({"fraud": ex.Poisson(2)})
    >>> exact = ex.risk.loss_distribution(model, stats.expon(scale=10))
    >>> exact.mean(), round(float(exact.cdf(0)), 4), round(exact.value_at_risk(0.99), 1)
    (20.0, 0.1353, 86.2)
    """

    def __init__(self, model: Coupling, laws: list[Severity], periods: int, seed: int) -> None:
        self.names, self.periods = model.names, periods
        self._model, self._laws, self._seed = model, laws, seed
        self._means = periods * np.array(
            [n.mean * law.mean() for n, law in zip(model.marginals, laws, strict=True)]
        )
        self.notes = notes_on_moments(self.names, self._means)
        self._refiners: dict[int | None, Refiner] = {}
        self._tails: dict[tuple[float, int | None], Refined] = {}

    def mean(self, component: int | str | None = None) -> float:
        """The exact mean loss, which may be infinite.

        Parameters
        ----------
        component
            A name or a position. None is the total.

        Returns
        -------
        float
        """
        at = self._position(component)
        return float(self._means.sum() if at is None else self._means[at])

    def cdf(self, x: ArrayLike, component: int | str | None = None) -> Any:
        """P(loss ≤ x).

        Parameters
        ----------
        x
            An amount, or an array of them.
        component
            A name or a position. None is the total.

        Returns
        -------
        float or ndarray
        """

        def figures(law: GridLaw, points: Floats) -> tuple[Floats, Floats]:
            chances = law.cdf(points)
            return chances, np.maximum(5 * np.minimum(chances, 1 - chances), 1e-3)

        points = checks.float_array(x, "x")
        return self._along(points, (points > 0).astype(float), figures, component).clip(0, 1)[()]

    def stop_loss(self, retention: ArrayLike, component: int | str | None = None) -> Any:
        """The stop-loss premium, E[max(loss − retention, 0)].

        Parameters
        ----------
        retention
            An amount, or an array of them.
        component
            A name or a position. None is the total.

        Returns
        -------
        float or ndarray
        """
        points, mean = checks.float_array(retention, "retention"), self.mean(component)
        if mean == math.inf:
            return np.full(points.shape, math.inf)[()]

        portfolio = self._refiner(self._position(component)).portfolio
        check_far_tails(portfolio, "The stop-loss premium", USEFUL * mean)

        def figures(law: GridLaw, points: Floats) -> tuple[Floats, Floats]:
            premiums = law.stop_loss(points)
            sizes = np.maximum(premiums, 1e-4 * np.maximum(mean, points))
            check_far_tails(portfolio, "The stop-loss premium", USEFUL * sizes.min())
            return premiums, sizes

        return np.maximum(self._along(points, mean - points, figures, component), 0)[()]

    def value_at_risk(self, level: float, component: int | str | None = None) -> float:
        """Value at risk (VaR): the smallest loss whose `cdf` reaches `level`.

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
        return float(self._tail(level, component, 0).values[0])

    def value_at_risk_error(self, level: float, component: int | str | None = None) -> float:
        """An estimate of the most that `value_at_risk` is off by, in the units of the loss.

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
        return float(self._tail(level, component, 0).errors[0])

    def expected_shortfall(self, level: float, component: int | str | None = None) -> float:
        """The mean of VaR over all levels above `level`. It is infinite if the mean is.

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
        checks.fraction(level, "level")
        return (
            math.inf
            if self.mean(component) == math.inf
            else float(self._tail(level, component, 1).values[1])
        )

    def expected_shortfall_error(self, level: float, component: int | str | None = None) -> float:
        """An estimate of the most that `expected_shortfall` is off by, in the units of the loss.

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
        return (
            0.0
            if self.mean(component) == math.inf
            else float(self._tail(level, component, 1).errors[1])
        )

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
        if (shortfall := self.expected_shortfall(level)) == math.inf:
            return np.full(
                sum(len(self._shares(j, np.zeros(1))) for j in range(len(self.names))), np.nan
            )
        found = self._tail(level, None, 1)
        parts = self._refiner(None).portfolio.tail_losses(
            found.law, found.frequencies, level, self._shares
        )
        if abs(parts.sum() / (1 - level) - shortfall) > USEFUL * shortfall:
            raise too_rough(
                f"The allocation at {level:g}", abs(parts.sum() / (1 - level) / shortfall - 1)
            )
        # They differ from the shortfall only by numerical error, which is shared out.
        return np.asarray(parts * shortfall / parts.sum() if shortfall else 0 * parts)

    def table(self, level: float) -> pd.DataFrame:
        """The mean, VaR, expected shortfall, their errors and the allocation, at one level.

        Parameters
        ----------
        level
            A probability strictly between 0 and 1, such as 0.999.

        Returns
        -------
        pandas.DataFrame
            A row for each component, and a last one for the total.
        """
        import pandas as pd

        figures = (
            "value_at_risk",
            "value_at_risk_error",
            "expected_shortfall",
            "expected_shortfall_error",
        )
        rows = [*range(len(self.names)), None]
        columns = {"mean": list(map(self.mean, rows))}
        columns |= {name: [getattr(self, name)(level, j) for j in rows] for name in figures}
        shares = self.allocation(level)
        columns["allocation"] = [*shares, shares.sum()]
        return pd.DataFrame(columns, index=[*self.names, "total"])

    def join_totals(self, copula: Copula, n: int = 200_000, *, rng: checks.Seed = None) -> Losses:
        """Keep each component's law, but join the components' totals by a copula.

        Many banks aggregate so. The dependence of the counts is then not used.

        Parameters
        ----------
        copula
            One of `extremal.copulas`, with a dimension for each component.
        n
            How many years to draw. Each component takes every one of n evenly spread quantiles
            once, in the copula's order, so the intervals of the result are on the safe side.
        rng
            A seed or a generator.

        Returns
        -------
        Losses
        """
        checked_copula(copula, len(self.names))
        portfolios = [self._refiner(j).portfolio for j in range(len(self.names))]
        moments = exact_moments(self._model, self._laws, self.periods)
        return join_totals(
            self.names,
            portfolios,
            moments,
            copula,
            checks.count(n, "n", 100),
            checks.generator(rng),
        )

    def summary(self) -> str:
        """The total's figures at the 99.9% level.

        Returns
        -------
        str
        """
        size = len(self.names)
        lines = [
            f"Losses of {size} component{'s' * (size > 1)} over {self.periods} "
            f"period{'s' * (self.periods > 1)}."
        ]
        try:
            var, error = self.value_at_risk(0.999), self.value_at_risk_error(0.999)
            lines.append(
                f"Total: mean {amount(self.mean())}; at 0.999, VaR {amount(var)} (± "
                f"{amount(float(f'{error:.2g}'))}) "
                f"and expected shortfall {amount(self.expected_shortfall(0.999))}."
            )
        except InputError as refusal:
            lines.append(str(refusal))
        return printable("\n".join([*lines, *self.notes]))

    __repr__ = summary

    def _position(self, component: int | str | None) -> int | None:
        return None if component is None else checks.position(component, self.names)

    def _shares(self, j: int, losses: Floats) -> Floats:
        law = self._laws[j]
        return law.shares_at(losses) if isinstance(law, SharedLoss) else np.ones((1, len(losses)))

    @cached_property
    def _cells(self) -> list[Cell]:
        made = {law: Cell(law) for law in dict.fromkeys(self._laws)}
        return [made[law] for law in self._laws]

    def _refiner(self, at: int | None) -> Refiner:
        if at not in self._refiners:
            part = slice(None) if at is None else slice(at, at + 1)
            portfolio = Portfolio(
                self._model.marginals[part], self._cells[part], self.periods, None
            )
            is_coupled = len(portfolio.cells) > 1 and not isinstance(self._model, Independent)
            self._refiners[at] = Refiner(portfolio, self._joint if is_coupled else None)
        return self._refiners[at]

    def _joint(self, size: int) -> Generating:
        losses = np.array([cell.typical for cell in self._cells])
        sampling = Sampling(size, losses, np.random.default_rng([self._seed, size]))
        return self._model._generating(sampling)

    def _tail(self, level: float, component: int | str | None, figure: int) -> Refined:
        """VaR, and expected shortfall if there is one. The error of `figure` must be useful."""
        key = checks.fraction(level, "level"), self._position(component)
        if not _FURTHEST_LEVEL <= level <= 1 - _FURTHEST_LEVEL:
            raise InputError(
                f"The level {level!r} is within 1e-9 of 0 or 1, where rounding swamps a transform. "
                "Choose another."
            )
        refiner = self._refiner(key[1])
        name = f"Expected shortfall at {level:g}"
        if key not in self._tails:
            level, at = key
            has_mean = self.mean(at) < math.inf and refiner.portfolio.mean_error < math.inf
            self._tails[key] = read_tail(refiner, level, has_mean=has_mean)
        found = self._tails[key]
        if figure:
            check_far_tails(refiner.portfolio, name, USEFUL * found.sizes[-1] * (1 - level) / 2)
        if not found.errors[figure] <= USEFUL * found.sizes[figure]:
            raise too_rough(
                f"{('VaR', 'Expected shortfall')[figure]} at {level:g}",
                found.errors[figure] / found.sizes[figure],
            )
        return found

    def _along(
        self, points: Floats, outside: Floats, figures: FiguresAt, component: int | str | None
    ) -> Floats:
        if np.isnan(points).any():
            raise InputError("An amount is NaN. Give numbers.")
        return read_along(self._refiner(self._position(component)), points, outside, figures)
