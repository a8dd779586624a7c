"""How a column of a real table is to be written as numbers."""

from typing import Any

import pandas as pd

from extremal.couplings.frame_format import ColumnFormat, plain_cells


def format_of(label: Any, cells: Any, *, is_category: bool) -> ColumnFormat:
    dtype = str(cells.dtype)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        every = plain_cells(cells.cat.categories)
        seen = plain_cells(cells.cat.remove_unused_categories().cat.categories)
        is_nominal = not cells.cat.ordered and len(seen) > 2
        return ColumnFormat(
            label, "ordered" if cells.cat.ordered else dtype, None, seen, is_nominal, every
        )
    held = pd.api.types.infer_dtype(cells, skipna=True)
    if not is_category and held in ("date", "datetime"):
        return ColumnFormat(label, str(pd.to_datetime(cells).dtype), None)
    if not is_category and held == "string" and _are_written_dates(cells.dropna()):
        return ColumnFormat(label, dtype, None, is_written_date=True)
    # Beyond 2⁵³, whole numbers are codes, and floats would not tell them apart.
    is_category |= (
        held == "integer"
        and cells.notna().any()
        and max(map(abs, plain_cells(cells.dropna()))) > 2**53
    )
    if not is_category and cells.dtype.kind in "iufmM":
        return ColumnFormat(label, dtype, None)
    if not is_category and held in ("integer", "floating", "mixed-integer-float", "decimal"):
        return ColumnFormat(label, "Int64" if held == "integer" else "float64", None)
    words = sorted(set(plain_cells(cells.dropna())), key=lambda word: (isinstance(word, str), word))
    return ColumnFormat(label, dtype, None, words, is_nominal=len(words) > 2)


def _are_written_dates(cells: Any) -> bool:
    is_shaped = len(cells) > 0 and cells.str.fullmatch(r"\d{4}-\d\d-\d\d").all()
    return bool(
        is_shaped and pd.to_datetime(cells, format="%Y-%m-%d", errors="coerce").notna().all()
    )
