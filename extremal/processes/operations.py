"""New processes from old: thinning, splitting, superposition and a burn-in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from extremal.errors import InputError
from extremal.processes.base import Process, Window, checked_process, overlap
from extremal.processes.paths import Paths, event_runs, gather_paths, joined_paths
from extremal.support import checks
from extremal.support.progress import ProgressCallback
from extremal.tables.labels import orders_of_parts
from extremal_solvers.runtime.arrays import Floats, Ints, frozen


class Thinning(Process):
    """A process with some of its events left out, each independently of the others.

    Parameters
    ----------
    process
        Any process.
    keep
        The chance that an event is kept: one number, or one for each component.

    Examples
    --------
    >>> import extremal as ex
    >>> twins = ex.CommonShockProcess(ex.CommonShock([[1, 1]], [5]))
    >>> float(ex.Thinning(twins, [1, 0.25]).correlation(1.0)[0, 1].round(9))
    0.5
    """

    def __init__(self, process: Process, keep: ArrayLike) -> None:
        self._process = checked_process(process)
        self.names, self.horizon = process.names, process.horizon
        self._keep = _checked_shares(keep, self.names)

    def _means(self, window: Window) -> Floats:
        means: Floats = self._keep * self._process._means(window)
        return means

    def _covariance(self, first: Window, second: Window) -> Floats:
        kept = np.outer(self._keep, self._keep) * self._process._covariance(first, second)
        covariance: Floats = kept + np.diag((1 - self._keep) * self._means(overlap(first, second)))
        return covariance

    def _bytes_per_path(self, until: float) -> float:
        return self._process._bytes_per_thinned_path(until, self._keep)

    def _simulate(
        self, n: int, until: float, rng: np.random.Generator, progress: ProgressCallback
    ) -> Paths:
        def thinned(batch: tuple[Ints, Floats]) -> tuple[Ints, Floats]:
            runs, times = batch
            kept = rng.random(len(runs)) < self._keep[runs % len(self.names)]
            return runs[kept], times[kept]

        batches = self._process._batches(n, until, rng, progress)
        return joined_paths(map(thinned, batches), n, self.names, until)


class Splitting(Process):
    """`Thinning` that keeps both parts: the J components "NAME kept", then J "NAME discarded".

    The two parts of a Poisson process are independent (Pfeifer and Nešlehová 2004, theorem 4.4).
    Those of an overdispersed one are positively correlated.

    Parameters
    ----------
    process
        Any process.
    keep
        As for `Thinning`.

    Examples
    --------
    >>> import extremal as ex
    >>> claims = ex.BackwardProcess(ex.Independent({"claims": ex.NegativeBinomial(4, 12)}))
    >>> parts = ex.Splitting(claims, keep=0.5)
    >>> parts.names, float(parts.correlation(1.0)[0, 1].round(9))
    (('claims kept', 'claims discarded'), 0.5)
    """

    def __init__(self, process: Process, keep: ArrayLike) -> None:
        self._process, self.horizon = checked_process(process), process.horizon
        self._keep = _checked_shares(keep, process.names)
        self._shares = np.concatenate([self._keep, 1 - self._keep])
        self.names = tuple(
            f"{name} {part}" for part in ("kept", "discarded") for name in process.names
        )

    def _means(self, window: Window) -> Floats:
        means: Floats = self._shares * np.tile(self._process._means(window), 2)
        return means

    def _covariance(self, first: Window, second: Window) -> Floats:
        """That of the whole, shared out, and the coin tosses, which move the parts oppositely."""
        whole = np.tile(self._process._covariance(first, second), (2, 2))
        tosses = self._keep * (1 - self._keep) * self._process._means(overlap(first, second))
        covariance: Floats = np.outer(self._shares, self._shares) * whole
        return covariance + np.kron([[1, -1], [-1, 1]], np.diag(tosses))

    def _bytes_per_path(self, until: float) -> float:
        return 6 * self._process._bytes_per_path(until)

    def _simulate(
        self, n: int, until: float, rng: np.random.Generator, progress: ProgressCallback
    ) -> Paths:
        paths, size = self._process._simulate(n, until, rng, progress), len(self._keep)
        path, component = np.divmod(event_runs(paths), size)
        discarded = rng.random(len(path)) >= self._keep[component]
        runs = (2 * path + discarded) * size + component
        return gather_paths([(runs, paths.times)], n, self.names, until)


class BurnIn(Process):
    """`process` from `time` on, with the events before then all counted at time 0.

    The counts of a backward process are least correlated early in its first period. After m whole
    periods they stay within about 1 / (4m) of their correlation at the horizon, relatively (Chiu,
    Jackson and Kreinin 2021, section 5.1). A window that starts at 0 includes the earlier events.

    Parameters
    ----------
    process
        Any process.
    time
        How long it has run when the clock starts.

    Examples
    --------
    >>> import extremal as ex
    >>> model = ex.calibrate([ex.Poisson(3), ex.Poisson(5)], [[1, -0.6], [-0.6, 1]]).model
    >>> float(ex.BurnIn(ex.BackwardProcess(model), time=10).correlation(0.5)[0, 1].round(3))
    -0.586
    """

    def __init__(self, process: Process, time: float) -> None:
        self._process = checked_process(process)
        self.names, self.horizon = process.names, process.horizon
        self._time = checks.non_negative(time, "time")

    def _shifted(self, window: Window) -> Window:
        start, end = window
        return self._time + start if start else 0, self._time + end

    def _means(self, window: Window) -> Floats:
        return self._process._means(self._shifted(window))

    def _covariance(self, first: Window, second: Window) -> Floats:
        return self._process._covariance(self._shifted(first), self._shifted(second))

    def _bytes_per_path(self, until: float) -> float:
        return 2 * self._process._bytes_per_path(self._time + until)

    def _simulate(
        self, n: int, until: float, rng: np.random.Generator, progress: ProgressCallback
    ) -> Paths:
        paths = self._process._simulate(n, self._time + until, rng, progress)
        times = np.clip(paths.times - self._time, 0, until)
        return Paths(frozen(times), paths.offsets, self.names, until)


class Superposition(Process):
    """The events of independent processes, pooled component by component.

    This is theorem 4.3 of Pfeifer and Nešlehová (2004).

    Parameters
    ----------
    processes
        A list, each with J components. The first gives the names and the default length of a path.

    Examples
    --------
    >>> import extremal as ex
    >>> apart = ex.BackwardProcess(ex.Independent([ex.Poisson(3), ex.Poisson(3)]))
    >>> twins = ex.CommonShockProcess(ex.CommonShock([[1, 1]], [1]))
    >>> float(ex.Superposition([apart, twins]).correlation(1.0)[0, 1].round(9))
    0.25
    """

    def __init__(self, processes: Sequence[Process]) -> None:
        given = list(map(checked_process, processes))
        self._orders = orders_of_parts([process.names for process in given], "process")
        self.names, self.horizon = given[0].names, given[0].horizon
        self._processes = given

    def _means(self, window: Window) -> Floats:
        total = np.zeros(len(self.names))
        for process, order in zip(self._processes, self._orders, strict=True):
            total += process._means(window)[order]
        return total

    def _covariance(self, first: Window, second: Window) -> Floats:
        total = np.zeros((len(self.names),) * 2)
        for process, order in zip(self._processes, self._orders, strict=True):
            total += process._covariance(first, second)[np.ix_(order, order)]
        return total

    def _bytes_per_path(self, until: float) -> float:
        return 6 * sum(process._bytes_per_path(until) for process in self._processes)

    def _simulate(
        self, n: int, until: float, rng: np.random.Generator, progress: ProgressCallback
    ) -> Paths:
        size, parts = len(self.names), []
        for process, order in zip(self._processes, self._orders, strict=True):
            paths = process._simulate(n, until, rng, progress)
            path, component = np.divmod(event_runs(paths), size)
            parts.append((path * size + np.argsort(order)[component], paths.times))
        return gather_paths(parts, n, self.names, until)


def _checked_shares(keep: ArrayLike, names: tuple[str, ...]) -> Floats:
    shares = np.array(
        [checks.positive(share, "keep") for share in checks.one_each(keep, names, "keep")]
    )
    if shares.max() > 1:
        raise InputError(f"keep is a probability, so at most 1, not {shares.max():g}.")
    return shares
