"""The components' totals, each with its computed law, joined by a copula."""

import numpy as np

from extremal.copulas.base import Copula
from extremal.risk.grid import USABLE, Grid
from extremal.risk.losses import Losses
from extremal.risk.portfolio import Portfolio
from extremal.risk.refinement import rough_quantile
from extremal.support import checks
from extremal_solvers.arrays import Floats

_LEAST_SIZE, _LARGEST_SIZE = 2**13, 2**20


def join_totals(
    names: tuple[str, ...],
    portfolios: list[Portfolio],
    exact: tuple[Floats, Floats],
    copula: Copula,
    n: int,
    rng: np.random.Generator,
) -> Losses:
    checks.fits_in_memory(60.0 * n * len(names), f"{n:,} years", "Draw fewer.")
    years, tails = copula._scores(n, rng), []
    for column, portfolio in zip(years.T, portfolios, strict=True):
        quantiles = even_quantiles(portfolio, n)
        column[np.argsort(column)] = quantiles
        tails.append(quantiles[::-1])
    years = years[np.argsort(-years.sum(axis=1))]
    everything = np.column_stack([years, years.sum(axis=1)])
    with np.errstate(over="ignore", invalid="ignore"):
        simulated = everything.mean(axis=0), everything.var(axis=0)
    return Losses(names, n, exact, simulated, [*tails, everything[:, -1]], years, is_joined=True)


def even_quantiles(portfolio: Portfolio, n: int) -> Floats:
    """At the middles of n equal bands of probability. The last is its band's mean, if finite."""
    levels, found = (np.arange(n) + 0.5) / n, np.zeros(n)
    length = rough_quantile(portfolio, levels[-1])[1].fine.length
    # With many events, a coarse grid would add to the variance.
    size = int(
        np.clip(2 ** np.ceil(np.log2(64 * portfolio.rates.sum())), _LEAST_SIZE, _LARGEST_SIZE)
    )
    todo = n
    for step in range(12):
        law = next(portfolio.laws(Grid(length, max(size, portfolio.coarse(length).size)), 0))
        found[:todo] = np.minimum(law.quantile(levels[:todo]), length / 2)
        if not step and np.isfinite(law.mean):
            edge = np.minimum(law.quantile(np.array([1 - 1 / n])), found[-1])
            found[-1] = max(found[-1], (edge + n * law.stop_loss(edge))[0])
        length /= 16
        todo = int(np.searchsorted(found, length * USABLE))
        if not found[:todo].any():
            break
    return np.sort(found)
