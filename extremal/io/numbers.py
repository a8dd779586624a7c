"""Numbers as people type them: decimal commas, grouped thousands, percentages, a long minus."""

import re
from collections.abc import Iterable

_TIDY = str.maketrans("−–‐‑", "----", "\u200e\u200f")
_EXPONENT = r"(?:[eE][-+]?\d{1,4})?"
_GROUPS = " \u00a0\u202f\u2009'’"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_GROUPS}]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark with which it is a number."""
    text = text.translate(_TIDY)
    if text.startswith("(") and text.endswith(")"):  # An accountant's minus.
        text = "-" + text[1:-1]
    percent = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    values = {}
    for mark, pattern in _PATTERNS.items():
        if pattern.fullmatch(text):
            plain = re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", ".").lower()
            digits, _, exponent = plain.partition("e")
            # Shifting the exponent gives 14% the very same float as 0.14.
            values[mark] = float(f"{digits}e{int(exponent or 0) - 2 * percent}")
    return values


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell uses beyond doubt."""
    marked = {cell for cell in cells if "." in cell or "," in cell}
    return {mark for values in map(readings, marked) if len(values) == 1 for mark in values}
