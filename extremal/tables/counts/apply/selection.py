"""Leave out the components and periods that the user named. They have names only once counted."""

import re

import numpy as np

from extremal.support import checks
from extremal.support.account import LeftOut
from extremal.tables.cells import matches, spelt_like
from extremal.tables.counts.apply.adding import Counted
from extremal.tables.options import SELECTIONS
from extremal.tables.reading import Reading
from extremal.tables.table import LEVELS, Table
from extremal.tables.words import plain_name


def selected(counted: Counted, reading: Reading) -> Counted:
    already = set(reading.used)
    is_wanted = np.array(
        [reading.is_named("columns", own, *own.split(LEVELS)) for own in counted.names]
    )
    uses = [reading.use_of(own) if reading.is_named("ignore", own) else "" for own in counted.names]
    why = np.where(is_wanted | (not is_wanted.any()), uses, "not asked for")
    for name, use in zip(counted.names, why, strict=True):
        reading.left_out += [LeftOut("component", name, str(use))] * bool(use)
    for use in sorted(set(why) - {""}):
        counted, why = counted.without(str(use), components=why == use), why[why != use]
    for entry in reading.options.ignore if counted.labels is not None else ():
        if entry.startswith("row ") and entry in already:
            continue
        if (named := matches(counted.labels, spelt_like(entry))).any():
            reading.left_out += [LeftOut("period", entry, "ignored")] * (entry not in already)
            reading.used.add(entry)
            counted = counted.without(reading.use_of(entry), periods=named)
    return counted


def refuse_unknown_names(table: Table, names: list[str], reading: Reading) -> None:
    known = list(filter(None, [*(column.heading for column in table.columns), *names]))
    plain = set(map(plain_name, known))
    for key in SELECTIONS:
        for entry in getattr(reading.options, key):
            if entry in reading.used or plain_name(entry) in plain:
                continue
            # What is data anyway need not be kept.
            if key == "keep" and (
                re.fullmatch(r"(row|column) *\d+", entry) or _holds(table, entry)
            ):
                continue
            raise table.error(
                f"{reading.options.name(key)} names {entry!r}, which is no column, component or "
                f"row of it.{checks.suggest(entry, known)}"
            )


def _holds(table: Table, text: str) -> bool:
    return any(cells.matching(spelt_like(text)).any() for cells in set(table.cells))
