"""Forward simulation of a common-shock model, with its simultaneous jumps."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from extremal.couplings.base import Coupling, covariance_of
from extremal.couplings.quantiles import Quantiles
from extremal.couplings.shocks import CommonShock
from extremal.errors import InputError
from extremal.processes.arrivals import sorted_uniforms
from extremal.processes.backward import BackwardProcess
from extremal.processes.base import Process, Window, overlap
from extremal.processes.paths import Paths, joined_paths
from extremal.support import checks
from extremal.support.progress import ProgressCallback
from extremal_solvers.runtime.arrays import Floats, Ints, blocks, offsets_of

# Pairs of an arrival and a component that are looked at together. They take about 2 MB.
_BATCH_PAIRS = 2**15
# An event's time is held in its batch and in the result. A third copy allows for chance.
_BYTES_AN_EVENT = 24
# An arrival has a time, a kind and a path, and a long path brings a batch of all its arrivals.
_BYTES_AN_ARRIVAL = 96


class CommonShockProcess(Process):
    """Shocks arrive as Poisson processes, and all that one hits jump together.

    The correlations do not depend on time (Kreinin 2016, sections 9.3.1 and 9.4.1).

    Parameters
    ----------
    model
        A `CommonShock`.
    horizon
        The length of time that the model's intensities are for.

    Examples
    --------
    >>> import extremal as ex
    >>> paths = ex.CommonShockProcess(ex.CommonShock([[1, 1]], [5])).simulate(1, rng=0)
    >>> bool((paths.arrivals(0, 0) == paths.arrivals(0, 1)).all())
    True
    """

    def __init__(self, model: CommonShock, horizon: float = 1.0) -> None:
        if not isinstance(model, CommonShock):
            raise InputError(
                f"model must be a CommonShock, not {type(model).__name__}. Calibrate with "
                "method='common_shock', or use BackwardProcess, which takes any coupling."
            )
        self._model, self.names = model, model.names
        self.horizon = checks.positive(horizon, "horizon")

    def _means(self, window: Window) -> Floats:
        return self._model._components.means * (window[1] - window[0]) / self.horizon

    def _covariance(self, first: Window, second: Window) -> Floats:
        start, end = overlap(first, second)
        return covariance_of(self._model) * (end - start) / self.horizon

    def _bytes_per_path(self, until: float) -> float:
        return self._bytes_per_thinned_path(until, np.ones(len(self.names)))

    def _bytes_per_thinned_path(self, until: float, keep: Floats) -> float:
        events = keep @ self._means((0, until))
        arrivals = self._model.intensities.sum() * until / self.horizon
        offsets = 16 * (len(self.names) + 1)
        return float(_BYTES_AN_EVENT * events + _BYTES_AN_ARRIVAL * arrivals + offsets)

    def _simulate(
        self, n: int, until: float, rng: np.random.Generator, progress: ProgressCallback
    ) -> Paths:
        return joined_paths(self._batches(n, until, rng, progress), n, self.names, until)

    def _batches(
        self, n: int, until: float, rng: np.random.Generator, progress: ProgressCallback
    ) -> Iterator[tuple[Ints, Floats]]:
        """All the shocks' arrivals are drawn at once, and turned into events a few at a time."""
        size = len(self.names)
        total = self._model.intensities.sum()
        counts = rng.poisson(total * until / self.horizon, n)
        times = sorted_uniforms(counts, until, rng)
        kinds = Quantiles.of_weights(self._model.intensities / total).draw(len(times), rng)[:, 0]
        paths = np.repeat(np.arange(n), counts)
        for arrivals, components in _tiles(offsets_of(counts), size):
            arrival, component = np.nonzero(self._model.shocks[kinds[arrivals], components])
            runs = paths[arrivals][arrival] * size + components.start + component
            order = np.argsort(runs, kind="stable")  # A path's arrivals are in order of time.
            yield runs[order], times[arrivals][arrival[order]]


def _tiles(offsets: Ints, size: int) -> Iterator[tuple[slice, slice]]:
    """Arrivals and components in the order of their runs: some whole paths, or a part of one.

    The arrivals of path i start at `offsets[i]`.
    """
    start = 0
    while start < offsets[-1]:
        most_that_fit = offsets[np.searchsorted(offsets, start + _BATCH_PAIRS // size, "right") - 1]
        one_path = offsets[np.searchsorted(offsets, start, "right")]
        stop = max(most_that_fit, one_path)
        for components in blocks(size, _BATCH_PAIRS // (stop - start)):
            yield slice(start, stop), components
        start = stop


def natural_process(model: Coupling, horizon: float) -> Process:
    """Whoever chose common shocks wants their simultaneous jumps."""
    if isinstance(model, CommonShock):
        return CommonShockProcess(model, horizon)
    return BackwardProcess(model, horizon)
