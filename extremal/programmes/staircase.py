"""The mean of a function under any extreme measure, and a bound on it that is easy to price.

A structure s has a sign for each component: +1 if it rises with U, and −1 if it falls.
"""

from typing import NamedTuple

import numpy as np

from extremal.ejd.closed_form import extreme_measure
from extremal.marginals.components import Components
from extremal.programmes.functions import Function
from extremal_solvers.masters.columns import Mixture
from extremal_solvers.numerics.products import quadratic_forms, second_moments
from extremal_solvers.runtime.arrays import Floats, Ints, Values, blocks
from extremal_solvers.runtime.clock import Clock

# A heuristic search sees a staircase of at most this many steps, without its far tails.
_ROUGH_STEPS = 64
_ROUGH_TAIL = 1e-7
# Counts are formed half a megabyte at a time, to stay in the cache.
_COUNTS_PER_BLOCK = 2**16
# A tangent's slope is chosen from this many points. Any slope is valid, so more gain little.
_TANGENT_POINTS = 32


class Majorant(NamedTuple):
    """Under every structure s,  sign × the function's mean ≤ constant + sᵀ matrix s."""

    sign: float
    constant: float
    matrix: Floats

    def means(self, points: Ints) -> Floats:
        """What it puts in the place of the function's means."""
        return self.sign * (self.constant + quadratic_forms(points, self.matrix))


class Staircase(NamedTuple):
    """Every component's quantile at U and at 1 − U, for each stretch of U on which none changes."""

    rising: Values
    falling: Values
    chances: Floats

    @classmethod
    def of(cls, components: Components) -> "Staircase":
        both = extreme_measure(components.marginals * 2, np.repeat([0, 1], len(components)))
        rising, falling = np.split(both.support, 2, axis=1)
        return cls(rising, falling, both.probabilities)

    def coarse(self) -> "Staircase":
        """Runs of steps, each standing at its middle."""
        likely = np.flatnonzero(self.chances > _ROUGH_TAIL / len(self.chances))
        runs = np.array_split(likely, min(_ROUGH_STEPS, len(likely)))
        chances = np.array([self.chances[run].sum() for run in runs])
        middles = [
            run[np.searchsorted(np.cumsum(self.chances[run]), chance / 2)]
            for run, chance in zip(runs, chances, strict=True)
        ]
        return Staircase(self.rising[middles], self.falling[middles], chances)

    def means(self, function: Function, points: Ints) -> Floats:
        members = list(function.members)
        rising, falling = self.rising[:, members], self.falling[:, members]
        means = np.empty(len(points))
        width = 1 if function.weights is not None else len(members)
        if function.weights is not None:
            all_rising = rising @ function.weights
            changes = ((falling - rising) * function.weights).T.astype(float)
        for rows in blocks(len(points), _COUNTS_PER_BLOCK // (len(self.chances) * width)):
            falls = points[rows][:, members] < 0
            if function.weights is not None:
                totals = all_rising + (falls @ changes).astype(all_rising.dtype)
                values = function.of(function.exact(totals.ravel()))
            else:
                values = function(np.where(falls[:, None], falling, rising).reshape(-1, width))
            means[rows] = values.reshape(len(falls), -1) @ self.chances
        return means

    def majorant(self, function: Function, sign: float, near: Mixture, clock: Clock) -> Majorant:
        """For a function of a whole total. It is closest for mixtures like `near`.

        On each step, the total is its middle plus s · d. Since s and −s are one measure, the
        function may be averaged over both, and then depends only on (s · d)². A line in that
        square lies above it, and the mean of those lines is quadratic in s.
        """
        assert function.weights is not None
        rising, falling = self.rising * function.weights, self.falling * function.weights
        d = (rising - falling) / 2
        lowest = np.minimum(rising, falling).sum(axis=1)
        highest = np.maximum(rising, falling).sum(axis=1)
        origin = lowest.min()
        values = sign * function.of(np.arange(origin, highest.max() + 1))
        mean_squares = np.einsum("ij,ij->i", d @ second_moments(near.points, near.weights), d)

        intercepts, slopes = np.empty((2, len(d)))
        for step, mean_square in enumerate(mean_squares):
            clock.check()
            reached = values[lowest[step] - origin : highest[step] - origin + 1]
            deviations = np.arange(len(reached)) - (len(reached) - 1) / 2
            upper_half = slice(len(reached) // 2, None)
            heights = (reached + reached[::-1])[upper_half] / 2
            squares = deviations[upper_half] ** 2
            slopes[step] = _tangent_slope(squares, heights, mean_square)
            intercepts[step] = (heights - slopes[step] * squares).max()

        matrix = (d.T * self.chances * slopes) @ d
        constant = float(self.chances @ intercepts + np.trace(matrix))
        np.fill_diagonal(matrix, 0)
        return Majorant(sign, constant, (matrix + matrix.T) / 2)


def _tangent_slope(x: Floats, y: Floats, at: float) -> float:
    """Of the line that is lowest at `at`, among those above the points. x is in rising order."""
    if len(x) == 1:
        return 0.0
    some = np.linspace(0, len(x) - 1, min(len(x), _TANGENT_POINTS)).round().astype(int)
    left, right = np.split(some, [np.clip(np.searchsorted(x[some], at), 1, len(some) - 1)])
    chords = (y[right] - y[left, None]) / (x[right] - x[left, None])
    return float(chords.max(axis=1).min())
