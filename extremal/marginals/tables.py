"""Any law as a marginal, and a marginal as the table for one kind of correlation."""

import math
from typing import Any

import numpy as np
import scipy

from extremal.marginals import scipy_laws
from extremal.marginals.base import Marginal, MarginalTable
from extremal.marginals.continuous import Continuous, uniform_table
from extremal.marginals.laws import NegativeBinomial, Poisson
from extremal.marginals.truncation import check_variance

KINDS = ("pearson", "spearman", "kendall")


def as_marginal(law: Any) -> Marginal:
    if isinstance(law, Marginal):
        return law
    law = scipy_laws.freeze(law, "A marginal")
    if not scipy_laws.is_discrete(law):
        return Continuous(law)
    given = scipy_laws.parameters(law)
    # Our own tables for these two keep more digits at large means.
    if given.get("loc", 0) == 0:
        if type(law.dist) is type(scipy.stats.poisson):
            return Poisson(given["mu"])
        if type(law.dist) is type(scipy.stats.nbinom):
            mean, variance = scipy_laws.moments(law)
            check_variance(scipy_laws.describe(law), variance)
            return NegativeBinomial(mean, variance)
    return scipy_laws.Discrete(law)


def is_integer(law: Marginal) -> bool:
    return not isinstance(law, Continuous) and law.values.dtype.kind == "i"


def table_of(law: Marginal, kind: str = "pearson") -> MarginalTable:
    if isinstance(law, Continuous):
        return law.table if kind == "pearson" else uniform_table()
    if kind == "pearson":
        return MarginalTable(law.values, law.probabilities, law.truncation_error)
    return MarginalTable(law.values, law.probabilities, _rank_error(law, kind), ranked=True)


def _rank_error(law: Marginal, kind: str) -> float:
    """The most that truncation moves a rank correlation, by the same angle as for Pearson's.

    Truncation ties a mass m with a value that then has mass p. That moves the mid-ranks by m·p²/2
    in mean square at most, and changes the sign of a share 2·m·p of all pairs of draws.
    """
    masses = law.probabilities
    if not law.truncation_error:
        return 0.0
    if law.truncation_error == math.inf:  # In a heavy tail, a value stands for all up to the next.
        tied = moved = masses[np.diff(law.values, append=math.inf) > 1]
    else:  # Whatever was clipped moved by one or more.
        tied = masses[[0, -1]]
        moved = np.minimum(tied, math.sin(law.truncation_error) ** 2 * law.variance)
    others = np.maximum(1 - masses, np.roll(masses, 1))  # No rounding can make these all zero.
    if kind == "spearman":
        share = 6 * (moved @ tied**2) / (masses @ (others * (1 + masses)))
    else:
        share = 2 * (moved @ tied) / (masses @ others)
    return math.asin(min(math.sqrt(share), 1))
