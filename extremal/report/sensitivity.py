"""Hold a capital figure against the log that it came from."""

import contextlib
import math

from extremal.errors import InputError
from extremal.report.cells import CellFit
from extremal.report.loss_log import PERIODS_A_YEAR, LogFit
from extremal.risk.families import PARAMETRIC
from extremal.risk.fitting import FittedSeverity, fit_severity
from extremal.risk.portfolio import Cell, Portfolio
from extremal.risk.refinement import rough_quantile
from extremal.risk.severity import Severity
from extremal.support.display import amount, some_names

_FAR_BEYOND_THE_LOG = 5.0
# A family whose AIC is within this of the best has not been ruled out.
_PLAUSIBLE = 4.0
_NOTABLE_RATIO = 1.25


def on_capital(log: LogFit, capital: float, level: float) -> list[str]:
    periods, found = PERIODS_A_YEAR[log.period], []

    def large_loss(cell: CellFit) -> float:
        """The size that one of its losses passes as seldom as the total passes the capital."""
        return float(cell.severity.isf(min((1 - level) / (periods * cell.frequency.mean), 0.5)))

    leader = max(log.cells, key=large_loss)
    is_fitted = isinstance(leader.severity, FittedSeverity)
    if log.worst_year > capital:
        found.append(
            f"The log's worst twelve months cost {amount(log.worst_year)}, which is more than the "
            "capital. Check the largest losses, and whether the fits allow for them."
        )
    elif capital > _FAR_BEYOND_THE_LOG * log.worst_year and len(leader.amounts):
        found.append(
            f"The capital is {capital / log.worst_year:,.0f} times the cost of the log's worst "
            f"twelve months. It rests on the tail of {leader.name}: a single loss of "
            f"{amount(large_loss(leader))}, where the largest of the {len(leader.amounts):,} "
            f"recorded is {amount(leader.amounts[-1])}. If you know that tail better, give it "
            "under [severities] in a run file."
        )
    ratios = _under_rivals(log, leader, level) if is_fitted else {}
    if any(not 1 / _NOTABLE_RATIO < ratio < _NOTABLE_RATIO for ratio in ratios.values()):
        others = [f"{float(f'{capital * r:.2g}'):,.12g} ({family})" for family, r in ratios.items()]
        found.append(
            f"More than one family fits the losses of {leader.name}. With another, the capital "
            f"would be about {some_names(others)}. To choose, set capital.families in a run file."
        )
    return found


def _under_rivals(log: LogFit, leader: CellFit, level: float) -> dict[str, float]:
    """How VaR for independent counts changes with each other family that the losses allow."""
    others = [cell for cell in log.cells if cell is not leader]
    counts = [cell.frequency for cell in (leader, *others)]
    fixed = [Cell(cell.severity) for cell in others]

    def quantile(severity: Severity) -> float:
        portfolio = Portfolio(counts, [Cell(severity), *fixed], PERIODS_A_YEAR[log.period], None)
        return rough_quantile(portfolio, level)[0]

    compared = fit_severity(leader.amounts, "auto", leader.threshold).comparison
    least = min((row.aic for row in compared if row.family in PARAMETRIC), default=math.inf)
    chosen, base, ratios = getattr(leader.severity, "family", None), quantile(leader.severity), {}
    for row in compared:
        if base and row.family != chosen and row.aic <= least + _PLAUSIBLE:
            with contextlib.suppress(InputError):
                rival = fit_severity(leader.amounts, row.family, leader.threshold)
                ratios[row.family] = quantile(rival) / base
    return ratios
