"""Rows of a pool for a condition: those that meet it, or if none does, those that are nearest."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from extremal.couplings.conditions import Condition, Impossible
from extremal.couplings.frame_format import FrameFormat
from extremal.couplings.pool.cells import Cells
from extremal.couplings.pool.sums import Sum
from extremal.marginals.base import Marginal
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, Values, offsets_of
from extremal_solvers.runtime.kernels import Kernel
from extremal_solvers.runtime.threads import in_threads

# A spread value stays within its block, and so within this many places of the real one.
_PLACES_MOVED = 9
# The last value is the mean of up to this many, the real extreme among them.
_AVERAGED = 5
# Rows count as equally near if their distances, in shares of a column, differ by less than this.
_AS_NEAR = 0.05
# A miss in a component that others depend on counts so many times; in a ruled one, it bars the row.
_TIED, _RULED = 20.0, 1e9
# A value of another kind is further than any of the same kind.
_OTHER_KIND = 2 * _TIED
# Two kinds of value are taken never to meet if no row has both, where chance would give this many.
_TELLING_ROWS = 200
_CASES_AT_ONCE = 256


@dataclass(frozen=True)
class Ties:
    """What must still hold once the user's values are put into a row."""

    orders: Sequence[tuple[int, int]]
    sums: Sequence[Sum]
    tied: Sequence[int]
    ruled: Sequence[int]

    def with_values_stated(self, drawn: Values, stated: Condition, least: Floats) -> Values:
        """The draw may have been for wider ranges, or from rows that are only near.

        The ends of each range are values of its component, unless the range is a single value.
        `least` holds the least value of each component.
        """
        rows, is_stated = drawn.copy(), np.zeros(drawn.shape, bool)
        for j, lows, highs in zip(stated.components, stated.lows.T, stated.highs.T, strict=True):
            lows, highs = lows[stated.cases], highs[stated.cases]
            moved = np.clip(rows[:, j], lows, highs)
            is_stated[:, j] = (lows == highs) | (moved != rows[:, j])
            rows[:, j] = moved
        for i, j in [*self.orders] * len(self.orders):  # A chain of orders passes a change along.
            is_broken = rows[:, i] > rows[:, j]
            is_raised = is_broken & is_stated[:, i] & ~is_stated[:, j]
            is_lowered = is_broken & ~is_stated[:, i]
            rows[is_raised, j], is_stated[is_raised, j] = rows[is_raised, i], True
            rows[is_lowered, i] = rows[is_lowered, j]
        is_faulty = np.zeros(len(rows), bool)
        for own in self.sums:
            is_faulty |= _restore_sum(own, rows, is_stated, own.is_broken(drawn))
        is_faulty |= ((rows < 0) & (least >= 0) & ~is_stated).any(axis=1)
        for i, j in self.orders:
            is_faulty |= (rows[:, i] > rows[:, j]) & (drawn[:, i] <= drawn[:, j])
        is_faulty |= (rows != drawn)[:, self.ruled].any(axis=1)
        for case in stated.cases[is_faulty]:
            raise Impossible(case)
        return rows


def _restore_sum(relation: Sum, rows: Values, is_stated: Mask, has_gap: Mask) -> Mask:
    """Move the total if it is free, or else its largest free part. Return where there is none."""
    is_broken = relation.is_broken(rows) & ~has_gap
    is_free = is_broken & ~is_stated[:, relation.target]
    rows[is_free, relation.target] = relation.of(rows[is_free])
    left = np.flatnonzero(is_broken & ~is_free)
    sources, factors = np.array(relation.sources), np.array(relation.factors)
    can_move = ~is_stated[np.ix_(left, sources)] & (np.abs(factors) == 1)
    part = np.where(can_move, np.abs(rows[np.ix_(left, sources)]), -1).argmax(axis=1)
    excess = rows[left, relation.target] - relation.of(rows[left])
    moved = rows[left, sources[part]] + excess * factors[part]
    rows[left, sources[part]] = np.round(moved, relation.decimals or 9)
    return np.isin(np.arange(len(rows)), left[~can_move.any(axis=1)])


