"""The steps of imitating a table, and the account of the result."""

import os
from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from extremal.calibration.problem import state_problem
from extremal.calibration.result import CalibrationResult, largest_moves
from extremal.calibration.verdict import Attempt, Status
from extremal.couplings.base import Coupling
from extremal.couplings.imitation import Imitation
from extremal.couplings.independent import Independent
from extremal.data.diagnosis import findings_on, order_in_time
from extremal.data.imitation import orders as ordering
from extremal.data.imitation.columns import Encoded, encode, with_categories_in_order
from extremal.data.imitation.guards import rare_flags, with_numbers_spread
from extremal.data.imitation.holders import FEW
from extremal.data.imitation.leaks import leak_checks
from extremal.data.imitation.model import ROWS_FOR_EACH_COLUMN, Imitator, positions_of
from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.support import checks
from extremal.support.correlations import sample_correlation
from extremal.support.display import some_names
from extremal.support.progress import ProgressCallback
from extremal.tables.options import ReadOptions, as_names
from extremal.tables.typed import as_frame, typed_table
from extremal_solvers.runtime.arrays import Floats, Mask

KINDS = ("spearman", "pearson")
_TOL = 1e-8
# With fewer rows, even one group has little but the rows themselves to draw.
_LEAST_ROWS = 5
_MOVES_SHOWN = 3


