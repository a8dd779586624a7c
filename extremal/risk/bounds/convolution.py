"""A value that the least sum of the tails passes under no coupling: the convolution bound.

It is Σ of each tail's mean over the shares from βⱼ to βⱼ + w, for any starts β and width w with
Σβ + w ≤ 1. So the search for them may be rough, and only the last sums need to be safe.
"""

import math

import numpy as np
import scipy

from extremal.risk.bounds.tails import Tail
from extremal.support.search import golden_maximum
from extremal_solvers.runtime.arrays import Floats

# The bound is searched for on these shares, and then summed from above on more.
_LOGITS, _SEARCH_NODES, _PROOF_NODES = (-21, 21), 1300, 20_000
# The bound may dip at several widths, so these logits are scanned before one dip is searched.
# Widths below the search's own steps differ little, and are scanned more thinly.
_WIDTH_LOGITS = np.array([-19.0, -15, -11, -7, -4, -2, -1, 0, 1, 2, 4, 7, 12])
# These narrow a dip to a thousandth of its neighbours' distance.
_GOLDEN_STEPS = 14
# Neighbouring shares of the search differ by up to 3.3%. A start is moved by up to as much.
_NUDGES = np.linspace(-0.033, 0.033, 201)
# A kink matters only to a narrow width, over which a few nodes give the mean.
_ROUGH_NODES = 4
# For a mean that is infinite or not known. Unlike infinity, it can be interpolated and subtracted.
_UNKNOWN = 1e290
# Just short of the level, where rounding could otherwise step past the end of an atom.
_NEARLY_ALL = 1 - 1e-12


def convolution_bound(tails: list[Tail]) -> float:
    # Dense at both ends: the heaviest tail may take nearly all the room.
    shares = np.append(scipy.special.expit(np.linspace(*_LOGITS, _SEARCH_NODES)), 1)
    quantiles = np.array([tail(shares) for tail in tails])
    starts, width = _search(shares, quantiles)

    def proved(starts: Floats) -> float:
        return sum(
            _mean_from_above(tail, _steps(shares, own, start, start + width))
            for tail, own, start in zip(tails, quantiles, starts, strict=True)
        )

    return min(proved(starts), proved(_nudged(tails, starts, width)), _one_takes_all(tails))


def _one_takes_all(tails: list[Tail]) -> float:
    """The limit at no width with all the room for one tail: its VaR, and the others' far ends."""
    ends, own = np.array([tail(np.array([0, _NEARLY_ALL])) for tail in tails]).T
    if np.isinf(own).any():
        return math.inf
    taker = np.argmax(ends - own)
    return float(own[taker] + np.delete(ends, taker).sum())


