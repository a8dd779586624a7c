"""How a model's numbers are written as the table that it imitates, and how that is read."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.support import checks
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, Values

#: The word that stands for all the rare ones.
OTHER = "other"


@dataclass(frozen=True)
class ColumnFormat:
    label: str | int | float
    #: As pandas spells it.
    dtype: str
    #: Its place among the model's components. None for a constant.
    component: int | None
    #: What the numbers 0, 1, … stand for. None if they are the values, or else seconds.
    words: list[Any] | None = None
    #: Whether the words have no order.
    is_nominal: bool = False
    #: Of a pandas categorical: all its categories, in its own order.
    categories: list[Any] | None = None
    #: The component that is 1 where this column is missing, if that depends on the row.
    missing_flag: int | None = None
    #: Whether it holds dates as text, such as 2021-03-31.
    is_written_date: bool = False
    #: Whether rare values were replaced, so that the real table holds some that the model lacks.
    is_guarded: bool = False
    #: The chance of the word "other", whatever the rest of the row, if that is too rare to model.
    other_share: float = 0.0

    @property
    def is_single(self) -> bool:
        """Whether it holds floats of single precision, whose 0.1 is not Python's."""
        return self.dtype.lower() in ("float32", "float[pyarrow]")

    @property
    def holds_dates(self) -> bool:
        return self.is_written_date or self.dtype.startswith("datetime")

    def write(self, numbers: Values, gaps: Mask) -> Any:
        import pandas as pd

        if self.words is not None:
            cells = pd.Series(np.array(self.words or [None], dtype=object)[numbers.astype(int)])
        elif self.holds_dates:
            cells = pd.Series(np.round(numbers * 1e6).astype("M8[us]")).dt.tz_localize("UTC")
            cells = cells if "," in self.dtype else cells.dt.tz_localize(None)
            cells = cells.dt.strftime("%Y-%m-%d") if self.is_written_date else cells
        elif self.dtype.startswith("timedelta"):
            cells = pd.Series(pd.to_timedelta(np.round(numbers * 1e6), unit="us"))
        else:
            cells = pd.Series(numbers)
        cells = cells.mask(gaps) if gaps.any() else cells
        if self.categories is not None:
            return cells.astype(pd.CategoricalDtype(self.categories, self.dtype == "ordered"))
        # pandas 2 would write a gap in its "str" as the word "nan".
        return cells.astype(self.dtype).mask(gaps) if gaps.any() else cells.astype(self.dtype)

    def read(self, cells: Any, *, pools: bool = False, unknown: int | None = None) -> Floats:
        """The numbers for a pandas Series, with NaN where it is missing.

        With `pools`, a guarded column takes an unknown word for "other", or else for a gap. With
        `unknown`, any such word becomes that number.
        """
        import pandas as pd

        gaps = cells.isna().to_numpy()
        if self.words is not None:
            known = pd.Index(self.words, dtype=object)
            numbers = known.get_indexer(plain_cells(cells)).astype(float)
            if unknown is not None:
                return np.asarray(np.where(gaps, np.nan, np.where(numbers < 0, unknown, numbers)))
            if pools and self.is_guarded:
                others = [k for k, word in enumerate(self.words) if str(word).casefold() == OTHER]
                numbers[numbers < 0] = others[0] if others else np.nan
            for cell in cells[(numbers < 0) & ~gaps]:
                hint = checks.suggest(cell, list(map(str, self.words)))
                hint += " Words that few rows held were pooled." * self.is_guarded
                raise InputError(f"The model has never seen {cell!r} in {self.label}.{hint}")
            return np.asarray(np.where(gaps, np.nan, numbers))
        try:
            if self.holds_dates:
                cells = pd.to_datetime(cells)
                zone = getattr(pd.api.types.pandas_dtype(self.dtype), "tz", "UTC")
                cells = cells if cells.dt.tz else cells.dt.tz_localize(zone)
                # In seconds, so that dates beyond the reach of nanoseconds stay in bounds.
                cells = (cells - pd.Timestamp(0, tz="UTC").as_unit("s")).dt.total_seconds()
            elif self.dtype.startswith("timedelta"):
                cells = pd.to_timedelta(cells).dt.total_seconds()
            elif self.is_single:
                cells = cells.astype("float32")
            return np.asarray(cells.to_numpy(dtype=float, na_value=np.nan))
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.label} holds {self.dtype}, but {error}.") from None


