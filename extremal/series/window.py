"""The totals of a series over the periods that follow its data, as a coupling for losses."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from extremal.couplings.base import Coupling, correlation_from
from extremal.couplings.generating import Generating, Sampling
from extremal.couplings.sampled import REPLICATES, sampled_generating, widened
from extremal.errors import InputError
from extremal.marginals.base import Marginal
from extremal.marginals.components import Components
from extremal.marginals.laws import Finite, NegativeBinomial, Poisson
from extremal.processes.base import checked_counts_model
from extremal.series.latent import Blend, Foretold
from extremal.series.margins import SteadyMargins
from extremal.series.model import CountSeries
from extremal.series.past import NormalState
from extremal.support import checks
from extremal.support.sampling import Draws
from extremal_solvers.numerics.semidefinite import square_root
from extremal_solvers.runtime.arrays import Floats, Ints, Values, blocks

# Whole series are held at once: so many values, 32 MB, and enough to share each period's tables.
_BLOCK_VALUES, _LEAST_SERIES = 2**22, 256
# What one value of a series counts as, in multiplications, so that a sample takes a second or two.
# A component alone counts as more, since a table of figures asks for every one.
_WORK_A_VALUE, _WORK_A_VALUE_ALONE = 150, 1000
# With more components, their second moments as controls add more noise than they remove.
_MOST_CONTROLLED = 30


class Window(Coupling):
    """It has the components that can have an event, and starts from the last periods observed.

    A total's law has no formula. So the marginals here only have the totals' means and variances,
    and a figure comes from `_generating`. Only the worst and best VaR take them as laws.
    """

    def __init__(self, series: CountSeries, periods: int) -> None:
        self.periods, self._series = periods, series
        self._times = series.span + np.arange(periods)
        if isinstance(series._margins, SteadyMargins):
            checked_counts_model(series._margins._one_period)
        job = f"{periods:,} periods of {len(series.names):,} components"
        size = len(series.names)
        numbers = periods * ((2 + series.lags) * size**2 + 50 * size + periods)
        checks.fits_in_memory(24.0 * numbers, job, "Use fewer periods.")

        means = series.mean(periods, series.span).sum(axis=0)
        self.members: list[int] = np.flatnonzero(means > 0).tolist()
        if not self.members:
            raise InputError("No component has any event after the data. Give an exposure.")
        self._margins = series._margins.select(self.members)
        self._latent = series._latent.correlations(periods)[:, self.members][:, :, self.members]
        self._start = _last_state(series)
        self._blend = replace(self._margins.blend(self._times), past=self._foretold())
        means, self._covariance = self._margins.moments_of_totals(
            self._latent, self._times, self._blend
        )
        laws = list(map(_with_moments, means, np.diag(self._covariance)))
        super().__init__(Components(laws, self._margins.names))

    def _foretold(self) -> Foretold | None:
        if self._start is None:
            return None
        latent = self._series._latent
        means = latent.expected(self._start.mean, self.periods)[:, 0]
        explained = latent.expected(self._start.explained, self.periods).swapaxes(1, 2)
        return Foretold(means[:, self.members], explained[:, self.members])

    def alone(self, j: int, sampling: Sampling) -> Generating:
        """The generating function of one component's total."""
        margins, latent = self._margins.select([j]), self._latent[:, [j]][:, :, [j]]
        blend = self._blend.select([j])
        of_latent = scipy.linalg.toeplitz(latent.ravel())
        if blend.past is not None:
            of_latent -= blend.past.explained[:, 0] @ blend.past.explained[:, 0].T
        kept, loadings = blend.kept, blend.loadings[:, 0]
        root = square_root(kept * of_latent * kept.T + loadings @ loadings.T)

        def scores(n: int, rng: np.random.Generator) -> Floats:
            noise = root @ rng.standard_normal((self.periods, n))
            return np.asarray(blend.means + noise)[:, :, None]

        totals = _Totals(margins, self._times, latent, blend, scores, sampling.losses[[j]])
        found = sampled_generating(
            self._components.select([j]), np.ones((1, 1)), totals.weighted, sampling.of([j])
        )
        found.setup = _WORK_A_VALUE_ALONE * REPLICATES * sampling.size * self.periods
        return found

    def _generating(self, sampling: Sampling) -> Generating:
        totals = _Totals(
            self._margins, self._times, self._latent, self._blend, self._scores, sampling.losses
        )
        correlation = self.correlation() if len(self.names) <= _MOST_CONTROLLED else None
        found = sampled_generating(self._components, correlation, totals.weighted, sampling)
        found.setup = _WORK_A_VALUE * REPLICATES * sampling.size * self.periods * len(self.names)
        return found

    def _scores(self, n: int, rng: np.random.Generator) -> Floats:
        latent = self._series._latent
        state = self._start.draw(n, rng) if self._start else latent.stationary_state(n, rng)
        scores, _ = latent.advance(state, self.periods, rng)
        fixed = latent.fixed_vectors(self._blend.loadings.shape[2], n, rng)
        if len(self.members) < latent.size:
            scores, fixed = scores[:, :, self.members], fixed[self.members]
        return self._blend.apply(scores, fixed)

    def _fill(self, counts: Values, rng: Draws) -> None:
        generator = _generator_from(rng)
        for rows in _blocks_of_series(len(counts), self.periods * len(self.names)):
            scores = self._scores(rows.stop - rows.start, generator)
            counts[rows] = self._margins.at_scores(self._times, scores).sum(axis=0)

    def _pair_correlations(self, components: Components) -> Floats:
        return correlation_from(self._covariance + 1e-300 * np.eye(len(self.names)))

    def _state(self) -> dict[str, Any]:
        raise NotImplementedError("Save the series, and not its totals.")


