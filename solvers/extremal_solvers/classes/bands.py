"""Marginals cut into n bands of equal mass, and the choice of n."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from extremal_solvers.arrays import Floats
from extremal_solvers.semidefinite import is_positive_definite

# Fewer classes thin the tail of a total.
_LEAST_CLASSES = 2000
_CLASSES_PER_COMPONENT = 4
_MOST_ENTRIES = 4_000_000
_LARGEST_DENOMINATOR = 1_000_000


class Steps(NamedTuple):
    """A standardised quantile function: it is `scores[k]` from `levels[k]` to `levels[k + 1]`."""

    levels: Floats
    scores: Floats

    def integral(self, to: Floats) -> Floats:
        """From level 0 to each of these levels."""
        totals = np.append(0, np.cumsum(np.diff(self.levels) * self.scores))
        integrals: Floats = np.interp(to, self.levels, totals)
        return integrals


def band_means(marginals: Sequence[Steps], classes: int) -> Floats:
    """The mean score of each marginal in each band, J × n."""
    edges = np.arange(classes + 1) / classes
    return np.array([np.diff(steps.integral(edges)) * classes for steps in marginals])


def class_counts(marginals: Sequence[Steps]) -> Iterator[int]:
    """Numbers of classes to try, from few to as many as are affordable.

    The data behind empirical marginals is one solution, and often lies on the boundary. Classes can
    be sure to reach it only if their number is a multiple of the number of observations.
    """
    observations = _common_denominator(marginals)
    wanted = max(_LEAST_CLASSES, _CLASSES_PER_COMPONENT * len(marginals))
    while True:
        # Failing that, a multiple of 60 suits halves, thirds, quarters and fifths.
        units = math.lcm(observations, 60), observations, 60
        limits = wanted // 4, wanted, math.inf
        unit = next(unit for unit, limit in zip(units, limits, strict=True) if unit <= limit)
        classes = unit * math.ceil(wanted / unit)
        yield classes
        wanted = 4 * classes
        if wanted * len(marginals) > _MOST_ENTRIES:
            return


def can_hold(bands: Floats, target: Floats, tol: float) -> bool:
    """False if the variance lost inside the bands is plainly more than the target can spare."""
    upper = bands @ bands.T / bands.shape[1]
    lower = bands @ np.ascontiguousarray(bands[:, ::-1]).T / bands.shape[1]
    if np.triu((target > upper + tol) | (target < lower - tol), 1).any():
        return False
    moments = target.copy()
    np.fill_diagonal(moments, np.diag(upper) + len(target) * tol)
    return bool(np.isnan(moments).any()) or is_positive_definite(moments)


def _common_denominator(marginals: Sequence[Steps]) -> int:
    """That of the probabilities of those marginals that have a modest one."""
    common = 1
    for steps in marginals:
        own = common
        while own <= _LARGEST_DENOMINATOR and len(steps.scores) <= _LARGEST_DENOMINATOR:
            counts = steps.levels * own
            odd = steps.levels[np.abs(counts - np.round(counts)) > 1e-15 * own]
            if not len(odd):
                common = own
                break
            denominator = Fraction(odd[0]).limit_denominator(_LARGEST_DENOMINATOR).denominator
            if own % denominator == 0:
                break
            own = math.lcm(own, denominator)
    return common