def widened(condition: Condition, spread: Collection[int], laws: Sequence[Marginal]) -> Condition:
    """In the `spread` components, a value that could be real reaches to the model's next ones."""
    lows, highs = condition.lows.copy(), condition.highs.copy()
    for j, low, high in zip(condition.components, lows.T, highs.T, strict=True):
        if j in spread:
            cases = _could_be_real(low, high, laws[j].values)
            low[cases], high[cases] = _neighbours(low[cases], laws[j].values)
    return replace(condition, lows=lows, highs=highs)


def on_values(condition: Condition, laws: Sequence[Marginal]) -> Condition:
    """Each range ends on values of its component, unless it is a single value."""
    lows, highs = condition.lows.copy(), condition.highs.copy()
    first, last = condition.positions(laws)
    for k, j in enumerate(condition.components):
        cases = first[:, k] <= last[:, k]
        lows[cases, k] = laws[j].values[first[cases, k]]
        highs[cases, k] = laws[j].values[last[cases, k]]
    return replace(condition, lows=lows, highs=highs)


def _could_be_real(lows: Floats, highs: Floats, values: Values) -> Mask:
    """Single values that are not the model's, but that the guards may have replaced."""
    inner = min(_PLACES_MOVED, len(values) - 1)
    least = values[0] - _AVERAGED * (values[inner] - values[0])
    greatest = values[-1] + _AVERAGED * (values[-1] - values[-1 - inner])
    least = max(least, 0) if values[0] >= 0 else least
    is_of_the_kind = (np.floor(lows) == lows) | (values.dtype.kind == "f")
    is_new = (lows == highs) & ~np.isin(lows, values)
    return np.asarray(is_new & is_of_the_kind & (least <= lows) & (lows <= greatest))


def _neighbours(points: Floats, values: Values) -> tuple[Floats, Floats]:
    """The nearest values below and above. Zero means "none", and so is no neighbour."""
    last = np.searchsorted(values, points)
    positive, negative = np.searchsorted(values, 0, "right"), np.searchsorted(values, 0) - 1
    first = np.where(points > 0, np.maximum(last - 1, positive), last - 1)
    last = np.where(points < 0, np.minimum(last, negative), last)
    ends = np.clip([first, last], 0, len(values) - 1)
    return values[ends[0]].astype(float), values[ends[1]].astype(float)


