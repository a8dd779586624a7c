"""Rows that are no observations: totals, subtotals, averages, and the headings of sections.

A row is left out unasked only if its numbers are shown to sum up others, or if it has none.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from extremal.tables.counts.propose.columns import Candidate, Role, with_role
from extremal.tables.counts.propose.proposal import Proposal
from extremal.tables.counts.propose.summaries import (
    agree,
    chance_of,
    statistic_named,
    statistics_of,
)
from extremal.tables.dates import moments, names_part_of_year
from extremal.tables.keys import group_count
from extremal.tables.table import Table, values_of
from extremal.tables.words import STATISTIC, TOTAL
from extremal_solvers.runtime.arrays import Floats, Ints, Mask

# Counts that add up less often than the first are a total; less often than the second, in doubt.
_SURE, _DOUBTFUL = 1e-4, 5e-3
_MOST_ROWS = 100_000
_MOST_ODD_ROWS = 2000


def without_grand_total(table: Table, proposal: Proposal) -> Table:
    """Drop a last or first row that adds up every column of numbers, even one of years."""
    for row, others in (len(table) - 1, slice(0, -1)), (0, slice(1, None)):
        given = values_of(table.columns, [row])[0]
        numeric = np.flatnonzero(~np.isnan(given))
        words = [table.columns[k].text(row) for k in np.flatnonzero(np.isnan(given))[:5]]
        if len(table) < 3 or not len(numeric) or any(map(moments, words)):
            continue
        largest = []
        for k in numeric:
            rest = np.nan_to_num(table.columns[k].values[others])
            if not agree(given[[k]], rest.sum(keepdims=True)):
                break
            largest.append(rest.max())
        else:
            if chance_of(given[numeric], np.array(largest)) < _SURE and not proposal.keeps_row(
                table, row
            ):
                proposal.leave_row(table, row, "total of the other rows")
                return table.rows(np.arange(len(table)) != row)
    return table


def leave_total_records(
    table: Table, is_odd: Mask, summed: Sequence[Candidate], proposal: Proposal
) -> Mask:
    """Of the rows of a long table or a log that have no period, those that sum up others."""
    is_left = np.zeros(len(table), dtype=bool)
    if not 0 < is_odd.sum() <= _MOST_ODD_ROWS or is_odd.all():
        return is_left
    values = values_of(summed) if summed else np.full((len(table), 1), np.nan)
    says_so = is_odd & (table.saying(TOTAL) | table.saying(STATISTIC))
    are_totals = _are_totals(values, says_so, ~is_odd)
    for row, groups in _groups_around(values, is_odd):
        kinds = groups[0] if says_so[row] else ["total"]
        role = _summary_role(values[row], groups[: None if says_so[row] else 1], kinds)
        if says_so[row] and (are_totals or np.isnan(values_of(table.columns, [row])).all()):
            role = role or ("total of other rows" if are_totals else "no period, and no numbers")
        if role and not proposal.keeps_row(table, row):
            is_left[row] = True
            proposal.leave_row(table, row, role)
    return is_left


def leave_total_categories(
    by: Sequence[Candidate], rows: Mask, summed: Sequence[Candidate], proposal: Proposal
) -> Mask:
    """A category such as "Total", whose amounts add up to those of all the other rows."""
    is_left = np.zeros(len(rows), dtype=bool)
    for column in by if summed else ():
        is_total = column.says(TOTAL) & rows & ~is_left
        if is_total.any() and _are_totals(values_of(summed), is_total, rows & ~is_total & ~is_left):
            for label in column.cells.at(np.unique(column.codes[is_total])):
                proposal.leave("row", label, "total of the other rows")
            is_left |= is_total
    return is_left


def leave_total_levels(
    by: Sequence[Candidate], periods: Ints, counts: Sequence[Candidate], proposal: Proposal
) -> None:
    """In a long table, a level such as a whole country, which adds up the others in each period."""
    values = np.nansum(values_of(counts), axis=1)
    for column in by:
        words, levels = np.unique(column.words, return_inverse=True)
        sums = scipy.sparse.coo_array((values, (levels, periods))).tocsr()
        largest = sums.sum(axis=1).argmax()
        given = sums[[largest]].toarray()[0]
        label = column.cells.at([words[largest]])[0]
        is_total = len(words) > 2 and (2 * given == sums.sum(axis=0)).all()
        if is_total and chance_of(given) < _SURE and not proposal.is_named("keep", label):
            proposal.leave("row", label, "total of the other rows")


def _are_totals(values: Floats, totals: Mask, others: Mask) -> bool:
    """There may be totals of months, of years and of everything, so up to three times the rest."""
    given, rest = np.nansum(values[totals], axis=0), np.nansum(values[others], axis=0)
    return any((agree(given, times * rest) & (rest != 0)).any() for times in (1, 2, 3))


def _groups_around(values: Floats, is_odd: Mask) -> list[tuple[int, list[dict[str, Floats]]]]:
    """For each odd row, the statistics of all ordinary rows, and of the runs of them nearby."""
    marks, overall, found = np.flatnonzero(is_odd), statistics_of(values[~is_odd]), []
    for k, row in enumerate(map(int, marks)):
        above = values[marks[k - 1] + 1 if k else 0 : row]
        below = values[row + 1 : marks[k + 1] if k + 1 < len(marks) else None]
        so_far = values[:row][~is_odd[:row]] if len(marks) < 200 else above
        found.append(
            (row, [overall, *(statistics_of(own) for own in (above, below, so_far) if len(own))])
        )
    return found


def _summary_role(
    given: Floats, groups: list[dict[str, Floats]], kinds: Sequence[str] | dict[str, Floats]
) -> str | None:
    names = (statistic_named(given, {kind: own[kind] for kind in kinds}) for own in groups)
    return next((f"{name} of other rows" for name in names if name), None)


def observation_rows(
    table: Table, columns: Sequence[Candidate], counts: Sequence[Candidate], proposal: Proposal
) -> Mask:
    """Which rows of a wide table are observations. Those in doubt are refused."""
    labels = with_role(columns, Role.PERIOD, Role.LABEL)
    is_odd, is_untimed = _oddly_labelled(labels, len(table))
    is_timed = bool(with_role(labels, Role.PERIOD))
    kept = np.ones(len(table), dtype=bool)
    # A row that has a period to itself is no total.
    if is_timed and len(table) <= _MOST_ROWS and not is_odd.any():
        is_timed = group_count([column.codes for column in labels]) == len(table)
    if not is_odd.any() and (is_timed or len(table) > _MOST_ROWS):
        return kept
    values, roles = values_of(counts), {}
    for row, groups in _groups_around(values, is_odd) if is_odd.any() else ():
        if not proposal.keeps_row(table, row):
            roles[row] = _role_of_odd_row(
                labels, row, values[: row + 1], groups, is_untimed[row], proposal
            )
    if not is_timed and not any(roles.values()):
        roles |= _unlabelled_summaries(table, np.nan_to_num(values), bool(labels), proposal)
    for row, role in roles.items():
        if role:
            kept[row] = False
            proposal.leave_row(table, row, role)
    return kept


def _oddly_labelled(labels: Sequence[Candidate], size: int) -> tuple[Mask, Mask]:
    """The rows whose labels are unlike the others, and those of them that name no period."""
    is_odd, is_untimed = np.zeros((2, size), dtype=bool)
    is_blank = np.full(size, bool(labels))
    for column in labels:
        unlike = column.says(TOTAL) | column.says(STATISTIC)
        if column.role is Role.PERIOD:
            unlike = ~_is_period(column)
        elif (has_digits := column.is_number | column.says(r"\d")).mean() > 0.7:
            unlike |= ~has_digits
        is_blank &= column.is_missing
        if (unlike := unlike & ~column.is_missing).mean() <= 0.5:
            is_odd |= unlike
            is_untimed |= unlike & (column.role is Role.PERIOD)
    is_odd |= is_blank & (is_blank.mean() <= 0.4)
    if is_odd.all() or np.count_nonzero(is_odd) > _MOST_ODD_ROWS:
        is_odd = is_untimed & (not is_untimed.all())
    return is_odd, is_untimed


def _is_period(column: Candidate) -> Mask:
    if column.pattern == "names":
        present, ids = np.unique(column.codes, return_inverse=True)
        return np.array(list(map(names_part_of_year, column.cells.at(present))))[ids]
    return column.is_number if column.timeline is None else ~np.isnat(column.timeline.days)


def _role_of_odd_row(
    labels: Sequence[Candidate],
    row: int,
    so_far: Floats,
    groups: list[dict[str, Floats]],
    is_untimed: bool,
    proposal: Proposal,
) -> str | None:
    table, given = labels[0].table, so_far[-1]
    label, name = " ".join(filter(None, (own.text(row) for own in labels))), table.row_name(row)
    says_total = any(own.cells.says(TOTAL)[own.codes[row]] for own in labels)
    says_statistic = any(own.cells.says(STATISTIC)[own.codes[row]] for own in labels)
    # A label such as "2024 (provisional)" is odd, but still a period's.
    is_stranger = is_untimed and (says_total or says_statistic or not any(map(str.isdigit, label)))
    if np.isnan(given).all():
        words = sum(not own.cells.is_missing[own.codes[row]] for own in table.columns)
        if is_untimed and words > max(len(labels), 2):
            fault = "this is a second header, with other columns than the first"
            raise table.error(f"{fault}. Join the tables by their headings.", row)
        return "no period, and no counts" if says_total or says_statistic or is_untimed else None
    # With no word or odd period to say so, small counts may be a median or the like by chance.
    kinds = list(groups[0]) if is_stranger or says_statistic else ["total"]
    if kinds == ["total"] and not says_total and chance_of(given[~np.isnan(given)]) < 0.05:
        kinds += ["average", "maximum"]
    several = [own for own in groups if says_total or own["number of rows"].max() > 1]
    if role := _summary_role(given, several, kinds):
        return role
    maxima = [groups[0]["maximum"]]
    if says_total and row > 1:  # The smallest group that has a total is two rows.
        maxima.append(np.nan_to_num(so_far[-3:-1]).max(axis=0))
    exceeds = any((given >= largest).all() and (given > largest).any() for largest in maxima)
    if is_stranger or (exceeds and (says_total or not label)):
        what = f"{label!r} is no period" if is_stranger else "this looks like a total"
        raise proposal.doubt(
            table.place(row), f"{what}, though it does not sum up the other rows", name
        )
    if is_untimed or not label or says_total:
        found = f"the label {label!r}, unlike the others" if label else "no label"
        proposal.notes.append(f"{name.capitalize()} has {found}. It was read as counts.")
    return None


def _unlabelled_summaries(
    table: Table, values: Floats, has_labels: bool, proposal: Proposal
) -> dict[int, str]:
    """Totals that only their values give away."""
    last = len(values) - 1
    if len(found := _subtotals(values)) > 1:
        return {row: "total of other rows" for row in found if not proposal.keeps_row(table, row)}
    for row in range(last, max(last - 4, min(last - 1, 2), 1), -1):
        above, given = values[:row], values[row]
        sums, largest = above.sum(axis=0), above.max(axis=0)
        is_exact = (given == sums).all()
        # A total may be a little out of date.
        chance = chance_of(given, largest) if (np.abs(given - sums) <= 0.1 * sums).all() else 1
        if chance >= (_DOUBTFUL if is_exact and row == last else _SURE / 100) or proposal.keeps_row(
            table, row
        ):
            continue
        below = [statistic_named(own, statistics_of(above)) for own in values[row + 1 :]]
        if is_exact and chance < _SURE and all(below):
            return {row + k: f"{name} of other rows" for k, name in enumerate(["total", *below])}
        doubt = f"this {'is' if is_exact else 'is nearly'} the total of the rows above"
        raise proposal.doubt(table.place(row), doubt, table.row_name(row))
    return _closing_statistic(table, values, has_labels, proposal) if last > 1 else {}


def _closing_statistic(
    table: Table, values: Floats, has_labels: bool, proposal: Proposal
) -> dict[int, str]:
    last, given, statistics = len(values) - 1, values[-1], statistics_of(values[:-1])
    name = statistic_named(given, {key: statistics[key] for key in ("total", "average", "maximum")})
    if name is None or proposal.keeps_row(table, last):
        return {}
    if (given % 1).any():
        return {last: f"{name} of other rows"}
    # The last of some rising counts may well equal the largest before it.
    chance = chance_of(given) * (100 if name == "maximum" and not has_labels else 1)
    if chance < (_SURE if has_labels else _SURE / 100):
        raise proposal.doubt(
            table.place(last), f"this is the {name} of the rows above", table.row_name(last)
        )
    if chance < 0.1 and (has_labels or name == "total"):
        proposal.notes.append(
            f"{table.row_name(last).capitalize()} equals the {name} of the others, which may be "
            f"chance. If it is not, give {proposal.options.spell('ignore', table.row_name(last))}."
        )
    return {}


def _subtotals(values: Floats) -> list[int]:
    """Rows that each add up those since the one before, if chance cannot explain them."""
    running, found, chance, start = np.cumsum(values, axis=0), list[int](), 1.0, 0
    sizes, before = values.sum(axis=1), running.sum(axis=1)
    while start + 2 < len(values) and len(found) < _MOST_ODD_ROWS:
        base = running[start - 1] if start else np.zeros(values.shape[1])
        likely = (
            start + 2 + np.flatnonzero(sizes[start + 2 :] == before[start + 1 : -1] - base.sum())
        )
        rows = [
            row
            for row in likely[:50]
            if sizes[row] and (values[row] == running[row - 1] - base).all()
        ]
        if not rows:
            break
        found.append(row := int(rows[0]))
        chance *= chance_of(values[row], values[start:row].max(axis=0))
        start = row + 1
    return found if chance < _SURE**2 else []
