"""Options, and the account of what was left out or assumed while they were followed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from extremal.support.account import LeftOut
from extremal.tables.options import Names, ReadOptions
from extremal.tables.table import Column, Position, Table
from extremal.tables.words import plain_name
from extremal_solvers.runtime.arrays import Ints


@dataclass
class Reading:
    options: ReadOptions
    left_out: list[LeftOut] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: The entries of `columns`, `ignore` and `keep` that have named something.
    used: set[str] = field(default_factory=set)
    #: For the ledger: what became of some rows of the file, by their numbers.
    uses: list[tuple[str, Ints]] = field(default_factory=list)
    #: Why an entry of `ignore` is there, if the user did not give it.
    reasons: dict[str, str] = field(default_factory=dict)
    #: Those of the table that was read, if it has any.
    headings: Sequence[str] | None = None

    def use_of(self, entry: str) -> str:
        """In the ledger, the totals of different things are all just totals."""
        return self.reasons.get(entry, "ignored").split(" of ")[0]

    def position(self, option: str, *names: str) -> int | None:
        """Where one of `names` stands in the list that the user gave as `option`."""
        entries = getattr(self.options, option)
        places = _places(entries) if entries else {}
        found = [places[own] for own in map(plain_name, names) if own and own in places]
        self.used.update(entries[place] for place in found)
        return min(found, default=None)

    def is_named(self, option: str, *names: str) -> bool:
        return self.position(option, *names) is not None

    def names_column(self, option: str, column: Column) -> bool:
        return self.is_named(option, column.heading, column.table.column_name(column.index))

    def keeps_row(self, table: Table, row: Position) -> bool:
        return self.is_named("keep", table.row_name(row), table.columns[0].text(row))

    def leave_column(self, column: Column, role: str) -> None:
        self.left_out.append(
            LeftOut("row" if column.table.flipped else "column", column.name, role)
        )

    def either_way(self, names: Sequence[str], data: str = "counts") -> str:
        """The option for each answer to whether these are data."""
        ignore, keep = (self.options.spell(option, *names) for option in ("ignore", "keep"))
        them = "it" if len(names) == 1 else "them"
        return f"Leave {them} out with {ignore}, or read {them} as {data} with {keep}."


@lru_cache(maxsize=8)
def _places(entries: Names) -> dict[str, int]:
    return {plain_name(entry): place for place, entry in reversed(list(enumerate(entries)))}
