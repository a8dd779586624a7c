"""The rules and the derived columns that the user states, as functions of a DataFrame."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from extremal.couplings.frame_format import ColumnFormat, FrameFormat, plain_cells
from extremal.errors import InputError
from extremal.support import checks
from extremal.support.display import some_names
from extremal_solvers.runtime.arrays import Floats, Mask

OfTable: TypeAlias = Callable[[Any], Any]

_ROWS_TRIED = 1000
# A derived column may differ from the table's own by rounding. This is in standard deviations.
_ROUNDING = 0.05


def with_derived_columns(frame: Any, derived: Mapping[Any, OfTable]) -> tuple[Any, list[str]]:
    """Each is computed afresh, and may use those before it."""
    checks.instance(derived, Mapping, 'derived as a dict, such as {"total": lambda t: t.a + t.b}')
    frame, notes = frame.copy() if derived else frame, []
    for label, function in derived.items():
        cells = _called(function, frame, f"The function for {label!r}")
        if label in frame and (count := np.count_nonzero(_differ(frame[label], cells))):
            notes.append(
                f"In {count:,} rows, {label} is not what its function gives. The function is used."
            )
        frame[label] = cells
    return frame, notes


def _differ(ours: Any, theirs: Any) -> Mask:
    if ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf":
        first, second = (own.to_numpy(float, na_value=np.nan) for own in (ours, theirs))
        tolerance = _ROUNDING * (ours.std() if ours.count() > 1 else 0)
        return np.asarray(~np.isclose(first, second, rtol=0, atol=tolerance, equal_nan=True))
    return np.asarray(ours.astype(str).ne(theirs.astype(str)) & (ours.notna() | theirs.notna()))


def _called(function: OfTable, frame: Any, what: str) -> Any:
    if not callable(function):
        raise InputError(
            f"{what} must be a function, such as lambda t: t.a <= t.b, not {function!r}."
        )
    try:
        found = function(frame.copy(deep=False))
    except Exception as error:
        raise InputError(
            f"{what} fails with {type(error).__name__}: {error}. It is given a DataFrame with the "
            f"columns {some_names(list(map(str, frame.columns)) or ['none'])}."
        ) from error
    if np.shape(found) != (len(frame),):
        raise InputError(
            f"{what} must give a value for each of the {len(frame):,} rows, but gives the shape "
            f"{np.shape(found)}."
        )
    return (
        found.set_axis(frame.index)
        if isinstance(found, pd.Series)
        else pd.Series(found, frame.index)
    )


def _truths(rule: OfTable, frame: Any, what: str) -> Mask:
    found = _called(rule, frame, what)
    if pd.api.types.infer_dtype(found, skipna=True) not in ("boolean", "empty"):
        raise InputError(f"{what} must give True or False for each row, but gives {found.dtype}.")
    return np.asarray(found.to_numpy(bool, na_value=False))


def _columns_used(function: OfTable, frame: Any, what: str) -> list[Any]:
    """Those without which it fails or answers differently, on real rows and on scrambled ones."""
    real, rng = frame.iloc[:_ROWS_TRIED].reset_index(drop=True), np.random.default_rng(0)
    scrambled = {
        label: cells.sample(frac=1, random_state=rng).array for label, cells in real.items()
    }
    trial = pd.concat([real, pd.DataFrame(scrambled)], ignore_index=True)
    answer, used = _called(function, trial, what), list(frame.columns)
    for label in frame.columns:
        others = [own for own in used if own != label]
        try:
            if _called(function, trial[others], what).equals(answer):
                used = others
        except InputError:
            continue
    return used


@dataclass(frozen=True)
class _Stated:
    function: OfTable
    what: str
    columns: Sequence[ColumnFormat]
    #: Of a derived column.
    result: ColumnFormat | None = None
    #: Of a rule: the labels of the columns in whose gaps it does not apply.
    excused: Sequence[Any] = ()

    def frame(self, rows: Floats) -> tuple[Any, Mask]:
        """And the rows that cannot be written, since they hold a word that the guards took out."""
        written, is_unknown = {}, np.zeros(len(rows), dtype=bool)
        for column in self.columns:
            numbers = np.zeros(len(rows)) if column.component is None else rows[:, column.component]
            gaps = np.zeros(len(rows), dtype=bool)
            if column.missing_flag is not None:
                gaps = rows[:, column.missing_flag] == 1
            is_unknown |= np.isnan(numbers) & ~gaps
            written[column.label] = column.write(np.nan_to_num(numbers), gaps)
        return pd.DataFrame(written, range(len(rows))), is_unknown


@dataclass(frozen=True)
class Rules:
    derived: Sequence[_Stated]
    rules: Sequence[_Stated]
    notes: Sequence[str]

    @classmethod
    def of(
        cls,
        rules: Sequence[OfTable],
        derived: Mapping[Any, OfTable],
        frame: Any,
        frame_format: FrameFormat,
    ) -> "Rules":
        """`frame` is the real table, with its derived columns."""
        formats = {str(column.label): column for column in frame_format.columns}

        def columns_of(function: OfTable, table: Any, what: str) -> list[ColumnFormat]:
            names = list(map(str, _columns_used(function, table, what)))
            for name in set(names) - set(formats):
                raise InputError(f"{what} uses {name}, which is left out. Name that in keep.")
            return [formats[name] for name in names]

        results, stated, notes = [], [], []
        for k, (label, function) in enumerate(derived.items()):
            what, earlier = f"The function for {label!r}", frame.drop(columns=list(derived)[k:])
            columns = columns_of(function, earlier, what)
            results.append(_Stated(function, what, columns, formats[str(label)]))
        for k, rule in enumerate([rules] if callable(rules) else rules):
            what = f"Rule {k + 1}"
            holds, columns = _truths(rule, frame, what), columns_of(rule, frame, what)
            gaps = {own.label: frame[own.label].isna().to_numpy() for own in columns}
            # A comparison with a gap is false, and yet the rule was not meant to forbid gaps.
            excused = [label for label, own in gaps.items() if own.any() and not holds[own].any()]
            is_broken = ~holds & ~np.any([gaps[label] for label in excused], axis=0)
            if is_broken.mean() > 0.5:
                raise InputError(
                    f"{what} is broken by {is_broken.sum():,} of the {len(frame):,} real rows. A "
                    "rule gives True for the rows that are allowed."
                )
            if is_broken.any():
                notes.append(f"{what} is broken by {is_broken.sum():,} real rows.")
            if excused:
                where = some_names(list(map(str, excused)))
                notes.append(
                    f"{what} does not apply where {where} is missing. To have no gaps there, drop "
                    "those rows first."
                )
            stated.append(_Stated(rule, what, columns, excused=excused))
        return cls(results, stated, notes)

    def components(self, *, derived_only: bool = False) -> set[int]:
        """Those that the functions read or give, with their flags."""
        columns = [own.result for own in self.derived if own.result]
        if not derived_only:
            columns += [column for own in (*self.derived, *self.rules) for column in own.columns]
        places = [j for column in columns for j in (column.component, column.missing_flag)]
        return {j for j in places if j is not None}

    def apply(self, rows: Floats, own_flags: Mask) -> Mask:
        """Fill in the derived columns, and their `own_flags`. Return the rows that are allowed."""
        is_allowed = np.ones(len(rows), dtype=bool)
        for stated in self.derived:
            frame, is_unknown = stated.frame(rows)
            cells = _called(stated.function, frame, stated.what)
            is_allowed &= _put(cells, stated.result, rows, own_flags) & ~is_unknown
        for stated in self.rules:
            frame, is_unknown = stated.frame(rows)
            is_excused = frame[list(stated.excused)].isna().any(axis=1).to_numpy()
            is_allowed &= _truths(stated.function, frame, stated.what) | is_excused | is_unknown
        return is_allowed


def _put(cells: Any, column: Any, rows: Floats, own_flags: Mask) -> Mask:
    """Write a derived column into the rows. Return those in which the model can hold it."""
    gaps = cells.isna().to_numpy()
    if column.words is None:
        numbers = column.read(cells)
        is_held = np.isfinite(numbers)
    else:
        numbers = pd.Index(column.words, dtype=object).get_indexer(plain_cells(cells))
        is_held = numbers >= 0
    if column.component is not None:
        rows[:, column.component] = np.where(is_held, numbers, np.nan)
    if column.missing_flag is None:
        return np.asarray(is_held)
    if own_flags[column.missing_flag]:
        rows[:, column.missing_flag] = gaps
    return np.asarray((is_held | gaps) & (gaps == rows[:, column.missing_flag]))
