"""A small table as rows of text, for marginals and matrices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from extremal.errors import InputError
from extremal.support.files import PathLike
from extremal.tables import numbers
from extremal.tables.body import comment_rows, note_on_comments
from extremal.tables.options import ReadOptions
from extremal.tables.sources import open_table
from extremal.tables.table import check_size
from extremal.tables.words import TOTAL, is_number, says, why_no_number

_MAX_CELLS = 30_000_000


@dataclass(frozen=True)
class Row:
    """Trimmed cells, without the empty ones at the end. `number` is as a spreadsheet shows it."""

    number: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


@dataclass(frozen=True)
class TextTable:
    source: str
    rows: list[Row]
    delimiter: str
    #: Those that some cell uses beyond doubt.
    decimal_marks: set[str]
    #: What was assumed in reading it.
    notes: tuple[str, ...]

    def with_rows(self, rows: list[Row], note: str) -> "TextTable":
        return replace(self, rows=rows, notes=(*self.notes, note))

    def error(self, row: Row, column: int | None, message: str) -> InputError:
        place = f"row {row.number}" + ("" if column is None else f", column {column + 1}")
        return InputError(f"{self.source}, {place}: {message}")

    def number(self, row: Row, column: int, text: str | None = None) -> float:
        """The number in a cell, or in the part `text` of it."""
        text = row[column] if text is None else text
        values = numbers.readings(text)
        if not values:
            raise self.error(row, column, why_no_number(text))
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if len(self.decimal_marks) == 1:
            return values[next(iter(self.decimal_marks))]
        if not self.decimal_marks and "." in text and self.delimiter in ", ":
            return values["."]
        raise self.error(row, column, numbers.why_ambiguous(text))


def read_table(path: PathLike, options: ReadOptions) -> TextTable:
    """The rows that are neither blank nor comments."""
    sheet = open_table(path, options)
    check_size(sheet.source, len(sheet), len(sheet.columns), _MAX_CELLS)
    comments = comment_rows(sheet)
    notes = (*sheet.notes, *note_on_comments(sheet, comments))
    is_used = (sheet.filled > 0) & ~comments
    if not is_used.any():
        raise InputError(f"{path} is empty.")
    table = sheet.rows(is_used)
    records = zip(*(column.cells.at(column.codes) for column in table.columns), strict=True)
    rows = [] if table.headings is None else [Row(1, list(table.headings))]
    rows += map(Row, table.row_numbers.tolist(), map(list, records))
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
    # A frame's numbers have been written out here, with a point.
    marks = {"."} if table.frame is not None else table.cells[0].decimal_marks
    return TextTable(table.source, rows, table.delimiter, marks, notes)


def refuse_total(table: TextTable, columns: Sequence[int]) -> None:
    """A spreadsheet's totals and subtotals must not be taken for data."""
    rows = table.rows
    marked = [k for k, row in enumerate(rows) if any(says(TOTAL, cell) for cell in row.cells)]
    # One subtotal gives the rest away, and among many rows some would add up by chance.
    for k in marked[:1] + marked[1:][-1:]:
        agreed = []
        for column in [j for j in columns if is_number(rows[k][j])]:
            above = [table.number(row, column) for row in rows[:k] if is_number(row[column])]
            agreed.append(math.isclose(sum(above), table.number(rows[k], column), rel_tol=1e-3))
        if any(agreed) and (k == len(rows) - 1 or (k > 1 and all(agreed))):
            raise table.error(rows[k], None, "this is a total of the rows above. Delete it.")
