"""Columns that are no components: totals, subtotals and averages of other columns."""

from collections.abc import Iterator, Sequence

import numpy as np

from extremal.errors import InputError
from extremal.support.display import some_names
from extremal.tables.counts.propose.proposal import Proposal
from extremal.tables.counts.propose.summaries import (
    agree,
    chance_of,
    statistic_named,
    statistics_of,
)
from extremal.tables.table import LEVELS
from extremal.tables.words import STATISTIC, TOTAL, says
from extremal_solvers.runtime.arrays import Floats

#: Callers need pass no more rows than these.
ROWS_COMPARED = 2000
# Counts that add up less often than the first are a total; less often than the second, in doubt.
_SURE, _DOUBTFUL = 1e-3, 1e-2
_MOST_SEARCHED = 200
# Counts above this are not within a unit or two of a sum by chance, row after row.
_LARGE = 100
_MOST_PARTS = _MOST_RUNNING = 40


def summary_columns(
    values: Floats, names: Sequence[str], source: str, proposal: Proposal
) -> dict[int, str]:
    """The role of each column that sums up others. Those in doubt are refused."""
    values, size, roles = np.nan_to_num(values), len(names), dict[int, str]()
    # Smaller totals first, so that a grand total is compared with the components alone.
    sums = values.sum(axis=0)
    for j in map(int, np.argsort(sums, kind="stable")):
        is_hinted = says(TOTAL, names[j]) or says(STATISTIC, names[j])
        is_likely = is_hinted or j in (0, size - 1) or _borders_its_parts(values, sums, j)
        if not (size <= _MOST_SEARCHED or is_likely) or not sums[j]:
            continue
        if proposal.is_named("keep", names[j]) or proposal.is_named("columns", names[j]):
            continue
        others = [k for k in range(size) if k != j and k not in roles]
        try:
            if others and (role := _role(values, j, others, names, proposal)):
                roles[j], sums[j] = role, 0
        except InputError as doubt:
            raise proposal.doubt(source, str(doubt), names[j]) from None
    for j in set(range(size)) - set(roles):  # An average is smaller than some of its parts.
        if j != size - 1 and not says(STATISTIC, names[j]):
            continue
        others = [k for k in range(size) if k != j and k not in roles]
        if len(others) > 1 and (role := _statistic(values, j, others, names, proposal)):
            roles[j] = role
    for j in range(size) if size <= _MOST_RUNNING else ():
        if (
            j not in roles
            and not proposal.is_named("keep", names[j])
            and (part := _accumulated(values, j)) is not None
        ):
            roles[j] = f"running total of {[*names, 'the other columns'][part]}"
    return roles


def _borders_its_parts(values: Floats, sums: Floats, j: int) -> bool:
    """Whether the columns just before or after it add up to it. Known totals have the sum 0."""
    before = np.arange(j - 1, max(j - _MOST_SEARCHED, 0) - 1, -1)
    after = np.arange(j + 1, min(j + _MOST_SEARCHED, len(sums)))
    for side in before, after:
        run = side[(np.cumsum(sums[side]) <= sums[j]) & (sums[side] > 0)]
        if len(run) > 1 and (values[:, run].sum(axis=1) == values[:, j]).all():
            return True
    return False


def parts_of(values: Floats, j: int) -> list[int]:
    """Two or more columns of amounts that add up to this one, or none."""
    others = [k for k in range(values.shape[1]) if k != j and values[:, k].any()]
    return next((parts for parts in _exact_parts(values, j, others) if len(parts) > 1), [])


def _exact_parts(values: Floats, j: int, others: list[int]) -> Iterator[list[int]]:
    for parts in _candidate_parts(values, j, others):
        if agree(values[:, j], values[:, parts].sum(axis=1)).all():
            yield parts


def _rounded_parts(values: Floats, j: int, others: list[int]) -> list[int]:
    """Columns of large numbers that add up to this one, give or take a half for each."""
    column = values[:, j]
    smaller = [k for k in others if (values[:, k] <= column).all()] if column.min() > _LARGE else []
    if not 1 < len(smaller) <= min(_MOST_PARTS, len(values) - 3):
        return []
    weights = np.linalg.lstsq(values[:, smaller], column)[0]
    parts = [k for k, weight in zip(smaller, weights, strict=True) if weight > 0.5]
    is_near = np.abs(values[:, parts].sum(axis=1) - column).max() <= (len(parts) + 1) / 2
    return parts if is_near and len(parts) > 1 else []


def _accumulated(values: Floats, j: int) -> int | None:
    """The column that this one adds up: from the start, within each year, or over a window."""
    column, rises = values[1:, j], np.diff(values[:, j])
    parts = np.column_stack([values, values.sum(axis=1) - values[:, j]])
    if len(column) < 5 or chance_of(np.abs(rises[-100:])) > _SURE**2:
        return None
    goes_on, restarts = parts[1:] == rises[:, None], parts[1:] == column[:, None]
    fits = (goes_on | restarts).all(axis=0) & ((goes_on & ~restarts).mean(axis=0) > 0.6)
    for window in 3, 4, 6, 7, 12:
        if len(rises) > window + 5:
            fits |= (parts[window:] - parts[:-window] == rises[window - 1 :, None]).all(axis=0)
    fits[j] = False
    return int(np.argmax(fits)) if fits.any() else None


