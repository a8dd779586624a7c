"""A column that is a sum or a difference of others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from extremal_solvers.runtime.arrays import Floats, Mask, Values

# Relative to the sizes of the terms. It is far above rounding, and far below a cent in a million.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Sum:
    """The component `target` is `constant` + Σ factor · source, wherever all of them are given."""

    target: int
    sources: Sequence[int]
    factors: Sequence[float]
    constant: float
    #: The sum is rounded to so many, as the table's own are. None if those are not.
    decimals: int | None
    #: The most by which the table misses it, through rounding.
    slack: float

    def of(self, rows: Values) -> Floats:
        total = np.full(len(rows), self.constant)
        for source, factor in zip(self.sources, self.factors, strict=True):
            total = total + factor * rows[:, source]
        return total if self.decimals is None else np.round(total, self.decimals) + 0.0

    def is_broken(self, rows: Values) -> Mask:
        size = np.abs(rows[:, self.sources]) @ np.abs(self.factors) + abs(self.constant)
        misses = np.abs(self.of(rows) - rows[:, self.target])
        return np.asarray(misses > 2 * self.slack + _ROUNDING * size)

    def describe(self, names: Sequence[str]) -> str:
        terms = [(self.constant, "")] * bool(self.constant)
        terms += [(factor, names[k]) for factor, k in zip(self.factors, self.sources, strict=True)]
        parts = []
        for factor, name in sorted(terms, key=lambda term: term[0] < 0):
            size = "" if name and abs(factor) == 1 else f"{abs(factor):.10g}"
            parts += ["−" if factor < 0 else "+", " × ".join(filter(None, [size, name]))]
        return f"{names[self.target]} = {' '.join(parts).removeprefix('+ ')}"
