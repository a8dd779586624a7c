"""Read a table by a schema, in which everything is stated. Nothing here chooses a row or a column.

Each layout is melted to records of a period, a component, counts and an amount. Those are added up
once. What is stated is checked, and a check that an option could satisfy raises a `Question`.
"""

from extremal.errors import InputError
from extremal.tables.body import body_of
from extremal.tables.counts.apply.adding import Counted, added_up
from extremal.tables.counts.apply.melting import melt_log, melt_long, melt_wide
from extremal.tables.counts.apply.records import Roles
from extremal.tables.counts.apply.selection import refuse_unknown_names, selected
from extremal.tables.counts.apply.transposed import melt_transposed
from extremal.tables.reading import Reading
from extremal.tables.table import Table

_MELTS = {"wide": melt_wide, "long": melt_long, "log": melt_log}


def apply(sheet: Table, reading: Reading) -> Counted:
    table, layout = body_of(sheet, reading), str(reading.options.layout)
    if layout == "transposed":
        records = melt_transposed(table, reading)
    else:
        records = _MELTS[layout](Roles.of(table, reading), reading)
    counted = selected(added_up(records, reading), reading)
    refuse_unknown_names(table, records.names, reading)
    periods, size = counted.counts.shape
    if periods < 2 or not size:
        raise InputError(
            f"{sheet.source}: read as {layout}, it has {periods} period{'s' * (periods != 1)} of "
            f"{size} component{'s' * (size != 1)}. Correlations need at least two periods."
        )
    return counted