def plain_cells(cells: Any) -> list[Any]:
    """As a model file can hold them: text, numbers, or True and False."""
    values = cells.astype(object).tolist()
    values = [cell.item() if isinstance(cell, np.generic) else cell for cell in values]
    return [cell if isinstance(cell, str | int | float) else str(cell) for cell in values]


@dataclass(frozen=True)
class FrameFormat:
    columns: list[ColumnFormat]
    #: Patterns × columns: the cells that are missing together, whatever the rest of the row holds.
    patterns: Mask
    pattern_weights: Floats

    def state(self) -> dict[str, Any]:
        return {**vars(self), "columns": list(map(asdict, self.columns))}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "FrameFormat":
        columns = [ColumnFormat(**fields) for fields in state["columns"]]
        patterns = np.asarray(state["patterns"], dtype=bool).reshape(-1, len(columns))
        weights = checks.probabilities(state["pattern_weights"], len(patterns), "The weights")
        return cls(columns, patterns, weights)

    @property
    def spread(self) -> set[int]:
        """The components whose rare numbers were replaced."""
        guarded = [own for own in self.columns if own.is_guarded and own.words is None]
        return {own.component for own in guarded if own.component is not None}

    def having(self, quality: str, size: int) -> Mask:
        """Of `size` components, those whose columns have this attribute set."""
        places = [own.component for own in self.columns if getattr(own, quality)]
        return np.isin(np.arange(size), [k for k in places if k is not None])

    def is_flag(self, size: int) -> Mask:
        """Of `size` components, those that say where a column is missing."""
        flags = [own.missing_flag for own in self.columns if own.missing_flag is not None]
        return np.isin(np.arange(size), flags)

    def flags(self, size: int) -> Ints:
        """For each of `size` components, the one that says where it is missing; or −1."""
        flags = np.full(size, -1)
        for column in self.columns:
            if column.component is not None and column.missing_flag is not None:
                flags[column.component] = column.missing_flag
        return flags

    def with_gaps(self, rows: Values) -> Floats:
        """NaN where a flag is set. The components are the last axis."""
        flags = self.flags(rows.shape[-1])
        if (flags < 0).all():
            return np.asarray(rows, dtype=float)
        return np.where((flags >= 0) & (rows[..., flags] == 1), np.nan, rows)

    def write(self, rows: Values, given: Mapping[str, Any], rng: np.random.Generator) -> Any:
        """A DataFrame. A column that was `given` is not changed by chance."""
        import pandas as pd

        gaps = self.patterns[rng.choice(len(self.patterns), len(rows), p=self.pattern_weights)]
        written = {}
        for column, own in zip(self.columns, gaps.T, strict=True):
            is_given = str(column.label) in given
            own = own & (not is_given or column.component is None)
            if column.missing_flag is not None:
                own = rows[:, column.missing_flag] == 1
            numbers = np.zeros(len(rows)) if column.component is None else rows[:, column.component]
            cells = column.write(numbers, own)
            if is_given and column.is_guarded and column.words is not None:
                cells = _with_the_given_words(cells, given[str(column.label)], column.words)
            elif column.other_share:
                cells = cells.mask(~own & (rng.random(len(rows)) < column.other_share), OTHER)
            written[column.label] = cells
        return pd.DataFrame(written)

    def read(self, frame: Any, size: int, unknown: int | None = None) -> Floats:
        """Rows × the model's `size` components. A word that it lacks is pooled, or is `unknown`."""
        by_name = {str(label): label for label in frame.columns}
        rows = np.empty((len(frame), size))
        for column in self.columns:
            if column.component is None and column.missing_flag is None:
                continue
            if str(column.label) not in by_name:
                raise InputError(f"The data has no column {column.label!r}, which the model has.")
            cells = frame[by_name[str(column.label)]]
            if column.component is not None:
                rows[:, column.component] = column.read(cells, pools=True, unknown=unknown)
            if column.missing_flag is not None:
                rows[:, column.missing_flag] = cells.isna()
        return rows


def _with_the_given_words(cells: Any, given: Any, known: list[Any]) -> Any:
    """The user's own words come back as they were, though the model has pooled them."""
    import pandas as pd

    if isinstance(given, tuple):
        return cells
    words = pd.Series(np.broadcast_to(np.asarray(given, dtype=object), len(cells)))
    is_pooled = words.notna() & ~words.isin(known)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.cat.add_categories(
            pd.Index(words[is_pooled]).difference(cells.cat.categories)
        )
    return cells.mask(is_pooled, words).astype(cells.dtype)
