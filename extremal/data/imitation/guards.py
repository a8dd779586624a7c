"""The table that a model is fitted to: the real one, without the numbers that single out a row."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from extremal.couplings.frame_format import ColumnFormat
from extremal.data.imitation.columns import Encoded
from extremal.data.imitation.holders import FEW, holders_of, varies_in_few
from extremal.data.imitation.orders import Order
from extremal.data.imitation.spreading import Precision, spread
from extremal.support.display import some_names
from extremal_solvers.runtime.arrays import Floats, Mask

_SECONDS_A_DAY = 86_400.0
# Two columns with the same ranks and this correlation are one measurement in two units.
_ON_A_LINE = 1 - 1e-6


def with_numbers_spread(
    encoded: Encoded, orders: Sequence[Order], rng: np.random.Generator
) -> Encoded:
    real, values, people = encoded.values, encoded.values.copy(), encoded.people
    columns = {j: c for j, c in encoded.guarded.items() if c.words is None}
    for twins in _with_the_same_ranks(real, list(columns)):
        rows, first = ~np.isnan(real[:, twins[0]]), twins[0]
        distinct, _, holders = holders_of(real[rows, first], people[rows])
        if holders.min() >= FEW or (len(distinct) == 2 and np.ptp(distinct) == 1):
            continue
        for j in twins:
            own = np.unique(real[rows, j])
            precision = _precision_of(columns[j], own[holders < FEW])
            if j != first and np.corrcoef(own, distinct)[0, 1] > _ON_A_LINE:
                new = _following(values[rows, first], distinct, own, precision)
            else:
                keeps_ties = len(twins) > 1
                new = spread(real[rows, j], people[rows], precision, rng, keeps_ties=keeps_ties)
            # Only a value or two a step from the commonest can collapse. They are a rare flag.
            if np.ptp(new):
                values[rows, j] = new
    _restore_orders(values, real, orders)

    is_moved = np.count_nonzero(np.abs(values - real) > 0, axis=0) > 0
    if not is_moved.any():
        return encoded
    formats = [
        replace(c, is_guarded=True) if c.component is not None and is_moved[c.component] else c
        for c in encoded.format.columns
    ]
    moved = some_names([encoded.names[j] for j in np.flatnonzero(is_moved)])
    note = (
        f"In {moved}, numbers that under {FEW} {encoded.holders} hold were spread between their "
        "neighbours, and rare extremes were averaged with the next."
    )
    frame_format = replace(encoded.format, columns=formats)
    return replace(encoded, values=values, format=frame_format, notes=[*encoded.notes, note])


def rare_flags(encoded: Encoded) -> Mask:
    """The components that must be drawn apart from the rest of the row."""
    is_rare = np.zeros(len(encoded.names), bool)
    columns = [own for own in encoded.format.columns if str(own.label) not in encoded.kept]
    for j in {*encoded.guarded, *(own.missing_flag for own in columns)} - {None}:
        rows = ~np.isnan(encoded.values[:, j])
        is_rare[j] = varies_in_few(encoded.values[rows, j], encoded.people[rows])
    return is_rare


def _with_the_same_ranks(values: Floats, components: Sequence[int]) -> list[list[int]]:
    by_ranks: dict[bytes, list[int]] = {}
    for j in components:
        ranks = np.unique(values[:, j], return_inverse=True)[1]
        by_ranks.setdefault(np.where(np.isnan(values[:, j]), -1, ranks).tobytes(), []).append(j)
    return list(by_ranks.values())


def _precision_of(column: ColumnFormat, rare_values: Floats) -> Precision:
    is_time = column.holds_dates or column.dtype.startswith("timedelta")
    return Precision.of(rare_values, _SECONDS_A_DAY if is_time else None, column.is_single)


def _following(leader: Floats, its_values: Floats, own: Floats, precision: Precision) -> Floats:
    """The same measurements in the other unit."""
    converted = np.interp(leader, its_values, own)
    return np.where(np.isin(leader, its_values), converted, precision.rounded(converted))


def _restore_orders(values: Floats, real: Floats, orders: Sequence[Order]) -> None:
    """Move back whichever of the two was moved. Raising the greater cannot make a new extreme."""
    for i, j in orders:
        is_broken = (values[:, i] > values[:, j]) & (values[:, j] == real[:, j])
        values[is_broken, i] = values[is_broken, j]
    while broken := [(i, j) for i, j in orders if (values[:, i] > values[:, j]).any()]:
        for i, j in broken:
            rows = values[:, i] > values[:, j]
            values[rows, j] = values[rows, i]
