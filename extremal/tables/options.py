"""What a user can say about a table, and how a message tells them to say it."""

import json
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeAlias

import numpy as np

from extremal.errors import InputError
from extremal.support import checks
from extremal.support.calendar import PERIODS

MISSING = ("error", "drop", "pairwise", "zero")
LAYOUTS = ("wide", "transposed", "long", "log")
#: The order of a date's parts, in one cell or over several columns. Labels are no dates at all.
DATE_ORDERS = ("dmy", "mdy", "ymd", "ym", "my", "yq", "qy", "labels")
#: Which amounts are the losses, and what becomes of rows that repeat others.
SIGNS, REPEATS = ("positive", "negative"), ("drop", "keep")
ROLES = ("time", "by", "amount", "count", "exposure")
#: The options that name columns. None leaves one to be proposed, and () says that there are none.
COLUMN_OPTIONS = (*ROLES, "fill_down")
#: The options that may also name rows, components or periods.
SELECTIONS = ("columns", "ignore", "keep")

Names: TypeAlias = tuple[str, ...]


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_counts`, which are also flags and keys of a run file."""

    #: A rectangle of the sheet, such as B5:M40.
    cells: str | None = None
    layout: str | None = None
    #: The numbers of the header's rows.
    header: tuple[int, ...] | None = None
    time: Names | None = None
    by: Names | None = None
    amount: Names | None = None
    count: Names | None = None
    exposure: Names | None = None
    cumulative: bool | None = None
    fill_down: Names | None = None
    columns: Names = ()
    ignore: Names = ()
    keep: Names = ()
    period: str | None = None
    dates: str | None = None
    sign: str | None = None
    repeats: str | None = None
    encoding: str | None = None
    missing: str = "error"
    #: Whether advice should name flags, or else keywords as in Python and a run file.
    as_flags: bool = False
    #: The words of the command that is reading, without these options. Empty in a script.
    command: Names = ()

    def __post_init__(self) -> None:
        choices = {"layout": LAYOUTS, "period": PERIODS, "dates": DATE_ORDERS, "missing": MISSING}
        choices |= {"sign": SIGNS, "repeats": REPEATS}
        for key, allowed in choices.items():
            if (value := getattr(self, key)) is not None:
                checks.choice(value, allowed, self.name(key))
        if self.cumulative not in (None, True, False):
            raise InputError(f"cumulative must be True or False, not {self.cumulative!r}.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"{self.name('encoding')} is {self.encoding!r}, which is no text encoding. "
                    "Use a name such as utf-8, cp1250 or shift_jis."
                ) from None

    def updated(self, given: Mapping[str, Any]) -> "ReadOptions":
        """With options as a user writes them: one name or a list, and False for none."""
        changes = dict(given)
        for key, value in given.items():
            if key in SELECTIONS:
                changes[key] = as_names(value)
            elif key == "header" and value is not None:
                changes[key] = _row_numbers(value, self.name(key))
            elif key in COLUMN_OPTIONS and value is True:
                raise InputError(f"{key} takes the name of a column, or False for none; not True.")
            elif key in COLUMN_OPTIONS and value is not None:
                changes[key] = () if value is False else as_names(value)
        return replace(self, **changes)

    def answered(self, answer: Mapping[str, Any]) -> "ReadOptions":
        """The same, but `ignore` and `keep` are added to."""
        added = {
            key: (*getattr(self, key), *as_names(answer[key]))
            for key in ("ignore", "keep")
            if key in answer
        }
        return self.updated({**answer, **added})

    def given(self) -> dict[str, Any]:
        """The options that are set, as a user would write them."""
        written = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in ("as_flags", "command") or value == field.default:
                continue
            if field.name in SELECTIONS:
                value = list(value)
            elif isinstance(value, tuple):
                value = list(value) if len(value) > 1 else value[0] if value else False
            written[field.name] = value
        return written

    def written(self, answer: Mapping[str, Any]) -> dict[str, Any]:
        """An answer in the same form, in which a list of one column is just its name."""
        return ReadOptions().updated(answer).given()

    def name(self, key: str) -> str:
        return "--" + key.replace("_", "-") if self.as_flags else key

    def spell(self, key: str, *values: str) -> str:
        """An option with its values, ready to be pasted."""
        is_list = key in SELECTIONS or len(values) > 1
        return self.spell_all({key: list(values) if is_list else values[0]})

    def spell_all(self, given: Mapping[str, Any]) -> str:
        if self.as_flags:
            return as_flags(given)
        # Python and TOML write everything alike, but for True and False.
        written = {key: json.dumps(value, ensure_ascii=False) for key, value in given.items()}
        if not self.command:
            written |= {key: str(value) for key, value in given.items() if isinstance(value, bool)}
        return ", ".join(f"{key}={value}" for key, value in written.items())

    def check_no_counts_options(self) -> None:
        """For marginals and a matrix, which have neither a layout nor periods."""
        for key in self.given():
            if key not in ("ignore", "cells", "encoding", "missing"):
                raise InputError(
                    f"{self.name(key)} describes observed counts, not marginals or a matrix. "
                    f"Leave it out, or give the counts as {self.name('data')}."
                )


def as_flags(given: Mapping[str, Any]) -> str:
    """Options for a shell. Where no flag says "none", that is what the command proposes anyway."""
    words: list[str] = []
    for key, value in given.items():
        flag = "--" + key.replace("_", "-")
        if value is True:
            words.append(flag)
        elif value is not False:
            names = as_names(value)
            # A list with commas is split again, unless a name could have them itself.
            if not any("," in name or "/" in name for name in names):
                names = (",".join(names),)
            words += [word for name in names for word in (flag, name)]
        elif key == "header":
            words += [flag, "0"]
        elif key in ("by", "amount", "cumulative"):
            words.append(f"--no-{key}")
    return for_shell(words)


def for_shell(words: Iterable[str]) -> str:
    """Double quotes keep an apostrophe readable, where nothing in the word would be expanded."""
    return " ".join(
        f'"{word}"' if "'" in word and not set(word) & set('"$`!\\') else shlex.quote(word)
        for word in words
    )


def as_names(given: Any) -> Names:
    """A list of names, or a single one. A year may be a number."""
    if given is None:
        return ()
    is_list = np.iterable(given) and not isinstance(given, str)
    return tuple(map(str, given)) if is_list else (str(given),)


def _row_numbers(given: Any, option: str) -> tuple[int, ...]:
    """False or 0 is no row."""
    parts = (",".join(as_names(given)) if given is not False else "").split(",")
    if not all(part.strip().isdecimal() for part in parts if part):
        raise InputError(
            f"{option} is {given!r}. Give the number of the row that holds the headings, counted "
            "from 1, or 0 if there is none."
        )
    return tuple(sorted({int(part) for part in parts if part} - {0}))
