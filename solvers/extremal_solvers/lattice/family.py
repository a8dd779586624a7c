"""Lattice points as a family of columns."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from extremal_solvers.arrays import Floats, Ints, blocks, offsets_of, specified_pairs
from extremal_solvers.clock import Clock
from extremal_solvers.column_generation import ColumnFamily, Mixture
from extremal_solvers.compiled import Kernel
from extremal_solvers.exact_search import Quadratic, exact_maximum
from extremal_solvers.threads import in_threads

_OPERATIONS_PER_TASK = 500_000
# Beyond this many lattice points, the exact search has no hope of finishing.
_LARGEST_EXACT = 1e18
_STIFFNESS = 30
# Scaling rarer bins any further would only spoil the conditioning.
_RAREST_SCALED = 1e-8


class LatticeFamily(ColumnFamily):
    """A point picks one bin of each component, whose `scores` are standardised and increasing.

    Its column holds the products of scores for the pairs that `target` does not leave NaN, and
    then an indicator for each bin, scaled to unit variance. `scales`, J × J, converts a miss in
    a pair to the units of the tolerance. For `least_squares`, the marginal rows are made stiff
    enough to be met exactly. Without an `error` of the caller's, it is the largest miss in a row.
    """

    def __init__(
        self,
        scores: Sequence[Floats],
        masses: Sequence[Floats],
        target: Floats,
        error: Callable[[Mixture], float] | None = None,
        scales: Floats | None = None,
        *,
        least_squares: bool = False,
    ) -> None:
        self.bin_scores, self.masses, self._error = scores, masses, error
        self._offsets = offsets_of([len(table) for table in scores])
        self._flat_scores = np.concatenate(scores)
        self.correlations = target
        self._pairs = specified_pairs(target)
        self.pair_count = len(self._pairs[0])
        flat_masses = np.concatenate(masses)
        scales = np.ones_like(target) if scales is None else scales
        self.pair_scales = scales[self._pairs]
        self.leeway = np.concatenate([1 / self.pair_scales, np.zeros(len(flat_masses))])
        stiffness = _STIFFNESS * scales.max() if least_squares else 1
        self._bin_scales = stiffness / np.sqrt(np.maximum(flat_masses, _RAREST_SCALED))
        self.target = np.concatenate([target[self._pairs], flat_masses * self._bin_scales])

    def inequality(self, duals: Floats, bound: float) -> tuple[Floats, float]:
        """A bound on the scores, as W and b with ⟨W, E[z zᵀ]⟩ ≤ b for every coupling."""
        fixed = math.fsum(duals[self.pair_count :] * self.target[self.pair_count :])
        return self._couplings(duals) / 2, bound - fixed

    def columns(self, points: Ints) -> Floats:
        bins = points + self._offsets[:-1]
        z = self._flat_scores[bins]
        columns = np.zeros((len(points), len(self.target)))
        np.multiply(z[:, self._pairs[0]], z[:, self._pairs[1]], out=columns[:, : self.pair_count])
        np.put_along_axis(columns, self.pair_count + bins, self._bin_scales[bins], axis=1)
        return columns

    def error(self, mixture: Mixture) -> float:
        if self._error is not None:
            return self._error(mixture)
        return float(np.abs(mixture.weights @ self.columns(mixture.points) - self.target).max())

    def scores(self, points: Ints, duals: Floats) -> Floats:
        bins = points + self._offsets[:-1]
        z = self._flat_scores[bins]
        paired = np.einsum("ij,ij->i", z @ self._couplings(duals), z) / 2
        scores: Floats = paired + self._bonuses(duals)[bins].sum(axis=1)
        return scores

    def search(self, duals: Floats, near: Mixture, effort: int, rng: np.random.Generator) -> Ints:
        count = max(200, 4 * len(duals)) * 4**effort
        likely = rng.choice(len(near.points), count, p=near.weights)
        any_ = rng.integers(len(near.points), size=count)
        points = near.points[np.where(np.arange(count) % 2, likely, any_)]
        random = rng.integers(np.diff(self._offsets), size=points.shape, dtype=points.dtype)
        shaken = rng.random(points.shape) < np.linspace(0, 1, count)[:, None] ** 3
        points = np.where(shaken, random, points)
        function = self._couplings(duals), self._flat_scores, self._bonuses(duals), self._offsets
        # Free ascent sends most starts to the same few peaks. Holding one component in a random
        # bin, or stopping early, gives many more columns a round.
        size = points.shape[1]
        held = rng.integers(-size // 2, size, size=count)
        holds = np.flatnonzero(held >= 0)
        points[holds, held[holds]] = random[holds, held[holds]]
        moves = np.where(rng.random(count) < 0.3, rng.integers(1, 4, size=count), 50 * size)
        plans = np.column_stack([rng.integers(size, size=count), held, moves])

        def run(rows: slice) -> None:
            _ascend(*function, points[rows], plans[rows])

        in_threads(run, blocks(count, _OPERATIONS_PER_TASK // len(duals)))
        return points

    def maximum(self, duals: Floats, nodes: float, clock: Clock) -> tuple[float, Ints]:
        found = None
        if math.prod(map(len, self.bin_scores)) <= _LARGEST_EXACT:
            bonuses = np.split(self._bonuses(duals), self._offsets[1:-1])
            function = Quadratic(self._couplings(duals), self.bin_scores, bonuses)
            found = exact_maximum(function, nodes, clock)
        if found is None:
            return math.inf, np.zeros((0, len(self.bin_scores)), dtype=np.int16)
        return found[0], found[1][None].astype(np.int16)

    def _couplings(self, duals: Floats) -> Floats:
        upper = np.zeros(self.correlations.shape)
        upper[self._pairs] = duals[: self.pair_count]
        return upper + upper.T

    def _bonuses(self, duals: Floats) -> Floats:
        bonuses: Floats = duals[self.pair_count :] * self._bin_scales
        return bonuses


@Kernel
def _ascend(
    couplings: Floats, scores: Floats, bonuses: Floats, offsets: Ints, points: Ints, plans: Ints
) -> None:
    """Coordinate ascent: move one component at a time to its best bin, until none moves.

    A plan is the component to start with, the one to hold still, and the most moves to make.
    """
    size = len(couplings)
    fields = np.empty(size)
    for row in range(len(points)):
        fields[:] = 0.0
        for i in range(size):
            score = scores[offsets[i] + points[row, i]]
            for j in range(size):
                fields[j] += couplings[i, j] * score
        i, held, moves, settled = plans[row, 0], plans[row, 1], plans[row, 2], 0
        while settled < size and moves > 0:
            now = best = offsets[i] + points[row, i]
            most = bonuses[now] + fields[i] * scores[now]
            for k in range(offsets[i], offsets[i + 1]):
                if i != held and bonuses[k] + fields[i] * scores[k] > most:
                    best, most = k, bonuses[k] + fields[i] * scores[k]
            settled = settled + 1 if best == now else 1
            if best != now:
                moves -= 1
                points[row, i] = best - offsets[i]
                for j in range(size):
                    fields[j] += couplings[i, j] * (scores[best] - scores[now])
            i = (i + 1) % size
