"""Losses on the events of simulated paths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from extremal.copulas.base import Copula, checked_copula
from extremal.errors import InputError
from extremal.processes.paths import Paths, check_paths, event_runs
from extremal.risk.marks import add_runs, losses_at
from extremal.risk.severities import checked_severities
from extremal.support import checks
from extremal_solvers.arrays import Floats, Ints, frozen, offsets_of


@dataclass(frozen=True, eq=False, repr=False)
class LossPaths(Paths):
    """What `compound` returns: `Paths` with a loss for each event.

    Attributes
    ----------
    amounts
        The event at `times[k]` has the loss `amounts[k]`.

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> paths = ex.BackwardProcess(ex.Independent([ex.Poisson(3)])).simulate(5, rng=0)
    >>> marked = ex.risk.compound(paths, stats.expon(), rng=1)
    >>> marked.amounts.shape == marked.times.shape
    True
    """

    amounts: Floats

    def losses_at(self, times: ArrayLike) -> Floats:
        """The loss up to and including each time.

        Parameters
        ----------
        times
            One time or a list, from 0 to `until`.

        Returns
        -------
        ndarray
            Paths × times × J, or paths × J for one time.
        """
        counts, moments = self.counts_at(times), np.ravel(times)
        losses = np.zeros((len(moments), len(self.offsets) - 1))
        for moment, row in zip(moments, losses, strict=True):
            add_runs(np.where(self.times <= moment, self.amounts, 0), np.diff(self.offsets), row)
        by_time = losses.reshape(len(moments), len(self), len(self.names))
        return by_time.transpose(1, 0, 2).reshape(counts.shape)


def compound(
    paths: Paths,
    severities: Any,
    *,
    copula: Copula | None = None,
    join: str = "simultaneous",
    rng: checks.Seed = None,
) -> LossPaths:
    """Give every event of the paths a loss.

    Parameters
    ----------
    paths
        What a process's `simulate` returns.
    severities
        As for `simulate_losses`.
    copula
        Joins the sizes of losses across the components. Without it they are independent.
    join
        Which losses it joins: those of "simultaneous" events, or "paired" ones, which are the
        components' k-th events in a path.
    rng
        A seed or a generator.

    Returns
    -------
    LossPaths

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> paths = ex.BackwardProcess(ex.Independent([ex.Poisson(3)])).simulate(5, rng=0)
    >>> ex.risk.compound(paths, stats.lognorm(1), rng=1).losses_at([0.5, 1]).shape
    (5, 2, 1)
    """
    check_paths(paths)
    generator, owners = checks.generator(rng), event_runs(paths) % len(paths.names)
    amounts, laws = np.empty(len(paths.times)), checked_severities(severities, paths.names)
    if copula is not None:
        groups = _groups(paths, checks.choice(join, ("simultaneous", "paired"), "join"))
        levels = checked_copula(copula, len(laws)).sample(groups.max(initial=-1) + 1, rng=generator)
    for j, law in enumerate(laws):
        own = owners == j
        amounts[own] = (
            law.rvs(int(own.sum()), rng=generator)
            if copula is None
            else losses_at(law, levels[groups[own], j])
        )
    return LossPaths(paths.times, paths.offsets, paths.names, paths.until, frozen(amounts))


def _groups(paths: Paths, join: str) -> Ints:
    """For each event, the number of the draw of the copula that it takes its level from."""
    runs = event_runs(paths)
    path = runs // len(paths.names)
    if join == "paired":
        longest = (
            np.diff(paths.offsets).reshape(len(paths), len(paths.names)).max(axis=1, initial=0)
        )
        return np.asarray(offsets_of(longest)[path] + np.arange(len(runs)) - paths.offsets[runs])
    order = np.lexsort((paths.times, path))
    is_new = (np.diff(path[order], prepend=-1) != 0) | (
        np.diff(paths.times[order], prepend=-1) != 0
    )
    if is_new.all() and len(runs) > 100:
        raise InputError(
            "No two events of these paths are simultaneous, so the copula would join nothing. Use "
            "join='paired', or a CommonShockProcess."
        )
    return np.asarray((np.cumsum(is_new) - 1)[np.argsort(order)])
