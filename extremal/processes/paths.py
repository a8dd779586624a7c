"""Event times of many paths, in flat arrays."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from extremal.errors import InputError
from extremal.support import checks
from extremal_solvers.runtime.arrays import Floats, Ints, frozen, offsets_of
from extremal_solvers.runtime.kernels import Kernel

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Simulated event times, as a process's `simulate` returns them. `len` counts the paths.

    Attributes
    ----------
    times, offsets
        Flat arrays. The times of path i and component j, in increasing order, are
        `times[offsets[i·J + j] : offsets[i·J + j + 1]]`.
    names
        Of the J components.
    until
        The paths run from time 0 to this.

    Examples
    --------
    >>> import extremal as ex
    >>> paths = ex.BackwardProcess(ex.Independent({"fraud": ex.Poisson(3)})).simulate(5, rng=0)
    >>> len(paths.arrivals(0, "fraud")) == int(paths.counts_at(1.0)[0, 0])
    True
    """

    times: Floats
    offsets: Ints
    names: tuple[str, ...]
    until: float

    def __len__(self) -> int:
        return (len(self.offsets) - 1) // len(self.names)

    def __repr__(self) -> str:
        return (
            f"<Paths: {len(self):,} of {len(self.names)} components on [0, {self.until:g}], "
            f"{len(self.times):,} events>"
        )

    def arrivals(self, path: int, component: int | str) -> Floats:
        """The event times of one component in one path.

        Parameters
        ----------
        path
            Its position, from 0.
        component
            A name or a position.

        Returns
        -------
        ndarray
            In increasing order.
        """
        row, column = checks.count(path, "path"), checks.position(component, self.names)
        if row >= len(self):
            raise InputError(f"There is no path {row}: there are {len(self)}, counted from 0.")
        run = row * len(self.names) + column
        return self.times[self.offsets[run] : self.offsets[run + 1]]

    def counts_at(self, times: ArrayLike) -> Ints:
        """The number of events up to and including each time.

        Parameters
        ----------
        times
            One time or a list, from 0 to `until`.

        Returns
        -------
        ndarray
            Paths × times × J, or paths × J for one time.
        """
        moments = checks.float_array(times, "The times")
        for moment in moments[~((moments >= 0) & (moments <= self.until))]:
            raise InputError(
                f"These paths cover [0, {self.until:g}], which leaves out the time {moment:g}. "
                "Ask for a time in that range, or simulate with a later `until`."
            )
        shape = len(self), moments.size, len(self.names)
        checks.fits_in_memory(
            8.0 * shape[0] * shape[1] * shape[2], "The counts", "Use fewer times."
        )
        counts = np.empty(shape, dtype=np.int64)
        _count_until(self.times, self.offsets, moments.ravel(), counts)
        return counts.reshape(len(self), *moments.shape, len(self.names))

    def to_frame(self) -> pd.DataFrame:
        """The events as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each event, with the columns path, component and time, sorted in that order.
        """
        import pandas as pd

        events = len(self.times)
        # The times, and six columns as long while the table is made.
        checks.fits_in_memory(56.0 * events, f"A table of {events:,} events", "Use fewer paths.")
        path, component = np.divmod(event_runs(self), len(self.names))
        labels = pd.Categorical.from_codes(component, list(self.names))
        return pd.DataFrame({"path": path, "component": labels, "time": self.times})


def event_runs(paths: Paths) -> Ints:
    """For every event, its path i and component j as the one number i·J + j."""
    return np.repeat(np.arange(len(paths.offsets) - 1), np.diff(paths.offsets))


def check_paths(paths: Paths) -> None:
    checks.instance(paths, Paths, "the Paths that a process's `simulate` returns")


def gather_paths(
    events: Sequence[tuple[Ints, Floats]], n: int, names: tuple[str, ...], until: float
) -> Paths:
    """Paths from batches of events in any order, each as its run i·J + j and its time."""
    runs = np.concatenate([np.zeros(0, dtype=np.int64), *(batch[0] for batch in events)])
    times = np.concatenate([np.zeros(0), *(batch[1] for batch in events)])
    offsets = offsets_of(np.bincount(runs, minlength=n * len(names)))
    return Paths(frozen(times[np.lexsort((times, runs))]), frozen(offsets), names, until)


def joined_paths(
    batches: Iterable[tuple[Ints, Floats]], n: int, names: tuple[str, ...], until: float
) -> Paths:
    """As `gather_paths`, for events that come in order of run and time. Only times are held."""
    counts = np.zeros(n * len(names), dtype=np.int64)
    all_times: list[Floats] = [np.zeros(0)]
    for runs, times in batches:
        if len(runs):
            counts[runs[0] : runs[-1] + 1] += np.bincount(runs - runs[0])
            all_times.append(times)
    return Paths(frozen(np.concatenate(all_times)), frozen(offsets_of(counts)), names, until)


@Kernel
def _count_until(times: Floats, offsets: Ints, moments: Floats, counts: Ints) -> None:
    paths, _, size = counts.shape
    for i in range(paths):
        for j in range(size):
            start = offsets[i * size + j]
            for m in range(len(moments)):
                low, high = start, offsets[i * size + j + 1]
                while low < high:
                    middle = (low + high) // 2
                    if times[middle] <= moments[m]:
                        low = middle + 1
                    else:
                        high = middle
                counts[i, m, j] = low - start
