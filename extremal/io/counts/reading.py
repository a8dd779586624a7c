"""What the steps of a reading hand to each other."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from extremal.errors import InputError
from extremal.io.counts.logged_losses import LoggedLosses
from extremal.io.options import ReadOptions
from extremal.io.tables.grid import Grid, Position
from extremal.support.account import LeftOut
from extremal_solvers.arrays import Ints, Mask, Values


@dataclass(frozen=True)
class Table:
    """The body of a table, without titles, header, footnotes or blank rows."""

    grid: Grid
    headings: list[str]
    has_header: bool
    #: The numbers of the wholly blank rows below the header.
    blank_rows: Ints

    def rows(self, kept: Mask) -> "Table":
        if not kept.any():
            raise InputError(f"{self.grid.source}: no rows are left to read. Leave fewer out.")
        return self if kept.all() else replace(self, grid=self.grid.rows(kept))

    def name(self, column: int) -> str:
        return self.headings[column] or self.grid.column_name(column)


class Counted(NamedTuple):
    """What the reader of one layout returns."""

    counts: Values
    names: list[str]
    #: An Arrow array with a label for each period, or None.
    labels: Any
    period: str | None
    #: For a log with amounts. They are read only when asked for, as counting needs none of them.
    losses: Callable[[], LoggedLosses] | None = None


@dataclass
class Reading:
    """The user's options, and the account of what was left out or assumed."""

    options: ReadOptions
    left_out: list[LeftOut] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: The entries of `columns`, `ignore` and `keep` that have named something.
    used: set[str] = field(default_factory=set)

    def is_named(self, option: str, *names: str) -> bool:
        return self.position(option, *names) is not None

    def position(self, option: str, *names: str) -> int | None:
        """Where one of `names` stands in the list that the user gave as `option`."""
        for position, entry in enumerate(getattr(self.options, option)):
            if any(is_same_name(entry, name) for name in names):
                self.used.add(entry)
                return position
        return None

    def keeps_row(self, grid: Grid, row: Position) -> bool:
        return bool(self.options.keep) and self.is_named(
            "keep", grid.row_name(row), grid.text(row, 0)
        )

    def leave_row(self, grid: Grid, row: Position, role: str) -> None:
        label = next(filter(None, grid.cells(row)), "")
        shown = (
            "" if not label or grid.texts.is_number[grid.codes[row]].all() else f" {label[:40]!r}"
        )
        kind, _, _ = grid.row_name(row).partition(" ")
        self.left_out.append(LeftOut(kind, grid.row_name(row) + shown, role))

    def leave_column(self, table: Table, column: int, role: str) -> None:
        kind = "row" if table.grid.flipped else "column"
        self.left_out.append(LeftOut(kind, table.name(column), role))

    def either_way(self, name: str, doubt: str, data: str = "counts") -> str:
        """A refusal that gives the option for each answer."""
        ignore, keep = (self.options.spell(option, name) for option in ("ignore", "keep"))
        return f"{doubt}. Leave it out with {ignore}, or read it as {data} with {keep}."


def is_same_name(entry: str, name: str) -> bool:
    """Case and spaces may differ, but signs may not: CD4+ is not CD4-."""
    return bool(name) and "".join(entry.casefold().split()) == "".join(name.casefold().split())
