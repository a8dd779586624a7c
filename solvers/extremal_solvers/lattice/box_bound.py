"""The greatest value, on the whole points of a box, of a quadratic plus a function of one total.

The totals are cut into runs on which that function is linear. On each run, the maximum over real
points is the stationary point of a face on which the quadratic is strictly concave, so trying all
faces finds it, whatever the signs. That is the bound in a best-first branch and bound, which splits
on the total or on a component. A node costs up to 3^G steps, which suits up to ten components.
"""

import contextlib
import heapq
import itertools
from dataclasses import dataclass, replace

import numpy as np

from extremal_solvers.masters.columns import PricingBound
from extremal_solvers.runtime.arrays import EPSILON, Floats, Ints
from extremal_solvers.runtime.clock import Clock, OutOfTime
from extremal_solvers.runtime.kernels import Kernel

# Rounding for each component, as a share of the terms' sizes. Cholesky's method is backward
# stable, so even a nearly singular face errs by only a few units in the last place.
_ROUNDING = 16 * EPSILON
# So many random starts take a few milliseconds with ten components.
_RANDOM_STARTS = 100
# Points handed on by a bound: a few times the rows of a master, which has no use for more.
_KEPT = 200
# A total this near a whole number is off it by rounding alone.
_WHOLE = 1e-6
# The interpreter's work for a node, in operations.
_NODE_WORK = 4e4


@dataclass(frozen=True)
class BoxMerit:
    """linear · s + sᵀ quadratic s + by_total[terms · s], for whole s with 0 ≤ s ≤ sizes.

    `quadratic` is symmetric, `terms` are whole numbers from 0 up, and −inf bans a total.
    """

    sizes: Ints
    linear: Floats
    quadratic: Floats
    terms: Ints
    by_total: Floats

    def __call__(self, points: Ints) -> Floats:
        points = points.astype(np.int64)
        slopes = self.linear + points @ self.quadratic
        return np.asarray((slopes * points).sum(axis=1) + self.by_total[points @ self.terms])


def good_points(merit: BoxMerit, starts: Ints, rng: np.random.Generator) -> Ints:
    """Distinct local maxima, best first, climbed to from `starts` and from random points."""
    size = len(merit.sizes)
    # Maxima tend to lie on faces and near the origin, where uniform points seldom fall.
    reaches = float(merit.sizes.max() + 1) ** -rng.random((_RANDOM_STARTS, 1))
    shares = rng.uniform(-0.5, 1.5, (_RANDOM_STARTS, size)) * 2 * reaches
    drawn = np.rint(shares.clip(0, 1) * merit.sizes)
    return _best_first(merit, _climbed(merit, np.vstack([starts.reshape(-1, size), drawn])))


def bound_box(merit: BoxMerit, operations: float, clock: Clock) -> PricingBound:
    """The bound is the maximum if the operations and the time are enough."""
    clock = replace(clock, work_limit=min(clock.work_limit, clock.meter.operations + operations))
    search = _Search(merit)
    clock.spend(search.first_work)
    with contextlib.suppress(OutOfTime):
        while search.ceiling > search.best + search.rounding:
            clock.check()
            clock.spend(search.step())
    met = _best_first(merit, np.array(search.found).reshape(-1, len(merit.sizes)))[:_KEPT]
    points = _best_first(merit, np.vstack([met, _climbed(merit, met)]))[:_KEPT]
    return PricingBound(max(search.ceiling, search.best) + search.rounding, points)


def _best_first(merit: BoxMerit, points: Ints) -> Ints:
    points = np.unique(points.astype(np.int64), axis=0)
    merits = merit(points)
    order = np.argsort(-merits, kind="stable")
    return points[order[merits[order] > -np.inf]]


