"""The distinct cells of some columns. Each is examined once, however often it occurs.

A cell's *code* is its position among them, and 0 is the blank.
"""

import datetime
import numbers as number_types
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from extremal.support.calendar import Days
from extremal.tables import numbers, words
from extremal_solvers.runtime.arrays import Floats, Ints, Mask

_INVISIBLE = "\ufeff\u200b" + "".join(filter(str.isspace, map(chr, range(0x3001))))
# Our own output puts an apostrophe before what a spreadsheet would take for a formula.
_GUARD = r"^'(\s*[-=+@])"
# Most numbers are written so, and need no closer look. Three decimals could be thousands.
_PLAIN = r"^-?\d{1,15}(\.(\d\d?|\d{4,}))?$"
# Percentages, brackets and long minus signs are rare, and are read one at a time.
_UNUSUAL = r"^[-+(−–‐‑\x{200e}\x{200f}]*[\d.,][\d.,'’eE+\pZ-]*%?\)?[\x{200e}\x{200f}]*$"


def matches(texts: Any, pattern: str) -> Mask:
    found = pc.match_substring_regex(texts, pattern, ignore_case=True)
    return np.array(found.to_numpy(zero_copy_only=False), dtype=bool)


def spelt_like(name: str) -> str:
    """A pattern for the name, with any spaces between its words. No cell is spelt like a blank."""
    parts = name.replace(r"\E", "").split()
    return "^" + r"\s*".join(rf"\Q{part}\E" for part in parts) + "$" if parts else r"\b\B"


