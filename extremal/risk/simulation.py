"""Compound losses: a severity for every event (Kreinin 2016, section 9.2.3)."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from extremal.couplings.base import Coupling, components_of
from extremal.errors import InputError, SolverError
from extremal.marginals import scipy_laws
from extremal.processes.base import checked_counts_model
from extremal.processes.paths import Paths, check_paths, event_runs
from extremal.risk.losses import Losses
from extremal.risk.severities import checked_severities, exact_moments
from extremal.risk.tails import Largest
from extremal.support import checks
from extremal.support.parallel import chunk_generators, run_tasks
from extremal.support.progress import ProgressCallback, report
from extremal.support.workers import WorkerLost
from extremal_solvers.arrays import Floats, Ints, blocks, frozen
from extremal_solvers.compiled import Kernel

# Seeded results depend on the size of a chunk, so it depends on nothing but the model.
_EVENTS_PER_CHUNK = 2**21
_VALUES_KEPT_WHOLE = 1e7
_DEFAULT_LOWEST_LEVEL = 0.95


def simulate_losses(
    model: Coupling,
    severities: Any,
    n: int,
    *,
    rng: checks.Seed = None,
    lowest_level: float | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: ProgressCallback = None,
) -> Losses:
    """Simulate `n` years, each with counts from `model` and an independent loss for every event.

    `severities` is a frozen scipy.stats law for each component, as a list or a dict by name, or one
    law for all. Years are drawn in chunks, and only those are kept that levels from `lowest_level`
    up need. By default that is all of them if n · J is at most ten million, and otherwise the worst
    5%. For a given seed the result is the same on any number of `workers` (threads; by default one
    a core) and on the Dask scheduler at the address `cluster`.

    >>> import extremal as ex
    >>> from scipy import stats
    >>> losses = simulate_losses(ex.Independent([ex.Poisson(3)]), stats.expon(), 10**5, rng=1)
    >>> low, high = losses.value_at_risk_interval(0.99)
    >>> low < losses.value_at_risk(0.99) < high
    True
    """
    laws = checked_severities(severities, checked_counts_model(model).names)
    return simulate_years(model, laws, n, rng, lowest_level, workers, cluster, progress)


def simulate_years(
    model: Coupling,
    laws: list[Any] | None,
    n: int,
    rng: checks.Seed,
    lowest_level: float | None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: ProgressCallback = None,
    on_chunk: Callable[[Ints, Floats], None] | None = None,
) -> Losses:
    """With no `laws`, every event is a loss of 1.

    `on_chunk` gets each chunk's counts, years × J, and its losses, with a row for each component
    and one for the total. Chunks come in order unless they run on a cluster.
    """
    n, size = checks.count(n, "The number of years", 1), len(model.names)
    kept = _years_kept(n, size, lowest_level)
    checks.fits_in_memory(
        40.0 * kept * size, f"Keeping the worst {kept:,} years", "Raise lowest_level."
    )
    if laws:
        checks.fits_in_memory(
            24.0 * components_of(model).means.max(), "One year's events", "Use smaller means."
        )
    chunks = list(
        blocks(
            n,
            int(_EVENTS_PER_CHUNK / ((components_of(model).means.sum() if laws else 0) + 2 * size)),
        )
    )
    draw = partial(_draw_chunk, model, laws, chunk_generators(rng), on_chunk is not None)

    columns, worst_years = [Largest(kept) for _ in range(size)], Largest(kept)
    means, scatters = np.zeros((2, len(chunks), size + 1))
    with closing(run_tasks(draw, chunks, workers, cluster, isolated=False)) as results:
        for done, (index, result) in enumerate(results, start=1):
            if isinstance(result, WorkerLost):
                raise SolverError(f"A chunk of the simulation was lost. {result}")
            counts, losses, means[index], scatters[index] = result
            for tail, column in zip(columns, losses, strict=False):
                tail.add(column)
            years = np.arange(chunks[index].start, chunks[index].stop)
            worst_years.add(losses[-1], years, losses[:-1].T)
            if on_chunk is not None:
                on_chunk(counts, losses)
            report(progress, "losses", done / len(chunks))

    sizes = np.array([chunk.stop - chunk.start for chunk in chunks])[:, None]
    with np.errstate(over="ignore", invalid="ignore"):  # Heavy tails, which `Losses` flags.
        mean = (sizes * means).sum(axis=0) / n
        variance = (scatters + sizes * (means - mean) ** 2).sum(axis=0) / max(n - 1, 1)
    totals, shares = worst_years.in_order()
    tails = [*(tail.in_order()[0] for tail in columns), totals]
    return Losses(model.names, n, exact_moments(model, laws), (mean, variance), tails, shares)


def _years_kept(n: int, size: int, lowest_level: float | None) -> int:
    if lowest_level is None:
        lowest_level = 0 if n * size <= _VALUES_KEPT_WHOLE else _DEFAULT_LOWEST_LEVEL
    if checks.non_negative(lowest_level, "lowest_level") >= 1:
        raise InputError(f"lowest_level must be below 1, not {lowest_level:g}.")
    beyond = n * (1 - lowest_level)
    # The margin is for the lower end of a confidence interval.
    return int(min(n, beyond + 8 * math.sqrt(beyond) + 10))


def _draw_chunk(
    model: Coupling,
    laws: list[Any] | None,
    generator_of: Callable[[slice], np.random.Generator],
    with_counts: bool,
    years: slice,
) -> tuple[Ints, Floats, Floats, Floats]:
    """Counts; losses, with a row for each component and one for the total; their moments."""
    rng = generator_of(years)
    counts = model.sample(years.stop - years.start, rng=rng)
    losses = np.zeros((len(model.names) + 1, len(counts)))
    if laws is None:
        losses[:-1] = counts.T
    for law, own, row in zip(laws or [], np.ascontiguousarray(counts.T), losses, strict=False):
        with np.errstate(over="ignore"):
            amounts = scipy_laws.draw(law, own.sum(), rng)
        _add_runs(amounts, own, row)
        if not np.isfinite(row).all():
            raise InputError(
                f"A loss from {scipy_laws.describe(law)} overflowed. Check its parameters."
            )
    with np.errstate(over="ignore", invalid="ignore"):
        losses[:-1].sum(axis=0, out=losses[-1])
        moments = losses.mean(axis=1), losses.var(axis=1) * len(counts)
    return counts if with_counts else counts[:0], losses, *moments


@Kernel
def _add_runs(amounts: Floats, counts: Ints, out: Floats) -> None:
    """Sum each run. Differences of one running total would lose small years beside a huge one."""
    at = np.uint64(0)
    for run in range(len(counts)):
        total = 0.0
        for _ in range(counts[run]):
            total += amounts[at]
            at += np.uint64(1)
        out[run] = total


@dataclass(frozen=True, eq=False, repr=False)
class LossPaths(Paths):
    """`Paths` in which the event at `times[k]` has the loss `amounts[k]`."""

    amounts: Floats

    def losses_at(self, times: ArrayLike) -> Floats:
        """The loss up to and including each time, in the shape of `counts_at`."""
        counts, moments = self.counts_at(times), np.ravel(times)
        losses = np.zeros((len(moments), len(self.offsets) - 1))
        for moment, row in zip(moments, losses, strict=True):
            _add_runs(np.where(self.times <= moment, self.amounts, 0), np.diff(self.offsets), row)
        by_time = losses.reshape(len(moments), len(self), len(self.names))
        return by_time.transpose(1, 0, 2).reshape(counts.shape)


def compound(paths: Paths, severities: Any, *, rng: checks.Seed = None) -> LossPaths:
    """Give every event of the paths an independent loss. `severities` is as for `simulate_losses`.

    >>> import extremal as ex
    >>> from scipy import stats
    >>> paths = ex.BackwardProcess(ex.Independent([ex.Poisson(3)])).simulate(5, rng=0)
    >>> compound(paths, stats.lognorm(1), rng=1).losses_at([0.5, 1]).shape
    (5, 2, 1)
    """
    check_paths(paths)
    generator, owners = checks.generator(rng), event_runs(paths) % len(paths.names)
    amounts = np.empty(len(paths.times))
    for j, law in enumerate(checked_severities(severities, paths.names)):
        amounts[owners == j] = scipy_laws.draw(law, int(np.count_nonzero(owners == j)), generator)
    return LossPaths(paths.times, paths.offsets, paths.names, paths.until, frozen(amounts))
