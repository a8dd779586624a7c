"""A user's rows of values, read in the order of a model's components."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from extremal.couplings.frame_format import FrameFormat
from extremal.errors import InputError
from extremal.support import checks
from extremal.tables.frames import is_frame, to_pandas
from extremal.tables.labels import are_positions, order_by_name
from extremal_solvers.runtime.arrays import Floats, Ints, Values


def read_rows(rows: Any, names: Sequence[str], written: FrameFormat | None) -> Floats:
    """n × J finite numbers. A frame is aligned by name, and may have further columns."""
    if is_frame(rows):
        rows = _from_frame(to_pandas(rows), names, written)
    values = checks.float_array(rows, "The rows")
    if values.ndim != 2 or values.shape[1] != len(names):
        raise InputError(
            f"The rows must be n × {len(names)}, with a column for each component, not of shape "
            f"{values.shape}. Write a single row as [row]."
        )
    for row, j in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(
            f"Row {row} has {values[row, j]} for {names[j]}, and a probability needs a finite "
            "value of every component. Leave that row out."
        )
    return values


def distinct_rows(rows: Values) -> tuple[Values, Ints]:
    """Each row once, and which of those each given row is. Comparing bytes is quickest."""
    packed = np.ascontiguousarray(rows)
    keys = packed.view(f"V{packed.itemsize * packed.shape[1]}").ravel()
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    return rows[firsts], which


def _from_frame(frame: Any, names: Sequence[str], written: FrameFormat | None) -> Any:
    labels = list(map(str, frame.columns))
    is_unlabelled = are_positions(labels) and not set(labels) & set(names)
    if written is not None and not is_unlabelled:
        return written.read(frame, len(names))
    own = frame.iloc[:, order_by_name(labels, names, "The table of rows")]
    for name, cells in own.items():
        if cells.dtype.kind not in "iufb":
            raise InputError(f"Column {name} holds {cells.dtype}, but the model has numbers there.")
    return own.to_numpy(dtype=float, na_value=np.nan)
