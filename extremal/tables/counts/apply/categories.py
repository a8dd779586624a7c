"""Components that are named in cells, as in a long table or a log."""

import difflib
import re

import numpy as np
import pandas as pd

from extremal.tables.counts.apply.records import Roles
from extremal.tables.keys import first_rows, group_ids
from extremal.tables.questions import Question
from extremal.tables.reading import Reading
from extremal.tables.table import LEVELS, Column
from extremal_solvers.runtime.arrays import Ints, Mask

_MOST_COMPARED = 100
_BLANK = "(blank)"
# More rows than this with no category are probably a kind of their own.
_MOST_SLIPS = 4


def uncategorised_rows(roles: Roles, reading: Reading) -> Mask:
    """They are refused, unless they may be dropped or kept. "NA" may be North America."""
    lacking, spell = np.zeros(len(roles.table), dtype=bool), reading.options.spell
    for column in () if reading.is_named("keep", _BLANK) else roles.by:
        blank = column.codes == 0
        if blank.any() and reading.options.missing != "drop":
            raise Question(
                f"{column.place(blank.argmax())}: the {column.name!r} is missing, as in "
                f"{blank.sum():,} of the {len(blank):,} rows. Fill it in, make those a category "
                f"with {spell('keep', _BLANK)}, or leave them out with {spell('missing', 'drop')}.",
                {"keep": [_BLANK]} if blank.sum() > _MOST_SLIPS else {"missing": "drop"},
            )
        lacking |= blank
    if lacking.any():
        reading.notes.append(f"Rows with no category were left out: {lacking.sum():,}.")
    return lacking


def components_of(roles: Roles, reading: Reading, *, by_name: bool) -> tuple[Ints, list[str]]:
    """Each row's group, and a name for each group and column of counts. They may be sorted."""
    columns = [column.name for column in roles.count]
    if not roles.by:
        return np.zeros(len(roles.table), dtype=np.int64), columns or ["events"]
    for column in roles.by:
        _note_spellings(column, reading)
    groups = group_ids([column.words for column in roles.by])
    parts = [column.cells.at(column.words[first_rows(groups)]) for column in roles.by]
    names = [LEVELS.join(part or _BLANK for part in own) for own in zip(*parts, strict=True)]
    if by_name:  # With 2 before 10.
        keys = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), own.casefold()) for own in names]
        order = sorted(range(len(names)), key=keys.__getitem__)
        groups, names = np.argsort(order)[groups], [names[k] for k in order]
    if len(columns) > 1:
        names = [name + LEVELS + column for name in names for column in columns]
    return groups, names


def _note_spellings(column: Column, reading: Reading) -> None:
    """Those that were joined; and a rare name that is close to a common one, and may be a slip."""
    changed = np.flatnonzero(column.words != column.codes)
    for row in changed[:1]:
        others = len(np.unique(column.codes[changed])) - 1
        usual, more = column.cells.at([column.words[row]])[0], f", and others likewise: {others}"
        reading.notes.append(f"{column.text(row)!r} was read as {usual!r}{more * bool(others)}.")
    commonest = pd.Series(column.words).value_counts()[:_MOST_COMPARED]
    rows = dict(zip(column.cells.at(commonest.index), commonest, strict=True))
    for name, times in rows.items():
        common = [other for other in rows if rows[other] >= 5 * times and len(name) > 3]
        words = [other for other in common if re.sub(r"\d", "", other) != re.sub(r"\d", "", name)]
        for close in difflib.get_close_matches(name, words, 1, 0.8):
            reading.notes.append(
                f"{name!r}, in {times:,} row{'s' * int(times > 1)}, was kept apart from {close!r}. "
                "If they are the same, mend its spelling."
            )
