"""Tables whose cells have types: a DataFrame, or a Parquet file."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from extremal.errors import InputError
from extremal.io.tables.grid import Grid, GridBuilder, check_size

_LEVELS = " / "


def read_parquet(data: bytes, source: str) -> Grid:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.py_buffer(data))
        check_size(source, file.metadata.num_rows, file.metadata.num_columns)
        names = file.schema_arrow.names
        stored = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        # pandas puts its index last.
        order = sorted(names, key=lambda name: name not in stored)
        builder = GridBuilder(source)
        builder.add_rows([0], [[_heading(name, stored) for name in order]])
        done = 1
        for batch in file.iter_batches(2**20 // len(order) + 1, use_threads=False):
            rows = slice(done, done := done + len(batch))
            for column, name in enumerate(order):
                cells = batch[name] if stored else batch[column]
                builder.add_column(rows, column, _as_text(cells))
    except (pa.ArrowException, OSError, KeyError, ZeroDivisionError) as error:
        raise InputError(f"{source} is not a readable Parquet file ({error}).") from None
    return builder.build(headed=True)


def _heading(name: str, index: Sequence[object]) -> str:
    if name in index and name.startswith("__index_level_"):
        return "index"
    # pandas writes a heading of several levels as a tuple.
    return _LEVELS.join(name[2:-2].split("', '")) if name[:2] + name[-2:] == "('')" else name


def read_frame(frame: Any) -> Grid:
    """Its header is row 1, as in the CSV file that it would make."""
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame("count" if frame.name is None else frame.name)
    source, index = "The DataFrame", frame.index
    check_size(source, *frame.shape)
    columns = [(_joined(name), frame.iloc[:, k]) for k, name in enumerate(frame.columns)]
    if index.name is not None or not isinstance(index, pd.RangeIndex):
        levels = [(name, index.get_level_values(k)) for k, name in enumerate(index.names)]
        columns[:0] = [("index" if name is None else str(name), level) for name, level in levels]
    builder = GridBuilder(source)
    builder.add_rows([0], [[heading for heading, _ in columns]])
    for column, (_, values) in enumerate(columns if len(frame) else ()):
        builder.add_column(slice(1, len(frame) + 1), column, _as_text(_as_arrow(values)))
    return builder.build(headed=True)


def _joined(name: object) -> str:
    levels = name if isinstance(name, tuple) else (name,)
    return _LEVELS.join(filter(None, (str(level).removesuffix(" 00:00:00") for level in levels)))


def _as_arrow(values: Any) -> Any:
    try:
        array = pa.array(values)
        if not isinstance(array.type, pa.BaseExtensionType):
            return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    except (pa.ArrowException, TypeError, OverflowError):
        pass  # Text among numbers, say.
    gaps = values.isna()
    return pa.array(["" if gap else str(value) for value, gap in zip(values, gaps, strict=True)])


def _as_text(array: Any) -> Any:
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if isinstance(array.type, pa.BaseExtensionType):  # Such as a pandas period.
        array = pa.array(array.to_pandas().astype(str))
    if pa.types.is_nested(array.type) or pa.types.is_null(array.type):
        array = pa.array(["" if cell is None else str(cell) for cell in array.to_pylist()])
    if pa.types.is_boolean(array.type):
        array = array.cast(pa.uint8())
    cells = array.dictionary_encode(null_encoding="encode")
    texts = cells.dictionary.cast(pa.string())
    if pa.types.is_floating(array.type) or pa.types.is_decimal(array.type):
        # A fourth decimal keeps 1.234 from being taken for grouped thousands.
        texts = pc.replace_substring_regex(texts, r"\.\d{3}$", r"\00")
    elif pa.types.is_timestamp(array.type):
        texts = pc.replace_substring_regex(texts, r" 00:00:00(\.0*)?(Z|[-+]\d{4})?$", "")
    if texts.null_count:
        texts = texts.fill_null("")
    return pa.DictionaryArray.from_arrays(cells.indices, texts, safe=False)