def _search(shares: Floats, quantiles: Floats) -> tuple[Floats, float]:
    """The starts and the width of a low bound."""
    is_known = np.isfinite(quantiles)
    known = np.where(is_known, quantiles, 0)
    # The integral from each share to 1.
    pieces = (known[:, 1:] + known[:, :-1]) / 2 * np.diff(shares)
    integrals = np.pad(np.cumsum(pieces[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    scale = np.ptp(known[:, _SEARCH_NODES // 2 :]) + 1e-300
    tried: list[tuple[float, Floats, float]] = []

    def bound_at(logit: float) -> float:
        width = float(scipy.special.expit(logit))
        fits = shares + width <= 1
        grid = shares[fits]
        ends = grid + width
        # An end lies within a step, along which a tail is taken to be straight.
        before = np.searchsorted(shares, ends, side="right") - 1
        at_ends = np.array([np.interp(ends, shares, own) for own in known])
        within = (known[:, before] + at_ends) / 2 * (ends - shares[before])
        to_ends = integrals[:, before] - within
        means = np.where(is_known[:, fits], (integrals[:, fits] - to_ends) / width, _UNKNOWN)
        starts = _best_starts(grid, means, 1 - width, scale)
        bound = float(_means_at(starts, grid, means).sum())
        tried.append((bound, starts, width))
        return bound

    dip = int(np.argmin([bound_at(logit) for logit in _WIDTH_LOGITS]))
    around = _WIDTH_LOGITS[max(dip - 1, 0) : dip + 2]
    golden_maximum(lambda at: np.array([-bound_at(at[0])]), around[:1], around[-1:], _GOLDEN_STEPS)
    return min(tried, key=lambda trial: trial[0])[1:]


def _best_starts(grid: Floats, means: Floats, room: float, scale: float) -> Floats:
    """Share out the room, given each tail's mean from each start of the grid."""
    priced = _priced_starts(grid, means, room, scale)
    # Later starts only lower the means, so whatever room is left is used. Convex tails do best by
    # sharing it, and others by leaving it to one.
    shared = priced * (room / priced.sum())
    to_one = _left_to_one(priced, grid, means, room)
    # No price finds a tail that falls only at its very end, and so needs nearly all the room.
    least = np.full(len(means), min(grid[0], room / len(means)))
    all_to_one = _left_to_one(least, grid, means, room)
    return min(shared, to_one, all_to_one, key=lambda starts: _means_at(starts, grid, means).sum())


def _priced_starts(grid: Floats, means: Floats, room: float, scale: float) -> Floats:
    """A price on Σβ parts the problem, and is raised until the starts fit."""

    def starts_at(log_price: float) -> Floats:
        return np.asarray(grid[(means + scale * math.exp(log_price) * grid).argmin(axis=1)])

    low, high = -30.0, 30.0
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (low, middle) if starts_at(middle).sum() <= room else (middle, high)
    starts = starts_at(high)
    # Like tails all jump at one price, though there may be room for some of them.
    jumps = starts_at(low) - starts
    starts = starts + jumps * (np.cumsum(jumps) <= room - starts.sum())
    return np.asarray(starts * min(1, room / starts.sum()))


def _left_to_one(starts: Floats, grid: Floats, means: Floats, room: float) -> Floats:
    """The tail that gains most takes the room that is left, and then trades with each other."""
    starts = starts.copy()
    left = max(room - starts.sum(), 0)
    taker = np.argmax(_means_at(starts, grid, means) - _means_at(starts + left, grid, means))
    starts[taker] += left
    for other in np.delete(np.arange(len(starts)), taker):
        both = starts[taker] + starts[other]
        choices = np.append(grid[grid < both], starts[other])
        own = np.interp(choices, grid, means[other])
        takers = np.interp(both - choices, grid, means[taker], left=_UNKNOWN)
        starts[other] = choices[np.argmin(own + takers)]
        starts[taker] = both - starts[other]
    return starts


def _nudged(tails: list[Tail], starts: Floats, width: float) -> Floats:
    """Each start trades a little with the latest, to reach a kink between two searched shares."""
    starts = starts.copy()
    latest = np.argmax(starts)
    for other in np.delete(np.arange(len(starts)), latest):
        moves = min(starts[other], starts[latest]) * _NUDGES
        own = _rough_means(tails[other], starts[other] + moves, width)
        latests = _rough_means(tails[latest], starts[latest] - moves, width)
        move = moves[np.argmin(own + latests)]
        starts[other] += move
        starts[latest] -= move
    return starts


def _rough_means(tail: Tail, starts: Floats, width: float) -> Floats:
    middles = width * (np.arange(_ROUGH_NODES) + 0.5) / _ROUGH_NODES
    shares = starts[:, None] + middles
    # Rounding may take a share just past 1.
    return np.asarray(tail(np.minimum(shares, 1)).mean(axis=1))


def _means_at(starts: Floats, grid: Floats, means: Floats) -> Floats:
    return np.array([np.interp(x, grid, own) for x, own in zip(starts, means, strict=True)])


def _steps(shares: Floats, quantiles: Floats, start: float, end: float) -> Floats:
    """Edges as dense as the root of the tail's slope, which makes a sum's excess the least."""
    edges = np.concatenate([[start], shares[(start < shares) & (shares < end)], [end]])
    heights = np.interp(edges, shares, np.minimum(quantiles, _UNKNOWN))
    weights = np.sqrt(np.abs(np.diff(heights)) * np.diff(edges))
    passed = np.append(0, np.cumsum(weights))
    between = np.interp(np.linspace(0, passed[-1], _PROOF_NODES), passed, edges)
    return np.union1d(edges, between.clip(start, end))


def _mean_from_above(tail: Tail, edges: Floats) -> float:
    """A tail falls, so its value at the start of each step bounds that step from above."""
    return float(tail(edges[:-1]) @ np.diff(edges) / (edges[-1] - edges[0]))
