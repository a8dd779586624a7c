"""Calibration straight from observed counts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from extremal.calibration.calibrate import calibrate_problem
from extremal.calibration.count_table import CountTable
from extremal.calibration.problem import Observations, state_problem
from extremal.calibration.result import CalibrationResult
from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.marginals.fitting import FITS, checked_counts, fit_marginal
from extremal.marginals.laws import Finite
from extremal.support import checks
from extremal_solvers.arrays import Floats, Ints


def fit(
    counts: Any, marginals: str = "empirical", *, shrink: float = 0.0, **options: Any
) -> CalibrationResult:
    """Calibrate to the marginals and the sample correlation matrix of a table of counts.

    Parameters
    ----------
    counts
        An array or a DataFrame, with a row for each observation and nothing but counts; or
        what `read_counts` makes of a table in any layout.
    marginals
        "empirical", "poisson", "negative_binomial" (by moments) or "auto", which takes for each
        column the first of Poisson and negative binomial that fits, or else the empirical law.
    shrink
        From 0 to 1. Every correlation is multiplied by 1 − shrink, which gives a singular or
        nearly singular matrix room for samples that are not in the data.
    options
        Those of `calibrate`. With neither `method` nor `solver`, the method is "smooth".

    The search sees only the marginals and the matrix. If it finds no model for empirical marginals,
    one is built from the rows, and the result's `notes` say so.

    >>> fit([[0, 3], [1, 1], [4, 0], [2, 1]]).status
    'matched'
    """
    if isinstance(counts, CountTable):
        return Observed.of(counts.counts, list(counts.names), marginals, shrink).calibrate(
            **options
        )
    return Observed.of(*checked_counts(counts), marginals, shrink).calibrate(**options)


@dataclass(frozen=True)
class Observed:
    """A table of counts, with the marginals and the target fitted to it."""

    counts: Ints
    shrink: float
    components: Components
    target: Floats

    @classmethod
    def of(cls, counts: Ints, names: list[str], marginals: str, shrink: float) -> "Observed":
        checks.choice(marginals, FITS, "marginals")
        if checks.non_negative(shrink, "shrink") > 1:
            raise InputError(f"shrink must lie between 0 and 1, not {shrink:g}. Try 0.1.")
        laws = [
            fit_marginal(column, marginals, name)
            for column, name in zip(counts.T, names, strict=True)
        ]
        target = (1 - shrink) * np.atleast_2d(np.corrcoef(counts.T))
        np.fill_diagonal(target, 1)
        return cls(counts, shrink, Components(laws, names), target)

    def calibrate(self, tol: float = 1e-8, **options: Any) -> CalibrationResult:
        problem = state_problem(self.components, self.target, tol)
        if all(isinstance(law, Finite) for law in self.components):
            problem = replace(problem, observations=Observations(self.counts, self.shrink))
        return calibrate_problem(problem, **with_data_defaults(options))


def with_data_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """A model of data must not rule out ordinary observations, as an extreme mixture does."""
    return options if {"method", "solver"} & set(options) else {**options, "method": "smooth"}
