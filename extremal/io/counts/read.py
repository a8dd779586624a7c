"""The steps of reading counts, in order."""

from collections.abc import Callable
from typing import Any

import numpy as np

from extremal.calibration.count_table import CountTable
from extremal.errors import InputError
from extremal.io.counts import selection
from extremal.io.counts.body import locate
from extremal.io.counts.columns import assign_roles
from extremal.io.counts.layout import tell_layout
from extremal.io.counts.log import read_log
from extremal.io.counts.logged_losses import LoggedLosses
from extremal.io.counts.long import read_long
from extremal.io.counts.merged_cells import with_labels_filled_down
from extremal.io.counts.oddities import note_oddities
from extremal.io.counts.reading import Counted, Reading
from extremal.io.counts.total_rows import without_grand_total
from extremal.io.counts.transposed import read_transposed
from extremal.io.counts.wide import read_wide
from extremal.io.options import ReadOptions
from extremal.io.tables.frames import read_frame
from extremal.io.tables.source import read_grid
from extremal.io.tables.texts import Labels
from extremal_solvers.arrays import frozen

_READERS = {"wide": read_wide, "transposed": read_transposed, "long": read_long, "log": read_log}


def read_table_of_counts(source: Any, options: ReadOptions) -> CountTable:
    return read_with_losses(source, options)[0]


def read_with_losses(
    source: Any, options: ReadOptions
) -> tuple[CountTable, Callable[[], LoggedLosses] | None]:
    """The counts and, for a log with amounts, a function that reads those."""
    grid = read_frame(source) if hasattr(source, "iloc") else read_grid(source, options)
    reading = Reading(selection.with_lists_split(options, grid), notes=list(grid.notes))
    table = selection.without_ignored_rows(locate(grid, reading), reading)
    table = with_labels_filled_down(without_grand_total(table, reading), reading)
    columns = assign_roles(table, reading)
    if not columns:
        raise InputError(f"{grid.source}: no columns are left to read. Leave fewer out.")
    layout = tell_layout(table, columns, reading)
    counted = selection.selected(_READERS[layout](table, columns, reading), reading)
    selection.refuse_unknown_names(table, counted.names, reading)
    _check_varies(counted, grid.source, layout, reading)
    note_oddities(counted, reading)
    return CountTable(
        frozen(counted.counts),
        tuple(counted.names),
        None if counted.labels is None else Labels(counted.labels),
        layout,
        counted.period,
        tuple(reading.left_out),
        tuple(reading.notes),
        grid.source,
    ), counted.losses


def _check_varies(counted: Counted, source: str, layout: str, reading: Reading) -> None:
    periods, size = counted.counts.shape
    if periods < 2 or not size:
        raise InputError(
            f"{source}: read as {layout}, it has {periods} period{'s' * (periods != 1)} of {size} "
            f"component{'s' * (size != 1)}. Correlations need at least two periods."
        )
    constant = [
        counted.names[j]
        for j in np.flatnonzero(~(np.fmin.reduce(counted.counts) < np.fmax.reduce(counted.counts)))
    ]
    if constant:
        value = np.fmax.reduce(counted.counts[:, counted.names.index(constant[0])])
        raise InputError(
            f"{source}: {constant[0]!r} is constant at {value:g}, so it has no correlations"
            + (f", and {len(constant) - 1} more likewise" if len(constant) > 1 else "")
            + f". Leave {'them' if len(constant) > 1 else 'it'} out with "
            f"{reading.options.spell('ignore', *constant[:30])}."
        )
