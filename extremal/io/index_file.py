"""A price index: a table of years and values."""

from pathlib import Path

from extremal.errors import InputError
from extremal.io.options import ReadOptions
from extremal.io.plain_table import read_plain_table


def read_index(path: Path, encoding: str | None) -> dict[int, float]:
    frame, _ = read_plain_table(path, ReadOptions(encoding=encoding))
    is_numeric = frame.shape[1] == 2 and all(kind.kind in "iuf" for kind in frame.dtypes)
    if not is_numeric or frame.isna().any(axis=None):
        raise InputError(
            f"{path} must have two full columns of numbers, the year and the price index, but has "
            f"{', '.join(map(str, frame.columns))}. Leave out the rest."
        )
    years, values = frame.to_numpy(float).T
    if (years % 1).any() or len(set(years)) < len(years):
        raise InputError(f"{path}: its first column must hold each year once. Put the years first.")
    return dict(zip(years.astype(int).tolist(), values.tolist(), strict=True))
