"""Check a model against the data that it is meant to describe."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np

from extremal.calibration.result import CalibrationResult, model_or_none
from extremal.couplings.base import Coupling, checked_coupling
from extremal.data.diagnosis.classifier import MOST_ROWS_TOLD, classifier_checks
from extremal.data.diagnosis.comparison import compare
from extremal.data.diagnosis.relations import relations_check
from extremal.data.diagnosis.series import compare_series
from extremal.data.diagnosis.statistics import correlation_in_time
from extremal.data.diagnosis.tables import compare_tables
from extremal.data.periods import as_periods
from extremal.errors import InputError
from extremal.series.model import CountSeries
from extremal.series.observed import rows_by_name
from extremal.support import checks
from extremal.support.findings import Check, Findings
from extremal.support.progress import ProgressCallback
from extremal.tables.count_table import CountTable
from extremal.tables.frames import is_frame
from extremal.tables.labels import are_positions, order_by_name
from extremal.tables.typed import as_frame, dates_of
from extremal_solvers.runtime.arrays import Floats, Values

#: To the classifier, a real word that the model lacks is not the model's word "other".
UNKNOWN_WORD = -1
# Fewer periods than this can show neither a memory nor a trend.
_LEAST_PERIODS = 8
# The order of rows without dates is remarked on only if it is far beyond chance, and strong.
_STANDARD_ERRORS, _VISIBLE_MEMORY = 4.5, 0.3


def diagnose(
    model: Any,
    data: Any,
    *,
    periods: bool | None = None,
    rng: checks.Seed = None,
    progress: ProgressCallback = None,
) -> Any:
    """Compare a model with a table, in ways that matching its correlations does not settle.

    Many tables of the data's size are drawn from the model, and each statistic of the data is held
    against theirs. The bands are so wide that a true model passes all its checks at least 19 times
    in 20. A cross-validated classifier also tries to tell the model's rows from the data's, and
    names the columns that give them away. For that, give rows that the model was not fitted to.

    Parameters
    ----------
    model
        Any coupling; or a `CountSeries`, for which the autocorrelations, the seasonal profile, the
        spread of yearly totals and the height of the peaks are checked. Its data is placed by its
        dates, or else from period 0. Or a table of synthetic rows from any tool, in any form that
        `data` may have.
    data
        A pandas or Polars frame, an Arrow table, a `CountTable`, an array, or the path of a table.
        Columns are matched to the components by name; or by position, if either has no names.
        Cells may be missing.
    periods
        Whether the rows are periods in order, so that serial correlation and trend are checked.
        By default they are if they have dates.
    rng
        A seed or a `numpy.random.Generator`.
    progress
        Called with a `Progress` now and then.

    Returns
    -------
    pandas.DataFrame
        A row for each check, with the columns observed, low, high and passed. Print its
        `attrs["verdict"]` for the findings in words, and what to try. `plots.check` draws one.

    Examples
    --------
    >>> import extremal as ex
    >>> laws = [ex.Poisson(2), ex.Poisson(3)]
    >>> data = ex.Independent(laws).sample(300, rng=0)
    >>> bool(ex.diagnose(ex.Independent(laws), data, rng=1).passed.all())
    True
    >>> extreme = ex.calibrate(laws, 0.0, "extreme").model
    >>> bool(ex.diagnose(extreme, data, rng=1).passed["distinct rows"])
    False
    """
    generator = checks.generator(rng)
    if isinstance(model, CountSeries):
        found = _findings_on_series(model, data, generator, progress)
    elif is_frame(model) or isinstance(model, str | os.PathLike | np.ndarray | CountTable):
        found = Findings(
            tuple(compare_tables(as_frame(model), as_frame(data), generator, progress))
        )
    else:
        frame = as_frame(data)
        order = order_in_time(data, frame) if periods is not False else None
        rows = _rows_for(checked_coupling(model), frame)[order or slice(None)]
        found = findings_on(model, rows, bool(periods) or order is not None, generator, progress)
        real = _rows_for(model, frame, UNKNOWN_WORD)
        drawn = drawn_like(model, real, generator)
        outside = (
            relations_kept(model, real, drawn),
            *classifier_checks(real, drawn, model.names, generator),
        )
        found = replace(found, checks=(*found.checks, *outside))
    return found.as_table()


def drawn_like(model: Coupling, real: Floats, rng: np.random.Generator) -> Floats:
    """Rows of the model to set beside real ones, with gaps."""
    drawn = model.sample(MOST_ROWS_TOLD, rng=rng)
    return model._with_gaps(drawn, real[rng.integers(len(real), size=len(drawn))])


def relations_kept(model: Coupling, real: Floats, drawn: Floats) -> Check:
    size, known = len(model.names), model._format
    if known is None:
        return relations_check(real, drawn, np.ones(size, bool), np.ones(size, bool), model.names)
    # The guards change what goes with a pooled word.
    real = np.where(known.having("words", size) & (real == UNKNOWN_WORD), np.nan, real)
    is_number = ~known.having("is_nominal", size)
    return relations_check(real, drawn, ~known.is_flag(size), is_number, model.names)


def findings_on(
    model: Coupling, rows: Any, in_time: bool, rng: np.random.Generator, progress: ProgressCallback
) -> Findings:
    in_time = in_time and len(rows) >= _LEAST_PERIODS
    return Findings(tuple(compare(model, np.asarray(rows, float), in_time, rng, progress)))


def _findings_on_series(
    model: CountSeries, data: Any, rng: np.random.Generator, progress: ProgressCallback
) -> Findings:
    import pandas as pd

    observed = as_periods(data, are_counts=False)
    counts, _ = rows_by_name(
        pd.DataFrame(observed.counts, columns=observed.names), model.names, "The data"
    )
    if len(counts) < _LEAST_PERIODS:
        raise InputError(f"The data has {len(counts)} periods, and a check needs {_LEAST_PERIODS}.")
    times, ours, theirs = np.arange(len(counts)), model._margins.calendar, observed.calendar
    if ours and theirs:
        if ours.period != theirs.period:
            raise InputError(
                f"The model is of {ours.period}s, but the data is of {theirs.period}s. Count the "
                f"data by {ours.period}."
            )
        times += ours.times(theirs.days(times[:1]))
    if observed.exposure is not None:
        exposure = pd.DataFrame(np.nan_to_num(observed.exposure), columns=observed.names)
        model = model._having_seen(times, rows_by_name(exposure, model.names, "The data")[0])
    return Findings(tuple(compare_series(model, counts, times, rng, progress)))


def checked_against_data(
    result: CalibrationResult,
    counts: Values,
    order: slice | None,
    rng: checks.Seed,
    progress: ProgressCallback,
) -> CalibrationResult:
    """With the verdict that leads its summary. `order` puts the rows in time, if they have one."""
    if (model := model_or_none(result)) is None:
        return result
    rows = counts[order or slice(None)]
    found = findings_on(model, rows, order is not None, checks.generator(rng), progress)
    if order is None:
        found = replace(found, caution=_on_row_order(counts))
    return replace(result, _findings=found)


def _on_row_order(counts: Any) -> str:
    """Rows without dates may be periods, or may merely have been sorted."""
    serial = float(correlation_in_time(np.nansum(counts, axis=1)[None])[0][0])
    if abs(serial) < max(_STANDARD_ERRORS / np.sqrt(len(counts)), _VISIBLE_MEMORY):
        return ""
    return (
        f"Each row's total has a rank correlation of {serial:.2f} with the next. If the rows are "
        "periods in order, they are not independent, as this model takes them to be. Then fit a "
        "series with --series or ex.fit_series."
    )


def order_in_time(data: Any, frame: Any) -> slice | None:
    """The rows from first to last, if each is a period of its own."""
    if isinstance(data, CountTable):
        return slice(None) if data.period else None
    for cells in (frame.index.to_flat_index(), *(own for _, own in list(frame.items())[:3])):
        if cells.is_unique and not cells.hasnans and (line := dates_of(cells)):
            steps = np.diff(line.days).astype(int)
            if (steps >= 0).all() or (steps <= 0).all():
                return slice(None, None, -1 if (steps < 0).any() else 1)
    return None


def _rows_for(model: Coupling, frame: Any, unknown: int | None = None) -> Floats:
    if len(frame) < 2:
        raise InputError(f"The data has {len(frame)} rows, and a check needs at least two.")
    labels = list(map(str, frame.columns))
    if model._format is not None and not (are_positions(labels) and labels[0] not in model.names):
        return model._format.read(frame, len(model.names), unknown)
    own = frame.iloc[:, order_by_name(labels, model.names, "The data")]
    for name, cells in own.items():
        if cells.dtype.kind not in "iufb":
            raise InputError(f"Column {name} holds {cells.dtype}, but the model has numbers there.")
    rows = checks.float_array(own.to_numpy(dtype=float, na_value=np.nan), "The data")
    if np.isinf(rows).any():
        raise InputError("The data holds an infinite value. Make it a number, or missing.")
    return rows
