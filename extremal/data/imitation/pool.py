"""From a guarded table to a weighted pool: trees propose, and calibration corrects."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from extremal.calibration.copies import row_keys
from extremal.couplings.pool.cells import Cells, Ranges
from extremal.couplings.pool.model import WeightedPool, flags_that_depend
from extremal.data.imitation.bins import Bins
from extremal.data.imitation.copies import RareRows
from extremal.data.imitation.filling import fill_gaps
from extremal.data.imitation.holders import FEW
from extremal.data.imitation.limits import Limits
from extremal.data.imitation.plan import Plan
from extremal.data.imitation.proposals import Proposals, Proposer
from extremal.data.imitation.trees import SequentialTrees
from extremal.data.imitation.weighting import Weighted, weights_for
from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.marginals.laws import Finite
from extremal.support.correlations import sample_correlation
from extremal.support.progress import ProgressCallback
from extremal_solvers.runtime.arrays import Floats, Ints

# The frequency, in rows, of a value that the table lacks. It must be positive to have a level.
_NEW_VALUE = 1e-6
# A correlation in fewer rows is mostly noise, and meeting it would give those rows back.
_LEAST_PAIRED = 20
# A table is dense if more of its rows than this repeat, or more of the trees' are rare real ones.
_MOST_COPIED = 0.5
# It is too if, without those, bins with this much of a column keep under this share of their rows.
_MOST_LOST, _NEARLY_NONE = 0.01, 0.1


@dataclass(frozen=True)
class Rows:
    """A table as it is, as the guards left it, and the person of each row."""

    real: Floats
    guarded: Floats
    people: Ints
    #: Their positions in the whole table.
    places: Ints

    def among(self, rows: np.ndarray) -> "Rows":
        return Rows(self.real[rows], self.guarded[rows], self.people[rows], self.places[rows])


@dataclass(frozen=True)
class Effort:
    #: The rows of the pool, and the orders of the columns that they come from.
    size: int
    sequences: int
    #: The least ridge that the weighting goes down to.
    least_ridge: float


@dataclass(frozen=True)
class Fitted:
    model: WeightedPool
    target: Floats
    weighted: Weighted
    #: Whether the pool may hold real rows that independent columns would give as well.
    holds_likely_rows: bool


def fit_pool(
    rows: Rows, plan: Plan, effort: Effort, rng: np.random.Generator, progress: ProgressCallback
) -> Fitted:
    table, size = rows.guarded, len(plan.names)
    are_words = plan.format.having("words", size)
    bins = [
        Bins.of(own, plan.kind, are_words=words)
        for own, words in zip(table.T, are_words, strict=True)
    ]
    proposals, is_dense = _proposals_for(rows, bins, plan, effort, rng, progress)

    keys = row_keys(proposals.lows) ^ (row_keys(proposals.highs) >> np.uint64(1))
    _, distinct, times = np.unique(keys, return_index=True, return_counts=True)
    lows, highs = (np.asfortranarray(own[distinct]) for own in (proposals.lows, proposals.highs))
    for low, high, own in zip(lows.T, highs.T, bins, strict=True):
        lacks_value = np.isnan(low)  # A derived column has none behind its gaps.
        low[lacks_value] = high[lacks_value] = own.values[0]
    cells = _cells_of(lows, highs, bins, plan)
    target = target_of(table, plan)
    weighted = weights_for(
        cells, times, table, bins, target, plan.kind, effort.least_ridge, progress
    )
    if (cells.flags >= 0).any():
        fill_gaps(lows, highs, cells, weighted.weights, plan, rng)
        cells = _cells_of(lows, highs, bins, plan)
    return Fitted(_model_of(cells, weighted.weights, plan), target, weighted, is_dense)


def _proposals_for(
    rows: Rows,
    bins: list[Bins],
    plan: Plan,
    effort: Effort,
    rng: np.random.Generator,
    progress: ProgressCallback,
) -> tuple[Proposals, bool]:
    """And whether the table is dense, so that they include some rare real rows."""
    table, size = rows.guarded, len(plan.names)
    limits = Limits.of(table, plan.orders, plan.is_apart | plan.is_derived, plan.is_nominal)
    trees = SequentialTrees(table, bins, plan, limits)
    compared = ~plan.is_apart & ~plan.is_derived
    compared[[own.target for own in plan.relations]] = False
    rare_rows = RareRows.of(rows.real, table, rows.people, compared)
    # With a few small columns, most possible rows are real. Holes would then give those away.
    is_dense = rare_rows.repeated > _MOST_COPIED
    if not is_dense:
        proposals = Proposer(trees, rare_rows).propose(effort.size, effort.sequences, rng, progress)
        is_dense = proposals.copied > _MOST_COPIED or _lacks_bins(proposals, bins, plan)
    if is_dense:
        unlikely = rare_rows.without_likely(bins, len(table), plan.format.is_flag(size))
        proposer = Proposer(trees, unlikely)
        proposals = proposer.propose(effort.size, effort.sequences, rng, progress)
    if not len(proposals.lows):
        raise InputError(
            f"Every row that could be made from these {len(table):,} is a real one. Give more rows."
        )
    return proposals, is_dense


def _lacks_bins(proposals: Proposals, bins: Sequence[Bins], plan: Plan) -> bool:
    """Whether some values went with the copies, as the ages do if a child's row has little else."""
    if not proposals.copied:
        return False
    for j in np.flatnonzero(~plan.is_apart & ~plan.is_derived).tolist():
        ends = bins[j].numbers(np.append(proposals.lows[:, j], proposals.highs[:, j]))
        shares = np.bincount(ends, minlength=len(bins[j].starts)) / len(ends)
        if bins[j].shares[shares < _NEARLY_NONE * bins[j].shares].sum() > _MOST_LOST:
            return True
    return False


