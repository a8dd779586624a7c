"""The parts of laws above a level, or below it.

A tail is given by its quantile at the share s of it, counted from the far end: s = 1 is the law's
own value at risk. The part below a level is given as the tail of the negated loss, so every tail
falls as s rises.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy

from extremal.errors import InputError
from extremal.risk.aggregate.distribution import LossDistribution
from extremal.risk.aggregate.grid import size_for
from extremal.risk.aggregate.portfolio import Portfolio
from extremal.risk.aggregate.quantiles import quantile_table, rough_quantile
from extremal.risk.severity.base import Severity
from extremal.risk.severity.laws import as_severity
from extremal_solvers.runtime.arrays import Floats
from extremal_solvers.runtime.threads import in_threads

Tail: TypeAlias = Callable[[Floats], Floats]

# A computed law is read down to this chance. Beyond it, rounding swamps a transform.
_LEAST_COMPUTED = 1e-8
# Of its grids. A tail takes several, so each is small.
_POINTS_AN_EVENT, _LEAST_SIZE, _LARGEST_SIZE = 16, 2**12, 2**16
# A table below the level has every jump of a discrete total to place. With so many entries, it
# places each to a chance of 1e-4 or less.
_LOWER_ENTRIES = 2**16
# It reaches this share at least, which is less than the first part of any rearrangement.
_LEAST_LOWER_SHARE = 1e-6


def upper_tails(laws: Any, level: float) -> list[Tail]:
    chance = 1 - level
    if isinstance(laws, LossDistribution):
        return in_threads(lambda portfolio: _computed_upper(portfolio, chance), _portfolios(laws))

    def tail_of(law: Severity) -> Tail:
        return lambda shares: law.isf(chance * shares)

    return [tail_of(law) for law in _given_laws(laws)]


def negated_lower_tails(laws: Any, level: float) -> list[Tail]:
    if isinstance(laws, LossDistribution):
        return in_threads(lambda portfolio: _computed_lower(portfolio, level), _portfolios(laws))

    def tail_of(law: Severity) -> Tail:
        return lambda shares: -law.ppf(level * shares)

    return [tail_of(law) for law in _given_laws(laws)]


def _given_laws(laws: Any) -> list[Severity]:
    listed = laws.values() if isinstance(laws, Mapping) else laws
    if not isinstance(listed, Iterable) or not (listed := list(listed)):
        raise InputError(
            "laws must be a list of laws, or a LossDistribution such as a capital's "
            f"`distribution`, not a {type(laws).__name__}."
        )
    made = {id(law): as_severity(law, "A law") for law in {id(x): x for x in listed}.values()}
    return [made[id(law)] for law in listed]


def _portfolios(distribution: LossDistribution) -> list[Portfolio]:
    return [distribution._refiners.portfolio(j) for j in range(len(distribution.names))]


def _quantiles(portfolio: Portfolio, levels: Floats, main_level: float) -> Floats:
    size = size_for(portfolio.rates.sum(), _POINTS_AN_EVENT, _LEAST_SIZE, _LARGEST_SIZE)
    _, length = rough_quantile(portfolio, main_level)
    return quantile_table(portfolio, levels, portfolio.law(length, size), size)


def _computed_upper(portfolio: Portfolio, chance: float) -> Tail:
    """From a table of quantiles. Beyond that it is infinite, as a bound must take it."""
    chances = np.geomspace(chance, min(_LEAST_COMPUTED, chance / 10), 1500)
    found = _quantiles(portfolio, 1 - chances, 1 - chance)

    def tail(shares: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            depths = -np.log(chance * shares)
        return np.asarray(np.interp(depths, -np.log(chances), found, right=np.inf))

    return tail


def _computed_lower(portfolio: Portfolio, level: float) -> Tail:
    """From a table of quantiles. Below that it is zero, the least that a total can be."""
    least = min(_LEAST_COMPUTED, _LEAST_LOWER_SHARE * level)
    logits = np.linspace(scipy.special.logit(least), scipy.special.logit(level), _LOWER_ENTRIES)
    levels = scipy.special.expit(logits)
    levels[-1] = level
    found = _quantiles(portfolio, levels, level)
    return lambda shares: -np.interp(level * shares, levels, found, left=0)
