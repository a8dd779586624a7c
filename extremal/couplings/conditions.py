"""The condition of `sample(given=…)`, and how a draw that meets part of it is made to meet all."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from extremal.copulas.truncated_normal import normal_mass
from extremal.couplings.frame_format import OTHER, ColumnFormat, FrameFormat
from extremal.errors import InputError
from extremal.marginals.base import Marginal
from extremal.marginals.components import Components
from extremal.marginals.continuous import Continuous
from extremal.marginals.curve import FURTHEST
from extremal.support import checks
from extremal.support.display import some_names
from extremal.tables.frames import is_frame, to_pandas
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, Values

# One value of a continuous law is taken as this narrow a range of normal scores.
_POINT_WIDTH = 1e-6
# Values drawn by rejection before it is given up, beyond ten tries for each row: about ten seconds.
_MOST_REJECTED = 2e8
_VALUES_AT_ONCE = 2**21


class Impossible(Exception):
    """The model gives this case of a condition no chance."""

    def __init__(self, case: Any) -> None:
        self.case = int(case)


@dataclass(frozen=True)
class Condition:
    """A closed range of values for some components. Rows with the same ranges share a case."""

    components: Ints
    #: Cases × components.
    lows: Floats
    highs: Floats
    #: Of each row that is to be drawn.
    cases: Ints

    @classmethod
    def of(cls, components: Ints, lows: Floats, highs: Floats, n: int) -> "Condition":
        """The ranges have a row for each of the n draws, or one for all."""
        distinct, cases = np.unique(np.hstack([lows, highs]), axis=0, return_inverse=True)
        lows, highs = np.hsplit(distinct, 2)
        return cls(components, lows, highs, np.broadcast_to(cases.ravel(), n))

    def on(self, places: Any) -> "Condition":
        """On only some of its components."""
        lows, highs = self.lows[:, places], self.highs[:, places]
        return replace(self, components=self.components[places], lows=lows, highs=highs)

    def rows_by_case(self) -> list[tuple[int, Ints]]:
        order = np.argsort(self.cases, kind="stable")
        cases, starts = np.unique(self.cases[order], return_index=True)
        return list(zip(cases.tolist(), np.split(order, starts[1:]), strict=True))

    def is_met(self, rows: Values) -> Mask:
        own = rows[:, self.components]
        return np.asarray(
            ((self.lows[self.cases] <= own) & (own <= self.highs[self.cases])).all(axis=1)
        )

    def positions(self, laws: Sequence[Marginal]) -> tuple[Ints, Ints]:
        """Of discrete components: the first and the last value of its table in each range."""
        ends = [
            (
                np.searchsorted(laws[j].values, low),
                np.searchsorted(laws[j].values, high, "right") - 1,
            )
            for j, low, high in zip(self.components, self.lows.T, self.highs.T, strict=True)
        ]
        first, last = np.transpose(ends, (1, 2, 0))
        return first, last

    def scores(self, components: Components) -> tuple[Floats, Floats]:
        """The ranges as normal scores Φ⁻¹(F(x)), which keep the digits of both tails."""
        lows, highs = np.empty_like(self.lows), np.empty_like(self.highs)
        for k, j in enumerate(self.components):
            law = components.marginals[j]
            if isinstance(law, Continuous):
                lows[:, k], highs[:, k] = _continuous_scores(law, self.lows[:, k], self.highs[:, k])
            else:
                edges = np.concatenate(
                    [[-np.inf], components.of_kind("spearman").tables[j].thresholds, [np.inf]]
                )
                first, last = self.on([k]).positions(components.marginals)
                lows[:, k], highs[:, k] = edges[first[:, 0]], edges[last[:, 0] + 1]
        return lows, highs

    def rarest_first(self, components: Components) -> Ints:
        """The places of its components, in order of the chance of their ranges."""
        chances = np.maximum(normal_mass(*self.scores(components)), 1e-300)
        return np.argsort(np.log(chances).mean(axis=0), kind="stable")

    def corner(self, laws: Sequence[Marginal]) -> Ints:
        """The largest count that each of its components can have."""
        last = self.positions(laws)[1].max(axis=0)
        return np.array([laws[j].values[k] for j, k in zip(self.components, last, strict=True)])

    def describe(self, case: int, names: Sequence[str]) -> str:
        parts = []
        for j, low, high in zip(self.components, self.lows[case], self.highs[case], strict=True):
            if low == high or np.isinf([low, high]).any():
                sign, end = (
                    ("=", low) if low == high else ("≥", low) if np.isinf(high) else ("≤", high)
                )
                parts.append(f"{names[j]} {sign} {end:.12g}")
            else:
                parts.append(f"{low:.12g} ≤ {names[j]} ≤ {high:.12g}")
        row = f" (row {np.argmax(self.cases == case)})" if len(self.lows) > 1 else ""
        return some_names(parts) + row

    def refusal(self, case: int, names: Sequence[str]) -> InputError:
        return InputError(
            f"The condition {self.describe(case, names)} is impossible: this model gives it no "
            "chance, or one too small to compute. Give wider ranges, or fewer."
        )


def as_entries(given: Any) -> Mapping[Any, Any]:
    if is_frame(given):
        given = to_pandas(given)
    entries: Mapping[Any, Any] = dict(given.items()) if hasattr(given, "iloc") else given
    checks.instance(entries, Mapping, 'given as a dict, such as {"flood": 7, "storm": (10, None)}')
    return entries


def stated_condition(
    given: Any, components: Components, n: int, frame_format: FrameFormat | None
) -> Condition | None:
    """None if it confines nothing."""
    columns = {str(column.label): column for column in frame_format.columns} if frame_format else {}
    places, ends = list[int](), list[Floats]()
    for key, value in as_entries(given).items():
        if (column := columns.get(str(key))) and column.component is None:
            _numbers_of(column, value)  # A constant can only be what it is.
            continue
        if columns and isinstance(key, str) and key not in components.names:
            raise InputError(
                f"given has {key!r}, and the model has no such column. If `imitate` left it out, "
                f"leave it out here too.{checks.suggest(key, columns)}"
            )
        j = checks.position(str(key) if str(key) in components.names else key, components.names)
        if j in places:
            raise InputError(f"given names {components.names[j]} twice. Give it one range.")
        places.append(j)
        ends += _range_of(value, components.names[j], n, columns.get(components.names[j]))
    if not places or not n:
        return None
    table = np.column_stack(np.broadcast_arrays(*ends))
    return Condition.of(np.array(places), table[:, ::2], table[:, 1::2], n)


def possible(condition: Condition, components: Components) -> Condition:
    """Refuses a range that its marginal gives no chance."""
    low, high = condition.scores(components)
    for case, k in np.argwhere((low >= high) | (condition.lows > condition.highs)):
        own, law = condition.on([k]), components.marginals[condition.components[k]]
        why = _why_no_chance(law, own.lows[case, 0], own.highs[case, 0])
        raise InputError(
            f"The condition {own.describe(case, components.names)} is impossible: {why}"
        )
    return condition


def _why_no_chance(law: Marginal, low: float, high: float) -> str:
    if low > high:
        return "its low end is above its high end. Swap them."
    if isinstance(law, Continuous):
        return f"it has no chance under {law}. Give a wider range."
    nearest = law.values[np.abs(law.values - np.clip(law.values, low, high)).argmin()]
    return f"the model takes no such value, and the nearest is {nearest:.12g}. Give a wider range."


def _range_of(value: Any, name: str, n: int, column: ColumnFormat | None) -> list[Floats]:
    """Its low ends and its high ends: one of each, or one for each row."""
    is_range = isinstance(value, tuple)
    if is_range and (len(value) != 2 or (column and column.is_nominal)):
        raise InputError(
            f"given has the tuple {value!r} for {name}. A tuple is a range (low, high) of values "
            "that have an order. Give a value for each row as a list."
        )
    ends = []
    for end, open_end in zip(value if is_range else (value, value), (-np.inf, np.inf), strict=True):
        if np.ndim(end) and np.shape(end) != (n,):
            raise InputError(
                f"given has {np.size(end):,} values for {name}, and {n:,} rows are asked for. Give "
                "one for each row, or write a range as a tuple (low, high)."
            )
        if column is not None and end is not None:
            numbers = _numbers_of(column, end)
        else:
            numbers = np.atleast_1d(
                checks.float_array(np.nan if end is None else end, f"The given {name}")
            )
        ends.append(np.where(np.isnan(numbers), open_end, numbers))
    return ends


def _numbers_of(column: ColumnFormat, value: Any) -> Floats:
    """Real rows may hold words that were pooled. A single unknown word is more likely a slip."""
    import pandas as pd

    if np.ndim(value):
        return column.read(pd.Series(value), pools=True)
    return column.read(pd.Series([value]), pools=value == OTHER)


def draw_given(
    draw: Callable[[Condition, np.random.Generator], Values],
    condition: Condition,
    components: Components,
    rng: np.random.Generator,
) -> Values:
    try:
        rows = draw(condition, rng)
    except Impossible as error:
        raise condition.refusal(error.case, components.names) from None
    # A level that is rounded on the edge of its range must not give the value beyond it.
    for k, j in enumerate(condition.components):
        law, low, high = components.marginals[j], condition.lows[:, k], condition.highs[:, k]
        if not isinstance(law, Continuous):
            low, high = law.values[np.hstack(condition.on([k]).positions(components.marginals)).T]
        rows[:, j] = np.clip(rows[:, j], low[condition.cases], high[condition.cases])
    return rows


def _continuous_scores(law: Continuous, lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
    """By bisection on the quantile curve. An end beyond the law's support is infinite."""
    ends = np.concatenate([lows, highs])
    below, above = np.full(len(ends), -float(FURTHEST)), np.full(len(ends), float(FURTHEST))
    least, greatest = law.curve(np.array([-FURTHEST, FURTHEST], dtype=float))
    for _ in range(60):
        middle = (below + above) / 2
        is_past = law.curve(middle) >= ends
        below, above = np.where(is_past, below, middle), np.where(is_past, middle, above)
    low, high = np.split(
        np.where(ends <= least, -np.inf, np.where(ends >= greatest, np.inf, above)), 2
    )
    is_point = np.isfinite(low) & (high < low + _POINT_WIDTH)
    return low - is_point * _POINT_WIDTH / 2, high + is_point * _POINT_WIDTH / 2


