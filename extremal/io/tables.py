"""The one place where a user's table becomes rows of text, each knowing where it came from."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from extremal.errors import InputError
from extremal.io import numbers
from extremal.io.files import PathLike, read_bytes, source_file
from extremal.io.workbook import is_workbook, read_sheet

MAX_TABLE_BYTES = 200e6

_DELIMITERS = "\t;|,"
_LINES_SAMPLED = 200
# How other code pages, and damaged UTF-8, look when read as Windows-1252.
_GARBLED = re.compile(r"[^\x00-\x7f\s]{4}|[ÂÃ][\xa0-\xbf]")
TOTAL = re.compile(r"(?<![a-z])(grand|sub)?totals?(?![a-z])|^(sum|all)$", re.IGNORECASE)
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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

    def error(self, row: Row, column: int | None, message: str) -> InputError:
        place = f"row {row.number}" + ("" if column is None else f", column {column + 1}")
        return InputError(f"{self.source}, {place}: {message}")

    def number(self, row: Row, column: int, text: str | None = None) -> float:
        """The number in a cell, or in the part `text` of it."""
        text = row[column] if text is None else text
        values = numbers.readings(text)
        if not values:
            found = f"{text[:40]!r} is not a number" if text else "the cell is empty"
            raise self.error(row, column, f"{found}. Put a number there.")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if len(self._decimal_marks) == 1:
            return values[next(iter(self._decimal_marks))]
        if not self._decimal_marks and "." in text and self.delimiter in ", ":
            return values["."]
        raise self.error(
            row,
            column,
            f"{text!r} could be {values['.']:g} or {values[',']:g}, and nothing else in the file "
            "settles it. Write it with no thousands separator, or with a fourth decimal.",
        )

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return numbers.decimal_marks(cell for row in self.rows for cell in row.cells)


def read_table(path: PathLike) -> TextTable:
    """The rows that are neither blank nor comments."""
    file, sheet = source_file(path)
    if is_workbook(data := read_bytes(file, MAX_TABLE_BYTES)):
        records, delimiter = read_sheet(data, str(file), sheet), ","
    else:
        records, delimiter = _parse(decode(data, str(path)), str(path))
    rows = [Row(number, _trim(cells)) for number, cells in enumerate(records, start=1)]
    rows = [row for row in rows if row.cells and not _is_comment(row, delimiter)]
    if not rows:
        raise InputError(f"{path} is empty.")
    return TextTable(str(path), rows, delimiter)


def _is_comment(row: Row, delimiter: str) -> bool:
    if not re.match(r"#(\s|#|$)", row[0]):
        return False
    # In a header, "#" numbers the rows and "# claims" is a number of claims.
    is_header = row.filled > 1 and (row[0] == "#" or row[1].startswith("#")) and delimiter != " "
    return not is_header


def _parse(text: str, source: str) -> tuple[list[list[str]], str]:
    try:
        if declared := re.match(r'"?sep=(.)"?[^\S\n]*\n', text):  # Excel's own hint.
            delimiter, text = declared[1], "\n" + text[declared.end() :]
        else:
            delimiter = _choose_delimiter(text.split("\n", _LINES_SAMPLED)[:_LINES_SAMPLED])
        return _split(text, delimiter), delimiter
    except csv.Error as error:
        raise InputError(f"{source} is not a table: {error}. Look for an unclosed quote.") from None


def refuse_total(table: TextTable, columns: Sequence[int]) -> None:
    """A spreadsheet's totals and subtotals must not be taken for data."""
    rows = table.rows
    marked = [k for k, row in enumerate(rows) if any(map(TOTAL.search, row.cells))]
    # One subtotal gives the rest away, and among many rows some would add up by chance.
    for k in marked[:1] + marked[1:][-1:]:
        agreed = []
        for column in [j for j in columns if is_number(rows[k][j])]:
            above = [table.number(row, column) for row in rows[:k] if is_number(row[column])]
            agreed.append(math.isclose(sum(above), table.number(rows[k], column), rel_tol=1e-3))
        if any(agreed) and (k == len(rows) - 1 or (k > 1 and all(agreed))):
            raise table.error(rows[k], None, "this is a total of the rows above. Delete it.")


def is_number(text: str) -> bool:
    return bool(numbers.readings(text))


def is_missing(text: str) -> bool:
    return keyword(text) in ("", "na", "nan", "none", "null")


def keyword(text: str) -> str:
    """A header or label with case, spaces and punctuation taken out."""
    return "".join(filter(str.isalnum, text.casefold()))


def decode(data: bytes, source: str) -> str:
    """Text by its byte-order mark, else as UTF-16, UTF-8 or Windows-1252, in that order."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and 0 in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text and not (encoding == "cp1252" and _GARBLED.search(text)):
            text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
            return unicodedata.normalize("NFC", text)
    raise InputError(f"{source} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def _split(text: str, delimiter: str) -> list[list[str]]:
    return list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))


def _trim(cells: list[str]) -> list[str]:
    cells = [cell.strip().strip("\ufeff\u200b") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _choose_delimiter(lines: list[str]) -> str:
    """The delimiter that sets the most numbers apart; counting marks fails on decimal commas."""

    def merit(delimiter: str) -> tuple[int, bool]:
        rows = [cells for cells in _split("\n".join(lines), delimiter) if len(cells) > 1]
        return sum(is_number(cell.strip()) for cells in rows for cell in cells[:50]), bool(rows)

    best = max(_DELIMITERS, key=merit)
    last = next((line for line in reversed(lines) if line.strip()), "")
    if best in last or merit(best)[0]:
        return best
    # R's write.table and NumPy's savetxt separate by spaces.
    return " " if len(last.split()) > 1 else ","
