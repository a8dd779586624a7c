"""What all processes share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from extremal.couplings.base import Coupling, checked_coupling, components_of
from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.processes.paths import Paths
from extremal.support import checks
from extremal.support.progress import ProgressCallback, report
from extremal_solvers.arrays import Floats

Window: TypeAlias = tuple[float, float]


class ProcessInternals(NamedTuple):
    """All that the package may ask of a process beyond what users can. Nothing here is checked."""

    #: The mean number of events of each component in a window.
    means: Callable[[Window], Floats]
    #: Entry (i, j) is the covariance of i's events in one window with j's in the other.
    covariance: Callable[[Window, Window], Floats]
    #: The memory that simulating one path up to a time takes.
    bytes_per_path: Callable[[float], float]
    #: n paths up to a time.
    simulate: Callable[[int, float, np.random.Generator, ProgressCallback], Paths]


class Process(ABC):
    """A multivariate counting process."""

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
        """`n` independent paths on [0, until]; `until` defaults to the horizon."""
        n, until = self._checked_request(n, until)
        paths = self._simulate(n, until, checks.generator(rng), progress)
        report(progress, "paths", 1.0)
        return paths

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.names)} components, horizon {self.horizon:g}>"

    def correlation(self, t: float) -> Floats:
        """The exact correlation matrix of the counts at time t > 0, J × J."""
        window = 0, checks.positive(t, "t")
        matrix = self.window_correlation(window, window)
        np.fill_diagonal(matrix, 1)
        return matrix

    def window_correlation(self, first: Window, second: Window) -> Floats:
        """Entry (i, j) is the exact correlation of i's events in `first` with j's in `second`.

        A window is (start, end). An entry is NaN if one of its two counts cannot vary.
        """
        first, second = _checked_window(first), _checked_window(second)
        variances = np.outer(
            *(np.diag(self._covariance(window, window)) for window in (first, second))
        )
        matrix: Floats = self._covariance(first, second) / np.sqrt(
            np.where(variances > 0, variances, np.nan)
        )
        return matrix

    def _internals(self) -> ProcessInternals:
        return ProcessInternals(self._means, self._covariance, self._bytes_per_path, self._simulate)

    def _checked_request(self, n: int, until: float | None) -> tuple[int, float]:
        n = checks.count(n, "The number of paths")
        until = self.horizon if until is None else checks.positive(until, "until")
        checks.fits_in_memory(
            (n + 1) * self._bytes_per_path(until),
            f"{n:,} paths up to time {until:g}",
            "Simulate fewer or shorter paths, or sample the counts alone.",
        )
        return n, until

    @abstractmethod
    def _means(self, window: Window) -> Floats: ...

    @abstractmethod
    def _covariance(self, first: Window, second: Window) -> Floats: ...

    @abstractmethod
    def _bytes_per_path(self, until: float) -> float: ...

    @abstractmethod
    def _simulate(
        self, n: int, until: float, rng: np.random.Generator, progress: ProgressCallback
    ) -> Paths: ...


def process_internals(process: Process) -> ProcessInternals:
    return process._internals()  # noqa: SLF001  (A plain name on the class would be public.)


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
    components_of(model).check_integers("A process or a loss model")
    for name, law in zip(model.names, model.marginals, strict=True):
        if law.values[0] < 0:
            raise InputError(
                f"{name} takes the value {law.values[0]}, and a number of events cannot be "
                "negative. Shift the marginal, or use the model's `sample`."
            )
    return model
