"""The correlation of two marginals as a function of their latent normal correlation ρ.

A count is a step function of its normal variable. Away from ρ = ±1, Mehler's series Σ aₙ bₙ ρⁿ in
the Hermite coefficients is used, with as many terms as a bound on its remainder demands. Near ±1
that would take too many, and the distance to the Fréchet bound is summed step by step with Owen's
T function instead.
"""

from abc import ABC, abstractmethod

import numpy as np

from extremal.copulas.normal_pair import split_probability
from extremal.couplings.bounds import bounds_of
from extremal.marginals.components import Components
from extremal.marginals.continuous import ContinuousTable
from extremal.marginals.smooth_scores import vector_nodes
from extremal_solvers.arrays import Floats, Ints, blocks, distinct_rows, offsets_of
from extremal_solvers.clock import Clock

_ACCURACY = 1e-13
# The sum over a continuous law's bands is no better than this.
_BAND_ACCURACY = 1e-7
_TERMS = tuple(2**power for power in range(4, 12))
_MAX_NEWTON_STEPS = 100
# Steps further apart than this many conditional deviations do not interact.
_BAND = 9.0


class LatentPairs(ABC):
    """Pairs are given as two arrays of components, `first` and `second`."""

    def __init__(self, components: Components, clock: Clock) -> None:
        self._components, self._clock = components, clock
        self._tables, which = components.distinct
        self._which = np.array(which)

    @abstractmethod
    def correlations(self, first: Ints, second: Ints, latent: Floats) -> tuple[Floats, Floats]:
        """The correlation of each pair, and its derivative in the latent correlation."""

    def solve(self, first: Ints, second: Ints, targets: Floats) -> Floats:
        """The latent correlations that give the targets; ±1 for a target on or past a bound."""
        lower, upper = (bound[first, second] for bound in bounds_of(self._components, self._clock))
        edge = np.where(targets > 0, upper, -lower)
        latent = np.sign(targets)
        todo = np.flatnonzero((targets != 0) & (np.abs(targets) < edge - _ACCURACY))
        # Safeguarded Newton in the angle arcsin ρ, which removes the root singularity at ±1.
        angle = np.arcsin(targets[todo] / edge[todo])
        low, high = np.minimum(latent[todo], 0) * np.pi / 2, np.maximum(latent[todo], 0) * np.pi / 2
        for _ in range(_MAX_NEWTON_STEPS):
            latent[todo] = np.sin(angle)
            values, slopes = self.correlations(first[todo], second[todo], latent[todo])
            miss = values - targets[todo]
            self._clock.record("latent correlations", np.abs(miss).max(initial=0), 0)
            low, high = np.where(miss < 0, angle, low), np.where(miss > 0, angle, high)
            newton = angle - miss / np.maximum(slopes * np.cos(angle), 1e-200)
            angle = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
            going = (np.abs(miss) > 10 * _ACCURACY) & (np.sin(high) - np.sin(low) > 2e-16)
            todo, angle, low, high = todo[going], angle[going], low[going], high[going]
            if not len(todo):
                break
        return latent


