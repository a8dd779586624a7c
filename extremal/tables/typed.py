"""One typed table: any file or frame as a DataFrame, with no role given to any column."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from extremal.errors import InputError
from extremal.support import checks
from extremal.support.calendar import Days
from extremal.tables.body import body_of, with_lists_split
from extremal.tables.count_table import CountTable
from extremal.tables.frames import to_pandas
from extremal.tables.header import find_frame
from extremal.tables.options import ReadOptions
from extremal.tables.reading import Reading
from extremal.tables.sources import open_table
from extremal.tables.table import Column
from extremal.tables.timeline import Timeline, dates_in
from extremal.tables.words import plain_name

# "None" may be an answer, and "-" a result; but these are none.
_NO_WORD = "^(NA|N/A|NaN|NaT|<NA>|null)?$"
_CLOCK = r"(?i)[ T:](\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? *([ap](?=\.?m))?"
# A column with so many different numbers and a few words has slips. With fewer, they may be codes.
_MOST_CODES = 20


def as_frame(data: Any) -> Any:
    """From pandas, Polars, Arrow, a `CountTable`, an array or a path."""
    if isinstance(data, str | os.PathLike):
        return typed_table(data, ReadOptions())[0]
    return data.to_frame() if isinstance(data, CountTable) else to_pandas(data)


def typed_table(
    source: Any, options: ReadOptions, words: Sequence[str] = ()
) -> tuple[Any, list[str]]:
    """The table, and notes on what was left out or assumed.

    Columns that have a type keep it. Those of a text or a workbook are told theirs, unless they are
    named as `words`, and are indexed by their rows in the file.
    """
    sheet = open_table(source, options)
    # There is no layout to ask about, so a header of numbers is one.
    options = with_lists_split(options, sheet).updated({"layout": "wide"})
    header, others = find_frame(sheet, Reading(options))
    ignored = [sheet.row_name(row) for row in others]
    reading = Reading(options.answered({"header": header or False, "ignore": ignored}))
    table = body_of(sheet, reading)
    notes = [
        *sheet.notes,
        *(f"Left out: {sheet.row_name(at)} ({role})." for at, role in others.items()),
    ]
    if sheet.frame is not None:
        kept = [own.heading for own in table.columns if not reading.names_column("ignore", own)]
        frame = sheet.frame.iloc[table.row_numbers - 2] if others else sheet.frame
        columns = zip(frame.items(), table.columns[table.index_levels :], strict=True)
        typed = {
            label: _retyped(cells, own, bool(others), notes)
            for (label, cells), own in columns
            if own.heading in kept
        }
        return (pd.DataFrame(typed) if frame.columns.is_unique else frame), notes

    as_words = {plain_name(part) for entry in words for part in (entry, *entry.split(","))}
    typed = {}
    for column in table.columns:
        if reading.names_column("ignore", column) or not (column.heading or column.codes.any()):
            continue
        if column.name in typed:
            raise column.error(f"the heading {column.name!r} is repeated. Rename one.")
        is_named = plain_name(column.name) in as_words
        typed[column.name] = (
            _words(column, column.codes == 0, notes) if is_named else _typed(column, notes)
        )
    for entry in set(options.ignore) - reading.used:
        hint = checks.suggest(entry, list(typed))
        raise table.error(f"{options.name('ignore')} names {entry!r}, which it lacks.{hint}")
    return pd.DataFrame(typed, pd.Index(table.row_numbers, name="row")), [*notes, *reading.notes]


def _retyped(cells: Any, column: Column, had_units: bool, notes: list[str]) -> Any:
    """A frame's column, with its spellings joined; or with its type, if units had made it text."""
    if cells.dtype.kind not in "OU":
        return cells
    if had_units:
        return pd.Series(_typed(column, notes), cells.index)
    is_respelt = column.words != column.codes
    if not is_respelt.any():
        return cells
    _note_spelling(column, notes)
    present, first = np.unique(column.codes, return_index=True)
    joined = cells.iloc[first[np.searchsorted(present, column.words)]].set_axis(cells.index)
    is_categorical = isinstance(cells.dtype, pd.CategoricalDtype)
    return joined.cat.remove_categories(cells[is_respelt].unique()) if is_categorical else joined


