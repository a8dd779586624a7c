"""Tables whose columns have types: a pandas or Polars frame, an Arrow table, or a Parquet file."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from extremal.errors import InputError
from extremal.tables.cells import as_text, pooled, typed_cells
from extremal.tables.frames import is_frame, to_pandas
from extremal.tables.table import LEVELS, Table, check_size


def read_parquet(data: bytes, source: str) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.py_buffer(data))
        check_size(source, file.metadata.num_rows, file.metadata.num_columns)
        frame = to_pandas(file.read(use_threads=False))
    except (pa.ArrowException, OSError, KeyError) as error:
        raise InputError(f"{source} is not a readable Parquet file ({error}).") from None
    return read_frame(frame, source)


def read_frame(data: Any, source: str) -> Table:
    """Its header is row 1, as in the CSV file that it would make."""
    if isinstance(data, pd.Series):
        data = data.to_frame("count" if data.name is None else data.name)
    if not is_frame(data):
        raise InputError(
            f"Expected a path, a pandas or Polars DataFrame or an Arrow table, not "
            f"{type(data).__name__}. An array of counts can go straight to fit."
        )
    frame = to_pandas(data)
    check_size(source, *frame.shape)
    index, levels = frame.index, []
    if index.name is not None or not index.equals(pd.RangeIndex(len(index))):
        levels = [pd.Series(index.get_level_values(k)) for k in range(index.nlevels)]
    names = ["index" if name is None else name for name in index.names[: len(levels)]]
    columns = [*levels, *(column for _, column in frame.items())]

    typed = list(map(typed_cells, columns))
    untyped = [k for k, own in enumerate(typed) if own is None]
    cells, codes = pooled(_as_objects(columns[k]) for k in untyped)
    found = {k: own for k, own in enumerate(typed) if own} | {
        k: (cells, own) for k, own in zip(untyped, codes, strict=True)
    }
    return Table(
        source,
        [found[k][0] for k in range(len(columns))],
        [found[k][1] for k in range(len(columns))],
        np.arange(2, len(frame) + 2, dtype=np.int32),
        np.arange(1, len(columns) + 1),
        _headings([*names, *frame.columns]),
        frame,
        len(levels),
    )


def _as_objects(column: Any) -> Any:
    cells = column.to_numpy(dtype=object)
    # Lists and the like cannot be compared, and are never more than a description.
    is_plain = column.dtype != object or all(map(pd.api.types.is_hashable, cells))
    return cells if is_plain else np.array(list(map(str, cells)), dtype=object)


def _headings(labels: list[Any]) -> list[str]:
    parts = [label if isinstance(label, tuple) else (label,) for label in labels]
    joined = [LEVELS.join(filter(None, map(as_text, own))) for own in parts]
    cells, (codes,) = pooled([np.array(joined, dtype=object)])
    return cells.at(codes)