@dataclass(frozen=True)
class PoolSearch:
    cells: Cells
    weights: Floats
    frame_format: FrameFormat
    ties: Ties

    def draw(
        self, condition: Condition, laws: Sequence[Marginal], rng: np.random.Generator
    ) -> Values:
        first, last = condition.positions(laws)
        is_open = np.isinf(condition.lows) & np.isinf(condition.highs)
        # For each given component: its range in each row, and in each case. A range is a pair of
        # levels and a pair of kinds. A gap has a kind of its own.
        held = np.empty((len(self.weights), len(condition.components), 4))
        wanted = np.empty((len(first), len(condition.components), 4))
        for k, j in enumerate(condition.components):
            ranges, kinds = self.cells.ranges[j], self._kinds(j)
            for table, low, high in (
                (held, ranges.first[self.cells.codes[:, j]], ranges.last[self.cells.codes[:, j]]),
                (wanted, first[:, k], last[:, k]),
            ):
                ends = ranges.levels[low], ranges.levels[high + 1], kinds[low], kinds[high]
                table[:, k] = np.column_stack(ends)
            held[~self.cells.is_given(j), k, 2:] = -1
            wanted[is_open[:, k], k, 2] = -1
        self._refuse_strangers(held, wanted)
        rows = self._choose(held, wanted, condition, rng)

        shares = rng.random((len(rows), len(laws)))
        for k, j in enumerate(condition.components):
            own, asked = held[rows, k], wanted[condition.cases, k]
            start, end = (np.clip(asked[:, side], own[:, 0], own[:, 1]) for side in (0, 1))
            level = start + shares[:, j] * (end - start)
            shares[:, j] = (level - own[:, 0]) / (own[:, 1] - own[:, 0])
        return self.cells.draw(rows, shares)

    def _kinds(self, j: int) -> Ints:
        """Each word is a kind of value. Numbers are cut at zero, and at a skip pattern."""
        ranges, codes = self.cells.ranges[j], self.cells.codes[:, j]
        if any(own.component == j and own.words for own in self.frame_format.columns):
            return np.arange(len(ranges.values))
        cuts = {int(np.searchsorted(ranges.values, 0, side)) for side in ("left", "right")}
        is_given, rows_in_all = self.cells.is_given(j), 1 / (self.weights @ self.weights)
        for k in np.unique(self.cells.flags, return_index=True)[1].tolist():
            for rows in is_given & self.cells.is_given(k), is_given & ~self.cells.is_given(k):
                if not rows.any():
                    continue
                start, stop = ranges.first[codes[rows]].min(), ranges.last[codes[rows]].max() + 1
                for cut, share in (start, ranges.levels[start]), (stop, 1 - ranges.levels[stop]):
                    if share * self.weights[rows].sum() * rows_in_all > _TELLING_ROWS:
                        cuts.add(cut)
        return np.searchsorted(sorted(cuts), np.arange(len(ranges.values)), "right")

    def _refuse_strangers(self, held: Floats, wanted: Floats) -> None:
        """Such as a cost with no visit. The nearest rows would make that up."""
        size = int(held[:, :, 2].max()) + 2
        is_single = wanted[:, :, 2] == wanted[:, :, 3]
        kinds, asked = held[:, :, 2:].astype(int) + 1, wanted[:, :, 2].astype(int) + 1
        for a, b in itertools.combinations(range(held.shape[1]), 2):
            # A cell has at most two kinds, one at each end.
            pairs = kinds[:, a, :, None] * size + kinds[:, b, None, :]
            masses = np.bincount(pairs.ravel(), np.repeat(self.weights / 4, 4), size**2)
            rows = masses.reshape(size, size) / (self.weights @ self.weights)
            by_chance = np.outer(rows.sum(axis=1), rows.sum(axis=0)) / rows.sum()
            never = (rows == 0) & (by_chance > _TELLING_ROWS)
            for case in np.flatnonzero(
                never[asked[:, a], asked[:, b]] & is_single[:, [a, b]].all(1)
            ):
                raise Impossible(case)

    def _choose(
        self, held: Floats, wanted: Floats, condition: Condition, rng: np.random.Generator
    ) -> Ints:
        costs = np.where(np.isin(condition.components, self.ties.tied), _TIED, 1.0)
        costs[np.isin(condition.components, self.ties.ruled)] = _RULED
        order = np.argsort(condition.cases, kind="stable")
        starts = offsets_of(np.bincount(condition.cases, minlength=len(wanted)).tolist())
        levels, chosen = rng.random(len(order)), np.empty(len(order), dtype=np.int64)

        def search(start: int) -> None:
            cases, ends = wanted[start:][:_CASES_AT_ONCE], starts[start:]
            _choose_rows(held, self.weights, cases, costs, _AS_NEAR, ends, levels, chosen)

        in_threads(search, range(0, len(wanted), _CASES_AT_ONCE))
        return chosen[np.argsort(order)]


@Kernel
def _choose_rows(
    held: Floats,
    weights: Floats,
    wanted: Floats,
    costs: Floats,
    as_near: float,
    starts: Ints,
    levels: Floats,
    chosen: Ints,
) -> None:
    """For each case, fill its stretch of `chosen`, by inversion at its stretch of `levels`."""
    rows, distances = np.empty(len(held), dtype=np.int64), np.empty(len(held))
    chances = np.empty(len(held))
    for case in range(len(wanted)):
        least, count = np.inf, 0
        for row in range(len(held)):
            distance, chance = 0.0, weights[row]
            for k in range(len(costs)):
                own, asked = held[row, k], wanted[case, k]
                overlap = min(own[1], asked[1]) - max(own[0], asked[0])
                if own[3] < asked[2] or own[2] > asked[3]:
                    distance += _OTHER_KIND + costs[k] * (1 - min(overlap, 0))
                elif overlap <= 0:
                    distance += costs[k] * (1e-9 - overlap)
                else:
                    chance *= overlap / (own[1] - own[0])
                if distance > least + as_near * (least > 0):
                    break
            else:
                rows[count], distances[count] = row, distance
                chances[count] = chance if distance == 0 else weights[row]
                least, count = min(least, distance), count + 1
        is_near = distances[:count] <= least + as_near * (least > 0)
        running = np.cumsum(chances[:count] * is_near)
        for draw in range(starts[case], starts[case + 1]):
            chosen[draw] = rows[np.searchsorted(running, levels[draw] * running[-1], side="right")]
