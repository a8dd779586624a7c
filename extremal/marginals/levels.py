"""The probability of each value of a discrete marginal, and the quantile levels that it owns.

They come from the law's formula if its table was truncated, and otherwise from the table.
"""

import numpy as np

from extremal.errors import InputError
from extremal.marginals.base import Marginal, MarginalTable
from extremal.support.log_space import log_of
from extremal.support.sides import Sides
from extremal_solvers.runtime.arrays import Floats, Ints


def positions_of(law: Marginal, values: Floats) -> Ints:
    """Where each value stands in the law's table. One in a cut tail goes to the nearest end."""
    return np.maximum(np.searchsorted(law.values, values, side="right") - 1, 0)


def log_masses(law: Marginal, values: Floats) -> Floats:
    """log P(X = value)."""
    distinct, which = np.unique(values, return_inverse=True)
    is_whole = distinct % 1 == 0
    if law.truncation_error and (formula := law._formula) is not None:
        logs = np.full(len(distinct), -np.inf)
        logs[is_whole] = formula.log_mass(distinct[is_whole])
        return logs[which]

    positions = positions_of(law, distinct)
    is_listed = law.values[positions] == distinct
    if law.truncation_error:
        _check_not_cut(law, distinct[is_whole & ~is_listed])
    return log_of(law.probabilities[positions] * is_listed)[which]


def sides_of(law: Marginal, values: Floats) -> Sides:
    """For values that the law can take."""
    distinct, which = np.unique(values, return_inverse=True)
    if law.truncation_error and (formula := law._formula) is not None:
        below, at_least = formula.log_tails(distinct - 1)
        at_most, above = formula.log_tails(distinct)
    else:
        table = MarginalTable(law.values, law.probabilities, law.truncation_error)
        k = positions_of(law, distinct)
        below, at_most = log_of(table.below[k]), log_of(table.below[k + 1])
        at_least, above = log_of(table.above[k]), log_of(table.above[k + 1])
    return Sides(log_masses(law, distinct), below, at_most, above, at_least)[which]


def _check_not_cut(law: Marginal, unlisted: Floats) -> None:
    """Without a formula, a value that truncation dropped cannot be told from an impossible one."""
    is_cut = (unlisted < law.values[0]) | (unlisted > law.values[-1])
    has_gaps = law.truncation_error == np.inf  # The table of a heavy tail skips values.
    for value in unlisted[is_cut | has_gaps]:
        raise InputError(
            f"The probability of {value:g} under {law} is unknown: the value is not in the law's "
            "table, and a saved model keeps only that. Build the model again from its marginals."
        )
