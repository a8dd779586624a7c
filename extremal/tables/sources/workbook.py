"""One sheet of an xlsx or xlsm workbook."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.support import checks
from extremal.tables.cells import pooled
from extremal.tables.table import Table, check_size

MAX_SHEET_CELLS = 20_000_000
_MAX_UNPACKED_BYTES = 1e9
_ROWS_AT_ONCE = 2000
# A table shows in so many first rows of its sheet.
_HEAD_ROWS = 100


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(data: bytes, file: str, name: str | None, source: str) -> Table:
    """The named sheet, or else the only visible one that holds a table."""
    import openpyxl

    try:
        _check_unpacked_size(data, file)
        with warnings.catch_warnings(action="ignore"):  # On styles, which are of no use here.
            load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
            book = load(io.BytesIO(data))
            name, notes = _choose(book, file, name)
            stored = _rows(load(io.BytesIO(data), data_only=True)[name])
            cells, codes = pooled(_blocks(_rows(book[name]), stored, source))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The parsers have no common type of error.
        raise InputError(
            f"{file} is not a readable xlsx workbook ({error}). If it is xls, xlsb or ods, or has "
            "a password, save it as plain xlsx or as CSV."
        ) from None
    return Table.of_codes(source, cells, codes, notes=notes)


def _check_unpacked_size(data: bytes, file: str) -> None:
    """Counting the ends of cells is quick, so a refusal is too."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise InputError(f"{file} unpacks to more than 1 GB. Save the one sheet as CSV.")
        for member in archive.namelist():
            with archive.open(member) as stream:
                ends = (chunk.count(b"</c>") for chunk in iter(partial(stream.read, 2**22), b""))
                for cells in itertools.accumulate(ends):
                    check_size(file, cells, 1, MAX_SHEET_CELLS)


def _choose(book: Any, file: str, name: str | None) -> tuple[str, tuple[str, ...]]:
    titles = [sheet.title for sheet in book.worksheets]
    if name is not None:
        return checks.choice(name, titles, f"The sheet of {file}"), ()
    heads = {own.title: _head(own) for own in book.worksheets if own.sheet_state == "visible"}
    used = [title for title, head in heads.items() if head]
    offered = [title for title in used if _is_table(heads[title])] or used or titles[:1]
    if len(offered) > 1:
        sheets = ", ".join(map(repr, offered))
        raise InputError(f"{file} has the sheets {sheets}. Name one: '{file}#{offered[0]}'.")
    note = f"Of the sheets of {file}, only {offered[0]!r} holds a table, and that was read."
    return offered[0], (note,) if len(used) > 1 else ()


def _head(sheet: Any) -> list[list[Any]]:
    """The values in its first rows that have any."""
    rows = itertools.islice(_rows(sheet), _HEAD_ROWS)
    return list(filter(None, ([c.value for c in row if c.value is not None] for row in rows)))


def _is_table(head: list[list[Any]]) -> bool:
    """Unlike a page of notes, it has two rows of several cells, or two with numbers."""
    with_numbers = [row for row in head if not all(isinstance(cell, str) for cell in row)]
    return len(with_numbers) > 1 or sum(len(row) > 1 for row in head) > 1


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    yield from sheet.iter_rows()


def _blocks(rows: Iterator[Any], stored: Iterator[Any], source: str) -> Iterator[Any]:
    """The sheet's stored values are parsed only as far as its last formula."""
    height = width = stored_height = 0
    while batch := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        records = []
        for height, row in enumerate(batch, height + 1):  # noqa: B020
            results = row
            if any(cell.data_type == "f" for cell in row):
                results = next(itertools.islice(stored, height - stored_height - 1, None))
                stored_height = height
            records.append(list(map(_value, row, results)))
            while records[-1] and records[-1][-1] is None:
                records[-1].pop()
        own_width = max(map(len, records))
        width = max(width, own_width)
        check_size(source, height, width, 2 * MAX_SHEET_CELLS)  # One stray cell can make it huge.
        block = np.full((len(records), own_width), None, dtype=object)
        for cells, record in zip(block, records, strict=True):
            cells[: len(record)] = record
        yield block


def _value(cell: Any, result: Any) -> Any:
    """A formula with no stored value stays a formula, and an error its text. Neither is a blank."""
    if cell.data_type == "f" and result.value is None and result.data_type != "str":
        return cell.value if isinstance(cell.value, str) else "=…"
    if isinstance(result.value, float):
        return float(f"{result.value:.15g}")  # As a spreadsheet shows it.
    return str(result.value) if isinstance(result.value, bool) else result.value