class NormalPairs(LatentPairs):
    """For the correlation of scores: Pearson's or Spearman's."""

    def __init__(self, components: Components, clock: Clock) -> None:
        super().__init__(components, clock)
        tables = self._tables
        self._thresholds = [table.thresholds for table in tables]
        self._steps = [table.steps for table in tables]
        self._is_smooth = np.array([isinstance(table, ContinuousTable) for table in tables])
        self._vectors = np.array(
            [t.smooth.vector for t in tables if isinstance(t, ContinuousTable)]
        )
        if self._is_smooth.any():
            self._smooth_recurrence = np.zeros_like(vector_nodes()[1]), vector_nodes()[1]
        self._starts = offsets_of([len(steps) for steps in self._steps])[:-1]
        self._flat = np.concatenate(self._thresholds)
        density = np.exp(-(self._flat**2) / 2) / np.sqrt(2 * np.pi) * np.concatenate(self._steps)
        self._recurrence = np.zeros_like(density), density
        self._coefficients: Floats = np.zeros((len(tables), 0))

    def correlations(self, first: Ints, second: Ints, latent: Floats) -> tuple[Floats, Floats]:
        values, slopes = np.empty(len(latent)), np.empty(len(latent))
        todo = np.flatnonzero(np.abs(latent) < 1)
        for terms in _TERMS:
            if not len(todo):
                break
            coefficients = self._hermite(terms)
            unexplained = np.sqrt(np.maximum(1 - (coefficients**2).sum(axis=1), 0))
            a, b = self._which[first[todo]], self._which[second[todo]]
            remainder = np.abs(latent[todo]) ** terms * unexplained[a] * unexplained[b]
            enough = remainder <= _ACCURACY
            if terms == _TERMS[-1]:
                enough |= (self._is_smooth[a] | self._is_smooth[b]) & (remainder <= _BAND_ACCURACY)
            done, a, b, todo = todo[enough], a[enough], b[enough], todo[~enough]
            for part in blocks(len(done), 2**17 // terms):
                self._clock.check()
                rho = latent[done[part]]
                series = np.vander(rho, terms, increasing=True)
                series *= coefficients[a[part]] * coefficients[b[part]]
                values[done[part]] = rho * series.sum(axis=1)
                slopes[done[part]] = series @ np.arange(1.0, terms + 1)
        todo = np.concatenate([todo, np.flatnonzero(np.abs(latent) >= 1)])
        if len(todo):
            values[todo], slopes[todo] = self._near_bounds(first[todo], second[todo], latent[todo])
        return values, slopes

    def _hermite(self, terms: int) -> Floats:
        """a₁, a₂, … for each marginal: aₙ = Σ step · φ(t) · hₙ₋₁(t) / √n, with orthonormal h."""
        columns = []
        for n in range(self._coefficients.shape[1] + 1, terms + 1):
            before, now = self._recurrence
            columns.append(np.add.reduceat(now, self._starts) / np.sqrt(n))
            self._recurrence = now, (self._flat * now - np.sqrt(n - 1) * before) / np.sqrt(n)
            if len(self._vectors):  # For these, aₙ = E[q(Z) hₙ(Z)] by quadrature.
                before, now = self._smooth_recurrence
                following = (vector_nodes()[0] * now - np.sqrt(n - 1) * before) / np.sqrt(n)
                self._smooth_recurrence = now, following
                columns[-1][self._is_smooth] = self._vectors @ following
            if n % 16 == 0:
                self._clock.check()
        self._coefficients = np.column_stack([self._coefficients, *columns])
        return np.ascontiguousarray(self._coefficients[:, :terms])

    def _near_bounds(self, first: Ints, second: Ints, latent: Floats) -> tuple[Floats, Floats]:
        lower, upper = (bound[first, second] for bound in bounds_of(self._components, self._clock))
        a, b = self._which[first], self._which[second]
        cases, case_of = distinct_rows(np.column_stack([a, b, latent.view(np.int64)]))
        found = np.array([self._shortfall(a[k], b[k], latent[k]) for k in cases])[case_of]
        return np.where(latent > 0, upper - found[:, 0], lower + found[:, 0]), found[:, 1]

    def _shortfall(self, a: int, b: int, latent: float) -> tuple[float, float]:
        """How far the correlation is from its nearer bound, and its slope."""
        rho, way = abs(latent), 1 if latent > 0 else -1
        if rho >= 1:
            return 0.0, 0.0
        spread = np.sqrt((1 - rho) * (1 + rho))
        ours, theirs = self._thresholds[a], way * self._thresholds[b][::way]
        starts = np.searchsorted(theirs, ours - _BAND * spread)
        counts = np.searchsorted(theirs, ours + _BAND * spread) - starts
        shortfall = slope = 0.0
        for part in blocks(len(ours), 2**17 // (int(counts.max()) + 1)):
            self._clock.check()
            mine = np.repeat(np.arange(part.start, part.stop), counts[part])
            other = (
                starts[mine] + np.arange(len(mine)) - offsets_of(counts[part])[mine - part.start]
            )
            h, k = ours[mine], theirs[other]
            sizes = self._steps[a][mine] * self._steps[b][::way][other]
            shortfall += sizes @ split_probability(h, k, rho, spread)
            exponent = ((h - k) / spread) ** 2 / 2 + h * k / (1 + rho)
            slope += sizes @ np.exp(-exponent) / (2 * np.pi * spread)
        return shortfall, slope