def _climbed(merit: BoxMerit, starts: Ints) -> Ints:
    """Moves change one component or two. Some keep the total, to follow the edge of a step."""
    units, terms = np.eye(len(merit.sizes), dtype=np.int64), merit.terms.astype(np.int64)
    i, j = np.triu_indices(len(units), 1)
    level = terms[j, None] * units[i] - terms[i, None] * units[j]
    level //= np.gcd(terms[i], terms[j]).clip(1)[:, None]
    moves = np.vstack([units, units[i] - units[j], level[terms[i] != terms[j]]])
    moves = np.vstack([moves, -moves])
    points = starts.astype(np.int64)
    _climb(points, moves, merit.sizes, merit.linear, merit.quadratic, terms, merit.by_total)
    return points


@Kernel
def _climb(
    points: Ints,
    moves: Ints,
    sizes: Ints,
    linear: Floats,
    quadratic: Floats,
    terms: Ints,
    by_total: Floats,
) -> None:
    """Take each move 1, 2, 4, … times or as far as the box allows, whichever gains most."""
    size, widest = len(sizes), sizes.max()
    shifts = (moves * terms).sum(axis=1)
    turns = np.zeros(moves.shape)
    for m, i, j in np.ndindex(len(moves), size, size):
        turns[m, i] += 2 * quadratic[i, j] * moves[m, j]
    bends = (turns * moves).sum(axis=1) / 2
    for point in points:
        total = (terms * point).sum()
        gradient = linear + 2 * (quadratic * point).sum(axis=1)
        # A narrow ridge, or rounding on a flat one, could keep a climb going for long.
        for _ in range(30):
            moved = False
            for m in range(len(moves)):
                room, slope = widest, 0.0
                for i in range(size):
                    if moves[m, i]:
                        gap = sizes[i] - point[i] if moves[m, i] > 0 else point[i]
                        room = min(room, gap // abs(moves[m, i]))
                        slope += gradient[i] * moves[m, i]
                best, chosen, length = by_total[total], 0, 0
                while length < room:
                    length = min(max(2 * length, 1), room)
                    worth = length * (slope + length * bends[m])
                    worth += by_total[total + length * shifts[m]]
                    if worth > best:
                        best, chosen = worth, length
                if chosen:
                    moved = True
                    total += chosen * shifts[m]
                    for i in range(size):
                        point[i] += chosen * moves[m, i]
                        gradient[i] += chosen * turns[m, i]
            if not moved:
                break


class _Search:
    """A node has the least and the most of each component and, last, of the total."""

    def __init__(self, merit: BoxMerit) -> None:
        # The largest term comes first, so that solving for a component magnifies no rounding.
        order = np.argsort(-merit.terms.astype(np.int64), kind="stable")
        self._places = np.argsort(order)
        sizes = merit.sizes[order].astype(np.int64)
        unit = max(int(np.gcd.reduce(merit.terms)), 1)
        self._terms = merit.terms[order].astype(np.int64) // unit
        self._by_total = merit.by_total[::unit]
        self._linear = merit.linear[order]
        self._quadratic = merit.quadratic[np.ix_(order, order)]

        span = np.abs(self._linear) @ sizes + sizes @ np.abs(self._quadratic) @ sizes
        height = np.abs(self._by_total[self._by_total > -np.inf]).max(initial=0)
        firsts, lasts, error = _linear_runs(self._by_total)
        self.rounding = _ROUNDING * (len(sizes) + 1) * float(span + height) + error
        self.best = -np.inf
        self.found: list[Ints] = []
        # A heap. Each has its real maximum's point, or None if that is yet to be found.
        self._nodes: list[tuple[float, int, Ints, Ints, Floats | None]] = []
        self._tickets = itertools.count()
        # Until a run is looked at, the quadratic's own maximum bounds it.
        top, _, self.first_work = _real_maximum(
            self._quadratic, self._linear, sizes, self._terms, 0, len(self._by_total), -np.inf
        )
        for first, last in zip(firsts, lasts, strict=True):
            ceiling = top + self._by_total[first : last + 1].max()
            self._push(ceiling, np.append(0 * sizes, first), np.append(sizes, last), None)

    @property
    def ceiling(self) -> float:
        return -float(self._nodes[0][0]) if self._nodes else -np.inf

    def _push(self, ceiling: float, low: Ints, high: Ints, peak: Floats | None) -> None:
        heapq.heappush(self._nodes, (-ceiling, -next(self._tickets), low, high, peak))

    def step(self) -> float:
        """Split the node with the highest ceiling, and return the work that this took."""
        _, _, low, high, peak = heapq.heappop(self._nodes)
        if peak is None:
            return self._relax(low, high)
        fractions = np.abs(peak - np.rint(peak))
        fractions[low == high] = -1
        # The total comes first: a ridge along it would take a split for each of its points.
        axis = -1 if fractions[-1] > _WHOLE else int(fractions.argmax())
        below, above = high.copy(), low.copy()
        below[axis] = min(max(int(peak[axis]), low[axis]), high[axis] - 1)
        above[axis] = below[axis] + 1
        return self._relax(low, below) + self._relax(above, high)

    def _relax(self, low: Ints, high: Ints) -> float:
        """Queue a node unless it cannot beat the best point, and try its rounded peak."""
        corner, widths = low[:-1], high[:-1] - low[:-1]
        first, last = low[-1], high[-1]
        rate = (self._by_total[last] - self._by_total[first]) / max(last - first, 1)
        total = corner @ self._terms
        pull = self._quadratic @ corner
        base = (self._linear + pull) @ corner + self._by_total[first] + rate * (total - first)
        slopes = self._linear + 2 * pull + rate * self._terms
        ends = first - total, last - total
        gain, offset, work = _real_maximum(
            self._quadratic, slopes, widths, self._terms, *ends, self.best - base
        )
        if gain > -np.inf:
            peak = corner + offset
            point = np.rint(peak).astype(np.int64).clip(corner, high[:-1])
            self.found.append(point[self._places])
            worth = (self._linear + self._quadratic @ point) @ point
            self.best = max(self.best, float(worth + self._by_total[point @ self._terms]))
            if widths.any():
                self._push(base + gain, low, high, np.append(peak, peak @ self._terms))
        return work + _NODE_WORK


def _linear_runs(values: Floats) -> tuple[Ints, Ints, float]:
    """The ends of the straight runs of finite values, and the most that their chords may err."""
    allowed = values > -np.inf
    finite = np.where(allowed, values, 0)
    height = np.abs(finite).max()
    is_last = np.append(allowed[:-1] != allowed[1:], True)
    is_last[1:-1] |= np.abs(np.diff(finite, 2)) > _ROUNDING * height
    is_first = np.roll(is_last, 1)
    knots = np.flatnonzero(is_first | is_last)
    miss = np.abs(finite - np.interp(np.arange(len(values)), knots, finite[knots])).max()
    # A chord is extended far beyond its run, and its rounding grows with it.
    steepest = np.abs(np.diff(finite)[~is_last[:-1]]).max(initial=0)
    error = 2 * miss + _ROUNDING * steepest * len(values)
    return np.flatnonzero(is_first & allowed), np.flatnonzero(is_last & allowed), float(error)


@Kernel
def _real_maximum(
    quadratic: Floats,
    linear: Floats,
    widths: Ints,
    terms: Ints,
    least: int,
    most: int,
    floor: float,
) -> tuple[float, Floats, float]:
    """Maximise linear · x + xᵀ quadratic x for real 0 ≤ x ≤ widths, least ≤ terms · x ≤ most.

    Returns the maximum, or −inf unless it exceeds `floor`; the point; and the work. A face is a set
    of free components and a corner for the rest. The sets are walked depth first, each adding a row
    to a Cholesky factor. Where the total is at an end, the first free component is solved for.
    """
    size = len(widths)
    best, peak, work = floor, np.zeros(size), 0.0
    # The component solved for (−1 if the total is free) and the end. The box may imply an end.
    cases = [(-1, 0)]
    for pivot in range(size):
        if terms[pivot] and widths[pivot]:
            if least > 0:
                cases.append((pivot, least))
            if most < (terms * widths).sum() and not 0 < least == most:
                cases.append((pivot, most))
    masks, totals = np.zeros(2**size, np.int64), np.zeros(2**size, np.int64)
    gradients, solved = np.empty((size, 2**size)), np.empty((size, 2**size))
    values, corners = np.empty((size + 1, 2**size)), np.empty((size + 1, 2**size), np.int64)
    counts, free = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    factor, form, x = np.zeros((size, size)), quadratic.copy(), np.zeros(size)
    for pivot, end in cases:
        lowest, highest = least, most
        values[0, 0], corners[0, 0] = 0.0, 0
        gradients[:, 0] = linear / 2
        if pivot >= 0:
            # Substitute for the pivot. Its limits become limits on the total of the others.
            lowest, highest = end - terms[pivot] * widths[pivot], end
            start, bend = end / terms[pivot], quadratic[pivot, pivot]
            values[0, 0] = start * (linear[pivot] + start * bend)
            for i in range(size):
                ratio = terms[i] / terms[pivot]
                gradients[i, 0] += start * quadratic[i, pivot]
                gradients[i, 0] -= ratio * (linear[pivot] / 2 + start * bend)
                for j in range(size):
                    form[i, j] = quadratic[i, j] - ratio * quadratic[pivot, j]
                    form[i, j] -= terms[j] / terms[pivot] * (quadratic[i, pivot] - ratio * bend)

        # The corners whose totals are not too high already, with half the gradient at each.
        count = 1
        for i in range(size):
            for c in range(count if i != pivot and widths[i] else 0):
                if totals[c] + terms[i] * widths[i] <= highest:
                    masks[count] = masks[c] | 1 << i
                    totals[count] = totals[c] + terms[i] * widths[i]
                    rise = widths[i] * (2 * gradients[i, c] + widths[i] * form[i, i])
                    values[0, count], corners[0, count] = values[0, c] + rise, count
                    for j in range(size):
                        gradients[j, count] = gradients[j, c] + widths[i] * form[i, j]
                    count += 1
        counts[0] = count
        work += 2.0 * size * count

        depth, new = 0, pivot + 1
        while depth >= 0:
            work += 15.0 * counts[depth] + 50
            # Only a stationary point that would be the best is worth locating.
            for c in corners[depth, : counts[depth]]:
                if not values[depth, c] > best:
                    continue
                total, inside = float(totals[c]), True
                for k in range(depth - 1, -1, -1):
                    rest = solved[k, c]
                    for m in range(k + 1, depth):
                        rest -= factor[m, k] * x[m]
                    x[k] = rest / factor[k, k]
                    total += terms[free[k]] * x[k]
                    inside = 0 <= x[k] <= widths[free[k]]
                    if not inside:
                        break
                if inside and lowest <= total <= highest:
                    best = values[depth, c]
                    for i in range(size):
                        peak[i] = widths[i] * (masks[c] >> i & 1)
                    for k in range(depth):
                        peak[free[k]] = x[k]
                    if pivot >= 0:
                        peak[pivot] = (end - total) / terms[pivot]

            # The next set on which the form is strictly concave. Others peak on their edges.
            while depth >= 0:
                if new == size:
                    depth -= 1
                    new = free[depth] + 1
                    continue
                curvature = -form[new, new]
                for k in range(depth):
                    rest = -form[new, free[k]]
                    for m in range(k):
                        rest -= factor[depth, m] * factor[k, m]
                    factor[depth, k] = rest / factor[k, k]
                    curvature -= factor[depth, k] ** 2
                if widths[new] and curvature > 0:
                    factor[depth, depth], free[depth] = np.sqrt(curvature), new
                    count = 0
                    for c in corners[depth, : counts[depth]]:
                        if not masks[c] >> new & 1:
                            rest = gradients[new, c]
                            for k in range(depth):
                                rest -= factor[depth, k] * solved[k, c]
                            solved[depth, c] = rest / factor[depth, depth]
                            values[depth + 1, c] = values[depth, c] + solved[depth, c] ** 2
                            corners[depth + 1, count] = c
                            count += 1
                    depth, new = depth + 1, new + 1
                    counts[depth] = count
                    break
                new += 1
    return best if best > floor else -np.inf, peak, work
