"""The steps of imitating a table, and the account of the result."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from extremal.calibration.problem import state_problem
from extremal.calibration.result import CalibrationResult, largest_moves
from extremal.calibration.verdict import Attempt, Status
from extremal.data.diagnosis import (
    UNKNOWN_WORD,
    drawn_like,
    findings_on,
    order_in_time,
    relations_kept,
)
from extremal.data.diagnosis.classifier import LEAST_ROWS_TOLD, MOST_ROWS_TOLD, classifier_checks
from extremal.data.imitation.columns import encode, with_categories_in_order
from extremal.data.imitation.leaks import leak_checks
from extremal.data.imitation.plan import Plan
from extremal.data.imitation.planning import planned
from extremal.data.imitation.pool import Effort, Fitted, Rows, fit_pool
from extremal.data.imitation.rules import OfTable, Rules, with_derived_columns
from extremal.data.imitation.trees import MOST_PREDICTORS
from extremal.data.imitation.weighting import TOL
from extremal.errors import InputError
from extremal.support import checks
from extremal.support.findings import Check
from extremal.support.progress import ProgressCallback, report
from extremal.tables.options import ReadOptions, as_names
from extremal.tables.typed import as_frame, typed_table
from extremal_solvers.runtime.arrays import Floats

KINDS = ("spearman", "pearson")
# With fewer rows, a leaf of a tree is the whole table.
_LEAST_ROWS = 5
_MOVES_SHOWN = 3
# The pool has so many rows for each of the table's, within these bounds, and so many cells at most.
_POOL_FACTOR, _LEAST_POOL, _USUAL_POOL, _MOST_CELLS = 50, 20_000, 100_000, 8_000_000
# Rows × columns × predictors of all the trees: about five seconds. It sets the number of sequences.
_TREE_WORK, _MOST_SEQUENCES = 3.5e7, 8
# The trial model that the classifier judges is fitted to at most so many rows, and less finely.
_TRIAL_ROWS, _TRIAL_FACTOR, _TRIAL_RIDGE = 20_000, 10, 0.01


def imitate_table(
    data: Any,
    kind: str,
    keep: Sequence[str],
    categories: Sequence[str],
    orders: Sequence[tuple[str, str]] | None,
    rules: Sequence[OfTable],
    derived: Mapping[Any, OfTable],
    rng: np.random.Generator,
    progress: ProgressCallback,
) -> CalibrationResult:
    start = perf_counter()
    checks.choice(kind, KINDS, "kind")
    source = data if isinstance(data, str | os.PathLike) else as_frame(data)
    frame, notes = typed_table(source, ReadOptions(), as_names(categories))
    if len(frame) < _LEAST_ROWS:
        raise InputError(
            f"The table has {len(frame)} rows, and imitating needs at least {_LEAST_ROWS}."
        )
    frame, on_derived = with_derived_columns(frame, derived)
    computed = list(map(str, derived))
    encoded = encode(frame, [*as_names(keep), *computed], as_names(categories))
    encoded = with_categories_in_order(encoded)
    size = len(encoded.names)
    needed = 400.0 * size**2 + 80.0 * size * _LEAST_POOL
    checks.fits_in_memory(needed, f"A model of {size:,} columns", "Use fewer.")
    plan, rows, on_plan = planned(
        encoded, kind, orders, Rules.of(rules, derived, frame, encoded.format), rng
    )
    fitted = fit_pool(rows, plan, _effort(*rows.guarded.shape), rng, progress)
    model = fitted.model

    order = order_in_time(data, frame)
    in_order = encoded.values[order or slice(None)]
    found = findings_on(model, in_order, order is not None, rng, progress)
    real = plan.format.read(frame, size, UNKNOWN_WORD)
    outside = [relations_kept(model, real, drawn_like(model, real, rng))]
    outside += _trial(rows, real[rows.places], plan, rng, progress)
    leaks = leak_checks(model, frame.drop(columns=list(derived)), encoded.kept_keys, rng)
    found = replace(found, checks=(*found.checks, *outside, *leaks))
    copies = next(check for check in found.checks if check.name == "copies")
    notes = [*notes, *on_derived, *on_plan, *_on_pool(fitted, len(rows.guarded), copies.observed)]
    notes.append(
        f"{copies.observed:.1%} of samples are real rows. Of fresh real rows, "
        f"{copies.picture.data[0]:.1%} would be."
    )

    # The model works out its correlations afresh, from what it will be saved as.
    problem = state_problem(model._components, fitted.target, TOL, kind)
    misses = np.abs(problem.misses(model))
    status: Status = "matched" if misses.max() <= TOL else "nearest"
    reason = _reason(misses, _largest_gap(fitted, rows.guarded))
    return CalibrationResult(
        status,
        "trees",
        float(misses.max()),
        None,
        reason,
        (Attempt("trees", status, reason),),
        largest_moves(problem, model)[:_MOVES_SHOWN] if status == "nearest" else (),
        (),
        model.names,
        model.marginals,
        problem.target,
        perf_counter() - start,
        model,
        tuple(notes),
        kind,
        found,
    )


def _effort(rows: int, columns: int) -> Effort:
    size = np.clip(_POOL_FACTOR * rows, _LEAST_POOL, max(_USUAL_POOL, 2 * rows))
    size = max(min(size, _MOST_CELLS // columns), _LEAST_POOL)
    pairs = round(_TREE_WORK / (2 * rows * columns * min(columns, MOST_PREDICTORS)))
    return Effort(int(size), int(np.clip(2 * pairs, 2, _MOST_SEQUENCES)), 0.0)


def _trial(
    rows: Rows, real: Floats, plan: Plan, rng: np.random.Generator, progress: ProgressCallback
) -> list[Check]:
    """The model has seen every row. So the classifier judges a second one, fitted without some."""
    held = min(len(rows.real) // 2, MOST_ROWS_TOLD)
    shuffled = rng.permutation(len(rows.real))
    unseen, seen = real[shuffled[:held]], rows.among(shuffled[held:][:_TRIAL_ROWS])
    if held < LEAST_ROWS_TOLD or np.isnan(seen.guarded).all(axis=0).any():
        return []
    report(progress, "judging", 0.0)
    size = _TRIAL_FACTOR * max(held, MOST_ROWS_TOLD // 2)
    effort = Effort(size, sequences=2, least_ridge=_TRIAL_RIDGE)
    model = fit_pool(seen, plan, effort, rng, None).model
    return classifier_checks(unseen, drawn_like(model, unseen, rng), plan.names, rng)


def _largest_gap(fitted: Fitted, table: Floats) -> float:
    """Between a column's distribution function in the model's frames, and in the table."""
    cells, weights, largest = fitted.model._cells, fitted.weighted.weights, 0.0
    for j, (ranges, column) in enumerate(zip(cells.ranges, table.T, strict=True)):
        chances = ranges.laws.T @ cells.masses(j, weights * cells.is_given(j))
        running = np.append(0, np.cumsum(chances))
        given = np.sort(column[~np.isnan(column)])
        points = np.union1d(ranges.values, given)
        ours = running[np.searchsorted(ranges.values, points, "right")] / (running[-1] or 1)
        theirs = np.searchsorted(given, points, "right") / len(given)
        largest = max(largest, np.abs(ours - theirs).max())
    return float(largest)


def _reason(misses: Floats, gap: float) -> str:
    laws = "Apart from the guards, the marginals are the observed ones"
    if gap > 100 * TOL:
        laws += f" to within {gap:.1g} in their distribution functions"
    if misses.max() <= TOL:
        return f"{laws}, and every correlation is met to {TOL:g}."
    typical = np.sqrt((misses**2).sum() / (misses.size - len(misses)))
    return (
        f"{laws}. The correlations are missed by {typical:.2g} typically, and by "
        f"{misses.max():.2g} at most."
    )


def _on_pool(fitted: Fitted, rows: int, copies: float) -> list[str]:
    notes = []
    if fitted.weighted.would_collapse:
        notes.append(
            "A nearer fit would put the weight on few rows, so new rows were preferred. The data's "
            f"own correlations have a standard error of about {rows**-0.5:.1g}."
        )
    if fitted.holds_likely_rows and copies:
        notes.append(
            "In all or part of the table, so few rows are possible that most are real. The model "
            "holds those that independent columns would give too."
        )
    return notes
