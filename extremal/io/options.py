"""What a user can say about a table, and how a message tells them to say it."""

import json
import shlex
from dataclasses import dataclass
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.marginals.fitting import MISSING
from extremal.support import checks

LAYOUTS = ("wide", "transposed", "long", "log")
PERIODS = ("day", "week", "month", "quarter", "year")
DATE_ORDERS = ("dmy", "mdy", "ymd")
_LISTS = ("columns", "ignore", "keep")


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_counts`, which are also flags and keys of a run file."""

    layout: str | None = None
    columns: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    period: str | None = None
    dates: str | None = None
    encoding: str | None = None
    missing: str = "error"
    #: Whether advice should name flags, or else keywords as in Python and a run file.
    as_flags: bool = False

    def __post_init__(self) -> None:
        choices = {"layout": LAYOUTS, "period": PERIODS, "dates": DATE_ORDERS, "missing": MISSING}
        for key, allowed in choices.items():
            if (value := getattr(self, key)) is not None:
                checks.choice(value, allowed, self.name(key))
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"{self.name('encoding')} is {self.encoding!r}, which is no text encoding. "
                    "Use a name such as utf-8, cp1250 or shift_jis."
                ) from None

    def name(self, key: str) -> str:
        return f"--{key}" if self.as_flags else key

    def spell(self, key: str, *values: str) -> str:
        """An option with its values, ready to be pasted."""
        if self.as_flags:
            return " ".join(f"--{key} {shlex.quote(value)}" for value in values)
        return f"{key}={json.dumps(values if key in _LISTS else values[0], ensure_ascii=False)}"

    def check_no_counts_options(self) -> None:
        """For marginals and a matrix, which have neither a layout nor periods."""
        for key in ("layout", "columns", "keep", "period", "dates"):
            if getattr(self, key):
                raise InputError(
                    f"{self.name(key)} describes observed counts, not marginals or a matrix. "
                    f"Leave it out, or give the counts as {self.name('data')}."
                )


def as_names(given: Any) -> tuple[str, ...]:
    """A list of names, or a single one. A year may be a number."""
    if given is None:
        return ()
    return (
        tuple(map(str, given))
        if np.iterable(given) and not isinstance(given, str)
        else (str(given),)
    )