class Labels(Sequence[str]):
    """Strings that stay in their Arrow array until they are asked for, as there may be millions."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, at: Any) -> Any:
        return self._array[at].to_pylist() if isinstance(at, slice) else self._array[at].as_py()

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._array.to_pylist()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(self[:]) if len(self) < 1000 else f"[{self[0]!r}, …, {self[-1]!r}]"


class Cells:
    """Texts. `known` has the value of each that came as a number, and NaN for the others."""

    #: If the cells came as dates or periods: the first day of each, and what they name.
    dates: tuple[Days, str] | None = None

    def __init__(self, texts: Any, known: Floats | None = None, delimiter: str = ",") -> None:
        self.texts, self._known, self._delimiter = texts, known, delimiter
        self._matching: dict[str, Mask] = {}

    def __len__(self) -> int:
        return len(self.texts)

    def at(self, codes: Any) -> list[str]:
        return list(self.texts.take(np.asarray(codes, dtype=np.int64)).to_pylist())

    def matching(self, pattern: str) -> Mask:
        if pattern not in self._matching:
            self._matching[pattern] = matches(self.texts, pattern)
        return self._matching[pattern]

    def says(self, pattern: str) -> Mask:
        """The same for a pattern that no plain number has, which spares trying those."""
        if pattern not in self._matching:
            self._matching[pattern] = found = np.zeros(len(self), dtype=bool)
            found[~self._is_plain] = matches(self._others, pattern)
        return self._matching[pattern]

    @cached_property
    def is_missing(self) -> Mask:
        return self.says(words.MISSING) & ~self.says(words.FAULT)

    @cached_property
    def is_number(self) -> Mask:
        """Sums of money are not."""
        return np.asarray(~np.isnan(self._readings).all(axis=0) & ~self.says(words.CURRENCY))

    @cached_property
    def is_money(self) -> Mask:
        return np.asarray(~np.isnan(self._readings).all(axis=0) & self.says(words.CURRENCY))

    @cached_property
    def is_ambiguous(self) -> Mask:
        """Such as 1,175, which is another number with each decimal mark."""
        point, comma = self._readings
        return np.asarray((point < comma) | (point > comma))

    @cached_property
    def is_count(self) -> Mask:
        is_whole = (self.values >= 0) & (self.values <= 2**53) & (self.values % 1 == 0)
        return np.asarray(is_whole & self.is_number & ~self.says("%"))

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that some cell uses beyond doubt."""
        point, comma = ~np.isnan(self._readings)
        uses = {".": point & ~comma, ",": comma & ~point}
        return {mark for mark, used in uses.items() if used.any()}

    @cached_property
    def values(self) -> Floats:
        """NaN where there is no number, or no way to settle which."""
        point, comma = self._readings
        settled = np.full(len(self), np.nan)
        if len(self.decimal_marks) == 1:
            settled = point if "." in self.decimal_marks else comma
        elif not self.decimal_marks:
            # No count is 1.175, and nothing else here has decimals.
            is_grouped = (point > comma) | (self._delimiter not in ", ")
            if (np.fmin(point, comma)[self.is_ambiguous & is_grouped] % 1).any():
                settled = np.fmax(point, comma)
            settled = np.where(is_grouped, settled, point)
        values = np.where(self.is_ambiguous, settled, np.fmax(point, comma))
        return np.where(np.isfinite(values), values, np.nan)

    @cached_property
    def _is_plain(self) -> Mask:
        return matches(self.texts, _PLAIN)

    @cached_property
    def _others(self) -> Any:
        return self.texts.filter(~self._is_plain)

    @cached_property
    def _readings(self) -> Floats:
        """The value of each with a decimal point, and with a decimal comma."""
        values = np.full((2, len(self)), np.nan)
        values[:, self._is_plain] = self.texts.filter(self._is_plain).cast(pa.float64())
        values[1, self._is_plain & self.matching(r"\.")] = np.nan
        others = np.flatnonzero(~self._is_plain)
        bare = pc.replace_substring_regex(self._others, f"(?i){words.CURRENCY}", r"\1\2")
        for row, (mark, pattern) in zip(values, numbers.PATTERNS.items(), strict=True):
            fits = matches(bare, f"^(?:{pattern})$")
            digits = pc.replace_substring_regex(bare.filter(fits), rf"^\+|[^\deE+\-{mark}]", "")
            row[others[fits]] = pc.replace_substring(digits, ",", ".").cast(pa.float64())
        for k in np.flatnonzero(np.isnan(values[:, others]).all(axis=0) & matches(bare, _UNUSUAL)):
            found = numbers.readings(bare[int(k)].as_py())
            values[:, others[k]] = found.get(".", np.nan), found.get(",", np.nan)
        return (
            values if self._known is None else np.where(np.isnan(self._known), values, self._known)
        )


class Numbers(Cells):
    """Those of a column that has a numeric type. They get texts only for labels and messages."""

    def __init__(self, distinct: Any) -> None:
        self._distinct, self._matching = distinct, {}
        self._readings = np.tile(np.append(np.nan, np.asarray(distinct, dtype=float)), (2, 1))
        self._delimiter, self.is_missing = ",", np.isnan(self._readings[0])

    def __len__(self) -> int:
        return len(self.is_missing)

    @cached_property
    def texts(self) -> Any:
        return pa.concat_arrays(
            [pa.array([""]), pa.array(np.asarray(self._distinct)).cast(pa.string())]
        )

    def says(self, pattern: str) -> Mask:
        return np.zeros(len(self), dtype=bool)


