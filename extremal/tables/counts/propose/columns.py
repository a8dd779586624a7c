"""Whether each column holds periods, labels, counts or amounts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from extremal.tables import hints
from extremal.tables.cells import spelt_like
from extremal.tables.counts.propose.proposal import Proposal
from extremal.tables.dates import names_part_of_year
from extremal.tables.keys import filled_down, group_count
from extremal.tables.options import ROLES
from extremal.tables.periods import divides_years, goes_to_and_fro, period_pattern
from extremal.tables.table import Column, Table
from extremal.tables.timeline import Timeline, are_written_dates, calendar_parts, dates_in
from extremal.tables.words import CURRENCIES, FAULT, NO, YES
from extremal_solvers.runtime.arrays import Floats

_ROWS_SAMPLED, _DATES_SAMPLED = 10_000, 40
_DATED = ("dates", "years", "stamps", "serial days")


class Role(StrEnum):
    PERIOD = "period"
    LABEL = "label"
    COUNT = "count"
    AMOUNT = "amount"


_ROLE_OF = {"time": Role.PERIOD, "by": Role.LABEL, "count": Role.COUNT, "amount": Role.AMOUNT}


@dataclass(frozen=True, eq=False)
class Candidate(Column):
    role: Role
    #: What shows a period or a label to be one, such as "years" or "id". None for plain words.
    pattern: str | None
    date_order: str | None
    #: The option that names it, and its place there.
    stated: tuple[str, int] | None

    @cached_property
    def sample(self) -> Floats:
        """Its first numbers."""
        values = self.cells.values[self.codes[:_ROWS_SAMPLED]]
        return values[~np.isnan(values)] if not np.isnan(values).all() else np.zeros(1)

    @cached_property
    def _sizes(self) -> Floats:
        return np.abs(self.sample[self.sample != 0]) if self.sample.any() else np.zeros(1)

    @property
    def typical(self) -> float:
        return float(np.median(self._sizes))

    @property
    def scatter(self) -> float:
        """The standard deviation of its sizes over their mean, zeros aside."""
        return float(self._sizes.std() / (self._sizes.mean() or 1))

    @cached_property
    def looks_like_money(self) -> bool:
        """It has decimals; or it is large, and far more scattered than counts of that size."""
        if self.role is not Role.COUNT:
            return self.role is Role.AMOUNT
        is_large = self._sizes.max() >= 50 and self.typical >= 50 and self.scatter > 0.4
        return is_large and len(np.unique(self._sizes)) > min(len(self._sizes) / 2, 100)

    @property
    def is_worded(self) -> bool:
        return self.role is Role.LABEL and self.pattern is None

    @property
    def is_category(self) -> bool:
        """Words that recur: neither a description of each row, nor the same in all."""
        if not self.is_worded or self.stated:
            return self.is_worded
        given = int(np.count_nonzero(self.codes))
        recur = 1 < self.levels < given and self.levels <= max(0.7 * given, 8)
        return recur and not self.is_currency

    @property
    def is_currency(self) -> bool:
        return bool(self.says(f"^({CURRENCIES}|)$").all())

    @property
    def is_yes_or_no(self) -> bool:
        return self.levels <= 4 and bool(
            (self.says(f"{YES}|{NO}") | np.isin(self.values, (0, 1)) | (self.codes == 0)).all()
        )

    @property
    def is_counter(self) -> bool:
        """It numbers the rows."""
        is_distinct = self.pattern in ("run", "id") and self.levels == np.count_nonzero(self.codes)
        return is_distinct and not self.stated

    @property
    def is_numbering(self) -> bool:
        """Whole numbers that hardly repeat, under a heading such as "Claim No"."""
        is_headed_so = self.role is Role.COUNT and hints.is_numbering(self.heading)
        return is_headed_so and bool(self.levels > 0.9 * np.count_nonzero(self.codes))

    @cached_property
    def timeline(self) -> Timeline | None:
        may_be_dated = self.pattern in _DATED or (self.stated and self.role is Role.PERIOD)
        return (
            dates_in(self, self.date_order)
            if may_be_dated and self.date_order != "labels"
            else None
        )


def with_role(columns: Sequence[Candidate], *roles: Role) -> list[Candidate]:
    return [column for column in columns if column.role in roles]


def stated(columns: Sequence[Candidate], *options: str) -> list[Candidate]:
    """Those that the user named by these options, in the user's order."""
    named = [column for column in columns if column.stated and column.stated[0] in options]
    return sorted(named, key=lambda column: column.stated or ("", 0))


