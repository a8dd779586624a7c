"""A weighted total as a state of a recursion: on which grid, and where its values can be merged."""

import math
from collections.abc import Sequence

import numpy as np

from extremal.programmes.functions import Function
from extremal_solvers.runtime.arrays import EPSILON, Floats, Ints

# A total is not merged anywhere unless its functions can be tried at every step of its grid.
_MOST_STEPS = 2_000_000
# On a grid of so many steps, a total is as exact as a sum of floats.
_FINEST = 2**50
# Enough to see on which part of its range the functions are not lines.
_SURVEY = 4096


class Total:
    """Each variable adds one of its `amounts`, which is `terms` steps of a grid above its least.

    With a number of `cells`, the amounts are rounded so that the total has about that many states.
    A state then stands for a short stretch of totals, and a function that is monotone lies between
    its values at the two ends.
    """

    def __init__(
        self, functions: Sequence[Function], amounts: Sequence[Floats], cells: int | None
    ) -> None:
        self._functions = functions
        self._least = math.fsum(own.min() for own in amounts)
        self._excesses = [own - own.min() for own in amounts]
        self._span = math.fsum(own.max() for own in self._excesses)
        denominator = functions[0].denominator
        exact_step = (self._span or 1) / _FINEST
        if denominator:
            wholes = np.rint(np.concatenate(self._excesses) * denominator).astype(np.int64)
            exact_step = max(np.gcd.reduce(wholes), 1) / denominator
        self._use_grid(exact_step, is_rounded=False)
        if cells is not None and self.high > cells:
            self._use_grid(self._span / _SURVEY, is_rounded=True)
            self._use_grid(self.step * max(self.high, 1) / cells, is_rounded=True)

    def _use_grid(self, step: float, *, is_rounded: bool) -> None:
        self.step, self.is_rounded = step, is_rounded
        self.terms = [np.rint(own / step).astype(np.int64) for own in self._excesses]
        self.greatest = int(sum(own.max() for own in self.terms))
        errors = [own - step * terms for own, terms in zip(self._excesses, self.terms, strict=True)]
        margin = 4 * len(errors) * EPSILON * (abs(self._least) + self._span)
        self._ends = sum(map(np.min, errors)) - margin, sum(map(np.max, errors)) + margin

        #: Every function is a line up to `low`, and from `high` on, with these slopes.
        self.low, self.high = 0, self.greatest
        count = len(self._functions) * (1 + is_rounded)
        self.low_slopes = self.high_slopes = np.zeros(count)
        #: Whether `values` is known to enclose the functions.
        self.encloses = not is_rounded
        if self.greatest > _MOST_STEPS:
            return
        values = self.values(np.arange(self.greatest + 1), is_checked=False)
        lengths, self.high_slopes = np.transpose([_last_line(own) for own in values.T])
        self.high = self.greatest + 1 - int(lengths.min())
        lengths, falls = np.transpose([_last_line(own[::-1]) for own in values.T])
        self.low, self.low_slopes = min(int(lengths.min()) - 1, self.high), -falls
        if is_rounded and np.isfinite(values).all():
            rises = np.diff(values, axis=0)
            self.encloses = bool(((rises >= 0).all(axis=0) | (rises <= 0).all(axis=0)).all())

    def values(self, states: Ints, *, is_checked: bool = True) -> Floats:
        """States × functions. If the total is rounded: their least values, then their greatest."""

        def at(totals: Floats) -> Floats:
            own = [f.of if is_checked else f.unchecked for f in self._functions]
            return np.column_stack([f(totals) for f in own])

        totals = self._least + self.step * states
        if not self.is_rounded:
            return at(self._functions[0].exact(totals))
        # Beyond its range a function may not be defined, and a line there lets more be merged.
        ends = [totals + end for end in self._ends]
        with np.errstate(invalid="ignore"):
            first, second = (
                at(np.clip(own, self._least, self._least + self._span)) for own in ends
            )
        return np.hstack([np.minimum(first, second), np.maximum(first, second)])


def _last_line(values: Floats) -> tuple[int, float]:
    """How many of the last values lie on a line, but for rounding; and its slope."""
    if np.isinf(values[-1]):
        return _run(np.isinf(values)), 0.0
    values = values[len(values) - max(_run(np.isfinite(values)), 1) :]
    if len(values) == 1:
        return 1, 0.0
    rounding = 16 * EPSILON * np.maximum(np.abs(values), abs(values[-1]))
    length = 2 + _run(np.abs(np.diff(values, 2)) <= rounding[:-2])
    run = values[-length:]
    if np.abs(run - np.linspace(run[0], run[-1], length)).max() > 4 * rounding[-length:].max():
        return 1, 0.0
    return length, float(run[-1] - run[0]) / (length - 1)


def _run(holds: np.ndarray) -> int:
    """The number of true entries at the end."""
    return int(np.argmin(np.append(holds[::-1], False)))
