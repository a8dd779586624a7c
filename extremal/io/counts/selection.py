"""Leave out the rows, components and periods that the user named."""

import re
from dataclasses import replace

import numpy as np

from extremal.errors import InputError
from extremal.io.counts.body import LEVELS
from extremal.io.counts.reading import Counted, Reading, Table, is_same_name
from extremal.io.options import ReadOptions
from extremal.io.tables.cells import is_number
from extremal.io.tables.grid import Grid
from extremal.io.tables.texts import Texts, matches, picked
from extremal.support import checks
from extremal.support.account import LeftOut
from extremal_solvers.arrays import Mask

_LISTS = ("columns", "ignore", "keep")


def with_lists_split(options: ReadOptions, grid: Grid) -> ReadOptions:
    """ "a,b" is two names, unless the table has that one."""

    def split(entry: str) -> list[str]:
        is_whole = "," not in entry or LEVELS in entry or _spelt(grid.texts, entry).any()
        return [entry] if is_whole else [part.strip() for part in entry.split(",") if part.strip()]

    lists = {
        key: tuple(part for entry in getattr(options, key) for part in split(entry))
        for key in _LISTS
    }
    return replace(options, columns=lists["columns"], ignore=lists["ignore"], keep=lists["keep"])


def without_ignored_rows(table: Table, reading: Reading) -> Table:
    """Those named by number, and those that have an ignored name in a cell."""
    grid = table.grid
    kept = np.ones(len(grid), dtype=bool)
    for entry in reading.options.ignore:
        if any(is_same_name(entry, heading) for heading in table.headings):
            continue
        if numbered := re.fullmatch(r"row *(\d{1,9})", entry, re.IGNORECASE):
            named = grid.row_numbers == int(numbered[1])
            if int(numbered[1]) in table.blank_rows:
                reading.used.add(entry)
                table = replace(
                    table, blank_rows=table.blank_rows[table.blank_rows != int(numbered[1])]
                )
        elif is_number(entry):  # A year, which is not to be looked for among the counts.
            named = _spelt(grid.texts, entry)[grid.codes[:, 0]] & (len(entry) >= 4)
        else:
            named = np.asarray(_spelt(grid.texts, entry)[grid.codes].any(axis=1))
        if named.any():
            reading.used.add(entry)
            kept &= ~named
            reading.left_out.append(
                LeftOut(
                    "row",
                    entry,
                    "ignored" if named.sum() == 1 else f"ignored, in {named.sum():,} rows",
                )
            )
    return table.rows(kept)


def selected(counted: Counted, reading: Reading) -> Counted:
    """Components and periods that have names only once they are counted."""
    counts, names, labels = counted.counts, counted.names, counted.labels
    already = set(reading.used)
    asked = [entry for entry in reading.options.columns if entry not in already]
    wanted = [not asked or reading.is_named("columns", name, *name.split(LEVELS)) for name in names]
    kept = []
    for k, name in enumerate(names):
        if reading.is_named("ignore", name) or not (wanted[k] or not any(wanted)):
            reading.left_out.append(
                LeftOut("component", name, "ignored" if wanted[k] else "not asked for")
            )
        else:
            kept.append(k)
    if len(kept) < len(names):
        counts, names = counts[:, kept], [names[k] for k in kept]
    for entry in reading.options.ignore if labels is not None else ():
        if (named := matches(labels, _pattern(entry))).any():
            if entry not in already:
                reading.left_out.append(LeftOut("period", entry, "ignored"))
            reading.used.add(entry)
            counts, labels = counts[~named], picked(labels, np.flatnonzero(~named))
    return counted._replace(counts=counts, names=names, labels=labels)


def refuse_unknown_names(table: Table, names: list[str], reading: Reading) -> None:
    for key in _LISTS:
        for entry in getattr(reading.options, key):
            known = [*table.headings, *names]
            is_needless = key == "keep" and (
                re.fullmatch(r"(row|column) *\d+", entry) or _spelt(table.grid.texts, entry).any()
            )
            if (
                entry not in reading.used
                and not is_needless
                and not any(is_same_name(entry, n) for n in known)
            ):
                hint = checks.suggest(entry, list(filter(None, known)))
                raise InputError(
                    f"{table.grid.source}: {reading.options.name(key)} names {entry!r}, which is "
                    f"no column, component or row of it.{hint}"
                )


def _pattern(entry: str) -> str:
    return "^" + r"\s*".join(rf"\Q{word}\E" for word in entry.replace(r"\E", "").split()) + "$"


def _spelt(texts: Texts, entry: str) -> Mask:
    return texts.matching(_pattern(entry)) & bool(entry.strip())
