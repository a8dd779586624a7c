"""The log probability of counts that are sums of independent Poisson shocks.

There are two exact ways. A table of all points up to the rows serves few components with many
kinds of shock. Taking the shocks off each row in turn serves many components with few.
"""

import numpy as np
import scipy

from extremal.errors import InputError
from extremal_solvers.runtime.arrays import Floats, Ints, offsets_of

# A table or a list of this many numbers takes 160 MB, and a step needs three at once.
_MOST_NUMBERS = 2e7
# A state of the list must be sorted, which costs about as much as this many points of the table.
_POINTS_A_STATE = 10


def log_shock_probability(shocks: Ints, intensities: Floats, rows: Ints) -> Floats:
    """For rows of counts, none of them negative."""
    is_shared = shocks.sum(axis=1) > 1
    is_linked = shocks[is_shared].any(axis=0)
    own_rates = intensities[~is_shared] @ shocks[~is_shared]
    logs: Floats = _log_poisson(rows[:, ~is_linked], own_rates[~is_linked]).sum(axis=1)
    if is_linked.any():
        shared = shocks[is_shared][:, is_linked] > 0
        logs += _linked(shared, intensities[is_shared], own_rates[is_linked], rows[:, is_linked])
    return logs


def _linked(shared: Ints, intensities: Floats, own_rates: Floats, rows: Ints) -> Floats:
    """By the cheaper way, and on fewer rows at a time if neither fits in memory."""
    with np.errstate(over="ignore"):
        points = np.prod(rows.max(axis=0) + 1.0)
        ways = np.prod([rows[:, hits].min(axis=1) + 1.0 for hits in shared], axis=0)
        states = np.minimum(ways, np.prod(rows + 1.0, axis=1)).sum()
    if points <= min(_MOST_NUMBERS, _POINTS_A_STATE * states):
        return _from_table(shared, intensities, own_rates, rows)
    logs = _by_elimination(shared, intensities, own_rates, rows)
    if logs is not None:
        return logs
    if len(rows) == 1:
        raise InputError(
            f"The probability of a row is a sum over more than {_MOST_NUMBERS:,.0f} ways in which "
            "the shocks can give it, which is the limit. Estimate it by sampling."
        )
    halves = np.array_split(rows, 2)
    return np.concatenate([_linked(shared, intensities, own_rates, half) for half in halves])


def _from_table(shared: Ints, intensities: Floats, own_rates: Floats, rows: Ints) -> Floats:
    """Start from the law of the components' own shocks, and add the shared ones one at a time.

    A component that is 0 in every row gets no axis, since NumPy allows only so many.
    """
    corner = rows.max(axis=0)
    axes = np.flatnonzero(corner)
    table = np.array(-own_rates[corner == 0].sum())
    for j in axes:
        table = np.add.outer(table, _log_poisson(np.arange(corner[j] + 1), own_rates[j]))

    for hits, intensity in zip(shared, intensities, strict=True):
        with_shock = np.asarray(table - intensity)
        for arrivals in range(1, corner[hits].min() + 1):
            # Each arrival moves the mass one step along every axis that the shock hits.
            shift = arrivals * hits[axes]
            source = table[tuple(slice(None, stop) for stop in table.shape - shift)]
            target = with_shock[tuple(slice(start, None) for start in shift)]
            np.logaddexp(target, source + _log_poisson(arrivals, intensity), out=target)
        table = with_shock
    return np.broadcast_to(table[tuple(rows[:, axes].T)], len(rows))


def _by_elimination(
    shared: Ints, intensities: Floats, own_rates: Floats, rows: Ints
) -> Floats | None:
    """Variable elimination; None if its list of states outgrows memory.

    A state is a row, and the counts that are still to be explained. A shock splits it by its number
    of arrivals. After a component's last shared shock, its own explain the rest, and states merge.
    """
    widest_first = np.argsort(-shared.sum(axis=1), kind="stable")
    shared, intensities = shared[widest_first], intensities[widest_first]
    owners: Ints = np.arange(len(rows))
    logs: Floats = np.zeros(len(rows))
    left = rows
    components = np.arange(rows.shape[1])
    for k, intensity in enumerate(intensities):
        hits = shared[k, components]
        choices = left[:, hits].min(axis=1) + 1
        if choices.sum(dtype=float) * len(components) > _MOST_NUMBERS:
            return None
        parents = np.repeat(np.arange(len(left)), choices)
        arrivals = np.arange(len(parents)) - offsets_of(choices)[parents]
        left = left[parents] - np.outer(arrivals, hits)
        logs = logs[parents] + _log_poisson(arrivals, intensity)

        is_done = ~shared[k + 1 :, components].any(axis=0)
        logs += _log_poisson(left[:, is_done], own_rates[components[is_done]]).sum(axis=1)
        components = components[~is_done]
        states, logs = _merged(np.column_stack([owners[parents], left[:, ~is_done]]), logs)
        owners, left = states[:, 0], states[:, 1:]
    return logs


def _merged(states: Ints, logs: Floats) -> tuple[Ints, Floats]:
    """The distinct states, in order of their rows, each with the sum of its chances."""
    order = np.lexsort(states.T[::-1])
    states = states[order]
    starts = np.flatnonzero(np.append(True, np.diff(states, axis=0).any(axis=1)))
    return states[starts], np.logaddexp.reduceat(logs[order], starts)


def _log_poisson(k: Ints | int, rate: Floats | float) -> Floats:
    return np.asarray(scipy.special.xlogy(k, rate) - rate - scipy.special.gammaln(k + 1))
