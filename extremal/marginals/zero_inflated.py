"""A marginal with extra zeros."""

from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.marginals.base import Marginal, MarginalTable
from extremal.marginals.continuous import Continuous
from extremal.marginals.formulas import ZeroInflatedFormula
from extremal.marginals.tables import as_marginal
from extremal.support import checks


class ZeroInflated(Marginal):
    """A discrete law with extra zeros.

    Parameters
    ----------
    law
        The law without them: a `Marginal`, or a frozen discrete scipy.stats law.
    zero_probability
        The chance of a zero in place of a draw from `law`.

    Examples
    --------
    >>> import extremal as ex
    >>> law = ex.ZeroInflated(ex.Poisson(4), zero_probability=0.25)
    >>> law.mean, law.variance
    (3.0, 6.0)
    """

    def __init__(self, law: Any, zero_probability: float) -> None:
        base, share = as_marginal(law), checks.non_negative(zero_probability, "zero_probability")
        if share >= 1:
            raise InputError(f"zero_probability must be below 1, not {share:g}.")
        if isinstance(base, Continuous):
            raise InputError(
                f"{base} is continuous, and only a discrete law can take extra zeros. List the "
                "zero and some of its quantiles in a Finite table."
            )
        if base._formula is not None:
            self._given_formula = ZeroInflatedFormula(base._formula, share)
        values = np.union1d(base.values, [0])
        probabilities = np.where(values == 0, share, 0.0)
        probabilities[np.searchsorted(values, base.values)] += (1 - share) * base.probabilities
        super().__init__(
            f"ZeroInflated({base}, zero_probability={share:.12g})",
            (1 - share) * base.mean,
            (1 - share) * (base.variance + share * base.mean**2)
            if base.variance < np.inf
            else np.inf,
            # Inflation shrinks the clipped mean square at least as much as it does the variance.
            MarginalTable(values, probabilities, base.truncation_error),
        )