def typed_cells(column: Any) -> tuple[Cells, Ints] | None:
    """A Series of numbers, truth values, dates or periods, and its codes; None for any other."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        plain = column.cat.categories.array.take(column.cat.codes.to_numpy(), allow_fill=True)
        return typed_cells(pd.Series(plain))
    is_period = isinstance(column.dtype, pd.PeriodDtype)
    if column.dtype.kind not in "iufbM" and not is_period:
        return None
    codes, distinct = pd.factorize(column)
    codes = (codes + 1).astype(np.min_scalar_type(len(distinct)))
    if column.dtype.kind in "iufb":
        return Numbers(distinct.astype(int) if column.dtype.kind == "b" else distinct), codes
    if is_period:
        texts, grain = distinct.astype(str), _GRAINS.get(distinct.freqstr[:2].strip("-"), "day")
        distinct = distinct.asfreq("D", "start").asi8.astype("M8[D]")
    else:
        distinct, grain = _local_times(distinct), "day"
        texts = np.char.replace(np.datetime_as_string(distinct, "s"), "T00:00:00", "")
    cells = Cells(pa.array(["", *map(str, texts)], pa.string()))
    cells.dates = np.append(np.datetime64("NaT"), distinct.astype("M8[D]")), grain
    return cells, codes


_GRAINS = {"Y": "year", "A": "year", "Q": "quarter", "M": "month", "W": "week"}


def _local_times(moments: Any) -> Days:
    """As the clocks showed them. Arrow, unlike pandas, holds any year."""
    array = pa.array(moments)
    is_zoned = pa.types.is_timestamp(array.type) and array.type.tz is not None
    return np.asarray((pc.local_timestamp(array) if is_zoned else array).to_numpy(False), "M8[s]")


def pooled(blocks: Iterable[Any], delimiter: str = ",") -> tuple[Cells, list[Ints]]:
    """One `Cells` for some arrays of any objects, and their codes in the same shapes."""
    texts, known, local = [pa.array([""])], [np.full(1, np.nan)], []
    for block in blocks:
        codes, distinct = pd.factorize(block.ravel("F"))
        values = np.full(len(distinct), np.nan)
        if pd.api.types.infer_dtype(distinct) != "string":
            values = np.array([x if _is_number(x) else np.nan for x in distinct], dtype=float)
            distinct = list(map(as_text, distinct))
        texts.append(pa.concat_arrays([pa.array(distinct, pa.string()), texts[0]]))
        known.append(np.append(values, np.nan))
        local.append(
            codes.astype(np.min_scalar_type(-len(distinct) - 1)).reshape(block.shape, order="F")
        )

    merged = _tidy(pa.concat_arrays(texts)).dictionary_encode()
    pa.default_memory_pool().release_unused()
    numbers = merged.indices.to_numpy().astype(np.min_scalar_type(len(merged.dictionary)))
    given, values = np.concatenate(known), np.full(len(merged.dictionary), np.nan)
    values[numbers[~np.isnan(given)]] = given[~np.isnan(given)]
    parts = np.split(numbers, np.cumsum(list(map(len, texts))))[1:-1]
    codes = [part[own] for part, own in zip(parts, local, strict=True)]
    return Cells(merged.dictionary, values, delimiter), codes


def joined(columns: Sequence[tuple[Cells, Ints]]) -> tuple[Cells, Ints]:
    """One `Cells` for some columns, and their codes in it: columns × rows."""
    sources = list(dict.fromkeys(cells for cells, _ in columns))
    if len(sources) == 1:
        return sources[0], np.array([codes for _, codes in columns])
    objects = {
        own: np.where(
            own.is_number & ~np.isnan(own.values),
            own.values,
            np.array(own.texts.to_pylist(), dtype=object),
        )
        for own in sources
    }
    pool, codes = pooled(objects[cells][own] for cells, own in columns)
    return pool, np.array(codes)


def as_text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.hex()
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell).removesuffix(".0") if _is_number(cell) else str(cell)


def _is_number(cell: Any) -> bool:
    is_real = isinstance(cell, number_types.Number) and not isinstance(cell, complex)
    return is_real and not isinstance(cell, bool)


def _tidy(texts: Any) -> Any:
    texts = pc.utf8_trim(texts, _INVISIBLE)
    if pc.any(pc.starts_with(texts, "'")).as_py():
        texts = pc.replace_substring_regex(texts, _GUARD, r"\1")
    if pc.all(pc.string_is_ascii(texts)).as_py():
        return texts
    # An accent that is typed as a letter and a mark, as macOS does, becomes one letter.
    return pa.array([unicodedata.normalize("NFC", text) for text in texts.to_pylist()])