def _role(
    values: Floats, j: int, others: list[int], names: Sequence[str], proposal: Proposal
) -> str | None:
    column, name = values[:, j], names[j]
    is_hinted, at_edge = says(TOTAL, name), j in (0, len(names) - 1)
    for parts in _exact_parts(values, j, others):
        if np.count_nonzero(values[:, parts].any(axis=0)) < 2 - is_hinted:
            continue
        # Among many columns, some would add up by chance.
        chance = chance_of(column) * (1 if at_edge and parts == others else len(names) ** 3 / 6)
        listed = "the other columns" if parts == others else some_names([names[k] for k in parts])
        if is_hinted or chance < _SURE:
            return f"total of {listed}"
        if chance < _DOUBTFUL:
            raise InputError(f"{name!r} is the total of {listed}, which may be chance")
        if at_edge and parts == others and chance < 0.1:
            proposal.notes.append(
                f"{name!r} equals the total of {listed}, which may be chance. If it is not, give "
                f"{proposal.options.spell('ignore', name)}."
            )
        return None
    if parts := _rounded_parts(values, j, others):
        raise InputError(
            f"{name!r} is the total of {some_names([names[k] for k in parts])}, to within rounding"
        )
    return _inexact_total(values, j, others, name, proposal) if is_hinted or at_edge else None


def _candidate_parts(values: Floats, j: int, others: list[int]) -> Iterator[list[int]]:
    """All the others; runs of neighbours with the right sum; and what least squares suggests."""
    yield others
    column, sums = values[:, j], values.sum(axis=0)
    smaller = [k for k in others if sums[k] <= sums[j] and (values[:, k] <= column + 0.03).all()]
    if len(smaller) < 2 or (values[:, smaller].sum(axis=1) < column * (1 - 1e-3) - 0.03).any():
        return
    ends = np.cumsum([0, *sums[smaller]])
    for start, stop in np.argwhere(np.isclose(ends - ends[:, None], sums[j], rtol=1e-6)):
        yield smaller[start:stop]
    if len(smaller) <= min(_MOST_PARTS, len(values) - 3):
        weights = np.linalg.lstsq(values[:, smaller], column)[0]
        yield [k for k, weight in zip(smaller, weights, strict=True) if weight > 0.5]


def _inexact_total(
    values: Floats, j: int, others: list[int], name: str, proposal: Proposal
) -> str | None:
    column, total = values[:, j], values[:, others].sum(axis=1)
    telling = (column != 0) | (total != 0)
    equal = agree(column, total) & telling
    share, is_hinted = equal.sum() / telling.sum(), says(TOTAL, name)
    if is_hinted and share >= 0.6 and len(others) > 1:
        return f"total of the other columns, in all but {np.sum(telling & ~equal):,} of the rows"
    if is_hinted and len(others) > 1:
        is_near = (np.abs(column - total) <= 0.1 * total + 1).mean() >= 0.9 and total.mean() > 5
        # It may include components that the table does not show. But "Total loss" is no total.
        covers = (column >= total).mean() >= 0.9
        doubt = f"{name!r} looks like a total, though the other columns do not add up to it"
        is_just_that = name.split(LEVELS)[-1].replace("-", "").isalpha()
        if is_near or (is_just_that and (covers or LEVELS in name)):
            raise InputError(doubt)
        if covers:
            ignore = proposal.options.spell("ignore", name)
            proposal.notes.append(f"{doubt}. It was read as a component; {ignore} leaves it out.")
    # Small counts often add up, so only larger ones are evidence.
    if (
        len(others) > 1
        and share >= 0.6
        and chance_of(column[equal]) * 2.0 ** min(telling.sum(), 1000) < _DOUBTFUL
    ):
        raise InputError(f"{name!r} is the total of the other columns in most rows")
    return None


def _statistic(
    values: Floats, j: int, others: list[int], names: Sequence[str], proposal: Proposal
) -> str | None:
    column, name = values[:, j], names[j]
    is_hinted = says(STATISTIC, name)
    if proposal.is_named("keep", name) or proposal.is_named("columns", name):
        return None
    rest = [k for k in others if not says(STATISTIC, names[k])] or others
    found = statistic_named(column, statistics_of(values[:, rest].T))
    unlikely = (
        found == "average" and chance_of(column) < 1e-6 and values[:, rest].std(axis=1).mean() > 1
    )
    return (
        f"{found} of the other columns"
        if found and found != "total" and (is_hinted or unlikely)
        else None
    )