class _Totals:
    """Importance sampling along Y, the part of the total loss that is linear in the scores.

    A free draw of the scores is moved, by its regression on Y, to the Y that is wanted.
    """

    def __init__(
        self, margins: Any, times: Ints, latent: Floats, blend: Blend, scores: Any, losses: Floats
    ) -> None:
        self._blend = blend
        self._margins, self._times, self._latent, self._scores = margins, times, latent, scores
        loadings = margins.deviations(times) * (losses if losses.any() else 1)
        self._loadings = loadings / loadings.max()

    @cached_property
    def _with_y(self) -> tuple[Floats, Floats]:
        """The loadings that make Y standard normal, and each score's covariance with Y."""
        loadings, blend = self._loadings, self._blend
        own = loadings * blend.kept
        covariances = own @ self._latent[0]
        for lag in range(1, len(own)):
            covariances[lag:] += own[:-lag] @ self._latent[lag].T
            covariances[:-lag] += own[lag:] @ self._latent[lag]
        if blend.past is not None:
            explained = blend.past.explained
            covariances -= explained @ np.einsum("tj,tjr->r", own, explained)
        with_fixed = self._latent[0] @ np.einsum("tj,tjv->jv", loadings, blend.loadings)
        covariances = blend.kept * covariances + (blend.loadings * with_fixed).sum(axis=2)
        deviation = math.sqrt(max(np.vdot(loadings, covariances), 1e-12))
        return loadings / deviation, covariances / deviation

    def weighted(self, n: int, rng: Draws) -> tuple[Values, Floats]:
        loadings, covariances = self._with_y
        # One draw in 8 then passes the 99.9% point. The rest of a series blurs Y's effect, so this
        # is bolder than for one period.
        wanted, weights = widened(rng.standard_normal((n, 1))[:, 0], shift=1.0, scale=1.8)
        wanted = wanted + np.vdot(loadings, self._blend.means)
        generator = _generator_from(rng)
        totals = np.empty((n, loadings.shape[1]), np.int64)
        for rows in _blocks_of_series(n, loadings.size):
            scores = self._scores(rows.stop - rows.start, generator)
            miss = wanted[rows] - np.einsum("tnj,tj->n", scores, loadings)
            scores += covariances[:, None] * miss[:, None]
            totals[rows] = self._margins.at_scores(self._times, scores).sum(axis=0)
        return totals, weights


def _last_state(series: CountSeries) -> NormalState | None:
    if series._recent is None:
        return None
    times = series.span + np.arange(-len(series._recent), 0)
    return NormalState.given(series._latent, *series._margins.boxes(times, series._recent))


def _blocks_of_series(n: int, values_each: int) -> Any:
    return blocks(n, max(_BLOCK_VALUES // values_each, _LEAST_SERIES))


def _generator_from(rng: Draws) -> np.random.Generator:
    """A series takes too many numbers for a design, which lends its plain generator instead."""
    if isinstance(rng, np.random.Generator):
        return rng
    return getattr(rng, "generator", None) or np.random.default_rng(0)


def _with_moments(mean: float, variance: float) -> Marginal:
    """A smooth law on the counts with this mean and this variance."""
    if variance > mean * (1 + 1e-6):
        return NegativeBinomial(mean, variance)
    # Part of a Poisson law's mass moves to the two counts next to its mean.
    poisson, fraction = Poisson(mean), mean % 1
    least = fraction * (1 - fraction)
    share = float(np.clip((variance - least) / max(mean - least, 1e-300), 1e-9, 1))
    values = np.union1d(poisson.values, [math.floor(mean), math.floor(mean) + 1])
    masses = np.zeros(len(values))
    masses[np.searchsorted(values, poisson.values)] = share * poisson.probabilities
    at = np.searchsorted(values, math.floor(mean))
    masses[at : at + 2] += (1 - share) * np.array([1 - fraction, fraction])
    return Finite(values, masses / masses.sum())