def imitate_table(
    data: Any,
    kind: str,
    keep: Sequence[str],
    categories: Sequence[str],
    orders: Sequence[tuple[str, str]] | None,
    groups: int | None,
    rng: np.random.Generator,
    progress: ProgressCallback,
) -> CalibrationResult:
    start = perf_counter()
    checks.choice(kind, KINDS, "kind")
    groups = None if groups is None else checks.count(groups, "groups", 1)
    source = data if isinstance(data, str | os.PathLike) else as_frame(data)
    frame, notes = typed_table(source, ReadOptions(), as_names(categories))
    if len(frame) < _LEAST_ROWS:
        raise InputError(
            f"The table has {len(frame)} rows, and imitating needs at least {_LEAST_ROWS}."
        )
    encoded = with_categories_in_order(encode(frame, as_names(keep), as_names(categories)))
    observed, size = encoded.values, len(encoded.names)
    checks.fits_in_memory(400.0 * size**2, f"A model of {size:,} columns", "Use fewer.")

    is_apart = rare_flags(encoded)
    kept = _orders(encoded, orders, is_apart)
    encoded = with_numbers_spread(encoded, kept, rng)
    is_apart |= rare_flags(encoded) & ~np.isin(np.arange(size), kept)  # Spreading can make one.
    notes = [*notes, *encoded.notes]
    target = _target(encoded.values, kind)
    if moved := np.nanmax(np.abs(target - _target(observed, kind))):
        notes.append(f"Spreading moved the table's correlations by {moved:.1g} at most.")
    if is_apart.any():
        target[is_apart] = target[:, is_apart] = 0
        np.fill_diagonal(target, 1)
        flags = some_names([encoded.names[j] for j in np.flatnonzero(is_apart)])
        notes.append(
            f"Drawn apart from the rest of the row, since under {FEW} {encoded.holders} differ "
            f"there: {flags}."
        )
    if kept:
        said = [_order(encoded, order) for order in ordering.without_implied(kept)]
        notes.append(f"Every sample keeps {some_names(said)}.")
    if filled := np.count_nonzero(np.isnan(observed[:, np.unique(kept).astype(int)])):
        encoded = replace(encoded, values=ordering.with_gaps_filled(encoded.values, kept, rng))
        notes.append(
            f"For that, {filled:,} missing cells of those columns were filled in, so their "
            "marginals are only nearly the observed ones."
        )
    model = _model_of(encoded, is_apart, target, kind, kept, groups, rng, progress)

    # The model works out its correlations afresh, from what it will be saved as.
    problem = state_problem(model._components, target, _TOL, kind)
    misses = np.abs(problem.misses(model))
    error = float(misses.max())
    status: Status = "matched" if error <= _TOL else "nearest"
    laws = "The marginals are " + ("nearly the observed ones" if filled else "the observed ones")
    if is_apart.any() or encoded.having("is_guarded").any():
        laws = f"Apart from the guards, {laws[0].lower()}{laws[1:]}"
    reason = f"{laws}, and every correlation is met to {_TOL:g}."
    if status == "nearest":
        typical = np.sqrt((misses**2).sum() / (size * (size - 1)))
        reason = (
            f"{laws}. The correlations are missed by {typical:.2g} "
            f"typically, and by {error:.2g} at most."
        )
        notes.append(_why_missed(len(observed), size, bool(kept)))
    order = order_in_time(data, frame)
    found = findings_on(model, observed[order or slice(None)], order is not None, rng, progress)
    leaks = leak_checks(model, frame, encoded.kept_keys, rng)
    found = replace(found, checks=(*found.checks, *leaks))
    copies = next(check for check in found.checks if check.name == "copies")
    notes.append(
        f"{copies.observed:.1%} of samples are real rows. Of fresh real rows, "
        f"{copies.picture.data[0]:.1%} would be."
    )
    return CalibrationResult(
        status,
        "groups",
        error,
        None,
        reason,
        (Attempt("groups", status, reason),),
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


def _model_of(
    encoded: Encoded,
    is_apart: Mask,
    target: Floats,
    kind: str,
    orders: list[ordering.Order],
    groups: int | None,
    rng: np.random.Generator,
    progress: ProgressCallback,
) -> Imitation:
    components = Components(positions_of(encoded.values)[1], encoded.names, kind)
    members, parts = list[list[int]](), list[Coupling]()
    if together := np.flatnonzero(~is_apart).tolist():
        imitator = Imitator(encoded, together, target, kind, orders, _TOL)
        members.append(together)
        parts.append(
            imitator.model(groups, rng, progress) if groups else imitator.best_model(rng, progress)
        )
    if apart := np.flatnonzero(is_apart).tolist():
        members.append(apart)
        parts.append(Independent(components.select(apart)))
    return Imitation(components, members, parts, orders, encoded.format.state())


def _target(values: Floats, kind: str) -> Floats:
    """Each pair uses the rows that have both. Where those give no correlation, it is free."""
    target = sample_correlation(values, kind).clip(-1, 1)
    np.fill_diagonal(target, 1)
    return np.asarray((target + target.T) / 2)


def _orders(
    encoded: Encoded, stated: Sequence[tuple[str, str]] | None, is_apart: Mask
) -> list[ordering.Order]:
    is_numeric = ~encoded.having("words") & ~encoded.is_flag
    if stated is None:
        return ordering.find_orders(encoded.values, is_numeric & ~is_apart)
    numeric, found = [name for name, own in zip(encoded.names, is_numeric, strict=True) if own], []
    for pair in stated:
        if isinstance(pair, str) or len(pair) != 2:
            raise InputError(f"An order is a pair of columns, the lesser first, not {pair!r}.")
        i, j = (
            encoded.names.index(checks.choice(str(name), numeric, "A column of an order"))
            for name in pair
        )
        for row in np.flatnonzero(encoded.values[:, i] > encoded.values[:, j]):
            raise InputError(
                f"The order {_order(encoded, (i, j))} is broken at position {row} of the table. "
                "Mend that row, or leave the order out."
            )
        for k in (k for k in (i, j) if is_apart[k]):
            raise InputError(
                f"Under {FEW} {encoded.holders} differ in {encoded.names[k]}, so it is drawn apart "
                f"from their other values, and cannot keep {_order(encoded, (i, j))}. Leave the "
                "order out, or name the column in keep (--keep)."
            )
        found.append((i, j))
    return found


def _order(encoded: Encoded, order: ordering.Order) -> str:
    return " ≤ ".join(encoded.names[k] for k in order)


def _why_missed(rows: int, size: int, has_orders: bool) -> str:
    if rows < ROWS_FOR_EACH_COLUMN * size:
        why = (
            f"With {rows:,} rows for {size:,} columns, a model with the exact matrix would have "
            "little room for new rows, so new rows were preferred."
        )
    else:
        orders = "keeping an order costs freedom, and " if has_orders else ""
        why = (
            f"No model was found with the exact matrix: {orders}a pair on or near its bound, "
            "such as two rare events that never coincide, leaves little room."
        )
    return f"{why} The data's own correlations have a standard error of about {rows**-0.5:.1g}."