def without_synonyms(columns: Sequence[Candidate]) -> list[Candidate]:
    """Of a code and a name that always go together, the one with the longer cells."""
    kept: list[Candidate] = []
    for column in sorted(columns, key=lambda own: -len(own.text(own.codes.argmax()))):
        alike = (other for other in kept if other.levels == column.levels)
        if not any(group_count([column.words, other.words]) == column.levels for other in alike):
            kept.append(column)
    return sorted(kept, key=lambda column: column.index)


def assign_roles(table: Table, proposal: Proposal) -> list[Candidate]:
    """The columns that are neither empty, ignored nor exposures."""
    options, columns, leading = proposal.options, list[Candidate](), True
    named = _stated_roles(table, proposal)
    for column in table.columns:
        statement = named.get(column.index)
        is_left_out = not column.codes.any() or proposal.names_column("ignore", column)
        if statement[0] == "exposure" if statement else is_left_out:
            continue
        role, pattern = _role(column, leading=leading)
        if statement:
            pattern = pattern if role is _ROLE_OF[statement[0]] is Role.PERIOD else None
            role = _ROLE_OF[statement[0]]
        elif pattern not in (None, "dates", "names") and proposal.names_column("keep", column):
            role, pattern = Role.COUNT, None
        columns.append(Candidate(table, column.index, role, pattern, options.dates, statement))
        # Once the rows are numbered, the next column is as likely to be counts as any.
        is_own_index = column.index < table.index_levels
        leading &= role in (Role.PERIOD, Role.LABEL) and (
            is_own_index or not columns[-1].is_counter
        )
    columns = _with_lookalikes_as_counts(columns)
    for k in _parts_of_dates(columns):
        if not columns[k].stated and not proposal.names_column("keep", columns[k]):
            columns[k] = replace(columns[k], role=Role.PERIOD, pattern="cycle")

    # Where the user has named the periods or the categories, no other column is one.
    has_time = bool(stated(columns, "time"))
    for k, column in enumerate(columns):
        if not column.stated and column.role is Role.PERIOD and has_time:
            columns[k] = replace(column, role=Role.LABEL)
        elif not column.stated and column.is_worded and options.by is not None:
            columns[k] = replace(column, pattern="other")
    return columns


def _stated_roles(table: Table, proposal: Proposal) -> dict[int, tuple[str, int]]:
    def is_elsewhere(role: str, entry: str) -> bool:
        """The time and the exposure of a transposed table may be rows."""
        if table.find(entry) or table.flipped:
            return not table.find(entry)
        is_row = entry.startswith("row ") or table.columns[0].says(spelt_like(entry)).any()
        return role in ("time", "exposure") and bool(is_row)

    found = {}
    for role in ROLES:
        names = [
            own for own in getattr(proposal.options, role) or () if not is_elsewhere(role, own)
        ]
        for place, column in enumerate(table.named(role, proposal.options.updated({role: names}))):
            found[column.index] = role, place
    return found


