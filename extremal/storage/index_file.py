"""A price index: a table of years and values."""

from pathlib import Path

from extremal.errors import InputError
from extremal.support.display import some_names
from extremal.tables.dates import FIRST_YEAR, LAST_YEAR
from extremal.tables.options import ReadOptions
from extremal.tables.typed import typed_table


def read_index(path: Path, encoding: str | None) -> dict[int, float]:
    """Columns of words, and empty ones, are passed over."""
    frame, _ = typed_table(path, ReadOptions(encoding=encoding))
    numbers = frame.select_dtypes("number").dropna(axis=1, how="all").astype(float)
    if numbers.shape[1] != 2 or numbers.isna().any(axis=None):
        raise InputError(
            f"{path} must have two full columns of numbers, the year and the price index, but has "
            f"{some_names(list(map(str, numbers.columns)) or ['none'])}. Mend that."
        )
    first, second = numbers.to_numpy().T
    for years, values in (first, second), (second, first):
        are_years = not (years % 1).any() and FIRST_YEAR <= years.min() <= years.max() <= LAST_YEAR
        if are_years and len(set(years)) == len(years):
            return dict(zip(years.astype(int).tolist(), values.tolist(), strict=True))
    raise InputError(f"{path}: neither column holds each year once. Give one row for each year.")