def target_of(table: Floats, plan: Plan) -> Floats:
    """Each pair uses the rows that have both. It is free if those are few, or do not vary."""
    target = sample_correlation(table, plan.kind).clip(-1, 1)
    is_given = (~np.isnan(table)).astype(np.float32)
    target[is_given.T @ is_given < min(_LEAST_PAIRED, max(len(table) / 4, FEW))] = np.nan
    is_free = plan.is_apart | plan.format.is_flag(len(target))
    target[is_free] = target[:, is_free] = np.nan
    np.fill_diagonal(target, 1)
    return np.asarray((target + target.T) / 2)


def _cells_of(lows: Floats, highs: Floats, bins: Sequence[Bins], plan: Plan) -> Cells:
    """Each component has the ranges that occur, in order, and the values that those cover."""
    codes, ranges = np.empty(lows.shape, dtype=np.int32, order="F"), []
    for j, own in enumerate(bins):
        values = np.union1d(own.values, lows[:, j])
        first, last = np.searchsorted(values, lows[:, j]), np.searchsorted(values, highs[:, j])
        pairs, codes[:, j] = np.unique(first * len(values) + last, return_inverse=True)
        first, last = np.divmod(pairs, len(values))
        opened = np.bincount(first, minlength=len(values) + 1)
        is_covered = np.cumsum(opened - np.bincount(last + 1, minlength=len(opened)))[:-1] > 0
        frequencies = np.full(len(values), _NEW_VALUE)
        frequencies[np.searchsorted(values, own.values)] = own.counts
        places = np.cumsum(is_covered) - 1
        ranges.append(
            Ranges(values[is_covered], frequencies[is_covered], places[first], places[last])
        )
    return Cells(codes, ranges, flags_that_depend(plan.format, codes, ranges))


def _model_of(cells: Cells, weights: Floats, plan: Plan) -> WeightedPool:
    laws = [
        Finite(own.values, own.laws.T @ cells.masses(j, weights))
        for j, own in enumerate(cells.ranges)
    ]
    # A word that comes by chance could break a relation or a rule.
    pinned = np.flatnonzero(plan.is_pinned).tolist()
    columns = [
        replace(own, other_share=0.0) if own.component in pinned else own
        for own in plan.format.columns
    ]
    return WeightedPool(
        Components(laws, plan.names, plan.kind),
        cells.codes,
        weights,
        [np.column_stack([own.first, own.last]) for own in cells.ranges],
        [own.frequencies for own in cells.ranges],
        plan.orders,
        [asdict(own) for own in plan.relations if own in plan.relations.sums],
        plan.relations.members,
        sorted(plan.rules.components()),
        replace(plan.format, columns=columns).state(),
    )
