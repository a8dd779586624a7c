"""Any table in memory as a pandas DataFrame."""

import json
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.support import checks


def is_frame(data: Any) -> bool:
    """Whether it has named columns: a pandas or Polars frame, or an Arrow table."""
    return hasattr(data, "columns") or (
        hasattr(data, "schema") and hasattr(data, "__arrow_c_stream__")
    )


def to_pandas(data: Any, what: str = "The table") -> Any:
    """From pandas, Polars, Arrow, a dict of columns or an array."""
    import pandas as pd

    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series | dict):
        return pd.DataFrame(data)
    if hasattr(data, "__arrow_c_stream__"):
        import pyarrow as pa

        return _from_arrow(pa.table(data))
    rows = checks.float_array(data, what)
    if rows.ndim != 2:
        raise InputError(f"A table has rows and columns, but this has the shape {rows.shape}.")
    is_whole = np.isfinite(rows).all() and not (rows % 1).any()
    names = [f"X{j + 1}" for j in range(rows.shape[1])]
    return pd.DataFrame(rows.astype(np.int64) if is_whole else rows, columns=names)


def _from_arrow(table: Any) -> Any:
    """Whole numbers and truth values stay so where some are missing."""
    import pandas as pd
    import pyarrow as pa

    # Polars hands over views of strings and unsigned codes, which pandas does not always take.
    for k, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type) and pa.types.is_string_view(field.type.value_type):
            plain = pa.dictionary(pa.int32(), pa.string(), field.type.ordered)
            table = table.set_column(k, field.name, table[k].cast(plain))
    # pandas writes the type of an Arrow dictionary in words that it cannot read back.
    if described := table.schema.pandas_metadata:
        for column in described["columns"]:
            if column["numpy_type"].startswith("dictionary<"):
                column["numpy_type"] = "object"
        table = table.replace_schema_metadata({"pandas": json.dumps(described)})
    frame = table.to_pandas(date_as_object=False)
    for field in table.schema:
        is_whole, is_truth = pa.types.is_integer(field.type), pa.types.is_boolean(field.type)
        if (is_whole or is_truth) and field.name in frame and table[field.name].null_count:
            dtype = "boolean" if is_truth else str(field.type).title().replace("Uint", "UInt")
            frame[field.name] = pd.array(table[field.name].to_pylist(), dtype=dtype)
    return frame