def by_rejection(
    draw: Callable[[Condition], Values],
    condition: Condition,
    exact: Any,
    names: Sequence[str],
    cost: int = 0,
) -> Values:
    """`draw` meets the condition at the places `exact`, and the rest is waited for.

    `cost` is the random numbers that a row takes, if those are more than its values.
    """
    rows = draw(condition.on(exact))
    cost = max(cost, rows.shape[1])
    waiting, drawn = np.flatnonzero(~condition.is_met(rows)), 0
    while len(waiting):
        if drawn > _MOST_REJECTED + 10 * len(rows) * cost:
            raise InputError(
                f"The condition {condition.describe(condition.cases[waiting[0]], names)} is "
                f"impossible, or too rare to wait for: this model can fix only {len(exact)} of "
                "these components directly. Name fewer, or give wider ranges."
            )
        # Few tries at first, so that a likely condition is quick.
        tries = np.repeat(
            waiting, max(min(drawn + 100, _VALUES_AT_ONCE) // cost // len(waiting), 1)
        )
        again = replace(condition, cases=condition.cases[tries])
        found = draw(again.on(exact))
        hits = np.flatnonzero(again.is_met(found))
        # Any hit serves any waiting row of its case, so none is wasted.
        for case, own in (
            replace(again, cases=again.cases[hits]).rows_by_case() if len(hits) else ()
        ):
            served = waiting[condition.cases[waiting] == case][: len(own)]
            rows[served] = found[hits[own[: len(served)]]]
        waiting = np.flatnonzero(~condition.is_met(rows))
        drawn += len(found) * cost
    return rows


def choose(chances: Floats, cases: Ints, rng: np.random.Generator) -> Ints:
    """For each row, a column of `chances`, cases × choices, drawn in proportion to its case's."""
    totals = np.cumsum(chances, axis=1)
    for case in cases[~(totals[cases, -1] > 0)]:
        raise Impossible(case)
    levels = rng.random(len(cases)) * totals[cases, -1]
    low, high = np.zeros(len(cases), dtype=np.int64), np.full(len(cases), chances.shape[1] - 1)
    while (low < high).any():
        middle = (low + high) // 2
        is_past = totals[cases, middle] > levels
        low, high = (
            np.where(is_past, low, np.minimum(middle + 1, high)),
            np.where(is_past, middle, high),
        )
    return low