def _typed(column: Column, notes: list[str]) -> Any:
    """Numbers, truth values or dates if every cell that is given is one, and otherwise words."""
    is_given, values = ~column.is_missing, column.values
    is_number = ~np.isnan(values[is_given])
    # A code such as 007 would lose its zeros, and one of 17 digits its last.
    are_codes = column.cells.matching(r"^(0\d|\d{16,}$)")[column.codes].any()
    if is_number.all() and not are_codes and (is_given.any() or column.levels < 2):
        if (values[is_given] % 1).any() or np.abs(values[is_given]).max(initial=0) > 2**53:
            return values
        return values.astype(np.int64) if is_given.all() else pd.array(values, dtype="Int64")
    if is_given.any() and column.says("^(true|false)$")[is_given].all():
        truths = pd.arrays.BooleanArray(column.says("^true$"), ~is_given)
        return truths.to_numpy(bool) if is_given.all() else truths
    if column.levels > _MOST_CODES and 0.9 * len(is_number) < is_number.sum() < len(is_number):
        row = np.flatnonzero(is_given)[is_number.argmin()]
        message = (
            f"{column.text(row)!r} is not a number like the others. Mend it, or leave it blank."
        )
        raise column.error(message, row)
    line = None if is_number.any() else dates_in(column, None)
    if (
        line
        and line.grain == "day"
        and not line.ambiguous
        and not np.isnat(line.days[is_given]).any()
    ):
        return line.days.astype("M8[s]") + _times_of_day(column)
    return _words(column, column.says(_NO_WORD), notes)


def _note_spelling(column: Column, notes: list[str]) -> None:
    for row in np.flatnonzero(column.words != column.codes)[:1]:
        usual = column.cells.at([column.words[row]])[0]
        notes.append(f"In {column.name!r}, {column.text(row)!r} was read as {usual!r}.")


def _words(column: Column, is_gap: Any, notes: list[str]) -> Any:
    _note_spelling(column, notes)
    present, at = np.unique(column.words, return_inverse=True)
    return np.where(is_gap, np.nan, np.array(column.cells.at(present), dtype=object)[at])


def _times_of_day(column: Column) -> Any:
    present, at = np.unique(column.codes, return_inverse=True)
    seconds = np.zeros(len(present), dtype=np.int64)
    for k, text in enumerate(column.cells.at(present)):
        if clock := re.search(_CLOCK, text):
            hours = int(clock[1]) % 12 + 12 * (clock[4] in "pP") if clock[4] else int(clock[1])
            seconds[k] = 3600 * hours + 60 * int(clock[2]) + int(float(clock[3] or 0))
    return seconds[at].astype("m8[s]")


def dates_of(cells: Any) -> Timeline | None:
    """The dates in a Series or an index, if each row has one. Numbers are dates only as years."""
    is_year = str(cells.name).casefold() == "year"
    if (cells.dtype.kind in "iufb" and not is_year) or not len(cells):
        return None
    column = open_table(pd.DataFrame({"time": cells.array}), ReadOptions()).columns[0]
    if column.cells.dates is not None and not column.codes.all():
        raise InputError("A row has no date. Give it one, or leave it out.")
    line = dates_in(column, None)
    return None if line is None or np.isnat(line.days).any() else line


def with_dates_apart(frame: Any) -> tuple[Any, Days | None]:
    """The dates of a frame's rows are its index, or else a column that is no count."""
    for name, cells in (None, frame.index), *frame.items():
        if line := dates_of(cells):
            if line.ambiguous and not line.is_regular:
                raise InputError(
                    f"The date {line.ambiguous!r} can be read in two orders. Convert the dates "
                    "with pandas.to_datetime, or pass the table through read_counts."
                )
            return frame if cells is frame.index else frame.drop(columns=name), line.days
    return frame, None
