"""Observed counts, with an account of how they were read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from extremal.support.account import Account, LeftOut
from extremal.support.display import notebook_html
from extremal_solvers.arrays import Values

_LAYOUTS = {
    "wide": "a wide table, with a column for each component",
    "transposed": "a transposed table, with a row for each component",
    "long": "a long table, with a row for each period and component",
    "log": "a log, with a row for each event",
}


@dataclass(frozen=True, eq=False, repr=False)
class CountTable:
    """Counts as `read_counts` found them. `fit` takes it as it is.

    Attributes
    ----------
    counts
        Integers, periods × components. With `missing="pairwise"`, floats if some are NaN.
    names
        The components.
    periods
        The label of each row of `counts`, or None if the table has no labels.
    layout
        "wide", "transposed", "long" or "log".
    period
        "day", "week", "month", "quarter" or "year", or None if the table does not tell.
    left_out
        Each thing that is not among the counts, with its `kind`, `name` and `role`.
    notes
        Sentences on what was assumed, or looks wrong.
    source
        The file's path, or "The DataFrame".

    Examples
    --------
    >>> import pandas as pd
    >>> import extremal as ex
    >>> table = ex.read_counts(pd.DataFrame({"storm": [3, 0, 5, 1], "flood": [1, 2, 0, 0]}))
    >>> table.layout, table.names
    ('wide', ('storm', 'flood'))
    """

    counts: Values
    names: tuple[str, ...]
    periods: Sequence[str] | None
    layout: str
    period: str | None
    left_out: tuple[LeftOut, ...]
    notes: tuple[str, ...]
    source: str

    def to_frame(self) -> Any:
        """The counts as a pandas DataFrame, indexed by period.

        Returns
        -------
        pandas.DataFrame
            Periods × components.
        """
        import pandas as pd

        index = None if self.periods is None else pd.Index(list(self.periods), name="period")
        return pd.DataFrame(self.counts, index=index, columns=list(self.names))

    def summary(self) -> str:
        """What was read, what was left out and what was assumed.

        Returns
        -------
        str
        """
        return account_of(self).as_text()

    __repr__ = summary

    def _repr_html_(self) -> str:
        account = account_of(self)
        header, *rows = account.table
        return notebook_html("\n".join([account.headline, *account.remarks]), header, rows)


def account_of(table: CountTable) -> Account:
    periods, size = table.counts.shape
    if table.periods is None:
        first = last = None
        span = ""
        unit = table.period or "observation"
    else:
        first, last = table.periods[0], table.periods[-1]
        span = f" from {first} to {last}"
        unit = table.period or "period"
    plural = "s" if size > 1 else ""
    headline = (
        f"Read {table.source} as {_LAYOUTS[table.layout]}: {size:,} component{plural} "
        f"over {periods:,} {unit}s{span}."
    )
    facts = {
        "layout": table.layout,
        "periods": periods,
        "period": table.period,
        "first": first,
        "last": last,
    }
    components = [
        {"name": name, "mean": float(np.nanmean(column)), "maximum": int(np.nanmax(column))}
        for name, column in zip(table.names, table.counts.T, strict=True)
    ]
    return Account(headline, facts, components, table.left_out, table.notes)
