"""Forward simulation of a common-shock model, with its simultaneous jumps."""

import numpy as np

from extremal import checks
from extremal.couplings.quantiles import Quantiles
from extremal.couplings.shocks import CommonShock
from extremal.errors import InputError
from extremal.processes.arrivals import fill_sorted_uniforms
from extremal.processes.base import Process
from extremal.processes.paths import Paths, gather_paths
from extremal.progress import ProgressCallback
from solvers.arrays import Floats


class CommonShockProcess(Process):
    """Shocks arrive as Poisson processes, and all that one hits jump together.

    The model's intensities are for one `horizon`. Correlations do not depend on time (Kreinin 2016,
    sections 9.3.1 and 9.4.1).

    >>> paths = CommonShockProcess(CommonShock([[1, 1]], [5])).simulate(1, rng=0)
    >>> bool((paths.arrivals(0, 0) == paths.arrivals(0, 1)).all())
    True
    """

    def __init__(self, model: CommonShock, horizon: float = 1.0) -> None:
        if not isinstance(model, CommonShock):
            raise InputError(
                f"model must be a CommonShock, not {type(model).__name__}. Calibrate with "
                "method='common_shock', or use BackwardProcess, which takes any coupling."
            )
        self.model, self.names = model, model.names
        self.horizon = checks.positive(horizon, "horizon")

    def correlation(self, t: float) -> Floats:
        checks.positive(t, "t")
        return self.model.correlation()

    def _bytes_per_path(self, until: float) -> float:
        events = sum(law.mean for law in self.model.marginals) * until / self.horizon
        return (56 + len(self.names)) * events + 16 * len(self.names)

    def _simulate(
        self, n: int, until: float, rng: np.random.Generator, progress: ProgressCallback
    ) -> Paths:
        total = self.model.intensities.sum()
        counts = rng.poisson(total * until / self.horizon, (n, 1))
        times = np.empty(counts.sum())
        fill_sorted_uniforms(counts, np.array([0, until]), times, rng)
        kinds = Quantiles.of_weights(self.model.intensities / total).draw(len(times), rng)[:, 0]
        shock, component = np.nonzero(self.model.shocks[kinds])
        path = np.repeat(np.arange(n), counts[:, 0])[shock]
        return gather_paths(path, component, times[shock], n, self.names, until)
