"""A jump diffusion, and Monte Carlo estimates for its first exit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from extremal.marginals import scipy_laws
from extremal.passage.estimates import Estimate
from extremal.passage.simulation import ExitSimulation, Payoff
from extremal.support import checks
from extremal.support.progress import ProgressCallback


class ExitProbabilities(NamedTuple):
    """The estimated chances of leaving through each barrier first.

    Attributes
    ----------
    lower, upper
        The chances.
    lower_error, upper_error
        Their standard errors.

    Examples
    --------
    >>> import extremal as ex
    >>> found = ex.passage.JumpDiffusion(0, 1).exit_probabilities(-1, 1, horizon=1, rng=0)
    >>> round(found.upper, 1), found.upper_error < 0.002
    (0.3, True)
    """

    lower: float
    upper: float
    lower_error: float
    upper_error: float


class JumpDiffusion:
    """Xₜ = drift·t + volatility·Wₜ + jumps, from X₀ = 0.

    The estimators simulate only the jumps and the values beside them. They account exactly for the
    Brownian bridges in between, so they are unbiased (Fernández 2015, section 3.2). A barrier that
    is rarely met is sought out by importance sampling. They warn if a standard error cannot be
    trusted.

    Parameters
    ----------
    drift, volatility
        Of the Brownian part, per unit of time.
    jump_rate
        The mean number of jumps per unit of time.
    jump_law
        That of a jump's size: a frozen scipy.stats law.

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> process = ex.passage.JumpDiffusion(0.03, 0.2, 2, stats.laplace(scale=0.2))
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
        """The chances of leaving through each barrier first by the horizon, and their errors.

        Parameters
        ----------
        lower, upper
            The barriers, below and above 0. One may be infinite.
        horizon
            The last time that counts.
        n
            The number of paths.
        steps
            If given, paths are seen only on a plain grid of this many steps, which misses exits
            between its points.
        rng
            A seed or a `numpy.random.Generator`.
        progress
            A function that is called with a `Progress` as the work goes on.

        Returns
        -------
        ExitProbabilities
        """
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
        """The mean of a payoff that depends on the first exit and on the final value.

        Parameters
        ----------
        payoff
            A function `payoff(side, time, final)` of arrays, which threads may share. `side` is −1
            or +1 for the barrier met first, and `time` is when; with no exit they are 0 and the
            horizon. `final` is X at the horizon, whether or not there was an exit.
        lower, upper, horizon, n, steps, rng, progress
            As for `exit_probabilities`.

        Returns
        -------
        Estimate
        """
        run = ExitSimulation(self, lower, upper, horizon, steps)
        return run.expectation(payoff, n, rng, progress)
