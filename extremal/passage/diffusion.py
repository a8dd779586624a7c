"""Monte Carlo estimates for the first exit of a jump diffusion."""

import math
from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from extremal.errors import InputError
from extremal.marginals import scipy_laws
from extremal.passage.brownian import barrier_distances, check_corridor
from extremal.passage.skeleton import Skeleton, draw_skeleton
from extremal.support import checks
from extremal.support.moments import Moments
from extremal.support.parallel import chunk_generators, on_threads
from extremal.support.progress import ProgressCallback, report
from extremal_solvers.arrays import Floats, Ints, blocks
from extremal_solvers.compiled import core_count

#: Takes arrays of the exit side (−1, 0 for none, +1), the exit time and the final value.
Payoff: TypeAlias = Callable[[Ints, Floats, Floats], Any]

# Seeded results depend on the size of a chunk, which keeps its arrays in cache.
_STRETCHES_PER_CHUNK = 2**16


class Estimate(NamedTuple):
    value: float
    standard_error: float

    def __float__(self) -> float:
        return self.value


class ExitProbabilities(NamedTuple):
    lower: float
    upper: float
    lower_error: float
    upper_error: float


class JumpDiffusion:
    """Xₜ = drift·t + volatility·Wₜ + jumps from the scipy.stats `jump_law` at `jump_rate`; X₀ = 0.

    The estimators simulate only the jumps and the values beside them, and account for the bridges
    in between exactly, so they are unbiased (Fernández 2015, section 3.2). Given `steps`, they look
    at a plain grid of that many instead, which misses exits between its points.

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
        down, up = run.average(lambda rows, rng: run.sides(rows, rng)[0], n, rng, progress)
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
        return run.average(
            lambda rows, rng: run.payoffs(payoff, rows, rng)[:, None], n, rng, progress
        )[0]


class ExitSimulation:
    """One corridor and horizon, by bridges or on a grid."""

    def __init__(
        self, process: JumpDiffusion, lower: float, upper: float, horizon: float, steps: int | None
    ) -> None:
        self._process, self._drift = process, process.drift / process.volatility
        self._corridor = barrier_distances(lower, upper, process.volatility)
        self._horizon = checks.positive(horizon, "horizon")
        self._steps = None if steps is None else checks.count(steps, "steps", 1)
        self._stretches = (self._steps or 1) + process.jump_rate * self._horizon
        check_corridor(sum(self._corridor), self._horizon)
        checks.fits_in_memory(400 * self._stretches, "One path", "Use fewer steps or jumps.")

    def average(
        self,
        draw: Callable[[int, np.random.Generator], Floats],
        n: int,
        rng: checks.Seed,
        progress: ProgressCallback,
    ) -> list[Estimate]:
        """The mean of each column that `draw` gives for a number of paths."""
        n = checks.count(n, "The number of paths", 2)
        chunks = list(blocks(n, int(_STRETCHES_PER_CHUNK / self._stretches)))
        generator_of, moments = chunk_generators(rng), Moments()

        def run(paths: slice) -> Floats:
            return draw(paths.stop - paths.start, generator_of(paths))

        with closing(on_threads(run, chunks, core_count())) as results:
            for _, values in results:
                moments.add(values)
                report(progress, "paths", moments.count / n)
        errors = np.sqrt(moments.variance() / n)
        return list(map(Estimate, moments.mean.tolist(), errors.tolist()))

    def sides(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """For each path, the chances of a lower and an upper exit, and the final value."""
        if self._steps is not None:
            side, _, finals = self._on_grid(n, self._steps, rng)
            return np.column_stack([side < 0, side > 0]).astype(float), finals
        skeleton = self._skeleton(n, rng)
        return skeleton.weights()[-1], skeleton.finals * self._process.volatility

    def payoffs(self, payoff: Payoff, n: int, rng: np.random.Generator) -> Floats:
        if self._steps is not None:
            return _evaluate(payoff, *self._on_grid(n, self._steps, rng))
        skeleton = self._skeleton(n, rng)
        reached, jumped, _ = skeleton.weights()
        owner, finals = (
            np.repeat(np.arange(n), np.diff(skeleton.offsets)),
            skeleton.finals * self._process.volatility,
        )
        # Measuring each exit against staying in keeps the weights' noise out of a flat payoff.
        staying = _evaluate(payoff, np.zeros(n, dtype=int), np.full(n, self._horizon), finals)
        values = staying.copy()
        for column, side in enumerate((-1, 1)):
            if self._corridor[column] == math.inf:
                continue
            drifts, leaps = np.flatnonzero(reached), np.flatnonzero(jumped[:, column])
            touches, chances = skeleton.touch_times(side, drifts, rng)
            times = np.concatenate([touches, skeleton.begins[leaps]])
            weights = np.concatenate([reached[drifts] * chances, jumped[leaps, column]])
            paths = owner[np.concatenate([drifts, leaps])]
            gains = (
                _evaluate(payoff, np.full(len(paths), side), times, finals[paths]) - staying[paths]
            )
            values += np.bincount(paths, weights * gains, n)
        return values

    def _skeleton(self, n: int, rng: np.random.Generator) -> Skeleton:
        process = self._process
        return draw_skeleton(
            n, self._drift, process.jump_rate, self._jumps, self._corridor, self._horizon, rng
        )

    def _on_grid(self, n: int, steps: int, rng: np.random.Generator) -> tuple[Ints, Floats, Floats]:
        step = self._horizon / steps
        moves = rng.normal(self._drift * step, math.sqrt(step), n * steps)
        count = rng.poisson(self._process.jump_rate * self._horizon * n)
        np.add.at(moves, rng.integers(n * steps, size=count), self._jumps(count, rng))
        levels = np.cumsum(moves.reshape(n, steps), axis=1)
        sides = (levels >= self._corridor[1]).astype(np.int8) - (levels <= -self._corridor[0])
        first = np.argmax(sides != 0, axis=1)
        side = sides[np.arange(n), first].astype(int)
        times = np.where(side != 0, (first + 1) * step, self._horizon)
        return side, times, levels[:, -1] * self._process.volatility

    def _jumps(self, count: int, rng: np.random.Generator) -> Floats:
        """In units of the volatility."""
        if not count:
            return np.zeros(0)
        process = self._process
        jumps: Floats = process.jump_law.rvs(size=count, random_state=rng) / process.volatility
        return jumps


def _evaluate(payoff: Payoff, side: Ints, time: Floats, final: Floats) -> Floats:
    values = checks.float_array(payoff(side, time, final), "The payoff")
    if values.shape not in ((), side.shape):
        raise InputError(
            f"The payoff must give one value a path, {side.shape}, not {values.shape}."
        )
    values = np.broadcast_to(values, side.shape)
    for k in np.flatnonzero(~np.isfinite(values)):
        raise InputError(
            f"The payoff is {values[k]} for side={side[k]}, time={time[k]:g}, final={final[k]:g}. "
            "It must be finite for every side with every final value."
        )
    return values
