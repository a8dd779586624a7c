"""What was read from a user's files, in the one form that text, JSON and the report all show."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from extremal.support.display import amount, printable

_COMPONENTS_SHOWN = 60
_LEFT_OUT_SHOWN = 12


class LeftOut(NamedTuple):
    """A column, a row, a component or a period that was not used, and its role."""

    kind: str
    name: str
    role: str

    def __str__(self) -> str:
        is_numbered = self.name.startswith(f"{self.kind} ")
        return f"{self.name if is_numbered else f'{self.kind} {self.name!r}'} ({self.role})"


class LedgerLine(NamedTuple):
    """One use of a file's rows, with the amount that they hold."""

    use: str
    rows: int
    amount: float


class Account(NamedTuple):
    headline: str
    #: Such as the layout, for JSON.
    facts: dict[str, Any]
    #: For each component, its name and then its figures.
    components: list[dict[str, Any]]
    left_out: Sequence[LeftOut]
    notes: Sequence[str]
    #: Those that state everything that was told from the values.
    flags: str = ""
    ledger: Sequence[LedgerLine] = ()

    @property
    def ledger_table(self) -> list[list[str]]:
        """A header, a row for each use, and the totals; or nothing if there is no ledger."""
        whole = LedgerLine(
            "in all", sum(own.rows for own in self.ledger), sum(own.amount for own in self.ledger)
        )
        decimals = 2 * any(line.amount % 1 > 0 for line in self.ledger)
        rows = [
            [own.use, f"{own.rows:,}", f"{own.amount:,.{decimals}f}"]
            for own in (*self.ledger, whole)
        ]
        width = 2 if math.isnan(whole.amount) else 3
        return [row[:width] for row in (["ledger", "rows", "amount"], *rows) if self.ledger]

    @property
    def table(self) -> list[list[str]]:
        """A header, and a row for each of the first components."""
        rows = [
            [cell if isinstance(cell, str) else amount(cell) for cell in component.values()]
            for component in self.components[:_COMPONENTS_SHOWN]
        ]
        header = ["component", *list(self.components[0])[1:]]
        if more := len(self.components) - len(rows):
            rows.append([f"and {more:,} more", *[""] * (len(header) - 1)])
        return [header, *rows]

    @property
    def text_columns(self) -> int:
        return sum(isinstance(cell, str) for cell in self.components[0].values())

    @property
    def omissions(self) -> str:
        listed = list(map(str, self.left_out[:_LEFT_OUT_SHOWN]))
        if more := len(self.left_out) - len(listed):
            listed.append(f"and {more:,} more")
        return f"Left out: {'; '.join(listed)}." if listed else ""

    @property
    def remarks(self) -> list[str]:
        roles = f"Read as with: {self.flags}" if self.flags else ""
        return [*filter(None, [roles, self.omissions]), *(f"Note: {note}" for note in self.notes)]

    def as_text(self) -> str:
        tables = _aligned(self.table, self.text_columns) + _aligned(self.ledger_table, 1)
        return printable("\n".join([self.headline, *tables, *self.remarks]))

    def as_json(self) -> dict[str, Any]:
        left_out = [item._asdict() for item in self.left_out]
        ledger = [
            own._asdict() | {"amount": None} if math.isnan(own.amount) else own._asdict()
            for own in self.ledger
        ]
        return {
            **self.facts,
            "components": self.components,
            **({"flags": self.flags} if self.flags else {}),
            **({"ledger": ledger} if ledger else {}),
            "left_out": left_out,
            "notes": self.notes,
        }


def _aligned(table: list[list[str]], text_columns: int) -> list[str]:
    rows = [[printable(cell).replace("\n", " ") for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligns = "<" * text_columns + ">" * len(widths)
    lines = (
        "".join(f"  {cell:{aligns[k]}{widths[k]}}" for k, cell in enumerate(row)) for row in rows
    )
    return [line.rstrip() for line in lines]
