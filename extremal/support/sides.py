"""Intervals of quantile levels, which keep their digits at both ends of (0, 1)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from extremal.support.log_space import log_difference
from extremal_solvers.runtime.arrays import Floats

# Levels this close are one level rounded in two ways. It allows for some 40 roundings in a cdf.
_TIE = 1e-14


@dataclass(frozen=True)
class Sides:
    """The interval of levels that each value x owns. A row of them is a box in the unit cube.

    All five arrays have one shape, and hold logarithms.
    """

    #: P(X = x), the interval's length.
    mass: Floats
    #: P(X < x) and P(X ≤ x), the distances of its ends from 0.
    below: Floats
    at_most: Floats
    #: P(X > x) and P(X ≥ x), their distances from 1.
    above: Floats
    at_least: Floats

    def __getitem__(self, index: Any) -> "Sides":
        return Sides(*(logs[index] for logs in vars(self).values()))

    @classmethod
    def side_by_side(cls, columns: list["Sides"]) -> "Sides":
        fields = zip(*(vars(column).values() for column in columns), strict=True)
        return cls(*map(np.column_stack, fields))

    def reflected(self) -> "Sides":
        """The intervals of 1 − U."""
        return Sides(self.mass, self.above, self.at_least, self.below, self.at_most)

    def normal_scores(self) -> tuple[Floats, Floats]:
        """Φ⁻¹ of the lower and of the upper ends, each taken from its nearer tail."""
        return _score(self.below, self.at_least), _score(self.at_most, self.above)


def _score(from_zero: Floats, from_one: Floats) -> Floats:
    depth = scipy.special.ndtri_exp(np.minimum(from_zero, from_one))
    return np.asarray(np.where(from_zero <= from_one, depth, -depth))


def log_length(start: Floats, end: Floats) -> Floats:
    """Of the interval between two log levels; −inf if it is empty, or only a speck of rounding."""
    with np.errstate(invalid="ignore"):
        is_real = end - start > _TIE * np.maximum(1, -end)
    return np.where(is_real, log_difference(end, start), -np.inf)


def log_overlap(first: Sides, second: Sides) -> Floats:
    """The length that two intervals share, measured from the nearer end of (0, 1)."""
    low_end = np.minimum(first.at_most, second.at_most)
    high_end = np.minimum(first.at_least, second.at_least)
    from_zero = log_length(np.maximum(first.below, second.below), low_end)
    from_one = log_length(np.maximum(first.above, second.above), high_end)
    return np.where(low_end <= high_end, from_zero, from_one)
