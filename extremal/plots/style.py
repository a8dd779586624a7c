"""What the plots share."""

from collections.abc import Sequence
from typing import Any

from extremal import checks
from extremal.display import printable
from extremal.errors import InputError

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#c9ced6"
_LONGEST_LABEL = 18


def axes(ax: Any) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(name: str) -> str:
    """A name that fits, and that Matplotlib will not read as mathematics or as hidden."""
    name = printable(name).replace("\n", " ")
    if len(name) > _LONGEST_LABEL:
        name = f"{name[: _LONGEST_LABEL - 7]}…{name[-6:]}"
    return " " * name.startswith("_") + name.replace("$", r"\$")


def pair_of(pair: Sequence[int | str], names: tuple[str, ...]) -> tuple[int, int]:
    if len(pair) != 2:
        raise InputError(f"A pair is two components, by name or position, not {pair!r}.")
    return checks.position(pair[0], names), checks.position(pair[1], names)
