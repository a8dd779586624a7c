"""The schema so far, with the reason for everything that it leaves out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.support.account import LeftOut
from extremal.tables.options import ReadOptions
from extremal.tables.questions import Answer, Question
from extremal.tables.reading import Reading
from extremal.tables.table import Column, Position, Table, entries
from extremal.tables.words import is_number

_MOST_OFFERED = 10


@dataclass
class Proposal(Reading):
    to_fit: bool = False
    #: Options, as a user writes them.
    found: dict[str, Any] = field(default_factory=dict)
    #: Raised only where the amounts are used.
    amount_doubt: InputError | None = None
    #: Whether cells name the components, so that one of those may be a total of the others.
    may_hide_totals: bool = False
    newest_first: bool = False

    @property
    def schema(self) -> ReadOptions:
        return self.options.answered({**self.found, "ignore": list(self.reasons)})

    def state(self, **found: Any) -> None:
        """Set the options that neither the user nor an earlier step has."""
        for key, value in found.items():
            if getattr(self.options, key) is None:
                self.found.setdefault(key, value)

    def leave(self, kind: str, entry: str, role: str) -> None:
        """Ignore what is no data."""
        self.left_out.append(LeftOut(kind, entry, role))
        self.reasons[entry] = role

    def leave_row(self, table: Table, row: Position, role: str, *, ignores: bool = True) -> None:
        name, cells = table.row_name(row), list(filter(None, table.row(row, 50)))
        shown = name if all(map(is_number, cells)) else f"{name} {cells[0][:40]!r}"
        self.left_out.append(LeftOut(name.split()[0], shown, role))
        if ignores:
            self.reasons[name] = role

    def doubt(self, where: str, doubt: str, *names: str) -> Question:
        """Whether some rows or columns are data."""
        return Question(f"{where}: {doubt}. {self.either_way(names)}", {"ignore": list(names)})

    def choice(
        self, question: str, role: str, candidates: Sequence[Sequence[Column]], none: str = ""
    ) -> Question:
        """Each candidate is some columns, the likeliest first. With `none`, so is having none.

        That is the likeliest if it stands among the candidates, as an empty one.
        """
        source = next(columns[0].table.source for columns in candidates if columns)
        offered = [*candidates[:_MOST_OFFERED], *([[]] if none and all(candidates) else [])]
        answers: list[Answer] = [{role: entries(columns) or False} for columns in offered]
        options = [self.options.spell_all(self.options.written(answer)) for answer in answers]
        lines = [
            f"    {option:<{min(max(map(len, options)), 40)}}  {_some_cells(columns) or none}"
            for option, columns in zip(options, offered, strict=True)
        ]
        if more := len(candidates[_MOST_OFFERED:]):
            lines.append(f"    and {more} less likely")
        return Question("\n".join([f"{source}: {question}", *lines]), answers[0])


def _some_cells(columns: Sequence[Column]) -> str:
    """The first three different ones."""
    if not columns:
        return ""
    rows = np.flatnonzero(columns[0].codes)[:200]
    cells = [column.cells.at(column.codes[rows]) for column in columns[:3]]
    distinct = dict.fromkeys(
        " ".join(" ".join(parts).split()) for parts in zip(*cells, strict=True)
    )
    return " | ".join(cell if len(cell) <= 24 else cell[:23] + "…" for cell in list(distinct)[:3])
