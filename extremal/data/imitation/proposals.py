"""The rows that the trees propose, each cell widened to a range where that breaks nothing."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from extremal.calibration.copies import row_keys
from extremal.data.imitation.bins import Bins
from extremal.data.imitation.copies import RareRows
from extremal.data.imitation.trees import SequentialTrees
from extremal.errors import InputError
from extremal.support.progress import ProgressCallback, report
from extremal_solvers.runtime.arrays import Floats, blocks
from extremal_solvers.runtime.threads import in_threads

# Each row of the pool should stand for so many different ones. Then a million samples from 100,000
# rows seldom repeat one.
_VARIANTS = 150
# For that, bins are joined in twos in at most this share of the columns, where that weakens no
# correlation by more than this. The weighting makes it good.
_MOST_JOINED, _MOST_WEAKENED = 0.4, 0.07
# Where the others explain more of a column than this, even a slight blur would show.
_MOST_EXPLAINED = 0.6
# Rounds of drawing, while rules or limits leave under half of the rows that are wanted.
_MOST_ROUNDS, _LARGEST_FACTOR = 3, 5


@dataclass(frozen=True)
class Proposals:
    #: Rows × components: the ends of each cell's range.
    lows: Floats
    highs: Floats
    #: The share of the trees' rows that were taken out as copies of rare real ones.
    copied: float


@dataclass(frozen=True)
class Proposer:
    trees: SequentialTrees
    rare_rows: RareRows

    def propose(
        self, size: int, sequences: int, rng: np.random.Generator, progress: ProgressCallback
    ) -> Proposals:
        """About `size` rows, from so many orders of the columns."""
        parts, each, drawn = list[Proposals](), math.ceil(size / sequences), 0
        self.trees.covariance  # noqa: B018  (Once, before the threads need it.)

        for _ in range(_MOST_ROUNDS):
            streams = rng.spawn(sequences)
            for pair in blocks(sequences, 2):
                report(progress, "growing trees", pair.start / sequences)
                parts += in_threads(partial(self._one_sequence, each), streams[pair])
            drawn += each * sequences
            kept = sum(len(part.lows) for part in parts)
            if kept >= size / 2:
                break
            each = math.ceil(min(drawn / (kept + 1), _LARGEST_FACTOR) * size / sequences)
        lows = np.asfortranarray(np.vstack([part.lows for part in parts]))
        highs = np.asfortranarray(np.vstack([part.highs for part in parts]))
        copied = float(np.mean([part.copied for part in parts]))
        if not kept and not copied:
            raise InputError(
                f"None of {drawn:,} new rows keeps the rules. If a rule says that one column "
                "equals a function of others, state it in derived."
            )
        return Proposals(lows, highs, copied)

    def _one_sequence(self, n: int, rng: np.random.Generator) -> Proposals:
        trees, plan = self.trees, self.trees.plan
        points = trees.draw(n, rng)
        is_allowed = plan.completed(points)
        shown = plan.with_gaps(points)
        for j in (own.target for own in plan.relations.sums):
            least, greatest = trees.bins[j].values[[0, -1]]
            is_allowed &= ~((shown[:, j] < least) | (shown[:, j] > greatest))
        is_copy = self.rare_rows.are_among(shown) & is_allowed
        points, shown = (np.asfortranarray(own[is_allowed & ~is_copy]) for own in (points, shown))

        bins = self._bins_of_cells(shown, rng)
        lows, highs = points.copy(order="F"), points.copy(order="F")
        for j in np.flatnonzero(~plan.is_pinned).tolist():
            numbers = bins[j].numbers(points[:, j])
            lows[:, j], highs[:, j] = bins[j].lows[numbers], bins[j].highs[numbers]
        # A cell that could break a limit, or make its row a real one, stays the value that it was.
        is_fixed = self.rare_rows.share_bins_with(shown, bins, plan.is_pinned)
        ends = [np.asfortranarray(np.where(np.isnan(shown), np.nan, own)) for own in (lows, highs)]
        for j in np.flatnonzero((lows < highs).any(axis=0) & ~plan.is_apart).tolist():
            rows = is_fixed | trees.limits.may_break(j, *ends)
            lows[rows, j] = highs[rows, j] = points[rows, j]
            ends[0][rows, j] = ends[1][rows, j] = shown[rows, j]
        return Proposals(lows, highs, float(is_copy.sum() / max(is_allowed.sum(), 1)))

    def _bins_of_cells(self, rows: Floats, rng: np.random.Generator) -> list[Bins]:
        """Wider than the usual ones in a few columns, if the rows would have too few variants."""
        plan, bins = self.trees.plan, list(self.trees.bins)
        for j in np.flatnonzero(plan.is_apart).tolist():
            bins[j] = bins[j].as_one()
        # Where the trees repeat themselves, the pool already holds most rows that they can make.
        if 2 * len(np.unique(row_keys(rows))) <= len(rows):
            return bins
        entropy = sum(bins[j].entropy_within for j in np.flatnonzero(~plan.is_pinned))
        # A flag decides which limits its row was held to.
        is_loose = ~plan.is_pinned & ~plan.format.is_flag(len(bins))
        candidates = np.flatnonzero(is_loose & (self._weakening <= _MOST_WEAKENED))
        costs = self._weakening[candidates] * rng.uniform(0.5, 1.5, len(candidates))
        for j in candidates[np.argsort(costs)][: int(_MOST_JOINED * len(bins))].tolist():
            if entropy < math.log(_VARIANTS):
                entropy -= bins[j].entropy_within
                bins[j] = bins[j].in_twos()
                entropy += bins[j].entropy_within
        return bins

    @cached_property
    def _weakening(self) -> Floats:
        """How far joining a column's bins in twos lowers its multiple correlation with the others.

        It loses the share of its variance that lies within the joined bins.
        """
        covariance = self.trees.covariance
        explained = 1 - 1 / (np.diag(covariance) * np.diag(np.linalg.inv(covariance)))
        lost = [own.in_twos().variance_within for own in self.trees.bins]
        weakening = np.sqrt(explained.clip(0)) * lost
        return np.where(explained < _MOST_EXPLAINED, weakening, np.inf)