def _role(column: Column, *, leading: bool) -> tuple[Role, str | None]:
    cells, table, codes = column.cells, column.table, column.codes[:_ROWS_SAMPLED]
    heading = "unheaded" if table.headings is None else column.heading
    given = codes[~cells.is_missing[codes] & ~cells.says(FAULT)[codes]]
    if not len(given):
        return (Role.LABEL, "id") if hints.is_index(heading) else (Role.COUNT, None)
    if cells.is_money[given].mean() > 0.25:
        return Role.AMOUNT, None
    if cells.is_count[given].mean() <= 0.5:
        texts = cells.at(given[:: len(given) // _DATES_SAMPLED + 1])
        if cells.dates is not None or are_written_dates(texts):
            return Role.PERIOD, "dates"
        if np.mean(list(map(names_part_of_year, texts))) >= 0.7:
            return Role.PERIOD, "names"
    if cells.is_number[given].mean() < 0.25:
        return Role.LABEL, None
    values = cells.values[given]
    if not len(values := values[~np.isnan(values)]):
        return Role.COUNT, None

    is_index = hints.is_index(heading) or column.index < table.index_levels
    pattern = period_pattern(values, heading, leading=leading)
    if pattern in ("years", "doubtful") and cells.is_ambiguous[given].any():  # No year is 2,013.
        pattern = None
    if pattern == "doubtful" and heading and not is_index:
        return Role.COUNT, pattern
    if pattern:
        return Role.PERIOD, pattern.replace("doubtful", "run")
    is_unheaded = not heading and len(set(codes)) == len(codes) and (leading or codes.all())
    if is_index or is_unheaded or _are_identifiers(values):
        return (Role.PERIOD, "run") if hints.period_unit(heading) else (Role.LABEL, "id")
    return Role.AMOUNT if np.count_nonzero(values % 1) > 0.3 * np.count_nonzero(
        values
    ) else Role.COUNT, None


def _are_identifiers(values: Floats) -> bool:
    """In no order, and so close together that counts would have had ties."""
    is_crowded = len(values) >= 30 and len(values) ** 2 > 30 * np.ptp(values) >= 30 * (
        len(values) - 1
    )
    is_shuffled = is_crowded and 0.25 < np.mean(np.diff(values) > 0) < 0.75
    return bool(is_shuffled and not (values % 1).any() and len(np.unique(values)) == len(values))


def _with_lookalikes_as_counts(columns: list[Candidate]) -> list[Candidate]:
    """Counts near 2,000, or headed "Fake ID", in a table whose rows are no events."""
    lookalikes = set(filter(_may_be_counts, columns))
    others = [column for column in columns if column not in lookalikes]
    if not lookalikes or not with_role(others, Role.COUNT):
        return columns
    if periods := with_role(others, Role.PERIOD):
        is_series = group_count([column.codes for column in periods]) == len(periods[0])
        is_series &= all(own.timeline is None or own.timeline.is_regular for own in periods)
    else:
        is_series = not any(own.is_category or own.looks_like_money for own in others)
    return [
        replace(c, role=Role.COUNT, pattern=None) if is_series and c in lookalikes else c
        for c in columns
    ]


def _may_be_counts(column: Candidate) -> bool:
    if (
        column.stated
        or column.pattern not in ("years", "id")
        or column.index < column.table.index_levels
    ):
        return False
    if not goes_to_and_fro(column.sample):
        return False
    if column.pattern == "years":
        return hints.period_unit(column.heading) is None and "year" not in column.heading.lower()
    present, times = np.unique(column.sample, return_counts=True)
    run_from_one = present[0] == 1 and present[-1] == len(present) and times.mean() >= 3
    # Codes such as 101 to 105 are far closer together than counts of their size.
    is_scattered = column.sample.var() > 0.3 * column.sample.mean()
    return bool(is_scattered and column.typical < 1000 and not run_from_one and np.ptp(times))


def _parts_of_dates(columns: list[Candidate]) -> set[int]:
    """Small numbers that are the quarters, months or days of the years or the dates beside them."""
    numeric = [
        (k, c) for k, c in enumerate(columns[:100]) if c.role is Role.COUNT or c.pattern == "id"
    ]
    small = {k: column for k, column in numeric if 0 < column.sample.max() <= 366}
    found = set()
    for at, years in enumerate(columns[:100]):
        if years.pattern in ("years", "blocks") and years.levels <= 0.7 * len(years):
            outer = years.cells.values[filled_down(years.codes[:_ROWS_SAMPLED])]
            beside = [k for k in (at - 1, at + 1) if k in small]
            found |= {
                k
                for k in beside
                if divides_years(outer, small[k].values[:_ROWS_SAMPLED], small[k].heading)
            }
    if any(column.pattern == "years" for column in columns):
        units = {hints.period_unit(column.heading) for column in columns[:100]}
        largest = {"quarter": 4, "month": 12} | ({"day": 31} if "month" in units else {})
        for k, own in small.items():
            if (
                1
                <= own.sample.min()
                <= own.sample.max()
                <= largest.get(str(hints.period_unit(own.heading)), 0)
            ):
                found.add(k)
    for line in [own.timeline for own in columns if own.timeline and len(own) >= 8][:3]:
        dated = np.flatnonzero(~np.isnat(line.days[:500]))
        parts = calendar_parts(line.days[dated]) if line.grain != "year" else np.zeros((0, 1))
        for k, own in small.items():
            values = own.cells.values[own.codes[dated]]
            if len(set(values)) > 2 and (parts == values).all(axis=1).any():
                found.add(k)
    return found
