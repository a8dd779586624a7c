"""The one place where a user's table is opened. A file's content tells the format, not its name."""

import gzip
import io
import os
import re
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.support.files import PathLike, read_bytes, source_file
from extremal.tables.options import ReadOptions
from extremal.tables.sources.delimited import read_delimited
from extremal.tables.sources.frames import read_frame, read_parquet
from extremal.tables.sources.workbook import is_workbook, read_sheet
from extremal.tables.table import FRAME, Table

MAX_TABLE_BYTES = 500_000_000


def open_table(source: Any, options: ReadOptions) -> Table:
    """All the cells of a file or a frame. The header of a text or a workbook is still a row."""
    is_file = isinstance(source, str | os.PathLike)
    table = _from_file(source, options) if is_file else read_frame(source, FRAME)
    if table.frame is None and not table.filled.any():
        raise InputError(f"{table.source} is empty.")
    return table if options.cells is None else _in_rectangle(table, options)


def _from_file(path: PathLike, options: ReadOptions) -> Table:
    (file, sheet), source = source_file(path), str(path)
    data = read_bytes(file, MAX_TABLE_BYTES)
    if data.startswith(b"\x1f\x8b"):
        data = _unzipped(data, source)
    if is_workbook(data):
        return read_sheet(data, str(file), sheet, source)
    if data.startswith(b"PAR1") and b"\0" in data:
        return read_parquet(data, source)
    data = _as_utf8(data, source, options)
    return read_delimited(data, source)


def _as_utf8(data: bytes, source: str, options: ReadOptions) -> bytes:
    """With plain line ends. A guess at its encoding could garble names."""
    refusal = InputError(
        f"{source} is not text in {options.encoding or 'UTF-8'}. Save it as UTF-8, or name its "
        f"encoding: {options.spell('encoding', 'cp1252')} for a CSV file from Excel in Western "
        f"Europe or the Americas, or {options.spell('encoding', 'utf-16')} for its Unicode text."
    )
    try:
        text = data.decode(options.encoding or "utf-8-sig")
    except UnicodeError:
        raise refusal from None
    if "\0" in text:
        raise refusal
    text = text.removeprefix("\ufeff").removesuffix("\x1a")  # The marks of its start and its end.
    return text.replace("\r\n", "\n").replace("\r", "\n").encode(errors="replace")


def _unzipped(data: bytes, source: str) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            unpacked = stream.read(MAX_TABLE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source} is a damaged gzip file ({error}). Copy it again.") from None
    if len(unpacked) > MAX_TABLE_BYTES:
        raise InputError(
            f"{source} unpacks to over {MAX_TABLE_BYTES / 1e6:,.0f} MB, the limit for a table. "
            "Keep only what you need, or pass arrays in Python."
        )
    return unpacked


def _in_rectangle(table: Table, options: ReadOptions) -> Table:
    """Such as B5:M40, or B5:M for all the rows from the fifth."""
    name = f"{options.name('cells')} is {options.cells!r}"
    found = re.fullmatch(
        r"([A-Z]{1,3})(\d+):([A-Z]{1,3})(\d*)", str(options.cells).upper().replace("$", "")
    )
    if table.frame is not None:
        raise table.error(f"{name}, but a frame has no sheet around it. Select with its `iloc`.")
    if not found:
        raise table.error(f"{name}. Give two corners, as a spreadsheet names them: B5:M40.")
    kept = slice(max(_column_number(found[1]) - 1, 0), _column_number(found[3]))
    rows = (table.row_numbers >= int(found[2])) & (table.row_numbers <= int(found[4] or len(table)))
    cells, codes, numbers = table.cells[kept], table.codes[kept], table.column_numbers[kept]
    if not any(own[rows].any() for own in codes):
        raise table.error(f"{name}, which is empty. The file has {len(table):,} rows.")
    outside = int(np.count_nonzero(~rows))
    return replace(
        table, cells=cells, codes=codes, column_numbers=numbers, rows_outside=outside
    ).rows(rows)


def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))
