"""Calibration straight from observed counts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from extremal.calibration.calibrate import calibrate_on_clock, search_clock
from extremal.calibration.count_table import CountTable
from extremal.calibration.problem import Observations, Problem, state_problem
from extremal.calibration.result import CalibrationResult, model_or_none
from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.marginals.fitting import FITS, MISSING, checked_counts, fit_marginal
from extremal.marginals.laws import Finite, NegativeBinomial, Poisson
from extremal.support import checks
from extremal.support.correlations import sample_correlation
from extremal.support.display import some_names
from extremal.support.progress import ProgressCallback
from extremal_solvers.arrays import Floats, Values

# With fewer rows, Fisher's z is too rough a test of a rank correlation.
_LEAST_ROWS_RANKED = 20
# This many rows give one to about 0.01, far finer than a visible gap.
_MOST_ROWS_RANKED = 20_000
# A gap in rank correlation is pointed out if it is this large, and this far beyond chance.
_VISIBLE_GAP, _STANDARD_ERRORS = 0.15, 4.5


def fit(
    counts: Any,
    marginals: str = "empirical",
    *,
    shrink: float = 0.0,
    kind: str = "pearson",
    missing: str = "error",
    **options: Any,
) -> CalibrationResult:
    """Calibrate to the marginals and the sample correlation matrix of a table of counts.

    The search sees only the marginals and the matrix. If it finds no model for empirical marginals,
    one is built from the rows, and the result's `notes` say so.

    Parameters
    ----------
    counts
        An array or a DataFrame, with a row for each observation and nothing but counts; or
        what `read_counts` makes of a table in any layout.
    marginals
        "empirical", "poisson", "negative_binomial" (by moments) or "auto", which takes for each
        column the first of Poisson and negative binomial that fits, or else the empirical law.
        "parametric" takes Poisson, or negative binomial if the column is clearly overdispersed.
    shrink
        From 0 to 1. Every correlation is multiplied by 1 − shrink, which gives a singular or
        nearly singular matrix room for samples that are not in the data.
    kind
        Of the correlations: "pearson", "spearman" or "kendall".
    missing
        What NaN means. "error" refuses it, "drop" leaves its row out, and "zero" reads it as 0.
        "pairwise" takes each marginal from the values that its column has, and each correlation
        from the rows that have both. No joint law need have such a matrix.
    options
        Those of `calibrate`. With neither `method` nor `solver`, the method is "smooth".

    Returns
    -------
    CalibrationResult

    Examples
    --------
    >>> import extremal as ex
    >>> ex.fit([[0, 3], [1, 1], [4, 0], [2, 1]]).status
    'matched'
    """
    checks.choice(missing, MISSING, "missing")
    if isinstance(counts, CountTable):
        table, names, notes = counts.counts, list(counts.names), list[str]()
    else:
        table, names, notes = checked_counts(counts, missing)
    result = Observed.of(table, names, marginals, shrink, kind).calibrate(
        **with_data_defaults(options)
    )
    return replace(result, notes=(*notes, *result.notes))


@dataclass(frozen=True)
class Observed:
    """A table of counts, with the marginals and the target fitted to it."""

    #: Integers; or floats with NaN, if the correlations are from complete pairs.
    counts: Values
    shrink: float
    components: Components
    target: Floats
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, counts: Values, names: list[str], marginals: str, shrink: float, kind: str
    ) -> Observed:
        checks.choice(marginals, FITS, "marginals")
        if checks.non_negative(shrink, "shrink") > 1:
            raise InputError(f"shrink must lie between 0 and 1, not {shrink:g}. Try 0.1.")
        laws = [
            fit_marginal(column[~np.isnan(column)].astype(np.int64), marginals, name)
            for column, name in zip(counts.T, names, strict=True)
        ]
        components = Components(laws, names, kind)
        target = (1 - shrink) * sample_correlation(counts, kind)
        np.fill_diagonal(target, 1)
        notes = (_chosen_laws(components),) if marginals == "auto" else ()
        return cls(counts, shrink, components, target, notes)

    @property
    def has_gaps(self) -> bool:
        return self.counts.dtype.kind == "f"

    def problem(self, tol: float) -> Problem:
        problem = state_problem(self.components, self.target, tol, self.components.kind)
        if self.has_gaps or not all(isinstance(law, Finite) for law in self.components):
            return problem
        return replace(problem, observations=Observations(self.counts, self.shrink))

    def calibrate(
        self,
        *,
        method: str = "auto",
        solver: str = "auto",
        tol: float = 1e-8,
        time_limit: float | None = None,
        nearest: bool = False,
        rng: checks.Seed = 0,
        progress: ProgressCallback = None,
    ) -> CalibrationResult:
        problem = self.problem(tol)
        clock = search_clock(time_limit, progress, problem.tol)
        result = calibrate_on_clock(problem, method, solver, clock, rng, nearest=nearest)
        own = *self.notes, *self._pairwise_notes(result.status), *self._rank_notes(result)
        return replace(result, notes=(*result.notes, *own))

    def _rank_notes(self, result: CalibrationResult) -> list[str]:
        """In skewed data a few rows set Pearson's correlation, and a match distorts the rest."""
        model = model_or_none(result)
        rows = self.counts[:: 1 + len(self.counts) // _MOST_ROWS_RANKED]
        if model is None or result.kind != "pearson" or len(rows) < _LEAST_ROWS_RANKED:
            return []
        ranks = scipy.stats.rankdata(rows, axis=0, nan_policy="omit")
        seen = sample_correlation(ranks, "pearson")
        wanted = (1 - self.shrink) * seen
        found = model.correlation("spearman")

        # Fisher's z has a standard error of 1/√(n − 3). The factor keeps it finite at ±1.
        gaps_in_z = np.arctanh(0.999 * found) - np.arctanh(0.999 * wanted)
        is_clear = np.abs(gaps_in_z) * np.sqrt(len(rows) - 3) > _STANDARD_ERRORS
        gaps = np.triu(np.where(is_clear, np.abs(found - wanted), 0), 1)
        i, j = map(int, np.unravel_index(gaps.argmax(), gaps.shape))
        if gaps[i, j] < _VISIBLE_GAP:
            return []
        return [
            f"The rank correlation of {self.components.pair(i, j)} is {found[i, j]:.2f} in the "
            f"model but {seen[i, j]:.2f} in the data. Pearson's correlation hangs on the largest "
            "values. For samples like the ordinary rows, use kind='spearman' (--kind spearman)."
        ]

    def _pairwise_notes(self, status: str) -> list[str]:
        if not self.has_gaps:
            return []
        given = (~np.isnan(self.counts)).astype(float)
        shared = (given.T @ given)[~np.isnan(self.target)]
        notes = [
            f"Each correlation is from the rows that have both values: {shared.min():,.0f} to "
            f"{shared.max():,.0f} of {len(given):,}."
        ]
        if len(free := np.argwhere(np.triu(np.isnan(self.target)))):
            pairs = some_names([self.components.pair(i, j) for i, j in free[:3]], len(free[3:]))
            notes.append(
                f"Those rows give no correlation for {pairs}, which the model is free to choose."
            )
        if status in ("infeasible", "outside_family", "undecided"):
            notes.append(
                "Correlations from different rows need not belong to any one joint law. "
                "nearest=True (--nearest) gives the closest model."
            )
        return notes


def _chosen_laws(components: Components) -> str:
    families = {Poisson: "Poisson", NegativeBinomial: "negative binomial", Finite: "as observed"}
    laws, listed = dict(zip(components.names, components, strict=True)), []
    for family, label in families.items():
        if names := [name for name, law in laws.items() if isinstance(law, family)]:
            listed.append(f"{label} for {some_names(names)}")
    return f"The marginals are {'; '.join(listed)}."


def with_data_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """A model of data must not rule out ordinary observations, as an extreme mixture does."""
    return options if {"method", "solver"} & set(options) else {**options, "method": "smooth"}
