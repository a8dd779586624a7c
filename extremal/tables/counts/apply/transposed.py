"""A row for each component and a column for each period.

The headings give the periods. `time` may add rows that complete them, and then the table, turned
over, is a wide one. Or it names a column that completes them, as with years down and months
across, and then it unfolds into a long one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from extremal.tables.body import merged_levels
from extremal.tables.cells import Cells, joined, pooled
from extremal.tables.counts.apply.melting import melt_long, melt_wide
from extremal.tables.counts.apply.records import Records, Roles
from extremal.tables.counts.apply.values import exposures_in
from extremal.tables.keys import filled_down
from extremal.tables.reading import Reading
from extremal.tables.table import LEVELS, Column, Table, check_size
from extremal_solvers.runtime.arrays import Ints, Mask


def melt_transposed(table: Table, reading: Reading) -> Records:
    options = reading.options
    if any(table.find(entry) for entry in options.time or ()):
        return melt_long(_unfolded(Roles.of(table, reading)), reading)
    # An exposure is a row, for all the components, or a column, for all the periods.
    has_column = any(table.find(entry) for entry in options.exposure or ())
    roles = Roles.of(table, reading, ("by", "count", "amount", *["exposure"] * has_column))
    wide = turned(table, roles.by, roles.count, max(options.header or (0,)))
    time = wide.named("time", options)
    exposure = [] if has_column else wide.named("exposure", options)
    rows = wide.columns[table.headings is not None :]
    is_named = np.array([row in time or row in exposure for row in rows])
    is_empty = np.array([not row.codes.any() for row in rows])
    is_ignored = np.array([reading.names_column("ignore", row) for row in rows])
    uses = {
        "header": np.array([row in time for row in rows]),
        "exposure": is_named,
        "no numbers": is_empty,
    }
    reading.uses += [(use, table.row_numbers[own]) for use, own in uses.items()]
    reading.uses.append(("ignored", table.row_numbers[is_ignored]))
    is_read = ~(is_named | is_empty | is_ignored)
    count = [rows[k] for k in np.flatnonzero(is_read)]
    records = melt_wide(Roles(wide, time, [], [], count, exposure), reading)
    each = exposures_in(replace(roles.without(~is_read, "", reading), count=[]), reading)
    if each is None:
        return records
    return replace(records, exposure=np.broadcast_to(each.T, records.counts.shape))


def turned(table: Table, by: Sequence[Column], periods: Sequence[Column], header: int) -> Table:
    """Its first column holds the headings, which were in the row numbered `header`."""
    check_size(table.source, len(periods), len(table))
    if not periods:
        raise table.error("no columns are left to read. Leave fewer out.")
    pool, block = joined([(column.cells, column.codes) for column in periods])
    names, numbers = _names(by, np.asarray(block.any(axis=0))), table.row_numbers
    cells, codes = [pool] * len(table), list(np.ascontiguousarray(block.T))
    if table.headings is not None:
        headings, labels = _headings_of(periods)
        cells, codes = [headings, *cells], [labels, *codes]
        names, numbers = ["", *names], np.insert(numbers, 0, header)
    places = table.column_numbers[[column.index for column in periods]]
    return Table(table.source, cells, codes, places, numbers, names, flipped=True)


def _names(by: Sequence[Column], has_counts: Mask) -> list[str]:
    """Where names repeat, a row that has a name and no counts heads those below it."""
    if not by:
        return [f"X{k + 1}" for k in range(len(has_counts))]
    names = merged_levels([column.cells.at(column.codes) for column in by])
    given = [names[k] for k in np.flatnonzero(has_counts)]
    if len(set(given)) == len(given):
        return names
    heads = filled_down(np.where(has_counts, 0, 1 + np.arange(len(names))))
    return [
        names[k - 1] + LEVELS + name if k else name for k, name in zip(heads, names, strict=True)
    ]


def _headings_of(columns: Sequence[Column]) -> tuple[Cells, Ints]:
    cells, (codes,) = pooled([np.array([column.heading for column in columns], dtype=object)])
    return cells, codes


def _unfolded(roles: Roles) -> Roles:
    """A row for each cell of counts, with its heading as a last column of time."""
    table, size = roles.table, len(roles.count)
    keys = [*roles.time, *roles.by, *roles.exposure]
    headings, labels = _headings_of(roles.count)
    pool, block = joined([(column.cells, column.codes) for column in roles.count])
    long = Table(
        table.source,
        [*(column.cells for column in keys), headings, pool],
        [*(own.codes.repeat(size) for own in keys), np.tile(labels, len(table)), block.T.ravel()],
        table.row_numbers.repeat(size),
        table.column_numbers[[column.index for column in keys + 2 * roles.count[:1]]],
        [*(column.name for column in keys), "the headings", "count"],
    )
    *copies, heading, count = long.columns
    time, by, exposure = (
        [copies[keys.index(column)] for column in role]
        for role in (roles.time, roles.by, roles.exposure)
    )
    return Roles(long, [*time, heading], by, [], [count], exposure)
