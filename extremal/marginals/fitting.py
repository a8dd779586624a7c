"""Marginals from observed counts."""

from typing import Any

import numpy as np
import scipy

from extremal.errors import InputError
from extremal.marginals.base import Marginal
from extremal.marginals.laws import Finite, NegativeBinomial, Poisson
from extremal.support import checks
from extremal_solvers.arrays import Ints

FITS = ("empirical", "poisson", "negative_binomial", "auto")
_SIGNIFICANCE = 0.05


def fit_marginal(column: Ints, kind: str, name: str) -> Marginal:
    """By moments, with the variance divided by n."""
    mean, variance = float(column.mean()), float(column.var())
    if kind == "auto":
        # Fisher's index of dispersion is chi-squared for Poisson counts.
        above = scipy.special.chdtrc(len(column) - 1, len(column) * variance / mean)
        kind = "negative_binomial" if above < _SIGNIFICANCE / 2 else "poisson"
        kind = "empirical" if above > 1 - _SIGNIFICANCE / 2 else kind
    if kind == "empirical":
        values, counts = np.unique(column, return_counts=True)
        return Finite(values, counts / len(column))
    if kind == "poisson":
        return Poisson(mean)
    if variance <= mean:
        raise InputError(
            f"Column {name} has mean {mean:.4g} and variance {variance:.4g}, and a negative "
            "binomial's variance exceeds its mean. Use 'auto' or 'empirical' marginals."
        )
    return NegativeBinomial(mean, variance)


def checked_counts(counts: Any, names: list[str] | None = None) -> tuple[Ints, list[str]]:
    """Observations as an integer array, rows × J, and the names of the columns."""
    if hasattr(counts, "columns"):
        names = [str(name) for name in counts.columns]
        counts = _frame_values(counts) if hasattr(counts, "iloc") else counts
    table = checks.float_array(counts, "The counts")
    if table.ndim != 2 or len(table) < 2 or not table.size:
        raise InputError(
            "The counts must be a table with a column for each component and at least two rows, "
            f"not of shape {table.shape}."
        )
    names = names or [f"X{j + 1}" for j in range(table.shape[1])]
    for fault, bad, remedy in (
        ("missing", np.isnan(table), "Drop those rows, or fill them in."),
        ("negative", table < 0, "Counts are 0 or more; is it a code for a missing value?"),
        ("too large", table > checks.LARGEST_INTEGER, "Count in larger units."),
        ("not a whole number", table != np.round(table), "Give counts, not rates or amounts."),
    ):
        for row, j in np.argwhere(bad):
            raise InputError(
                f"The count at position {row} of column {names[j]} is {fault} ({table[row, j]:g}); "
                f"the table has {np.count_nonzero(bad)} such. {remedy}"
            )
    for j in np.flatnonzero(np.ptp(table, axis=0) == 0):
        raise InputError(
            f"Column {names[j]} is constant at {table[0, j]:g}, so it has zero variance and no "
            "correlations. Leave it out."
        )
    return table.astype(np.int64), names


def _frame_values(frame: Any) -> Any:
    for name, kind in frame.dtypes.items():
        if str(name).casefold() in ("year", "date", "id", "index", "unnamed: 0"):
            raise InputError(
                f"Column {name} looks like a label, not a count. Make it the index, or rename it."
            )
        if getattr(kind, "kind", "O") not in "biuf":
            raise InputError(
                f"Column {name} holds {kind}, not counts. Drop it, make it the index, or convert "
                "it to numbers."
            )
    return frame.to_numpy(dtype=float, na_value=np.nan)
