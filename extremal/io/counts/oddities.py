"""Counts that can be read, but that a user should look at."""

import numpy as np

from extremal.io.counts.reading import Counted, Reading

_ROWS = 10_000
_CODES = (99, 999, 9999, 99_999, 999_999)


def note_oddities(counted: Counted, reading: Reading) -> None:
    head, tail = np.nan_to_num(counted.counts[:_ROWS]), np.nan_to_num(counted.counts[-_ROWS:])
    for j in np.flatnonzero(np.isin(head.max(axis=0), _CODES))[:3]:
        code, column = head[:, j].max(), head[:, j]
        if len(column) > 5 and 5 * column[column < code].max(initial=0) < code:
            reading.notes.append(
                f"{counted.names[j]!r} has {code:.0f} among far smaller counts. If that stands for "
                "a missing value, clear it."
            )
    first, steps = head[:, 0], np.diff(head[:, 0])
    if counted.labels is None and len(steps) > 8 and (steps > 0).all():
        reading.notes.append(
            f"{counted.names[0]!r} rises in every row, up to {first[-1]:,.0f}. If it numbers the "
            f"rows, give {reading.options.spell('ignore', counted.names[0])}."
        )
    totals = tail.sum(axis=1)
    last = len(np.trim_zeros(totals, "b"))
    # Periods still to come are often filled with zeros.
    if (empty := len(totals) - last) and totals[:last].all() and empty * totals.mean() > 10:
        reading.notes.append(
            f"The last {empty:,} of the periods had no events, unlike all before. If they are yet "
            f"to come, leave them out with {reading.options.name('ignore')}."
        )
