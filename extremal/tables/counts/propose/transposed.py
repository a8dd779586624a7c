"""The names and the periods of a table that has a row for each component."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from extremal.tables import hints
from extremal.tables.counts.apply.transposed import turned
from extremal.tables.counts.propose.columns import Candidate, Role, assign_roles, stated
from extremal.tables.counts.propose.proposal import Proposal
from extremal.tables.counts.propose.total_rows import leave_total_records, without_grand_total
from extremal.tables.counts.propose.wide import wide_components
from extremal.tables.dates import month_number, names_part_of_year
from extremal.tables.keys import group_count
from extremal.tables.table import Table, entries
from extremal.tables.timeline import part_numbers

_TURNED = {"rows": "columns", "columns": "rows"}


def propose_transposed(table: Table, columns: Sequence[Candidate], proposal: Proposal) -> None:
    years = [own for own in name_columns(columns) if own.pattern == "years" and unfolds(columns)]
    if time := stated(columns, "time") or years:
        _propose_unfolded(time[0], columns, proposal)
        return
    naming = stated(columns, "by") or _naming(table, columns)
    others = [own for own in columns if own not in naming]
    periods = stated(columns, "count") or [
        c for c in others if c.role is not Role.LABEL or not c.heading
    ]
    by = stated(columns, "by") or _enough_to_name(naming, periods)
    for column in set(columns) - {*by, *periods}:
        proposal.leave_column(column, "label")
    wide = turned(table, by, periods, max(proposal.schema.header or (0,)))

    # Turned over, its columns are the file's rows. Those are left out by ignoring them.
    kept = [*proposal.options.keep, *(wide.row_name(k) for k, c in enumerate(periods) if c.stated)]
    options = replace(proposal.options, by=None, count=None, keep=tuple(kept))
    inner = Proposal(options, notes=proposal.notes, used=proposal.used)
    wide = without_grand_total(wide, inner)
    rows = assign_roles(wide, inner)
    read = {row.index for row in wide_components(wide, rows, inner)}
    at = [row.index for entry in inner.found.get("time", ()) for row in wide.find(entry)]
    proposal.found["time"] = [wide.column_name(k) for k in at] or False
    proposal.found["dates"], proposal.newest_first = inner.found.get("dates"), inner.newest_first
    roles = {
        item.name: re.sub("rows|columns", lambda own: _TURNED[own[0]], item.role)
        for item in inner.left_out
    }
    headings = wide.columns[0].name if table.headings is not None else None
    proposal.left_out += [
        own._replace(role=roles[own.name]) for own in inner.left_out if own.name != headings
    ]
    for row in rows:
        if row.index not in (*read, *at) and row.name != headings:
            proposal.reasons[wide.column_name(row.index)] = roles.get(row.name, "ignored")
    periods = [own for own in periods if table.column_name(own.index) not in inner.reasons]
    proposal.state(by=entries(by) or False, count=entries(periods))


def name_columns(columns: Sequence[Candidate]) -> list[Candidate]:
    """The columns before the first counts, which could name the components."""
    return list(itertools.takewhile(lambda own: own.role in (Role.PERIOD, Role.LABEL), columns))


def is_corner(heading: str) -> bool:
    is_numbered = any(map(str.isdigit, heading.removeprefix("Unnamed: 0")))
    return not is_numbered and not names_part_of_year(heading)


def is_one_series(columns: Sequence[Candidate]) -> bool:
    """Whether it has months or quarters down, and years across."""
    first = columns[0]
    is_parts = first.pattern == "names" or hints.period_unit(first.heading) in ("month", "quarter")
    if not is_parts or first.timeline is not None or len(first) > 14:
        return False
    is_a_year = any(
        part_numbers(first)[:size].tolist() == [*range(1, size + 1)] for size in (4, 12)
    )
    return is_a_year and len(_years_across(columns)) > 1


def unfolds(columns: Sequence[Candidate]) -> bool:
    """Whether each row is one year, perhaps of one component, with months or quarters across."""
    before = name_columns(columns)
    keys = [column.codes for column in before if column.pattern == "years" or column.is_category]
    if not any(own.pattern == "years" for own in before) or any(own.is_counter for own in before):
        return False
    return group_count(keys) == len(keys[0]) and bool(_parts_across(columns))


def _parts_across(columns: Sequence[Candidate]) -> list[Candidate]:
    """The columns headed by all the months or all the quarters, in order."""

    def number(heading: str) -> int:
        numbered = re.fullmatch(r"[QqMm]?(\d\d?)", heading)
        return int(numbered[1]) if numbered else month_number(heading) or 0

    after = [column for column in columns if number(column.heading)]
    numbers = [number(column.heading) for column in after]
    return after if numbers in ([*range(1, 5)], [*range(1, 13)]) else []


def _years_across(columns: Sequence[Candidate]) -> list[Candidate]:
    return [column for column in columns if re.fullmatch(r"\D{0,4}(19|20)\d\d", column.heading)]


def _propose_unfolded(time: Candidate, columns: Sequence[Candidate], proposal: Proposal) -> None:
    """The column `time` and the headings make a date together."""
    has_years = time.timeline is not None
    count = stated(columns, "count") or (_parts_across if has_years else _years_across)(columns)
    if not count:
        raise time.table.error(
            f"{time.name!r} is to complete the dates in the headings, but those are no "
            f"{'months or quarters' if has_years else 'years'}. Leave "
            f"{proposal.options.name('time')} out."
        )
    by = [column for column in name_columns(columns) if column.is_category and column is not time]
    leave_total_records(time.table, np.isnan(part_numbers(time)), count, proposal)
    part = "q" if (len(count) if has_years else np.nanmax(part_numbers(time))) <= 4 else "m"
    proposal.state(time=time.entry, by=entries(by) or False, count=entries(count))
    proposal.state(dates="y" + part if has_years else part + "y")
    proposal.may_hide_totals = True


def _naming(table: Table, columns: Sequence[Candidate]) -> list[Candidate]:
    """The columns that name the components: words, or numbers that are not headed like a period."""
    before = name_columns(columns)
    if not any(column.is_worded for column in before):
        after = [column for column in columns if column.is_worded]
        first = [
            own for own in columns[:1] if table.headings is not None and is_corner(own.heading)
        ]
        return first or after[:1]
    return [
        own
        for own in before
        if own.is_worded or (table.headings is not None and is_corner(own.heading))
    ]


def _enough_to_name(naming: list[Candidate], periods: Sequence[Candidate]) -> list[Candidate]:
    """One column if it tells all the rows of counts apart, and else all that name some of them."""
    has_counts = np.any([column.codes != 0 for column in periods[:100]], axis=0)
    worded = [own for own in naming if own.is_worded and own.codes[has_counts].any()] or naming
    return [own for own in worded if len(set(own.codes[has_counts]) - {0}) == has_counts.sum()][
        :1
    ] or worded
