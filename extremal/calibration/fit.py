"""Calibration straight from observed counts."""

from typing import Any

import numpy as np

from extremal.calibration.calibrate import calibrate
from extremal.calibration.result import CalibrationResult
from extremal.marginals.components import Components
from extremal.marginals.fitting import FITS, checked_counts, fit_marginal
from extremal.support import checks
from extremal_solvers.arrays import Floats, Ints


def fit(counts: Any, marginals: str = "empirical", **options: Any) -> CalibrationResult:
    """Calibrate to the sample correlation matrix of a table of counts.

    `counts` is an array or a DataFrame, with a row for each observation and nothing but counts in
    its columns. `marginals` is "empirical", "poisson", "negative_binomial" (by moments) or "auto",
    which chooses among those three for each column by a dispersion test at 5%. Only the marginals
    and the matrix go into the calibration, never the rows. `options` are those of `calibrate`.

    >>> fit([[0, 3], [1, 1], [4, 0], [2, 1]]).status
    'matched'
    """
    return calibrate(*summarise(*checked_counts(counts), marginals), **options)


def summarise(counts: Ints, names: list[str], marginals: str) -> tuple[Components, Floats]:
    """Fitted marginals, and the sample correlation matrix."""
    checks.choice(marginals, FITS, "marginals")
    laws = [
        fit_marginal(column, marginals, name) for column, name in zip(counts.T, names, strict=True)
    ]
    return Components(laws, names), np.atleast_2d(np.corrcoef(counts.T))
