"""A run's loss figures by transform, and how they would change under other assumptions."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from extremal import copulas
from extremal.couplings.base import Coupling
from extremal.errors import InputError
from extremal.io.run_file import RunFile, by_component
from extremal.report.loss_log import LogFit
from extremal.report.sensitivity import on_capital
from extremal.risk.bootstrap import bootstrap_ratios, interval_of
from extremal.risk.distribution import LossDistribution, loss_distribution
from extremal.risk.layers import Layer
from extremal.risk.losses import Losses
from extremal.risk.marks import YearModel
from extremal.risk.severities import Listed
from extremal.risk.severity import Severity
from extremal.support.progress import ProgressCallback, report

CONFIDENCE = 0.9
_T_DEGREES = 4
_JOINED_VALUES = 3e6
# Refits times components, for a bootstrap whose size is not given.
_REFITS = 2300


class Figures(NamedTuple):
    """Each is NaN where it is not computed."""

    name: str
    mean: float
    value_at_risk: float
    expected_shortfall: float
    allocation: float = math.nan


@dataclass
class Capital:
    exact: LossDistribution
    #: For each component, and last the total.
    rows: list[Figures]
    #: The gross, ceded and retained totals, if there are layers.
    layers: list[Figures] = field(default_factory=list)
    #: With the components' totals joined by a copula.
    joined: dict[str, Losses] = field(default_factory=dict)
    #: VaR's interval from a bootstrap of the fit, and the number of refits.
    interval: tuple[float, float] | None = None
    refits: int = 0
    #: What a log's capital hangs on.
    cautions: list[str] = field(default_factory=list)

    @property
    def stand_alone(self) -> float:
        return sum(row.value_at_risk for row in self.rows[:-1])


def computed(year: YearModel, model: Coupling, run: RunFile) -> LossDistribution:
    """The year's losses with these counts. Raises `InputError` if its VaR cannot be computed."""
    exact = loss_distribution(model, year.laws, year.periods, rng=run.simulation.seed)
    exact.value_at_risk(run.simulation.level)
    exact.expected_shortfall(run.simulation.level)
    return exact


def layers_of(run: RunFile, names: tuple[str, ...], laws: list[Severity]) -> list[Layer | None]:
    given = by_component(run.capital.layers, names, "capital.layers")
    return [
        Layer(law, own.deductible, own.limit or math.inf) if own else None
        for own, law in zip(given, laws, strict=True)
    ]


def compute_capital(
    year: YearModel,
    layers: list[Layer | None],
    run: RunFile,
    log: LogFit | None,
    progress: ProgressCallback,
) -> Capital:
    level, size = run.simulation.level, len(year.model.names)
    report(progress, "capital", 0.0)
    exact = computed(year, year.model, run)
    shares, is_shared = exact.allocation(level), bool(log and log.shared)
    rows = [
        Figures(name, math.nan, math.nan, math.nan, share)
        if is_shared
        else _figures(name, exact, level, j)._replace(allocation=share)
        for j, (name, share) in enumerate(zip(year.names, shares, strict=True))
    ]
    capital = Capital(
        exact, [*rows, _figures("total", exact, level)._replace(allocation=shares.sum())]
    )
    if any(layers) and year.laws:
        ceded: list[Severity] = [layer or Listed(np.zeros(1), np.ones(1)) for layer in layers]
        retained = [
            layer.retained if layer else law for layer, law in zip(layers, year.laws, strict=True)
        ]
        capital.layers = [_figures("gross", exact, level)] + [
            _figures(
                name, computed(YearModel(year.model, laws, year.periods), year.model, run), level
            )
            for name, laws in (("ceded", ceded), ("retained", retained))
        ]
    if size > 1:
        report(progress, "capital", 0.5)
        rho, years = (
            run.capital.totals_correlation,
            int(max(round(min(_JOINED_VALUES / size, 4e5), -3), 30 / (1 - level))),
        )
        for name, copula in (
            (
                ("Gaussian totals", copulas.Gaussian(rho, size)),
                (f"t({_T_DEGREES}) totals", copulas.StudentT(rho, _T_DEGREES, size)),
            )
            if years * size <= 10 * _JOINED_VALUES
            else ()
        ):
            capital.joined[name] = exact.join_totals(copula, years, rng=run.simulation.seed)
    if log is not None:
        _add_interval(capital, log, year.periods, run, progress)
        capital.cautions = on_capital(log, capital.rows[-1].value_at_risk, level)
    return capital


def _figures(
    name: str, exact: LossDistribution, level: float, component: int | None = None
) -> Figures:
    try:
        tail = exact.value_at_risk(level, component), exact.expected_shortfall(level, component)
    except InputError:
        tail = math.nan, math.nan
    return Figures(name, exact.mean(component), *tail)


def _add_interval(
    capital: Capital, log: LogFit, periods: int, run: RunFile, progress: ProgressCallback
) -> None:
    cells, asked = log.cells, run.capital.bootstrap
    ratios = bootstrap_ratios(
        np.transpose([cell.counts for cell in cells]),
        [cell.frequency for cell in cells],
        [cell.severity for cell in cells],
        periods,
        run.simulation.level,
        int(np.clip(_REFITS / len(cells), 40, 200)) if asked is None else asked,
        np.random.default_rng(run.simulation.seed),
        progress,
    )
    if len(ratios):
        low, high = interval_of(ratios, CONFIDENCE)
        var = capital.rows[-1].value_at_risk
        capital.interval, capital.refits = (var * low, var * high), len(ratios)
