"""What every marginal is: a finite table, and a bound on what truncation cost."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from extremal_solvers.arrays import Floats, Ints, frozen


@dataclass(frozen=True, eq=False)
class MarginalTable:
    """A marginal as the package computes with it."""

    values: Ints
    probabilities: Floats
    truncation_error: float

    @cached_property
    def below(self) -> Floats:
        """P(X < value) for each value, and then 1."""
        return _running_total(self.probabilities)

    @cached_property
    def above(self) -> Floats:
        """P(X ≥ value) for each value, and then 0. Summed from the top, to keep small tails."""
        return _running_total(self.probabilities[::-1])[::-1]

    @cached_property
    def scores(self) -> Floats:
        """The values standardised by the table's own mean and deviation."""
        centred = deviations(self.values, self.probabilities)
        return centred / math.sqrt(self.probabilities @ centred**2)


class Marginal:
    """The law of one count. Build it with `Poisson`, `NegativeBinomial`, `Finite` and the like.

    Attributes
    ----------
    mean, variance
        Moments of the law before truncation.
    values, probabilities
        The table that is computed with and sampled from: increasing integers, each with a
        positive probability. The mass of a truncated tail sits on the last value kept.
    truncation_error
        The most that truncating this law moves its correlation with anything, under any
        coupling. For a pair of marginals, add the two.
    """

    def __init__(self, label: str, mean: float, variance: float, table: MarginalTable) -> None:
        possible = table.probabilities > 0
        self._label = label
        self.mean = float(mean)
        self.variance = float(variance)
        self.values: Ints = frozen(table.values[possible].astype(np.int64))
        self.probabilities: Floats = frozen(table.probabilities[possible])
        self.truncation_error = float(table.truncation_error)

    def __repr__(self) -> str:
        return self._label


def table_of(law: Marginal) -> MarginalTable:
    return MarginalTable(law.values, law.probabilities, law.truncation_error)


def restore_marginal(
    kind: type[Marginal], label: str, mean: float, variance: float, table: MarginalTable
) -> Marginal:
    """Rebuild a saved marginal from its table, so that no library upgrade can change it."""
    marginal = kind.__new__(kind)
    Marginal.__init__(marginal, label, mean, variance, table)
    return marginal


def deviations(values: Ints, probabilities: Floats) -> Floats:
    """Values less their mean. Shifting by the mode first keeps a large mean from costing digits."""
    shifted = (values - values[np.argmax(probabilities)]).astype(float)
    centred: Floats = shifted - probabilities @ shifted
    return centred


def _running_total(probabilities: Floats) -> Floats:
    # Extended precision makes sums that are equal on paper equal to within a rounding or two.
    totals = np.cumsum(probabilities, dtype=np.longdouble)
    return np.concatenate([[0.0], (totals / totals[-1]).astype(float)])
