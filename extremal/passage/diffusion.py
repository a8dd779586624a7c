"""A jump diffusion, and Monte Carlo estimates for its first exit."""

from typing import Any, NamedTuple

import numpy as np

from extremal.marginals import scipy_laws
from extremal.passage.estimates import Estimate
from extremal.passage.simulation import ExitSimulation, Payoff
from extremal.support import checks
from extremal.support.progress import ProgressCallback


class ExitProbabilities(NamedTuple):
    lower: float
    upper: float
    lower_error: float
    upper_error: float


class JumpDiffusion:
    """Xₜ = drift·t + volatility·Wₜ + jumps from the scipy.stats `jump_law` at `jump_rate`; X₀ = 0.

    The estimators simulate only the jumps and the values beside them, and account for the bridges
    in between exactly, so they are unbiased (Fernández 2015, section 3.2). A barrier that is rarely
    met is sought out by importance sampling, and they warn if a standard error cannot be trusted.
    Given `steps`, they look at a plain grid of that many instead, which misses exits between its
    points.

    >>> from scipy import stats
    >>> process = JumpDiffusion(0.03, 0.2, jump_rate=2, jump_law=stats.laplace(scale=0.2))
    >>> found = process.exit_probabilities(-0.2, 0.2, horizon=1.0, n=10**5, rng=1)
    >>> round(found.upper, 1), found.upper_error < 0.002
    (0.5, True)
    """

    def __init__(
        self, drift: float, volatility: float, jump_rate: float = 0.0, jump_law: Any = None
    ) -> None:
        self.drift = checks.finite(drift, "drift")
        self.volatility = checks.positive(volatility, "volatility")
        self.jump_rate = checks.non_negative(jump_rate, "jump_rate")
        needed = jump_law is not None or self.jump_rate > 0
        self.jump_law: Any = scipy_laws.freeze(jump_law, "jump_law") if needed else None

    def __repr__(self) -> str:
        jumps = (
            f", {self.jump_rate}, {scipy_laws.describe(self.jump_law)}" if self.jump_rate else ""
        )
        return f"JumpDiffusion({self.drift}, {self.volatility}{jumps})"

    def exit_probabilities(
        self,
        lower: float,
        upper: float,
        horizon: float,
        n: int = 100_000,
        *,
        steps: int | None = None,
        rng: checks.Seed = None,
        progress: ProgressCallback = None,
    ) -> ExitProbabilities:
        """The chances of leaving through each barrier first by the horizon, and their errors."""
        run = ExitSimulation(self, lower, upper, horizon, steps)
        down, up = run.chances(np.eye(2), n, rng, progress)
        return ExitProbabilities(down.value, up.value, down.standard_error, up.standard_error)

    def expectation(
        self,
        payoff: Payoff,
        lower: float,
        upper: float,
        horizon: float,
        n: int = 100_000,
        *,
        steps: int | None = None,
        rng: checks.Seed = None,
        progress: ProgressCallback = None,
    ) -> Estimate:
        """The mean of `payoff(side, time, final)`, a function of arrays that threads may share.

        `side` is −1 or +1 for the barrier met first and `time` is when; with no exit they are 0 and
        the horizon. `final` is X at the horizon, whether or not there was an exit.
        """
        run = ExitSimulation(self, lower, upper, horizon, steps)
        return run.expectation(payoff, n, rng, progress)
