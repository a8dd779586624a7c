"""Poisson, binomial and negative binomial laws by the million.

They are Panjer's class: P(k) = (a + b / k) · P(k − 1). So a table is quick to make when it is
needed, and none is kept.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from extremal.marginals.arrays.tables import Cells, Tables, by_width
from extremal.marginals.base import Marginal
from extremal.marginals.tables import as_marginal
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.kernels import Kernel

#: The scipy.stats families of this class, and the names of their shapes.
SHAPES = {"poisson": ("mu",), "nbinom": ("n", "p"), "binom": ("n", "p"), "bernoulli": ("p",)}
# A table ends at this share of the mode's mass. The steps beyond it would move a correlation by
# about 1e-12. Samples and probabilities are those of the whole law.
_NEGLIGIBLE = 1e-14


class PanjerLaws:
    """Laws of one family. `shapes` has a row of parameters for each."""

    are_integers = is_discrete = True

    def __init__(self, family: str, shapes: Floats) -> None:
        self.family, self.shapes = family, shapes
        self._distribution = getattr(scipy.stats, family)
        self._a, self._b, self._highest = _recurrence(family, shapes)
        self.means: Floats = (self._a + self._b) / (1 - self._a)
        self.variances: Floats = self.means / (1 - self._a)
        self._modes = np.clip(np.floor(self._b / (1 - self._a)), 0, self._highest)

    def __len__(self) -> int:
        return len(self.shapes)

    def state(self) -> dict[str, Any]:
        return {"distribution": self.family, "shapes": self.shapes}

    def select(self, laws: Ints) -> "PanjerLaws":
        return PanjerLaws(self.family, self.shapes[laws])

    def marginal(self, law: int) -> Marginal:
        return as_marginal(self._distribution(*self.shapes[law]))

    @property
    def are_two_valued(self) -> bool:
        return bool((self._highest == 1).all())

    @property
    def event_chances(self) -> Floats:
        """P(X = 1) for a law on 0 and 1, and otherwise NaN."""
        return np.where(self._highest == 1, self.means, np.nan)

    def tables(self, laws: Ints, kind: str) -> Iterator[Tables]:
        lowest, widths = self._extents[:, laws]
        for rows in by_width(widths):
            own = laws[rows]
            values, masses = np.zeros((2, len(rows), widths[rows[0]]))
            recurrence = self._a[own], self._b[own], self._modes[own]
            _tabulate(*recurrence, lowest[rows], widths[rows], values, masses)
            if kind == "pearson":
                scores = (values - self.means[own, None]) / np.sqrt(self.variances[own, None])
            else:
                scores = _rank_scores(masses, widths[rows])
            yield Tables(rows, values, masses, scores)

    def at_scores(self, laws: Ints, scores: Floats) -> Floats:
        """The quantiles at normal scores, which have a column for each of these laws."""
        values = scipy.special.ndtr(scores)
        at_mode, up_to_mode = self._at_modes
        _invert(self._a, self._b, self._modes, at_mode, up_to_mode, self._highest, laws, values)
        return np.asarray(values)

    def cells(self, laws: Ints, values: Floats) -> Cells:
        """Each value's outer tail is summed relative to its own mass, so nothing underflows."""
        is_possible = (values >= 0) & (values <= self._highest[laws]) & (values == np.floor(values))
        is_possible &= np.isfinite(values)
        values = np.where(is_possible, values, 0)
        log_masses = self._distribution.logpmf(values, *self.shapes[laws].T)
        beyond = np.empty_like(values)
        _sum_outwards(self._a, self._b, self._modes, self._highest, laws, values, beyond)
        with np.errstate(divide="ignore"):
            outer = scipy.special.ndtri_exp(np.minimum(log_masses + np.log(beyond), 0))
        inner = scipy.special.ndtri_exp(np.minimum(log_masses + np.log1p(beyond), 0))
        is_upper = values >= self._modes[laws]
        lows = np.where(values == 0, -np.inf, np.where(is_upper, -inner, outer))
        highs = np.where(is_upper, -outer, inner)
        return Cells(np.where(is_possible, log_masses, -np.inf), lows, highs)

    @cached_property
    def _extents(self) -> Ints:
        """The first value of each table, and its width."""
        extents = np.empty((2, len(self)), dtype=np.int64)
        # A rare event has a small variance, beside which less can be neglected.
        floors = _NEGLIGIBLE * np.minimum(self.variances, 1)
        _measure(self._a, self._b, self._modes, self._highest, floors, extents)
        return extents

    @cached_property
    def _at_modes(self) -> tuple[Floats, Floats]:
        """P(X = mode) and P(X ≤ mode)."""
        law, shapes = self._distribution, self.shapes.T
        return law.pmf(self._modes, *shapes), law.cdf(self._modes, *shapes)


