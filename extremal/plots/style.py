"""What the plots share."""

from collections.abc import Sequence, Sized
from typing import Any

from extremal.errors import InputError
from extremal.support import checks
from extremal.support.display import printable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, RED, GREY = "#0072b2", "#e69f00", "#d55e00", "#c9ced6"
_LONGEST_LABEL = 18


def axes(ax: Any) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def labels(names: Sequence[str]) -> list[str]:
    """Names that fit, stay distinct, and that Matplotlib will not read as mathematics or hide."""
    whole = [printable(name).replace("\n", " ") for name in names]
    short = whole
    if max(map(len, whole), default=0) > _LONGEST_LABEL:
        # Words that all of them start or end with tell nothing apart.
        words = [name.split(" ") for name in whole]
        for end in -1, 0:
            while len(words) > 1 and min(map(len, words)) > 2 and len({w[end] for w in words}) == 1:
                words = [w[1:] if end == 0 else w[:-1] for w in words]
        short = [_shorten(" ".join(w)) for w in words]
        if len(set(short)) < len(set(whole)):
            short = [f"{k + 1}: {name}" for k, name in enumerate(short)]
    return [" " * name.startswith("_") + name.replace("$", r"\$") for name in short]


def _shorten(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 7]}…{name[-6:]}"


def pair_of(pair: Sequence[int | str], names: tuple[str, ...]) -> tuple[int, int]:
    if not isinstance(pair, Sized) or len(pair) != 2:
        raise InputError(f"A pair is two components, such as (0, 1), not {pair!r}.")
    return checks.position(pair[0], names), checks.position(pair[1], names)
