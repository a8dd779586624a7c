"""Where the data's statistics fall among those of many tables that are drawn from the model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from extremal.calibration.copies import ROWS_DRAWN, copy_shares, repeated_share
from extremal.couplings.base import Coupling
from extremal.couplings.pool.model import WeightedPool
from extremal.data.diagnosis import columns, statistics
from extremal.data.diagnosis.statistics import ReferenceSample
from extremal.data.monte_carlo import (
    SLIGHT,
    Statistics,
    against_expected,
    correlation_band,
    gap_band,
    share_band,
    simulate,
    size_band,
)
from extremal.support.findings import Check, Picture
from extremal.support.progress import ProgressCallback
from extremal_solvers.runtime.arrays import Floats

# A larger table is judged on part of its rows, which leaves every check power enough.
_MOST_CELLS, _LEAST_ROWS = 200_000, 200
# The values that are drawn in all, a few seconds' work; and the least tables that they make.
_VALUES_DRAWN, _LEAST_TABLES = 2e7, 200
_VALUES_AT_ONCE, _REFERENCE_ROWS = 2**21, 4000
_ROWS_PICTURED = 1500
_MORE_LIFELIKE = "ex.imitate (extremal imitate) keeps more of a table than its correlations."
_BY_TIME = (
    "Fit a series: give --series, or a [series] section in a run file, or call ex.fit_series. This "
    "model is for single periods only, and misjudges how much a run of them varies."
)
_FOR_IMITATIONS = {
    **dict.fromkeys(
        ["joint zeros", "rank correlations"],
        "The other kind of correlation may help (kind=, --kind).",
    ),
    **dict.fromkeys(
        ["distinct rows", "copies"],
        "A model has no more values than its table, so with few columns its rows repeat, and "
        "some are real. Round its measurements more coarsely.",
    ),
    **dict.fromkeys(
        ["marginals", "zeros", "spread of the total", "tail of the total"],
        "The guards take out a column's extremes, which matters in a small or very skewed table. A "
        "column in keep (--keep) stays as it is.",
    ),
    "orders": "If it is a rule, state it (orders=, --order).",
}


def compare(
    model: Coupling,
    rows: Floats,
    in_time: bool,
    rng: np.random.Generator,
    progress: ProgressCallback,
) -> list[Check]:
    """`rows` has NaN for a gap, and the model's tables get the same gaps unless it has its own."""
    remark = columns.unobserved(rows, model.names)
    size = min(len(rows), max(_MOST_CELLS // rows.shape[1], _LEAST_ROWS))
    judged = rows[-size:] if in_time else rows[np.sort(rng.permutation(len(rows))[:size])]
    reference = _reference_sample(model, judged, rng)

    def draw(n: int) -> Floats:
        return model._with_gaps(model.sample(n * size, rng=rng).reshape(n, *judged.shape), judged)

    values, drawn = simulate(
        judged[None],
        draw,
        lambda tables: _measure(reference, tables, in_time),
        affordable=_VALUES_DRAWN / judged.size,
        least=_LEAST_TABLES,
        batch=_VALUES_AT_ONCE // judged.size + 1,
        progress=progress,
    )
    both = np.array([judged, drawn[0]])
    found = [
        *_checks(values, reference, both, model.names),
        copies_check(*copy_shares(model, rows, rng), ROWS_DRAWN, len(rows)),
        columns.marginals_check(values["marginals"], both, model.names, remark),
        columns.impossible_check(columns.impossible_cells(model, rows), model.names),
    ]
    if isinstance(model, WeightedPool):
        found = [_allowing_for_holes(own, rows) for own in found]
    if model._format is not None:  # It is an imitation already.
        found = [replace(c, advice=_FOR_IMITATIONS.get(c.name, c.advice)) for c in found]
    return found


def _allowing_for_holes(check: Check, rows: Floats) -> Check:
    """A pool lacks the rare real rows, so the rows that are like those repeat more often."""
    if check.name != "distinct rows":
        return check
    return replace(check, high=min(check.high + repeated_share(rows), 1))


def _reference_sample(model: Coupling, judged: Floats, rng: np.random.Generator) -> ReferenceSample:
    is_numeric, is_comparable = np.ones((2, len(model.names)), dtype=bool)
    size = len(model.names)
    is_flag = model._format.is_flag(size) if model._format else np.zeros(size, dtype=bool)
    for column in model._format.columns if model._format else ():
        if column.component is not None:
            is_numeric[column.component] = not column.is_nominal
            is_comparable[column.component] = column.words is None
    is_numeric[is_flag] = is_comparable[is_flag] = False
    rows = model.sample(_REFERENCE_ROWS, rng=rng).astype(float)
    numbers = np.vstack([rows, np.nan_to_num(judged)])[:, is_numeric]
    are_counts = bool((numbers >= 0).all() and not (numbers % 1).any())
    cuts = columns.cuts_for(model, rows)
    shown = model._format.with_gaps(rows) if model._format else rows
    return ReferenceSample(rows, shown, is_numeric, is_comparable, is_flag, are_counts, cuts)


def _measure(reference: ReferenceSample, tables: Floats, in_time: bool) -> Statistics:
    size, ranks = reference.is_numeric.sum(), reference.ranks(tables)
    found = {"distinct rows": statistics.distinct_share(tables)}
    found["marginals"] = columns.shares_below(tables, reference.cuts)
    if size:
        totals, zeros = reference.totals(tables, ranks), reference.zeros(tables)
        found["zeros"] = zeros.mean(axis=1) / size
        found["spread of the total"] = totals.std(axis=1)
        found["tail of the total"] = statistics.tail_mean(totals)
        if size > 1:
            found["joint zeros"] = (zeros * (zeros - 1)).mean(axis=1) / (size * (size - 1))
        if in_time:
            found["serial correlation"], found["trend"] = statistics.correlation_in_time(totals)
    if len(reference.paired) > 1:
        found["rank correlations"] = reference.rank_correlations(ranks)
    if reference.is_comparable.sum() > 1:
        has_pairs = len(reference.breaches[0]) > 0
        found["orders"] = reference.kept_orders(tables) if has_pairs else np.zeros((len(tables), 1))
    return found


def _picture(form: Any, both: Floats, across: str, up: str) -> Picture:
    return Picture(form, both[0], both[1], (across, up))


def _checks(
    values: Statistics, reference: ReferenceSample, both: Floats, names: Sequence[str]
) -> Iterator[Check]:
    """`both` holds the data and one of the model's tables, for the pictures."""
    if "zeros" in values:
        zeros = _picture("histogram", reference.zeros(both), "zeros in a row", "share of rows")
        what = "the share of cells that are zero"
        advice = "Keep the observed frequencies (marginals='empirical', --fit empirical)."
        yield Check("zeros", *share_band(values["zeros"]), what, advice, zeros)
        total = "a row's total" if reference.are_counts else "the sum of a row's ranks"
        totals = reference.totals(both, reference.ranks(both))
        picture = _picture("quantiles", totals, f"{total} in the model", "in the data")
        for name, what in (
            ("spread of the total", f"the standard deviation of {total}"),
            ("tail of the total", f"the mean of the top {statistics.TAIL:.0%} of {total}"),
        ):
            yield Check(name, *size_band(values[name]), what, _MORE_LIFELIKE, picture)
    if "joint zeros" in values:
        what = "the share of pairs of cells in a row that are both zero"
        yield Check("joint zeros", *share_band(values["joint zeros"]), what, _MORE_LIFELIKE, zeros)
    if "rank correlations" in values:
        pairs = values["rank correlations"]
        picture = against_expected(pairs, "rank correlation")
        what = "the typical gap between a table's rank correlations and the model's"
        advice = f"Match the ranks (kind='spearman', --kind spearman). {_MORE_LIFELIKE}"
        yield Check("rank correlations", *gap_band(pairs, SLIGHT), what, advice, picture)
    if "orders" in values:
        yield _orders(values["orders"], reference, both, names)
    distinct = values["distinct rows"]
    picture = Picture("bars", distinct[:1], distinct[1:2], ("", "share of distinct rows"))
    what = "the share of rows that differ"
    yield Check("distinct rows", *share_band(distinct), what, _MORE_LIFELIKE, picture)
    if "trend" in values:
        yield from _in_time(values, totals, total)


def _in_time(values: Statistics, totals: Floats, total: str) -> Iterator[Check]:
    by_period = _picture("series", totals[:, -_ROWS_PICTURED:], "period", total)
    window = max(totals.shape[1] // 5, 1)
    means = np.array([np.convolve(own, np.ones(window) / window, "valid") for own in totals])
    smoothed = _picture("series", means, "first period", f"mean of {window:,} periods' totals")
    for name, of_what, picture in (
        ("serial correlation", "one period's total with the next", by_period),
        ("trend", "the total with time", smoothed),
    ):
        what = f"the rank correlation of {of_what}"
        band = correlation_band(values[name])
        yield Check(name, *band, what, _BY_TIME, picture, is_of_independence=True)


def _orders(kept: Floats, reference: ReferenceSample, both: Floats, names: Sequence[str]) -> Check:
    observed, _, high = share_band(kept.max(axis=1))
    i, j = (int(side[kept[0].argmax()]) for side in reference.breaches[:2]) if observed else (0, 1)
    order = f"{names[i]} ≤ {names[j]}" if observed else "an order"
    what = f"the share of the model's rows that break {order}, which the table keeps,"
    picture = _picture("scatter", both[:, :_ROWS_PICTURED, [j, i]], names[j], names[i])
    # A small table cannot show that a rare breach is wrong, but its user may know that it is.
    if_independent = np.mean(reference.rows[1:, i] > reference.rows[:-1, j])
    remark = ""
    if observed >= SLIGHT / 2 and (1 - if_independent) ** both.shape[1] < SLIGHT:
        remark = (
            f"{order} holds in every real row, and {observed:.1%} of the model's rows break it. "
            "That may be chance. If it is a rule, imitate can keep it."
        )
    return Check(
        "orders", observed, 0, high, what, "ex.imitate keeps such orders.", picture, remark
    )


def copies_check(copied: float, fresh: float, drawn: int, rows: int) -> Check:
    """The shares of so many samples, and of so many real rows, that equal another real row."""
    # Rows repeat in pairs, which doubles the variance of `fresh`. A few may be expected and unseen.
    centre = (fresh * rows + 4) / (rows + 8)
    error = np.sqrt(centre * (1 - centre) * (3 / rows + 1 / drawn))
    high = min(fresh + max(3 * error, 5 * SLIGHT), 1)
    what = "the share of samples that are real rows"
    advice = "Give the model room: shrink=0.1 in fit. Or use imitate."
    picture = Picture(
        "bars", np.array([fresh]), np.array([copied]), ("", "share that equal a real row")
    )
    return Check("copies", copied, 0, high, what, advice, picture, basis="chance would explain")
