"""Components that are named in cells, as in a long table or a log."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from extremal.io.counts.body import LEVELS
from extremal.io.counts.columns import Column, first_rows, group_ids
from extremal.io.counts.reading import Reading
from extremal_solvers.arrays import Ints, Mask

_MOST_COMPARED = 100


def without_synonyms(columns: Sequence[Column]) -> list[Column]:
    """Of a code and a name that always go together, the one with the longer cells."""
    kept: list[Column] = []
    for column in sorted(columns, key=lambda c: -len(c.table.grid.texts[c.codes.max()])):
        pairs = (
            group_ids([column.codes, other.codes]).max() + 1
            for other in kept
            if other.levels == column.levels
        )
        if column.levels not in pairs:
            kept.append(column)
    return sorted(kept, key=lambda column: column.index)


def uncategorised(columns: Sequence[Column], rows: Mask, reading: Reading) -> Mask:
    """The rows that lack a category, if the user allows them to be dropped."""
    lacking = np.zeros(len(rows), dtype=bool)
    for column in columns:
        grid = column.table.grid
        # "NA" may be North America, and "None" a category.
        blank = rows & (column.codes == 0)
        if blank.any() and reading.options.missing != "drop":
            raise grid.error(
                int(np.argmax(blank)),
                column.index,
                f"the {column.name!r} is missing. Fill it in, or leave such rows out with "
                f"{reading.options.spell('missing', 'drop')}.",
            )
        lacking |= blank
    if lacking.any():
        reading.notes.append(f"Rows with no category were left out: {lacking.sum():,}.")
    return lacking


def components_of(
    columns: Sequence[Column], rows: Mask, reading: Reading
) -> tuple[Ints, list[str]]:
    """Each row's component, and the components' names in the order of first appearance."""
    texts = columns[0].table.grid.texts
    keys = [_respelt(column, column.codes[rows], reading) for column in columns]
    ids = group_ids(keys)
    parts = [texts.at(key[first_rows(ids)]) for key in keys]
    return ids, [LEVELS.join(names) for names in zip(*parts, strict=True)]


def _respelt(column: Column, codes: Ints, reading: Reading) -> Ints:
    """Cells that differ only in case, spaces or a closing stop take their most common spelling."""
    texts, seen = column.table.grid.texts, np.bincount(codes)
    present = np.argsort(-seen, kind="stable")[: np.count_nonzero(seen)]
    usual, respelt = dict[str, int](), np.arange(len(seen))
    for code, text in zip(present, texts.at(present), strict=True):
        plain = unicodedata.normalize("NFKC", text).casefold().rstrip(".,;:")
        key = " ".join(plain.split()) if len(text) > 2 else text
        respelt[code] = usual.setdefault(key, code)
    if len(changed := present[respelt[present] != present]):
        more = f", and others likewise: {len(changed) - 1}" if len(changed) > 1 else ""
        first = changed[0]
        reading.notes.append(f"{texts[first]!r} was read as {texts[respelt[first]]!r}{more}.")
    _note_lookalike(texts.at(np.array(list(usual.values()))), seen[list(usual.values())], reading)
    return respelt[codes]


def _note_lookalike(names: list[str], rows: Ints, reading: Reading) -> None:
    """A rare name close to a common one may be a slip. The names come commonest first."""
    for name, times in zip(names[:_MOST_COMPARED], rows, strict=False):
        common = [
            other for other, n in zip(names[:_MOST_COMPARED], rows, strict=False) if n >= 5 * times
        ]
        words = [other for other in common if re.sub(r"\d", "", other) != re.sub(r"\d", "", name)]
        for close in difflib.get_close_matches(name, words, 1, 0.8) if len(name) > 3 else ():
            reading.notes.append(
                f"{name!r}, in {times:,} row{'s' * int(times > 1)}, was kept apart from {close!r}. "
                "If they are the same, mend its spelling."
            )
