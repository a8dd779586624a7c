"""Delimited text, which pandas splits into cells."""

import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from extremal.errors import InputError
from extremal.tables.cells import pooled
from extremal.tables.table import Table, check_size
from extremal.tables.words import is_number

_DELIMITERS = "\t;|,"
_HEAD_LINES = 200
_LONGEST_LINE = 2**21
# Python's strings for so many cells are held at a time; but pandas is slow on few rows of many.
_CELLS_AT_ONCE, _LEAST_ROWS_AT_ONCE = 2**20, 500
_QUOTED = re.compile(r'(?:^|(?<=[\t;|, ]))"(?:[^"]|"")*"(?=[\t;|, ]|$)', re.MULTILINE)


def read_delimited(data: bytes, source: str) -> Table:
    """`data` is UTF-8, with plain line ends."""
    head = b"".join(itertools.islice(io.BytesIO(data[: 5 * _LONGEST_LINE]), _HEAD_LINES))
    if max(map(len, head.split(b"\n"))) >= _LONGEST_LINE:
        raise InputError(f"{source} has a line of over 2 MB. Check that it is a table.")
    text = head.decode(errors="ignore")
    lines = _QUOTED.sub(_without_marks, text).splitlines() or [""]
    if declared := re.match(r'"?sep=([\t -~])"?\s*\n', text):  # Excel's own hint.
        delimiter, data = declared[1], data[data.index(b"\n") :]
    else:
        delimiter = _delimiter(lines)
    lengths = [len(line.split(delimiter.strip(" ") or None)) for line in lines]
    check_size(source, data.count(b"\n"), int(np.median(lengths)))

    cells, codes, is_unclosed = _split(data, delimiter, max(lengths), source)
    filled = [(k + 1, n) for k, n in enumerate(lengths) if lines[k].strip()]
    short = frozenset(row for (row, own), (_, below) in itertools.pairwise(filled) if own < below)
    ends = [found.start() for found in re.finditer(rb"\n *(?=\n)", data)]
    between = itertools.starmap(
        lambda *span: data.count(b"\n", *span), itertools.pairwise([0, *ends])
    )
    empty = 2 + np.cumsum(list(between), dtype=int)
    table = Table.of_codes(
        source, cells, codes, delimiter=delimiter, short_rows=short, empty_lines=empty
    )
    _refuse_swallowed_rows(table, is_unclosed)
    return table


def _without_marks(quoted: re.Match[str]) -> str:
    """A quoted cell that no delimiter would split, and that is a number if it was one."""
    return re.sub(r'[\t;|, "\n]', "", quoted[0]) or "_"


def _delimiter(lines: list[str]) -> str:
    def merit(delimiter: str) -> tuple[int, int]:
        """Counting marks would fail on decimal commas, so count the numbers set apart."""
        rows = [line.split(delimiter, 50) for line in lines if delimiter in line]
        return sum(is_number(cell.strip()) for cells in rows for cell in cells[:50]), len(rows)

    filled = [line for line in lines if line.strip()]
    merits = {mark: merit(mark) for mark in _DELIMITERS if any(mark in line for line in lines)}
    # A log may have no numbers but those that a decimal comma would split.
    everywhere = [mark for mark in merits if mark != "," and merits[mark][1] >= 0.9 * len(filled)]
    best = max(everywhere or merits, key=merits.__getitem__, default=None)
    if best and merits.get(",", (0,))[0] > 2 * merits[best][0] + len(filled):
        best = ","
    if best and (merits[best][0] or best in filled[-1] or 2 * merits[best][1] > len(filled)):
        return best
    # R's write.table and NumPy's savetxt separate by spaces.
    return " " if filled and len(filled[-1].split()) > 1 else ","


def _split(data: bytes, delimiter: str, width: int, source: str) -> tuple[Any, Any, bool]:
    """The cells and their codes, and whether a quote had to be closed at the end."""

    def blocks(text: bytes, width: int) -> Iterator[Any]:
        check_size(source, text.count(b"\n"), width)
        separator = r"\s+" if delimiter == " " else delimiter
        rows = max(_CELLS_AT_ONCE // width, _LEAST_ROWS_AT_ONCE)
        settings = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
        # One name more than any row needs keeps pandas from taking a long row's start as an index.
        reader = pd.read_csv(
            io.BytesIO(text),
            sep=separator,
            names=range(width + 1),
            dtype=object,
            chunksize=rows,
            low_memory=False,
            **settings,
        )
        yield from (chunk.to_numpy() for chunk in reader)

    for is_wider, ending in (False, b""), (True, b""), (True, b'"'):
        if is_wider:  # Some row is longer than those at the head.
            mark = delimiter.encode()
            width = max(width, *(line.count(mark) + 1 for line in io.BytesIO(data)))
        try:
            return *pooled(blocks(data + ending, width), delimiter), bool(ending)
        except pd.errors.ParserError as error:
            failure = error
    raise InputError(f"{source} is not a table: {str(failure).strip()}. Look for a stray quote.")


def _refuse_swallowed_rows(table: Table, is_unclosed: bool) -> None:
    """An unclosed quote makes one cell of the rows that follow it."""
    message = "a quote is not closed, so this cell holds the rows below it. Close it."
    if is_unclosed:
        raise [own for own in table.columns if own.codes[-1]][-1].error(message, len(table) - 1)
    first, width = table.columns[0], len(table.columns)
    for column in table.columns if first.cells.says("\n").any() else ():
        for row in np.flatnonzero(column.says("\n"))[:1000]:
            below = column.text(row).split("\n")[1].split(table.delimiter)
            shapes = [re.sub(r"\d+", "0", text) for text in (below[0], first.text(row))]
            if len(below) >= width > 1 and shapes[0] == shapes[1]:
                raise column.error(message, row)
