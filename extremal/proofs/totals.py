"""Proofs about groups, from the variance of a weighted total of all their members."""

import math
from typing import NamedTuple

import numpy as np

from extremal.marginals.arrays.laws import LawArray
from extremal.marginals.arrays.listed import ListedLaws
from extremal_solvers.runtime.arrays import Floats, Ints

GROUP_TOTALS = "group totals"
# A generous allowance for the rounding in sums, for each unit of weight or of a mean.
_ROUNDING = 1e-12


class TotalInequality(NamedTuple):
    """(weights * C).sum() ≤ bound, where C has the mean correlation between each two groups."""

    weights: Floats
    bound: float
    #: The total's variance is Σ u² − (weights * C).sum(), and it cannot be below `least`.
    squares: float
    least: float
    #: The sum of the sizes of the weights that all the pairs have.
    total_weight: float

    def is_broken(self, matrix: Floats, tol: float) -> bool:
        """By every matrix within the tolerance of this one."""
        return math.fsum((self.weights * matrix).ravel()) - tol * self.total_weight > self.bound


def total_inequality(
    laws: LawArray, groups: Ints, coefficients: Floats, *, is_whole: bool
) -> TotalInequality:
    """Var(Σ uᵢ zᵢ) ≥ 0 for the standardised components z, where u is the group's coefficient.

    With `is_whole`, whole coefficients multiply the counts themselves. The total is then a whole
    number, and if its mean has the fractional part f, its variance is at least f (1 − f).
    """
    u, least, slack = coefficients[groups], 0.0, _ROUNDING
    if is_whole:
        if (coefficients % 1).any() or not laws.distinct.are_integers or laws.kind != "pearson":
            raise ValueError("its total is no whole number")
        terms = u * laws.distinct.means[laws.which]
        fraction = math.fsum(terms) % 1
        least = fraction * (1 - fraction) - _ROUNDING * float(np.abs(terms).sum())
        u = u * np.sqrt(laws.distinct.variances[laws.which])
        if isinstance(laws.distinct, ListedLaws):  # These stand for their truncated tables too.
            slack += 2 * max(law.truncation_error for law in laws.distinct.marginals)
    sums = np.bincount(groups, u, len(coefficients))
    squares = np.bincount(groups, u**2, len(coefficients))
    weights = np.asarray(np.diag(squares) - np.outer(sums, sums), dtype=float)
    total_weight = float(np.abs(weights).sum())
    bound = math.fsum(squares) - least + slack * (total_weight + math.fsum(squares))
    return TotalInequality(weights, bound, math.fsum(squares), least, total_weight)
