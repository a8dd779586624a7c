"""A model of a real table: exact in its marginals and its matrix, and lifelike."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from extremal.calibration.result import CalibrationResult
from extremal.data.imitation.steps import imitate_table
from extremal.support import checks
from extremal.support.progress import ProgressCallback
from extremal_solvers.runtime.threads import one_blas_thread


def imitate(
    frame: Any,
    *,
    kind: str = "spearman",
    keep: Sequence[str] = (),
    categories: Sequence[str] = (),
    orders: Sequence[tuple[str, str]] | None = None,
    rules: Sequence[Callable[[Any], Any]] = (),
    derived: Mapping[Any, Callable[[Any], Any]] | None = None,
    rng: checks.Seed = 0,
    progress: ProgressCallback = None,
) -> CalibrationResult:
    """Make a model of a table, from which to draw new rows that look like the real ones.

    First the table is guarded. Keys to people and free text are left out. Of the values that under
    five rows hold, words are pooled, numbers are spread between their neighbours, and flags are
    drawn apart from their rows. That is no formal guarantee of privacy.

    Sequential trees then propose a large pool of rows, and those get the weights of greatest
    entropy that meet the guarded table's marginals and its correlation matrix. Orders, skip
    patterns, sums, and columns that are functions of another are found, and hold in every row. The
    result is checked against the real table, by `diagnose` and for leaks, and that verdict leads
    its summary.

    Parameters
    ----------
    frame
        A pandas or Polars frame, an Arrow table, a `CountTable`, an array, or the path of a table.
        Its columns may hold counts, ratings, measurements, dates, yes and no, or categories, and
        may be constant or have missing cells.
    kind
        Of the correlations that are kept: "spearman" or "pearson".
    keep
        Columns to imitate as they are, with no guard. The checks for leaks still look at them.
    categories
        Columns of numbers that are codes for categories, with no order.
    orders
        Pairs of columns (a, b) for which a ≤ b in every row, as the samples will have it. By
        default, those that hold and cannot be chance.
    rules
        Functions of a DataFrame that give True for each row that is allowed, such as
        `lambda t: t.balance <= t.loan`.
    derived
        By a column's name, the function of a DataFrame that gives it, such as
        `{"bmi": lambda t: t.kg / t.m**2}`. The model holds the results, and not the functions.
    rng
        A seed or a `numpy.random.Generator`.
    progress
        Called with a `Progress` now and then.

    Returns
    -------
    CalibrationResult
        Its status is "matched", or else "nearest", with the largest miss as its `error`. Draw rows
        with its model's `sample_frame`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import extremal as ex
    >>> rng = np.random.default_rng(0)
    >>> seen = rng.poisson(6, 400)
    >>> ward = rng.choice(["north", "east", "west"], 400)
    >>> real = pd.DataFrame({"ward": ward, "seen": seen, "treated": rng.binomial(seen, 0.5)})
    >>> synthetic = ex.imitate(real).model.sample_frame(1000, rng=1)
    >>> sorted(set(synthetic.ward)), bool((synthetic.treated <= synthetic.seen).all())
    (['east', 'north', 'west'], True)
    """
    generator = checks.generator(rng)
    # Our own threads share out the cores. Those of BLAS would stall on a machine that is busy.
    with one_blas_thread():
        return imitate_table(
            frame, kind, keep, categories, orders, rules, derived or {}, generator, progress
        )
