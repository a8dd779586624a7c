"""Match what a user wrote to the names of components."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from extremal.errors import InputError
from extremal.support import checks
from extremal.support.display import some_names

T = TypeVar("T")


def keyword(text: str) -> str:
    """A header or label with case, spaces and punctuation taken out."""
    return "".join(filter(str.isalnum, text.casefold()))


def by_component(entries: Mapping[str, T], names: Sequence[str], where: str) -> list[T | None]:
    """Each component's own entry, or else the one called `default`, or else None."""
    found: dict[str, T] = {}
    for key, entry in entries.items():
        same = [name for name in (*names, "default") if keyword(name) == keyword(key)]
        name = same[0] if len(same) == 1 else key
        if name not in (*names, "default") or name in found:
            free = [other for other in (*names, "default") if other not in found]
            hint = checks.suggest(key, free) or f" The components are {some_names(names)}."
            raise InputError(
                f"{where}.{key}: no component that is still unassigned has this name.{hint}"
            )
        found[name] = entry
    return [found.get(name, found.get("default")) for name in names]
