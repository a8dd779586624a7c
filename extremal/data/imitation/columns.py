"""A table's columns as numbers, with what it takes to write them back, and what is left out."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from extremal.couplings.frame_format import OTHER, ColumnFormat, FrameFormat, plain_cells
from extremal.data.formats import format_of
from extremal.data.imitation.holders import FEW
from extremal.data.imitation.keys import IDENTIFIER, is_date_of_birth, people_of, why_left_out
from extremal.data.imitation.words import pooled
from extremal.errors import InputError
from extremal.support import checks
from extremal.support.display import some_names
from extremal_solvers.runtime.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Encoded:
    #: Rows × components, with NaN where a cell is missing.
    values: Floats
    names: list[str]
    format: FrameFormat
    notes: list[str]
    #: The person of each row.
    people: Ints
    #: The names of the columns that the user keeps as they are, and of the keys among those.
    kept: Collection[str]
    kept_keys: Collection[str]

    @property
    def guarded(self) -> dict[int, ColumnFormat]:
        """The columns that the guards apply to, by their components."""
        return {
            column.component: column
            for column in self.format.columns
            if column.component is not None and str(column.label) not in self.kept
        }

    @property
    def holders(self) -> str:
        return _holders(self.people)

    def having(self, quality: str) -> Mask:
        return self.format.having(quality, len(self.names))

    @property
    def is_flag(self) -> Mask:
        return self.format.is_flag(len(self.names))


def encode(frame: Any, keep: Collection[str], categories: Collection[str]) -> Encoded:
    names = [str(label) for label in frame.columns]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{names.count(name)} columns are named {name!r}. Rename all but one.")
    for name in (*keep, *categories):
        checks.choice(name, names, "A column in keep or categories")
    read = {
        name: _read(name, label, cells, is_category=name in categories)
        for name, (label, cells) in zip(names, frame.items(), strict=True)
    }
    reasons = {}
    for name, column in read.items():
        others = [other.numbers for other in read.values() if other is not column]
        why = why_left_out(column.format, column.numbers, others)
        reasons[name] = "" if name in categories and name not in keep else why
    keys = [name for name in names if reasons[name] == IDENTIFIER]
    linking = [own.numbers for own in read.values() if is_date_of_birth(own.format)]
    linking += [*(read[name].numbers for name in keys), *_keys_in(frame.index)]
    people = people_of(linking, len(frame))

    columns, left_out = list[_Column](), list[str]()
    for name, column in read.items():
        guarded = column if name in keep else None if reasons[name] else _pooled(column, people)
        if guarded is None:
            why = reasons[name] or f"no word that {FEW} {_holders(people)} hold"
            left_out.append(f"{name} ({why})")
        else:
            columns.append(guarded)
    notes = _on_columns(left_out, columns, people)
    formats = _with_components(columns)
    if all(column.component is None for column in formats):
        raise InputError(" ".join(["No column that is left has two different values.", *notes]))
    values, components, frame_format = _with_gaps(columns, formats, notes)
    kept_keys = [name for name in keys if name in keep]
    return Encoded(values, components, frame_format, notes, people, keep, kept_keys)


def _keys_in(index: Any) -> Iterator[Floats]:
    """Labels of rows that repeat are most likely people, unless they are times."""
    for level in map(index.get_level_values, range(index.nlevels)):
        if level.dtype.kind != "M" and not isinstance(level, pd.PeriodIndex):
            codes = pd.factorize(level)[0]
            yield np.where(codes < 0, np.nan, codes)


class _Column(NamedTuple):
    format: ColumnFormat
    #: NaN where the cell is missing, or holds a word that the model must not see.
    numbers: Floats
    cells: Any


def _read(name: str, label: Any, cells: Any, *, is_category: bool) -> _Column:
    label = label if isinstance(label, str | int | float) else name
    column = format_of(label, cells, is_category=is_category)
    numbers = column.read(cells)
    for value in numbers[np.isinf(numbers)]:
        raise InputError(f"Column {name} holds {value}. Make that a number, or missing.")
    return _Column(column, numbers, cells)


def _pooled(column: _Column, people: Ints) -> _Column | None:
    if column.format.words is None:
        return column
    found = pooled(column.format, column.numbers, people)
    return found and _Column(*found, column.cells)


def _holders(people: Ints) -> str:
    return "rows" if len(np.unique(people)) == len(people) else "people"


def _on_columns(left_out: list[str], columns: list[_Column], people: Ints) -> list[str]:
    notes = []
    if left_out:
        *others, last = left_out  # Each is named, since the user may miss any.
        listed = f"{', '.join(others)} and {last}" if others else last
        notes.append(f"Left out: {listed}. To imitate one as it is, name it in keep (--keep).")
    if names := [str(column.format.label) for column in columns if column.format.is_guarded]:
        notes.append(
            f"In {some_names(names)}, words that under {FEW} {_holders(people)} hold were pooled: "
            f"text as {OTHER!r}, and codes or levels with the common ones."
        )
    return notes


def _with_components(columns: list[_Column]) -> list[ColumnFormat]:
    """Each column that varies gets a component, and a constant its one value."""
    formats, count = [], 0
    for column, numbers, cells in columns:
        if len(np.unique(numbers[~np.isnan(numbers)])) > 1:
            column, count = replace(column, component=count), count + 1
        elif column.words is None:
            column = replace(column, words=plain_cells(cells.dropna()[:1]))
        formats.append(column)
    return formats


def _with_gaps(
    read: list[_Column], formats: list[ColumnFormat], notes: list[str]
) -> tuple[Floats, list[str], FrameFormat]:
    """Each pattern of gaps becomes a component of 0 and 1, after those of the columns."""
    varying = [k for k, column in enumerate(formats) if column.component is not None]
    values, names = [read[k].numbers for k in varying], [str(formats[k].label) for k in varying]
    gaps, flags = np.array([column.cells.isna().to_numpy() for column in read]), dict[bytes, int]()
    for k in np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1)):
        if gaps[k].tobytes() not in flags:
            flags[gaps[k].tobytes()] = len(values)
            values.append(gaps[k].astype(float))
            names.append(f"{formats[k].label} is missing")
        formats[k] = replace(formats[k], missing_flag=flags[gaps[k].tobytes()])
    if flags:
        notes.append(f"{gaps.sum():,} cells are missing. Sampled frames have gaps in the same way.")
    return (
        np.column_stack(values),
        names,
        FrameFormat(formats, np.atleast_2d(gaps.all(axis=1)), np.ones(1)),
    )


def with_categories_in_order(encoded: Encoded) -> Encoded:
    """Number each column's categories along the direction in which their rows differ most.

    A split of a tree, or a correlation, can then carry most of what the category says.
    """
    values, formats = encoded.values.copy(), list(encoded.format.columns)
    if not encoded.having("is_nominal").any():
        return encoded
    ranks = pd.DataFrame(values).rank(pct=True)
    features = np.nan_to_num(((ranks - ranks.mean()) / ranks.std()).to_numpy())
    for k, column in enumerate(formats):
        if not column.is_nominal or column.words is None or column.component is None:
            continue
        codes = values[:, column.component]
        rows = ~np.isnan(codes)
        others = np.delete(features, column.component, axis=1)[rows]
        if not others.shape[1]:
            continue
        sizes = np.bincount(codes[rows].astype(int))
        means = pd.DataFrame(others).groupby(codes[rows]).mean().to_numpy()
        _, _, axes = np.linalg.svd(means * np.sqrt(sizes)[:, None], full_matrices=False)
        order = np.argsort(means @ axes[0] * np.sign(axes[0].sum() or 1), kind="stable")
        codes[rows] = np.argsort(order)[codes[rows].astype(int)]
        formats[k] = replace(column, words=[column.words[place] for place in order])
    return replace(encoded, values=values, format=replace(encoded.format, columns=formats))
