"""What all processes share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from extremal.couplings.base import Coupling, checked_coupling
from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.processes.paths import Paths, event_runs
from extremal.support import checks
from extremal.support.progress import ProgressCallback, report
from extremal_solvers.runtime.arrays import Floats, Ints

Window: TypeAlias = tuple[float, float]


class Process(ABC):
    """Counts that grow over time, in several components. Build one such as `BackwardProcess`.

    Attributes
    ----------
    names
        Of the J components.
    horizon
        The length of one period, and the default length of a path.

    Examples
    --------
    >>> import extremal as ex
    >>> process = ex.BackwardProcess(ex.Independent([ex.Poisson(3), ex.Poisson(5)]))
    >>> isinstance(process, ex.Process), len(process.simulate(10, rng=0))
    (True, 10)
    """

    names: tuple[str, ...]
    horizon: float

    def simulate(
        self,
        n: int,
        until: float | None = None,
        *,
        rng: checks.Seed = None,
        progress: ProgressCallback = None,
    ) -> Paths:
        """Draw independent paths.

        Parameters
        ----------
        n
            How many.
        until
            They run from time 0 to this; by default to the horizon.
        rng
            A seed or a `numpy.random.Generator`.
        progress
            A function that is called with a `Progress` as the work goes on.

        Returns
        -------
        Paths
        """
        n, until = self._checked_request(n, until)
        paths = self._simulate(n, until, checks.generator(rng), progress)
        report(progress, "paths", 1.0)
        return paths

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.names)} components, horizon {self.horizon:g}>"

    def correlation(self, t: ArrayLike) -> Floats:
        """The exact correlation matrix of the counts up to a time, or up to each of several.

        Parameters
        ----------
        t
            A time above 0, or an array of them.

        Returns
        -------
        ndarray
            J × J for one time. For an array, it has the shape of `t` and then J × J. The Wiener
            components of a `PoissonWienerProcess` come after its counts, as in its target.

        Examples
        --------
        >>> import extremal as ex
        >>> process = ex.BackwardProcess(ex.calibrate([ex.Poisson(3)] * 2, -0.8).model)
        >>> process.correlation([0.25, 0.5, 1])[:, 0, 1].round(6).tolist()
        [-0.2, -0.4, -0.8]
        """
        times = checks.float_array(t, "t")
        for time in times.flat:
            checks.positive(float(time), "t")
        size = self._correlation_size
        job = f"The correlations of {size:,} components at {times.size:,} times"
        checks.fits_in_memory(8.0 * times.size * size**2, job, "Ask for fewer.")
        matrices = np.empty((*times.shape, size, size))
        for index, time in np.ndenumerate(times):
            matrices[index] = self._correlation_at(float(time))
        return matrices

    def window_correlation(self, first: Window, second: Window) -> Floats:
        """The exact correlations between the counts in two windows of time.

        Parameters
        ----------
        first, second
            Each is (start, end).

        Returns
        -------
        ndarray
            J × J. Entry (i, j) is for i's events in `first` and j's in `second`. It is NaN if one
            of those counts cannot vary.
        """
        first, second = _checked_window(first), _checked_window(second)
        job = f"The correlations of {len(self.names):,} components"
        checks.fits_in_memory(64.0 * len(self.names) ** 2, job, "Use fewer.")  # Eight matrices.
        variances = np.outer(
            *(np.diag(self._covariance(window, window)) for window in (first, second))
        )
        matrix: Floats = self._covariance(first, second) / np.sqrt(
            np.where(variances > 0, variances, np.nan)
        )
        return matrix

    @property
    def _correlation_size(self) -> int:
        """The number of rows of a correlation matrix."""
        return len(self.names)

    def _correlation_at(self, t: float) -> Floats:
        matrix = self.window_correlation((0, t), (0, t))
        np.fill_diagonal(matrix, 1)
        return matrix

    def _checked_request(self, n: int, until: float | None) -> tuple[int, float]:
        n = checks.count(n, "The number of paths")
        until = self.horizon if until is None else checks.positive(until, "until")
        checks.fits_in_memory(
            (n + 1) * self._bytes_per_path(until),
            f"{n:,} paths up to time {until:g}",
            "Simulate fewer or shorter paths, or sample the counts alone.",
        )
        return n, until

    def _batches(
        self, n: int, until: float, rng: np.random.Generator, progress: ProgressCallback
    ) -> Iterator[tuple[Ints, Floats]]:
        """The events of `_simulate` in their order, as runs and times, for `joined_paths`.

        A process that gives them a few at a time can be thinned without holding them all.
        """
        paths = self._simulate(n, until, rng, progress)
        yield event_runs(paths), paths.times

    def _bytes_per_thinned_path(self, until: float, keep: Floats) -> float:
        """With one batch, all events are held, beside five arrays as long."""
        return 6 * self._bytes_per_path(until)

    @abstractmethod
    def _means(self, window: Window) -> Floats:
        """The mean number of events of each component in a window."""

    @abstractmethod
    def _covariance(self, first: Window, second: Window) -> Floats:
        """Entry (i, j) is the covariance of i's events in one window with j's in the other."""

    @abstractmethod
    def _bytes_per_path(self, until: float) -> float:
        """The memory that simulating one path up to a time takes."""

    @abstractmethod
    def _simulate(
        self, n: int, until: float, rng: np.random.Generator, progress: ProgressCallback
    ) -> Paths:
        """n paths up to a time. The arguments have been checked."""


def overlap(first: Window, second: Window) -> Window:
    start = max(first[0], second[0])
    return start, max(start, min(first[1], second[1]))


def _checked_window(window: Window) -> Window:
    ends = checks.float_array(window, "A window")
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1] < np.inf:
        raise InputError(f"A window must be (start, end) with 0 ≤ start < end, not {window!r}.")
    return float(ends[0]), float(ends[1])


def checked_process(process: Process) -> Process:
    checks.instance(process, Process, "a process, such as a BackwardProcess")
    return process


def are_counts(components: Components) -> bool:
    """Whether `checked_counts_model` would take a model of these."""
    is_tabulated = (
        all(law.truncation_error < np.inf for law in components)
        if components.are_integers
        else False
    )
    return is_tabulated and all(law.values[0] >= 0 for law in components)


def checked_counts_model(given: object) -> Coupling:
    """A coupling whose values can be numbers of events."""
    model = checked_coupling(given)
    model._components.check_integers("A process or a loss model")
    for name, law in zip(model.names, model.marginals, strict=True):
        if law.values[0] < 0:
            raise InputError(
                f"{name} takes the value {law.values[0]}, and a number of events cannot be "
                "negative. Shift the marginal, or use the model's `sample`."
            )
    return model
