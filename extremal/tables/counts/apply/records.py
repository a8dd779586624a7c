"""The columns that a schema names, and the records that every layout is melted to."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from extremal.support.calendar import Days
from extremal.tables.options import ROLES
from extremal.tables.reading import Reading
from extremal.tables.table import Column, Table
from extremal_solvers.runtime.arrays import Floats, Ints, Mask

#: Stands for a missing count.
GAP = -1


@dataclass(frozen=True)
class Roles:
    table: Table
    time: list[Column]
    by: list[Column]
    amount: list[Column]
    count: list[Column]
    exposure: list[Column]

    @classmethod
    def of(cls, table: Table, reading: Reading, roles: tuple[str, ...] = ROLES) -> "Roles":
        """The columns that have none of the `roles` are listed as left out."""
        options, role_of = reading.options, dict[Column, str]()
        named = {role: table.named(role, options) if role in roles else [] for role in ROLES}
        named["count"] = [c for c in named["count"] if not reading.names_column("ignore", c)]
        for role, columns in named.items():
            for column in columns:
                if (other := role_of.setdefault(column, role)) != role:
                    both = f"{options.name(other)} and {options.name(role)}"
                    raise table.error(f"{column.name!r} is named by both {both}. Give it one role.")
        for column in (own for own in table.columns if own not in role_of):
            is_ignored = reading.names_column("ignore", column)
            if column.codes.any():
                reading.leave_column(column, "ignored" if is_ignored else "not used")
            elif column.heading and table.headings is not None:
                reading.leave_column(column, "empty")
        return cls(table, **named)

    def without(self, rows: Mask, use: str, reading: Reading) -> "Roles":
        """Some rows are left out, and entered in the ledger."""
        if not rows.any():
            return self
        reading.uses.append((use, self.table.row_numbers[rows]))
        table = self.table.rows(~rows)
        kept = {role: [table.columns[own.index] for own in getattr(self, role)] for role in ROLES}
        return Roles(table, **kept)


class Periods(NamedTuple):
    #: Each record's period, or None if each has its own.
    of_records: Ints | None
    #: An Arrow array with a label for each period, or None.
    labels: Any = None
    unit: str | None = None
    #: A day in each period, if they have dates.
    days: Days | None = None


class Amounts(NamedTuple):
    #: Records × 1; or records × components, if each column of amounts is one. NaN for a blank.
    values: Floats | None = None
    #: −1 if the file has the losses as negative numbers.
    sign: int = 1
    notes: tuple[str, ...] = ()
    #: Why they cannot be used. Counting needs none of them, so it is raised only where they are.
    refusal: Exception | None = None


@dataclass(frozen=True)
class Records:
    """One for each row of `roles.table`. Its counts go to the components from group × width on."""

    roles: Roles
    periods: Periods
    groups: Ints
    names: list[str]
    #: Records × width, with `GAP` for a missing count.
    counts: Ints
    exposure: Floats | None = None
    #: Of a long table: the pairs of a period and a group that lack a row.
    is_absent: Mask | None = None
    #: Of a log.
    amounts: Amounts | None = None
    days: Days | None = None
    #: Of a wide table with no labels: before which records a wholly blank row stands.
    blanks: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
