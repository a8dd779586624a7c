"""Which columns of a long table give the period, the component and the count."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from extremal.io.counts import hints
from extremal.io.counts.categories import without_synonyms
from extremal.io.counts.columns import Column, Role, group_ids, with_role
from extremal.io.counts.merged_cells import filled_down
from extremal_solvers.arrays import Ints

# With fewer rows, counts could pass for keys by chance.
_TELLING_STEPS, _TELLING_SHUFFLED_ROWS = 5, 18


@dataclass(frozen=True)
class Keys:
    periods: list[Column]
    categories: list[Column]
    count: Column

    @cached_property
    def ids(self) -> tuple[Ints, Ints]:
        return _ids(self.periods), _ids(self.categories)

    @cached_property
    def pairs(self) -> int:
        """How many different pairs of a period and a component have a row."""
        return int(group_ids(self.ids).max()) + 1

    @property
    def is_unique(self) -> bool:
        return self.pairs == len(self.count.codes)

    @property
    def fill(self) -> float:
        """The share of all possible pairs that have a row."""
        return self.pairs / float(np.prod([ids.max() + 1.0 for ids in self.ids]))

    @property
    def is_crossed(self) -> bool:
        """Whether both periods and components recur."""
        return all(1 < ids.max() + 1 < len(ids) for ids in self.ids)


def find_keys(columns: Sequence[Column]) -> Keys | None:
    """None if the table cannot be a long one."""
    counts = with_role(columns, Role.COUNT)
    hinted = [column for column in counts if hints.is_count(column.heading)]
    if len(hinted) == 1:
        counts = [
            c
            for c in counts
            if c in hinted or not (hints.is_amount(c.heading) or c.looks_like_money)
        ]
    counts = counts or with_role(columns, Role.AMOUNT)[:1]
    if not 1 <= len(counts) <= 3:
        return None
    times = [c for c in with_role(columns, Role.PERIOD) if not c.is_counter and c.levels > 1]
    worded = without_synonyms([c for c in columns if c.is_category])
    if times and len(worded) > 1:  # Such as a season, which says nothing that the period does not.
        levels = _ids(times).max()
        worded = [c for c in worded if _ids([*times, c]).max() > levels] or worded
    if times and worded and len(counts) == 1:
        return Keys(times, worded, counts[0])
    # Some key has not been recognised: it is words that name periods, or numbers that are codes.
    identifiers = [[c] for c in columns if c.pattern == "id" and not c.is_counter and c.levels > 1]
    known = identifiers + _sides(times, worded, len(identifiers) + len(counts) - 1)
    for count in reversed(counts):
        numeric = [column for column in counts if column is not count]
        if len(sides := known + [[column] for column in numeric]) != 2:
            continue
        periods, categories = sorted(sides, key=_likeness_to_periods, reverse=True)
        keys = Keys(periods, categories, count)
        if (
            keys.is_crossed
            and (keys.is_unique or not numeric)
            and all(_is_key(c, keys) for c in numeric)
        ):
            return keys
    return None


def _sides(times: list[Column], worded: list[Column], others: int) -> list[list[Column]]:
    """The columns that make one key each, given the number of keys among the other columns."""
    if not others and not worded and len(times) > 1:
        coded = [
            c
            for c in times
            if c.pattern in ("cycle", "blocks") and not hints.period_unit(c.heading)
        ]
        code = min(coded, key=lambda column: column.levels, default=None)
        rest = [column for column in times if column is not code]
        # Beside years, 1 to 4 and 1 to 12 are more likely to be quarters and months.
        if code and not (
            all(c.pattern == "years" for c in rest) and code.levels in (4, 12, 52, 53)
        ):
            return [rest, [code]]
    if not others and not times and len(worded) > 1:
        first = max(([column] for column in worded), key=_likeness_to_periods)
        return [first, [column for column in worded if column not in first]]
    return [side for side in (times, worded) if side]


def _likeness_to_periods(side: list[Column]) -> tuple[bool, bool, bool, int]:
    dated = any(column.timeline is not None or column.pattern == "names" for column in side)
    hinted = any(hints.period_unit(column.heading) for column in side)
    texts = side[0].table.grid.texts
    return dated, hinted, bool(texts.is_number[side[0].codes[0]]), max(c.levels for c in side)


def _is_key(column: Column, keys: Keys) -> bool:
    """Whether numbers that might be counts recur too neatly for that."""
    size = len(column.codes)
    if size >= _TELLING_SHUFFLED_ROWS and keys.fill >= (
        1 if size < 2 * _TELLING_SHUFFLED_ROWS else 0.6
    ):
        return size >= 1.6 * column.levels
    other = keys.ids[column in keys.periods]
    order = np.argsort(other, kind="stable")
    steps = np.diff(column.values[order])[np.diff(other[order]) == 0]
    is_neat = (steps > 0).all() or (steps < 0).all()
    is_full = keys.fill >= (0.6 if len(steps) >= 2 * _TELLING_STEPS else 1)
    return bool(is_neat and is_full and len(steps) >= _TELLING_STEPS)


def _ids(columns: Sequence[Column]) -> Ints:
    return group_ids([filled_down(column.codes) for column in columns])
