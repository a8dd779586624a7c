"""Columns of cells, each knowing where it came from, and the names that options give them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from extremal.errors import InputError
from extremal.support import checks
from extremal.support.display import some_names
from extremal.tables.cells import Cells
from extremal.tables.options import ReadOptions
from extremal.tables.words import plain_name, word_of
from extremal_solvers.runtime.arrays import Floats, Ints, Mask

#: A row or a column, counted from 0.
Position: TypeAlias = int | np.integer[Any]

#: What messages call a table that is no file.
FRAME = "The DataFrame"
#: Joins the parts of a name, such as a business line and an event type.
LEVELS = " / "
MAX_COLUMNS = 20_000
MAX_CELLS = 120_000_000
_NUMBERED = re.compile(r"(column|row)s? *(\d{1,9})(?: *- *(\d{1,9}))?", re.IGNORECASE)
# More columns than this are named by their numbers, so that a command stays short.
_MOST_NAMED = 12
# A column with more different words is a description, whose spellings need not be joined.
_MOST_RESPELT = 100_000


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    #: For each column.
    cells: Sequence[Cells]
    codes: Sequence[Ints]
    #: As a spreadsheet shows them.
    row_numbers: Ints
    column_numbers: Ints
    #: None while the header is still among the rows, or if there is none.
    headings: Sequence[str] | None = None
    #: Of a source whose columns have types: the DataFrame, and how many columns are its index.
    frame: Any = None
    index_levels: int = 0
    #: Whether these rows are the file's columns.
    flipped: bool = False
    delimiter: str = ","
    #: The numbers of the rows that are empty lines, with not even a delimiter; of the first rows
    #: that have fewer delimiters than the next; and of the wholly blank rows below the header.
    empty_lines: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    short_rows: frozenset[int] = frozenset()
    blank_rows: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    #: How many rows of the file lie outside the rectangle that the user named.
    rows_outside: int = 0
    notes: tuple[str, ...] = ()

    @classmethod
    def of_codes(cls, source: str, cells: Cells, codes: Sequence[Ints], **details: Any) -> "Table":
        """From blocks of rows, which may differ in width. Empty columns at the end are left out."""
        width = (
            max((np.flatnonzero(own.any(axis=0)).max(initial=0) for own in codes), default=0) + 1
        )
        height = sum(map(len, codes))
        whole, start = np.zeros((height, width), np.min_scalar_type(len(cells)), order="F"), 0
        for own in codes:
            whole[start : (start := start + len(own)), : own.shape[1]] = own[:, :width]
        numbers = (np.arange(1, size + 1, dtype=np.int32) for size in whole.shape)
        return cls(source, [cells] * width, list(whole.T), next(numbers), next(numbers), **details)

    def __len__(self) -> int:
        return len(self.row_numbers)

    @cached_property
    def columns(self) -> list["Column"]:
        return [Column(self, k) for k in range(len(self.codes))]

    @cached_property
    def filled(self) -> Ints:
        """How many cells of each row are not blank."""
        counts = np.zeros(len(self), dtype=np.int16)
        for codes in self.codes:
            counts += codes != 0
        return counts

    def row(self, row: Position, most: int | None = None) -> list[str]:
        return [column.text(row) for column in self.columns[:most]]

    def rows(self, kept: Mask) -> "Table":
        at = np.flatnonzero(kept)
        if not len(at):
            raise InputError(f"{self.source}: no rows are left to read. Leave fewer out.")
        if len(at) == len(self):
            return self
        is_run = at[-1] - at[0] + 1 == len(at)  # That needs no copy.
        chosen = slice(at[0], at[-1] + 1) if is_run else at
        codes = [own[chosen] for own in self.codes]
        return replace(self, codes=codes, row_numbers=self.row_numbers[chosen])

    def row_name(self, row: Position) -> str:
        return f"{'column' if self.flipped else 'row'} {self.row_numbers[row]}"

    def column_name(self, column: Position) -> str:
        return f"{'row' if self.flipped else 'column'} {self.column_numbers[column]}"

    def place(self, row: Position | None = None, column: Position | None = None) -> str:
        """Such as "log.csv, row 4, column 2"."""
        parts = [] if row is None else [self.row_name(row)]
        parts += [] if column is None else [self.column_name(column)]
        return ", ".join([self.source, *sorted(parts, reverse=True)])

    def error(self, message: str, row: Position | None = None) -> InputError:
        return InputError(f"{self.place(row)}: {message}")

    def find(self, entry: str) -> list["Column"]:
        """The columns with this heading, or else with these numbers, as in "columns 2-9"."""
        alike = self._by_heading.get(plain_name(entry), [])
        numbered = _NUMBERED.fullmatch(entry)
        if alike or not numbered or (numbered[1].lower() == "row") != self.flipped:
            return [column for column in alike if column.heading == entry] or alike
        first, last = int(numbered[2]), int(numbered[3] or numbered[2])
        inside = (self.column_numbers >= first) & (self.column_numbers <= last)
        return [self.columns[k] for k in np.flatnonzero(inside)]

    def named(self, option: str, options: ReadOptions) -> list["Column"]:
        """The columns that an option names, in its order."""
        columns = []
        for entry in getattr(options, option) or ():
            found, start = self.find(entry), f"{options.name(option)} names {entry!r}, which"
            if not found:
                headings = [column.heading for column in self.columns if column.heading]
                hint = (
                    checks.suggest(entry, headings)
                    or f" It has {some_names(headings or ['none'])}."
                )
                raise self.error(f"{start} is no column of it.{hint}")
            if len(found) > 1 and plain_name(entry) in self._by_heading:
                numbers = some_names([repr(self.column_name(own.index)) for own in found])
                raise self.error(f"{start} heads {numbers}. Name one of those.")
            columns += found
        return list(dict.fromkeys(columns))

    def saying(self, pattern: str) -> Mask:
        """The rows with a cell of words that matches."""
        return np.asarray(np.any([column.says(pattern) for column in self.columns], axis=0))

    @cached_property
    def _by_heading(self) -> dict[str, list["Column"]]:
        found = defaultdict(list)
        for column in self.columns:
            found[plain_name(column.heading)].append(column)
        return {name: columns for name, columns in found.items() if name}


@dataclass(frozen=True, eq=False)
class Column:
    table: Table
    index: int

    def __len__(self) -> int:
        return len(self.table)

    @property
    def heading(self) -> str:
        """With no header, the columns are X1, X2, …."""
        headings = self.table.headings
        return f"X{self.index + 1}" if headings is None else headings[self.index]

    @property
    def name(self) -> str:
        return self.heading or self.table.column_name(self.index)

    @property
    def entry(self) -> str:
        """What an option calls it: its heading if that is safe to paste, or else its number."""
        heading = " ".join(self.heading.split())
        is_unique = [own.index for own in self.table.find(heading)] == [self.index]
        return (
            heading if is_unique and heading.isprintable() else self.table.column_name(self.index)
        )

    @property
    def cells(self) -> Cells:
        return self.table.cells[self.index]

    @property
    def codes(self) -> Ints:
        return self.table.codes[self.index]

    @property
    def values(self) -> Floats:
        return self.cells.values[self.codes]

    @property
    def is_missing(self) -> Mask:
        return self.cells.is_missing[self.codes]

    @property
    def is_number(self) -> Mask:
        return self.cells.is_number[self.codes]

    def says(self, pattern: str) -> Mask:
        return self.cells.says(pattern)[self.codes]

    def text(self, row: Position) -> str:
        return str(self.cells.texts[int(self.codes[row])].as_py())

    def place(self, row: Position | None = None) -> str:
        return self.table.place(row, self.index)

    def error(self, message: str, row: Position | None = None) -> InputError:
        return InputError(f"{self.place(row)}: {message}")

    @cached_property
    def words(self) -> Ints:
        """The codes, with every spelling of a word as its most common one."""
        times = pd.Series(self.codes).value_counts(sort=False)
        present = times.index.to_numpy()
        if len(present) > _MOST_RESPELT or self.cells.is_number[present].all():
            return self.codes
        usual, respelt = dict[str, int](), np.arange(present.max() + 1, dtype=self.codes.dtype)
        present = present[np.argsort(-times.to_numpy(), kind="stable")]
        for code, text in zip(present, self.cells.at(present), strict=True):
            respelt[code] = usual.setdefault(word_of(text), code)
        return respelt[self.codes]

    @cached_property
    def levels(self) -> int:
        """How many different cells it has, blanks and spellings aside."""
        return int(np.count_nonzero(pd.unique(self.words)))


def entries(columns: Iterable[Column]) -> list[str]:
    """The names of these columns for an option."""
    columns = list(columns)
    if len(columns) <= _MOST_NAMED:
        return [column.entry for column in columns]
    numbers = columns[0].table.column_numbers[[column.index for column in columns]]
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return [f"columns {run[0]}-{run[-1]}" if len(run) > 1 else f"column {run[0]}" for run in runs]


def listed(columns: Iterable[Column]) -> str:
    return some_names([repr(column.name) for column in columns])


def values_of(columns: Sequence[Column], rows: Any = slice(None)) -> Floats:
    """Rows × columns."""
    return np.column_stack([column.cells.values[column.codes[rows]] for column in columns])


def check_size(source: str, height: int, width: int, most: int = MAX_CELLS) -> None:
    if width > MAX_COLUMNS:
        raise InputError(
            f"{source} has {width:,} columns, and the limit is {MAX_COLUMNS:,}. Keep only the "
            "columns that you need, or pass arrays in Python."
        )
    if height * width > most:
        raise InputError(
            f"{source} has over {most:,} cells, the limit for this kind of file. Keep only the "
            "table that you need, or pass arrays in Python."
        )
