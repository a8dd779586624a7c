"""Thinning and superposition (Pfeifer and Nešlehová 2004, theorems 4.3 and 4.4)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from extremal.errors import InputError
from extremal.processes.base import Process, Window, checked_process, overlap, process_internals
from extremal.processes.paths import Paths, event_runs, gather_paths
from extremal.support import checks
from extremal.support.progress import ProgressCallback
from extremal_solvers.arrays import Floats


class Thinning(Process):
    """Each event of `process` is kept independently, with one probability or one a component.

    >>> import extremal as ex
    >>> twins = ex.CommonShockProcess(ex.CommonShock([[1, 1]], [5]))
    >>> float(Thinning(twins, [1, 0.25]).correlation(1.0)[0, 1].round(9))
    0.5
    """

    def __init__(self, process: Process, keep: ArrayLike) -> None:
        self._process = process_internals(checked_process(process))
        self.names, self.horizon = process.names, process.horizon
        shares = checks.one_each(keep, self.names, "keep")
        self._keep = np.array([checks.positive(share, "keep") for share in shares])
        if self._keep.max() > 1:
            raise InputError(f"keep is a probability, so at most 1, not {self._keep.max():g}.")

    def _means(self, window: Window) -> Floats:
        means: Floats = self._keep * self._process.means(window)
        return means

    def _covariance(self, first: Window, second: Window) -> Floats:
        kept = np.outer(self._keep, self._keep) * self._process.covariance(first, second)
        covariance: Floats = kept + np.diag((1 - self._keep) * self._means(overlap(first, second)))
        return covariance

    def _bytes_per_path(self, until: float) -> float:
        return 6 * self._process.bytes_per_path(until)

    def _simulate(
        self, n: int, until: float, rng: np.random.Generator, progress: ProgressCallback
    ) -> Paths:
        paths = self._process.simulate(n, until, rng, progress)
        runs = event_runs(paths)
        kept = rng.random(len(runs)) < self._keep[runs % len(self.names)]
        return gather_paths([(runs[kept], paths.times[kept])], n, self.names, until)


class Superposition(Process):
    """The events of independent processes, pooled component by component.

    The names and the default length of a path are those of the first.
    """

    def __init__(self, processes: Sequence[Process]) -> None:
        given = list(map(checked_process, processes))
        if len(sizes := {len(process.names) for process in given}) != 1:
            raise InputError(f"Give one or more processes of one size, not sizes {sorted(sizes)}.")
        self.names, self.horizon = given[0].names, given[0].horizon
        self._processes = list(map(process_internals, given))

    def _means(self, window: Window) -> Floats:
        means: Floats = np.sum([process.means(window) for process in self._processes], axis=0)
        return means

    def _covariance(self, first: Window, second: Window) -> Floats:
        total: Floats = np.sum([part.covariance(first, second) for part in self._processes], axis=0)
        return total

    def _bytes_per_path(self, until: float) -> float:
        return 6 * sum(process.bytes_per_path(until) for process in self._processes)

    def _simulate(
        self, n: int, until: float, rng: np.random.Generator, progress: ProgressCallback
    ) -> Paths:
        parts = [process.simulate(n, until, rng, progress) for process in self._processes]
        return gather_paths(
            [(event_runs(part), part.times) for part in parts], n, self.names, until
        )
