"""The correlation of two marginals as a function of their latent normal correlation ρ.

A count is a step function of its normal variable. Away from ρ = ±1, Mehler's series Σ aₙ bₙ ρⁿ in
the Hermite coefficients is used, with as many terms as a bound on its remainder demands. Near ±1
that would take too many, and the distance to the Fréchet bound is summed step by step with Owen's
T function instead.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from extremal.copulas.normal_pair import split_probability
from extremal.couplings.frechet import pair_bounds, reach_towards
from extremal.couplings.normal.hermite import hermite_multiples, step_coefficients
from extremal.couplings.normal.mehler import mehler_series
from extremal.marginals.base import MarginalTable
from extremal.marginals.components import Components
from extremal.marginals.continuous import ContinuousTable
from extremal.marginals.smooth_scores import vector_nodes
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, blocks, distinct_rows, offsets_of
from extremal_solvers.runtime.clock import Clock
from extremal_solvers.runtime.threads import in_threads, one_blas_thread

R = TypeVar("R")

# The most that a series may leave out. Its rounding is not much less.
_ACCURACY = 1e-13
# A search stops at a miss that the series' own error cannot hide.
_SOLVED = 10 * _ACCURACY
# The sum over a continuous law's bands is no better than this.
_BAND_ACCURACY = 1e-7
# A series takes the first of these lengths that is enough. The last serves any pair up to
# |ρ| = 0.985. Beyond that the terms needed soar, while the sum over steps gets ever shorter.
_TERMS = (16, 32, 64, 128, 256, 512, 1024, 2048)
# Only a safeguard: bisection alone would use up a float's digits in about half as many.
_MAX_NEWTON_STEPS = 100
# Steps more conditional deviations apart than this interact with a chance below 1e-18.
_INTERACTION_RANGE = 9.0
# Entries in a block of work: a megabyte, so that it stays in cache.
_BLOCK_VALUES = 2**17
# Pairs that are worked on at a time, so that their dozen temporary arrays stay in cache.
_PAIRS_AT_ONCE = 2**15
# Threads share the Hermite coefficients, which come from one recurrence.
_EXTENDING = threading.Lock()


def over_pairs(work: Callable[[slice], R], count: int) -> list[R]:
    """The results of `work` on the blocks of so many pairs, which the cores share."""
    if count <= _PAIRS_AT_ONCE:
        return [work(slice(0, count))] if count else []
    with one_blas_thread():
        return in_threads(work, blocks(count, _PAIRS_AT_ONCE))


class LatentPairs(ABC):
    """Pairs are given as two arrays of components, `first` and `second`.

    Components with equal marginals share a table. Throughout, `a` and `b` are the positions of a
    pair's tables among the distinct ones.
    """

    def __init__(self, components: Components, clock: Clock) -> None:
        self._components = components
        self._clock = clock
        self._tables, which = components.distinct
        self._which = np.array(which)
        self._is_continuous = np.array([isinstance(t, ContinuousTable) for t in self._tables])

    @abstractmethod
    def correlations(self, first: Ints, second: Ints, latent: Floats) -> tuple[Floats, Floats]:
        """The correlation of each pair, and its derivative in the latent correlation."""

    def solve(self, first: Ints, second: Ints, targets: Floats) -> Floats:
        """The latent correlations that give the targets; ±1 for a target on or past a bound.

        That solves Σ aₙ bₙ ρⁿ = target (Kreinin 2016, section 9.4.2.3).
        A correlation rises with ρ, but near ±1 it may do so like √(1 − |ρ|). In the angle arcsin ρ
        it is smooth. So Newton's method runs on the angles of all pairs at once, and bisects
        wherever a step would leave the bracket around the root.
        """
        reach = reach_towards(self._components, first, second, targets, self._clock)
        latent = np.sign(targets)
        going = (targets != 0) & (np.abs(targets) < reach - _ACCURACY)

        # Start as if the correlation were proportional to ρ. The root has the target's sign.
        angles = np.arcsin(targets / np.where(going, reach, np.inf))
        lows = np.minimum(latent, 0) * np.pi / 2
        highs = np.maximum(latent, 0) * np.pi / 2

        def improve(block: slice) -> float:
            """Take one step for these pairs, and give their largest miss before it."""
            at = todo[block]
            angle = angles[at]
            latent[at] = rho = np.sin(angle)
            values, slopes = self.correlations(first[at], second[at], rho)
            miss = values - targets[at]

            lows[at] = low = np.where(miss < 0, angle, lows[at])
            highs[at] = high = np.where(miss > 0, angle, highs[at])
            # With the floor, a flat stretch gives a finite step, which leaves the bracket.
            newton = angle - miss / np.maximum(slopes * np.cos(angle), 1e-200)
            in_bracket = (low < newton) & (newton < high)
            angles[at] = np.where(in_bracket, newton, (low + high) / 2)

            # Floats just below 1 are 1.1e-16 apart, so a narrower bracket has none inside it.
            has_room = np.sin(high) - np.sin(low) > 2e-16
            going[at] = (np.abs(miss) > _SOLVED) & has_room
            return float(np.abs(miss).max())

        for _ in range(_MAX_NEWTON_STEPS):
            todo = np.flatnonzero(going)
            misses = over_pairs(improve, len(todo))
            self._clock.record("latent correlations", max(misses, default=0), 0)
            if not going.any():
                break
        return latent


class NormalPairs(LatentPairs):
    """For the correlation of scores: Pearson's or Spearman's."""

    def __init__(self, components: Components, clock: Clock) -> None:
        super().__init__(components, clock)
        self._upcoming = hermite_coefficients(self._tables)
        self._columns: list[Floats] = []
        self._known: dict[int, tuple[Floats, Floats]] = {}

    def correlations(self, first: Ints, second: Ints, latent: Floats) -> tuple[Floats, Floats]:
        values, slopes = np.empty(len(latent)), np.empty(len(latent))
        todo = np.flatnonzero(np.abs(latent) < 1)
        for terms in _TERMS:
            if not len(todo):
                break
            with _EXTENDING:
                coefficients, left = self._coefficients(terms)
            a, b = self._which[first[todo]], self._which[second[todo]]
            enough = self._series_is_enough(terms, left, a, b, latent[todo])
            ready, a, b = todo[enough], a[enough], b[enough]
            for block in blocks(len(ready), _BLOCK_VALUES // terms):
                self._clock.check()
                at = ready[block]
                products = coefficients.take(a[block], axis=0)
                products *= coefficients.take(b[block], axis=0)
                values[at], slopes[at] = mehler_series(products.T, latent[at])
            todo = todo[~enough]

        todo = np.concatenate([todo, np.flatnonzero(np.abs(latent) >= 1)])
        if len(todo):
            values[todo], slopes[todo] = self._near_bounds(first[todo], second[todo], latent[todo])
        return values, slopes

    def _coefficients(self, terms: int) -> tuple[Floats, Floats]:
        """The first Hermite coefficients, with a row for each table, and the r that they leave.

        The squares of all a marginal's coefficients add up to 1, and r² is the rest of that sum.
        """
        if terms not in self._known:
            while len(self._columns) < terms:
                self._columns.append(next(self._upcoming))
                if len(self._columns) % 16 == 0:  # One term is too little work for a check.
                    self._clock.check()
            coefficients = np.column_stack(self._columns[:terms])
            left = np.sqrt(np.maximum(1 - (coefficients**2).sum(axis=1), 0))
            self._known[terms] = coefficients, left
        return self._known[terms]

    def _series_is_enough(self, terms: int, left: Floats, a: Ints, b: Ints, rho: Floats) -> Mask:
        """Whether the terms after the first N may be left out, for each pair.

        By Cauchy–Schwarz, they add up to at most |ρ|^N · r_a · r_b.
        """
        remainder = np.abs(rho) ** terms * left[a] * left[b]
        enough: Mask = remainder <= _ACCURACY
        if terms == _TERMS[-1]:
            has_bands = self._is_continuous[a] | self._is_continuous[b]
            enough |= has_bands & (remainder <= _BAND_ACCURACY)
        return enough

    def _near_bounds(self, first: Ints, second: Ints, latent: Floats) -> tuple[Floats, Floats]:
        """Correlations as their nearer bound less a shortfall, and their slopes."""
        bounds = pair_bounds(self._components, first, second, latent, self._clock)
        a, b = self._which[first], self._which[second]
        # Pairs with the same tables and the same ρ, bit for bit, share the work.
        cases, case_of = distinct_rows(np.column_stack([a, b, latent.view(np.int64)]))
        found = [self._shortfall(self._tables[a[k]], self._tables[b[k]], latent[k]) for k in cases]
        shortfalls, slopes = np.array(found)[case_of].T
        return np.sign(latent) * (bounds - shortfalls), slopes

    def _shortfall(
        self, first: MarginalTable, second: MarginalTable, latent: float
    ) -> tuple[float, float]:
        """How far the correlation is from its nearer bound, and its slope.

        Each score is a sum of steps. By Hoeffding's identity, two steps at the thresholds h and k
        fall short of their covariance at ρ = 1 by min(Φ(h), Φ(k)) − Φ₂(h, k; ρ), times their
        heights. The slope of Φ₂ in ρ is the density φ₂(h, k; ρ), which is Plackett's identity.
        """
        rho = abs(latent)
        if rho >= 1:
            return 0.0, 0.0
        thresholds, steps = second.thresholds, second.steps
        if latent < 0:  # Turn the second variable round, which makes ρ positive.
            thresholds, steps = -thresholds[::-1], steps[::-1]

        # Each step of the first meets a run of nearby steps of the second.
        spread = np.sqrt((1 - rho) * (1 + rho))
        distance = _INTERACTION_RANGE * spread
        run_starts = np.searchsorted(thresholds, first.thresholds - distance)
        run_lengths = np.searchsorted(thresholds, first.thresholds + distance) - run_starts

        shortfall = slope = 0.0
        for block in blocks(len(run_starts), _BLOCK_VALUES // (int(run_lengths.max()) + 1)):
            self._clock.check()
            i = np.repeat(np.arange(block.start, block.stop), run_lengths[block])
            place_in_run = np.arange(len(i)) - offsets_of(run_lengths[block])[i - block.start]
            j = run_starts[i] + place_in_run
            h, k = first.thresholds[i], thresholds[j]
            heights = first.steps[i] * steps[j]
            shortfall += heights @ split_probability(h, k, rho, spread)
            # (h² − 2ρhk + k²) / 2(1 − ρ²), in a form that does not cancel near ρ = 1.
            exponent = ((h - k) / spread) ** 2 / 2 + h * k / (1 + rho)
            slope += heights @ np.exp(-exponent) / (2 * np.pi * spread)
        return shortfall, slope


def hermite_coefficients(tables: list[MarginalTable]) -> Iterator[Floats]:
    """aₙ of each table's standardised score, for n = 1, 2, …. A continuous law needs quadrature."""
    thresholds = np.concatenate([table.thresholds for table in tables])
    steps = np.concatenate([table.steps for table in tables])
    lengths = np.array([len(table.steps) for table in tables])

    continuous = {k: t.smooth for k, t in enumerate(tables) if isinstance(t, ContinuousTable)}
    rows = np.array(list(continuous))
    vectors = np.array([scores.vector for scores in continuous.values()])
    if continuous:
        at_nodes = hermite_multiples(*vector_nodes())
        next(at_nodes)  # Skip h₀.

    for column in step_coefficients(thresholds, steps, lengths):
        if continuous:
            column[rows] = vectors @ next(at_nodes)
        yield column