def _recurrence(family: str, shapes: Floats) -> tuple[Floats, Floats, Floats]:
    """Panjer's a and b, and the highest value."""
    endless = np.full(len(shapes), math.inf)
    if family == "poisson":
        return np.zeros(len(shapes)), shapes[:, 0].copy(), endless
    p = shapes[:, -1]
    n = np.ones(len(shapes)) if family == "bernoulli" else shapes[:, 0].copy()
    if family == "nbinom":
        return 1 - p, (n - 1) * (1 - p), endless
    odds = p / (1 - p)
    return -odds, (n + 1) * odds, n


def _rank_scores(masses: Floats, widths: Ints) -> Floats:
    centred = 2 * np.cumsum(masses, axis=1) - masses - 1
    scores = centred / np.sqrt((masses * centred**2).sum(axis=1, keepdims=True))
    last_or_own = np.minimum(np.arange(masses.shape[1]), widths[:, None] - 1)
    return np.take_along_axis(scores, last_or_own, axis=1)


@Kernel
def _measure(
    a: Floats, b: Floats, modes: Floats, highest: Floats, floors: Floats, extents: Ints
) -> None:
    for law in range(len(a)):
        low, mass = modes[law], 1.0
        while low > 0 and mass > floors[law]:
            mass /= a[law] + b[law] / low
            low -= 1
        high, mass = modes[law], 1.0
        while high < highest[law] and mass > floors[law]:
            high += 1
            mass *= a[law] + b[law] / high
        extents[0, law] = low
        extents[1, law] = high - low + 1


@Kernel
def _tabulate(
    a: Floats, b: Floats, modes: Floats, lowest: Ints, widths: Ints, values: Floats, masses: Floats
) -> None:
    for law in range(len(a)):
        mode = int(modes[law]) - lowest[law]
        masses[law, mode] = total = 1.0
        for k in range(mode, 0, -1):
            masses[law, k - 1] = masses[law, k] / (a[law] + b[law] / (lowest[law] + k))
            total += masses[law, k - 1]
        for k in range(mode + 1, widths[law]):
            masses[law, k] = masses[law, k - 1] * (a[law] + b[law] / (lowest[law] + k))
            total += masses[law, k]
        for k in range(values.shape[1]):
            masses[law, k] /= total
            values[law, k] = lowest[law] + min(k, widths[law] - 1)


@Kernel
def _invert(
    a: Floats,
    b: Floats,
    modes: Floats,
    at_mode: Floats,
    up_to_mode: Floats,
    highest: Floats,
    laws: Ints,
    levels: Floats,
) -> None:
    """Replace each level by its quantile, which is found by a walk from the mode."""
    for row in range(levels.shape[0]):
        for j in range(len(laws)):
            law, level = laws[j], levels[row, j]
            k, mass, cdf = modes[law], at_mode[law], up_to_mode[law]
            # Where a mass is lost in the rounding of the sum, the walk ends.
            while k > 0 and level <= cdf - mass < cdf:
                cdf -= mass
                mass /= a[law] + b[law] / k
                k -= 1
            while k < highest[law] and level > cdf and cdf + mass > cdf:
                k += 1
                mass *= a[law] + b[law] / k
                cdf += mass
            levels[row, j] = k


@Kernel
def _sum_outwards(
    a: Floats, b: Floats, modes: Floats, highest: Floats, laws: Ints, values: Floats, beyond: Floats
) -> None:
    """The mass that lies beyond each value, seen from the mode, over the value's own mass."""
    for row in range(values.shape[0]):
        for j in range(len(laws)):
            law, k = laws[j], values[row, j]
            mass, total = 1.0, 0.0
            if k >= modes[law]:
                while k < highest[law] and total + mass > total:
                    k += 1
                    mass *= a[law] + b[law] / k
                    total += mass
            else:
                while k > 0 and total + mass > total:
                    mass /= a[law] + b[law] / k
                    k -= 1
                    total += mass
            beyond[row, j] = total
