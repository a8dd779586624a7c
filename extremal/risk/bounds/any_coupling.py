"""The worst and the best value at risk of a sum, over every coupling of its terms.

The worst is the greatest least sum of the tails above the level. The best is the least greatest sum
of the parts below it, which is the same problem for the negated losses.
"""

from typing import Any

import numpy as np

from extremal.risk.bounds.convolution import convolution_bound
from extremal.risk.bounds.rearrangement import rearranged
from extremal.risk.bounds.tails import Tail, negated_lower_tails, upper_tails
from extremal.support import checks


def worst_value_at_risk(laws: Any, level: float) -> tuple[float, float]:
    """The greatest VaR that a sum of losses with these laws can have, whatever their dependence.

    It is more than the sum of their own VaRs, which is what losses that move together give.

    Parameters
    ----------
    laws
        A list or a dict of laws, such as frozen scipy.stats laws; or a `LossDistribution`, for the
        totals of its components. Those of a series are taken to have negative binomial counts.
    level
        A probability strictly between 0 and 1, such as 0.999.

    Returns
    -------
    tuple of float
        A value that a coupling attains, found by rearranging the tails (Embrechts, Puccetti and
        Rüschendorf 2013); and one that no coupling passes, the convolution bound (Blanchet, Lam,
        Liu and Wang 2020). The two all but meet where the tails' densities fall.

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> attained, bound = ex.risk.worst_value_at_risk([stats.lomax(2)] * 8, 0.999)
    >>> round(attained), round(bound), round(8 * stats.lomax(2).ppf(0.999))
    (465, 465, 245)
    """
    return _greatest_least_sum(upper_tails(laws, checks.fraction(level, "level")))


def best_value_at_risk(laws: Any, level: float) -> tuple[float, float]:
    """The least VaR that a sum of losses with these laws can have, whatever their dependence.

    With heavy tails it may be no more than the largest of their own VaRs.

    Parameters
    ----------
    laws
        A list or a dict of laws, such as frozen scipy.stats laws; or a `LossDistribution`, for the
        totals of its components. Those of a series are taken to have negative binomial counts.
    level
        A probability strictly between 0 and 1, such as 0.999.

    Returns
    -------
    tuple of float
        A value that a coupling attains or goes below, found by rearranging the parts below the
        level; and one that no coupling goes below, the convolution bound (Blanchet, Lam, Liu and
        Wang 2020) of the negated losses. So the second is the lesser. For discrete laws the two
        may stay apart.

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> attained, bound = ex.risk.best_value_at_risk([stats.lomax(2.5)] * 5, 0.975)
    >>> round(attained, 3), round(bound, 3), round(5 * stats.lomax(2.5).ppf(0.975))
    (3.374, 3.373, 17)
    """
    attained, bound = _greatest_least_sum(
        negated_lower_tails(laws, checks.fraction(level, "level"))
    )
    # Taken from zero, since negating a zero would print as -0.0.
    return 0 - attained, 0 - bound


def _greatest_least_sum(tails: list[Tail]) -> tuple[float, float]:
    """A least sum that a coupling of the tails attains, and one that none passes."""
    if len(tails) == 1:
        return (float(tails[0](np.ones(1))[0]),) * 2
    attained = rearranged(tails)
    return attained, max(convolution_bound(tails), attained)
