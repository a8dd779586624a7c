"""Backward simulation: draw the counts at the horizon, then scatter the events before it."""

import math

import numpy as np

from extremal import checks
from extremal.couplings.base import Coupling
from extremal.processes.arrivals import fill_sorted_uniforms
from extremal.processes.base import Process, checked_counts_model
from extremal.processes.paths import Paths
from extremal.progress import ProgressCallback, report
from solvers.arrays import Floats, blocks, frozen, offsets_of

# Events drawn at a time, so that temporaries stay in cache. Seeded paths depend on it.
_BLOCK_EVENTS = 2**16


class BackwardProcess(Process):
    """The process whose counts at the horizon follow `model`, with uniform event times.

    Poisson marginals give Poisson processes, and mixed Poisson marginals give mixed Poisson
    processes (Kreinin 2016, section 9.4.2; Chiu, Jackson and Kreinin 2021). Any other marginal
    gives binomial thinnings of itself. Past the horizon, each period is an independent copy of the
    first.

    >>> import extremal as ex
    >>> model = ex.calibrate([ex.Poisson(3), ex.Poisson(5)], [[1, -0.6], [-0.6, 1]]).model
    >>> process = ex.BackwardProcess(model)
    >>> process.simulate(1000, until=3.0, rng=1).counts_at([0.5, 1.0]).shape
    (1000, 2, 2)
    >>> float(process.correlation(0.5)[0, 1].round(6))
    -0.3
    """

    def __init__(self, model: Coupling, horizon: float = 1.0) -> None:
        self.model, self.names = checked_counts_model(model), model.names
        self.horizon = checks.positive(horizon, "horizon")

    def _bytes_per_path(self, until: float) -> float:
        return 8 * sum(law.mean + 3 for law in self.model.marginals) * max(1, until / self.horizon)

    def _simulate(
        self, n: int, until: float, rng: np.random.Generator, progress: ProgressCallback
    ) -> Paths:
        whole, part = self._periods(until)
        periods, size = whole + (part > 0), len(self.names)
        events = sum(law.mean for law in self.model.marginals) * (whole + part)
        counts = self.model.sample(n * periods, rng=rng).reshape(n, periods, size)
        if part:
            counts[:, -1] = rng.binomial(counts[:, -1], part)
        runs = counts.transpose(0, 2, 1).reshape(n * size, periods)
        offsets = offsets_of(runs[:, 0] if periods == 1 else runs.sum(axis=1))
        edges = np.append(np.arange(periods) * self.horizon, until)
        times = np.empty(offsets[-1])
        for block in blocks(len(runs), int(_BLOCK_EVENTS / (events / size + periods))):
            own = times[offsets[block.start] : offsets[block.stop]]
            fill_sorted_uniforms(runs[block], edges, own, rng)
            report(progress, "paths", block.stop / len(runs))
        return Paths(frozen(times), frozen(offsets), self.model.names, until)

    def correlation(self, t: float) -> Floats:
        """The exact correlation matrix of the counts at time t > 0, J × J.

        At t = (m + q) · horizon, covariances are m + q² times those at the horizon. A variance is
        m + q² times its own, plus q(1 − q) times the mean.
        """
        whole, part = self._periods(checks.positive(t, "t"))
        dispersion = np.array([law.variance / law.mean for law in self.model.marginals])
        shared = whole + part**2
        damping = np.sqrt(shared / (shared + part * (1 - part) / dispersion))
        matrix: Floats = self.model.correlation() * np.outer(damping, damping)
        np.fill_diagonal(matrix, 1)
        return matrix

    def _periods(self, t: float) -> tuple[int, float]:
        """Whole periods before t, and the fraction of one that is left."""
        ratio = checks.finite(t / self.horizon, "The time divided by the horizon")
        if math.isclose(ratio, round(ratio), rel_tol=1e-14):
            return round(ratio), 0.0
        return math.floor(ratio), ratio % 1
