"""What every marginal is: a finite table, and a bound on what truncation cost."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from extremal_solvers.runtime.arrays import Floats, Values, frozen

if TYPE_CHECKING:
    from extremal.marginals.formulas import Formula


@dataclass(frozen=True, eq=False)
class MarginalTable:
    """A marginal as the package computes with it."""

    values: Values
    probabilities: Floats
    truncation_error: float
    #: Whether the scores are those of the mid-ranks, and not of the values.
    ranked: bool = False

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
        """The values or the mid-ranks, standardised by the table's own mean and deviation."""
        if self.ranked:
            centred: Floats = self.below[:-1] - self.above[1:]
        else:
            centred = deviations(self.values, self.probabilities)
        return centred / (math.sqrt(self.probabilities @ centred**2) or 1)

    @cached_property
    def steps(self) -> Floats:
        """How far the score rises from each value to the next."""
        return np.diff(self.scores)

    @cached_property
    def thresholds(self) -> Floats:
        """The values of a standard normal variable at which those steps come."""
        below, above = self.below[1:-1], self.above[1:-1]
        depth = scipy.special.ndtri(np.minimum(below, above))
        return np.asarray(np.where(below <= above, depth, -depth))

    @property
    def hidden_variance(self) -> float:
        """The share of the law's variance that the scores leave out."""
        return 0.0

    @property
    def envelope(self) -> tuple[Floats, Floats, float]:
        """Masses and scores that can have any correlations that the law can, but for a part of the
        law whose mean square comes third."""
        return self.probabilities, self.scores, 0.0


class Marginal:
    """The law of one component. Build it with `Poisson`, `NegativeBinomial`, `Finite` and the like.

    Attributes
    ----------
    mean, variance
        Moments of the law before truncation.
    values, probabilities
        The table that is computed with and sampled from: increasing values, each with a
        positive probability. The mass of a truncated tail sits on the last value kept. A
        continuous law lists the means of narrow bands, and is sampled from its quantile function.
    truncation_error
        The most that truncating this law moves its Pearson correlation with anything, under any
        coupling. For a pair of marginals, add the two. It is infinite for a tail so heavy that
        only rank correlations can be used.

    Examples
    --------
    >>> import extremal as ex
    >>> law = ex.Finite([0, 2], [0.75, 0.25])
    >>> isinstance(law, ex.Marginal), law.mean, law.values.tolist()
    (True, 0.5, [0, 2])
    """

    #: The law before truncation, if it was given. A model file keeps only the table.
    _given_formula: Formula | None = None

    def __init__(self, label: str, mean: float, variance: float, table: MarginalTable) -> None:
        possible = table.probabilities > 0
        self._label = label
        self.mean = float(mean)
        self.variance = float(variance)
        values = table.values[possible]
        is_whole = not (values % 1).any() and np.abs(values).max() <= 2**53
        self.values: Values = frozen(values.astype(np.int64 if is_whole else float))
        self.probabilities: Floats = frozen(table.probabilities[possible])
        self.truncation_error = float(table.truncation_error)

    def __repr__(self) -> str:
        return self._label

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self).copy()
        if self._given_formula is not None and not self._given_formula.can_be_pickled:
            del state["_given_formula"]
        return state

    @property
    def _formula(self) -> Formula | None:
        """The law before truncation, where it is known."""
        return self._given_formula


def restore_marginal(
    kind: type[Marginal], label: str, mean: float, variance: float, table: MarginalTable
) -> Marginal:
    """Rebuild a saved marginal from its table, so that no library upgrade can change it."""
    marginal = kind.__new__(kind)
    Marginal.__init__(marginal, label, mean, variance, table)
    return marginal


def deviations(values: Values, probabilities: Floats) -> Floats:
    """Values less their mean. Shifting by the mode first keeps a large mean from costing digits."""
    shifted = (values - values[np.argmax(probabilities)]).astype(float)
    centred: Floats = shifted - probabilities @ shifted
    return centred


def _running_total(probabilities: Floats) -> Floats:
    # Extended precision makes sums that are equal on paper equal to within a rounding or two.
    totals = np.cumsum(probabilities, dtype=np.longdouble)
    return np.concatenate([[0.0], (totals / totals[-1]).astype(float)])
