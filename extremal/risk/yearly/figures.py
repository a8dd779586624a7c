"""The figures of a year's losses: by component, with insurance, and under other dependence."""

import math
from dataclasses import dataclass
from functools import cached_property

from extremal import copulas
from extremal.errors import InputError
from extremal.risk.aggregate.distribution import LossDistribution, loss_distribution
from extremal.risk.aggregate.insurance import Figures, insured_figures
from extremal.risk.aggregate.losses import Losses
from extremal.risk.aggregate.marks import YearModel
from extremal.risk.bounds.any_coupling import worst_value_at_risk
from extremal_solvers.runtime.threads import in_threads, one_blas_thread

_T_DEGREES = 4
# Joined totals are simulated: this many values, within these numbers of years.
_JOINED_VALUES, _MOST_YEARS, _LEAST_BEYOND = 3e6, 4e5, 30


def computed(year: YearModel, level: float, seed: int) -> LossDistribution:
    """Raises `InputError` if the year's VaR or expected shortfall cannot be computed."""
    exact = loss_distribution(year.model, year.laws, year.periods, rng=seed)
    exact.value_at_risk(level)
    exact.expected_shortfall(level)
    return exact


@dataclass(eq=False)
class YearFigures:
    """Each is worked out when it is first asked for."""

    year: YearModel
    exact: LossDistribution
    level: float
    seed: int
    totals_correlation: float

    @cached_property
    def rows(self) -> list[Figures]:
        """For each component, and last the total. The parts of shared events have only a share."""
        try:
            shares = list(self.exact.allocation(self.level))
        except InputError:
            shares = [math.nan] * len(self.year.names)
        names = self.year.names
        rows = [Figures(name, math.nan, math.nan, math.nan) for name in names]
        if names == self.exact.names:
            with one_blas_thread():
                rows = in_threads(lambda j: self._row(names[j], j), range(len(names)))
        return [
            row._replace(allocation=float(share))
            for row, share in zip(
                [*rows, self._row("total", None)], [*shares, sum(shares)], strict=True
            )
        ]

    @cached_property
    def layers(self) -> list[Figures]:
        """The gross, ceded and retained totals, if there is insurance."""
        if not self.year.covers:
            return []
        return insured_figures(self.year, self.exact, self.level, self.seed, None)

    @cached_property
    def joined(self) -> dict[str, Losses]:
        """With the components' totals joined by a copula."""
        size, rho = len(self.exact.names), self.totals_correlation
        affordable = round(min(_JOINED_VALUES / size, _MOST_YEARS), -3)
        years = int(max(affordable, _LEAST_BEYOND / (1 - self.level)))
        if size == 1 or years * size > 10 * _JOINED_VALUES:
            return {}
        named = {
            "Gaussian totals": copulas.Gaussian(rho, size),
            f"t({_T_DEGREES}) totals": copulas.StudentT(rho, _T_DEGREES, size),
        }
        return {
            name: self.exact.join_totals(own, years, rng=self.seed) for name, own in named.items()
        }

    @property
    def stand_alone(self) -> float:
        """The sum of the components' own VaRs."""
        return sum(row.value_at_risk for row in self.rows[:-1])

    @cached_property
    def worst(self) -> tuple[float, float] | None:
        """Attained and proved, over every coupling of the components' totals."""
        if len(self.exact.names) == 1:
            return None
        try:
            return worst_value_at_risk(self.exact, self.level)
        except InputError:
            return None

    def _row(self, name: str, component: int | None) -> Figures:
        exact, level = self.exact, self.level
        try:
            tail = exact.value_at_risk(level, component), exact.expected_shortfall(level, component)
        except InputError:
            tail = math.nan, math.nan
        return Figures(name, exact.mean(component), *tail)
