"""What was read from a user's files, in the one form that text, JSON and the report all show."""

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
        rows = [[printable(cell).replace("\n", " ") for cell in row] for row in self.table]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        aligns = "<" * self.text_columns + ">" * len(widths)
        lines = [
            "".join(f"  {cell:{aligns[k]}{widths[k]}}" for k, cell in enumerate(row)).rstrip()
            for row in rows
        ]
        return printable("\n".join([self.headline, *lines, *self.remarks]))

    def as_json(self) -> dict[str, Any]:
        left_out = [item._asdict() for item in self.left_out]
        return {
            **self.facts,
            "components": self.components,
            **({"flags": self.flags} if self.flags else {}),
            "left_out": left_out,
            "notes": self.notes,
        }
