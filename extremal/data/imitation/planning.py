"""Find a table's orders and relations, and guard it so that they still hold."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from extremal.couplings.pool.sums import Sum
from extremal.data.imitation import orders as ordering
from extremal.data.imitation.columns import Encoded
from extremal.data.imitation.guards import rare_flags, with_numbers_spread
from extremal.data.imitation.holders import FEW
from extremal.data.imitation.leaks import lone_extremes
from extremal.data.imitation.plan import Plan
from extremal.data.imitation.pool import Rows
from extremal.data.imitation.rules import Rules
from extremal.data.relations import Function, find_relations
from extremal.errors import InputError
from extremal.support import checks
from extremal.support.correlations import sample_correlation
from extremal.support.display import some_names
from extremal_solvers.runtime.arrays import Floats, Mask


def planned(
    encoded: Encoded,
    kind: str,
    stated_orders: Sequence[tuple[str, str]] | None,
    rules: Rules,
    rng: np.random.Generator,
) -> tuple[Plan, Rows, list[str]]:
    """The plan, the rows to fit it to, and notes on both."""
    real, names, size = encoded.values, encoded.names, len(encoded.names)
    is_derived = np.isin(np.arange(size), list(rules.components(derived_only=True)))
    is_apart = rare_flags(encoded) & ~is_derived
    orders = _orders(encoded, stated_orders, is_apart, is_derived)
    is_eligible = ~is_apart & ~is_derived & ~encoded.is_flag
    relations = find_relations(real, is_eligible, ~encoded.having("is_nominal"))
    spread = with_numbers_spread(encoded, orders, rng)
    is_tied = np.isin(np.arange(size), [*np.ravel(orders), *relations.members])
    is_apart |= rare_flags(spread) & ~is_tied & ~is_derived  # Spreading can make one.

    table = spread.values.copy()
    for relation in relations:
        if isinstance(relation, Sum):
            total = relation.of(table)
            is_open = np.isnan(total) | np.isnan(table[:, relation.target])
            table[:, relation.target] = np.where(is_open, table[:, relation.target], total)
        else:
            _restore_function(relation, table, real)
    targets = [own.target for own in relations.sums if own.target in encoded.guarded]
    extremes = {j: lone_extremes(real[:, j]) for j in targets}
    # A computed column may take a value that the table lacks, and lack one that it has.
    computed = {*targets, *np.flatnonzero(is_derived).tolist()}
    columns = [
        replace(own, is_guarded=True) if own.component in computed else own
        for own in spread.format.columns
    ]
    plan = Plan(
        names,
        replace(spread.format, columns=columns),
        kind,
        is_apart,
        orders,
        relations,
        rules,
        extremes,
    )
    is_allowed = plan.completed(table)
    rows = Rows(real, table, encoded.people, np.arange(len(real))).among(is_allowed)
    if len(rows.guarded) < FEW or np.isnan(rows.guarded).all(axis=0).any():
        raise InputError(
            f"Only {len(rows.guarded)} rows keep the rules once their rare values are guarded. If "
            "a rule says that one column equals a function of others, state it in derived."
        )
    return plan, rows, [*spread.notes, *rules.notes, *_notes(plan, rows, encoded)]


def _restore_function(function: Function, table: Floats, real: Floats) -> None:
    """The guards may have moved a source to where the function has another value."""
    source, target = function.source, function.target
    rows = np.flatnonzero(~np.isnan(table[:, [source, target]]).any(axis=1))
    moved = pd.Series(table[rows, source])
    if not function.is_banding:
        known = pd.Series(table[rows, target]).groupby(real[rows, source]).first()
        is_changed = table[rows, source] != real[rows, source]
        table[rows, target] = np.where(
            is_changed & moved.isin(known.index), moved.map(known), table[rows, target]
        )
        return
    bands = table[rows, target]
    before = pd.Series(real[rows, source]).groupby(bands)
    inside = moved.where(moved.between(before.transform("min"), before.transform("max")))
    after = inside.groupby(bands)
    table[rows, source] = moved.clip(after.transform("min"), after.transform("max"))


def _notes(plan: Plan, rows: Rows, encoded: Encoded) -> list[str]:
    notes, names = [], plan.names
    if lost := len(encoded.values) - len(rows.guarded):
        notes.append(
            f"{lost:,} rows were not used: once guarded, they break a rule or an order, or "
            "give a sum or a derived value that the model must not hold."
        )
    if not np.array_equal(rows.guarded, encoded.values, equal_nan=True):
        before, after = (
            sample_correlation(own, plan.kind) for own in (encoded.values, rows.guarded)
        )
        if moved := np.abs(np.nan_to_num(after - before)).max():
            notes.append(f"The guards moved the table's correlations by {moved:.1g} at most.")
    if plan.is_apart.any():
        flags = some_names([names[j] for j in np.flatnonzero(plan.is_apart)])
        notes.append(
            f"Drawn apart from the rest of the row, since under {FEW} {encoded.holders} differ "
            f"there: {flags}."
        )
    if plan.orders:
        said = [_order(names, order) for order in ordering.without_implied(plan.orders)]
        notes.append(f"Every sample keeps {some_names(said)}.")
    if said := [own.describe(names) for own in plan.relations]:
        notes.append(f"Every sample has {some_names(said)}.")
    return notes


def _orders(
    encoded: Encoded, stated: Sequence[tuple[str, str]] | None, is_apart: Mask, is_derived: Mask
) -> list[ordering.Order]:
    names, is_numeric = encoded.names, ~encoded.having("words") & ~encoded.is_flag
    if stated is None:
        return ordering.find_orders(encoded.values, is_numeric & ~is_apart & ~is_derived)
    numeric, found = [name for name, own in zip(names, is_numeric, strict=True) if own], []
    for pair in stated:
        if isinstance(pair, str) or len(pair) != 2:
            raise InputError(f"An order is a pair of columns, the lesser first, not {pair!r}.")
        i, j = (
            names.index(checks.choice(str(name), numeric, "A column of an order")) for name in pair
        )
        for row in np.flatnonzero(encoded.values[:, i] > encoded.values[:, j]):
            raise InputError(
                f"The order {_order(names, (i, j))} is broken at position {row} of the table. "
                "Mend that row, or leave the order out."
            )
        for k in (k for k in (i, j) if is_apart[k]):
            raise InputError(
                f"Under {FEW} {encoded.holders} differ in {names[k]}, so it is drawn apart from "
                f"their other values, and cannot keep {_order(names, (i, j))}. Leave the order "
                "out, or name the column in keep (--keep)."
            )
        found.append((i, j))
    return ordering.with_implied(found, encoded.values)


def _order(names: Sequence[str], order: ordering.Order) -> str:
    return " ≤ ".join(names[k] for k in order)
