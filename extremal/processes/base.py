"""What all processes share."""

from abc import ABC, abstractmethod

import numpy as np

from extremal import checks
from extremal.couplings.base import Coupling
from extremal.errors import InputError
from extremal.processes.paths import Paths
from extremal.progress import ProgressCallback, report
from solvers.arrays import Floats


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
        n, generator = checks.count(n, "The number of paths"), checks.generator(rng)
        until = self.horizon if until is None else checks.positive(until, "until")
        checks.fits_in_memory(
            (n + 1) * self._bytes_per_path(until),
            f"{n:,} paths up to time {until:g}",
            "Simulate fewer or shorter paths, or sample the counts alone.",
        )
        paths = self._simulate(n, until, generator, progress)
        report(progress, "paths", 1.0)
        return paths

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.names)} components, horizon {self.horizon:g}>"

    @abstractmethod
    def correlation(self, t: float) -> Floats:
        """The exact correlation matrix of the counts at time t > 0, J × J."""

    @abstractmethod
    def _bytes_per_path(self, until: float) -> float: ...

    @abstractmethod
    def _simulate(
        self, n: int, until: float, rng: np.random.Generator, progress: ProgressCallback
    ) -> Paths: ...


def checked_counts_model(model: Coupling) -> Coupling:
    """A coupling whose values can be numbers of events."""
    if not isinstance(model, Coupling):
        raise InputError(
            f"model must be a coupling, not {type(model).__name__}. "
            "If this is a calibration's result, pass its `.model`."
        )
    for name, law in zip(model.names, model.marginals, strict=True):
        if law.values[0] < 0:
            raise InputError(
                f"{name} takes the value {law.values[0]}, and a number of events cannot be "
                "negative. Shift the marginal, or use the model's `sample`."
            )
    return model
