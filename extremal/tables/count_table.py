"""Observed counts, with an account of how they were read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.support import checks
from extremal.support.account import Account, LedgerLine, LeftOut
from extremal.support.calendar import Days
from extremal.support.display import notebook_html
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, Values

_LAYOUTS = {
    "wide": "a wide table, with a column for each component",
    "transposed": "a transposed table, with a row for each component",
    "long": "a long table, with a row for each period and component",
    "log": "a log, with a row for each event",
}
_PER_ENTRY = ("rows", "days", "periods", "components", "copies", "amounts")


@dataclass(frozen=True)
class Events:
    """A log's events, with an entry for each component that a row of the file counts for."""

    #: The row's number in the file.
    rows: Ints
    #: None if the periods are mere labels.
    days: Any
    #: The row and the column of the table of counts.
    periods: Ints
    components: Ints
    #: How many events the entry stands for. None if it is always one.
    copies: Ints | None
    #: NaN where the cell is blank.
    amounts: Floats | None
    #: On the amounts.
    notes: tuple[str, ...] = ()
    #: Why the amounts cannot be used. It is raised only where they are.
    refusal: str | None = None
    #: The unused columns of numbers, or of yes and no, by heading. One may hold limits or the like.
    others: dict[str, Floats] = field(default_factory=dict)

    def among(self, periods: Mask, components: Mask) -> Events:
        """Those that remain when the table keeps only these rows and columns."""
        kept = self._taken(np.flatnonzero(periods[self.periods] & components[self.components]))
        return replace(
            kept,
            periods=np.cumsum(periods)[kept.periods] - 1,
            components=np.cumsum(components)[kept.components] - 1,
        )

    def one_by_one(self) -> Events:
        """With an entry for each single event."""
        if self.refusal:
            raise InputError(self.refusal)
        if self.copies is None:
            return self
        size = int(self.copies.sum())
        checks.fits_in_memory(80.0 * size, f"A list of {size:,} events", "Use the counts instead.")
        return replace(self._taken(np.repeat(np.arange(len(self.rows)), self.copies)), copies=None)

    def _taken(self, entries: Ints) -> Events:
        arrays = {name: getattr(self, name) for name in _PER_ENTRY}
        taken = {name: array[entries] for name, array in arrays.items() if array is not None}
        others = {name: array[entries] for name, array in self.others.items()}
        return replace(self, **taken, others=others)


@dataclass(frozen=True, eq=False, repr=False)
class CountTable:
    """Counts as `read_counts` found them. `fit` takes it as it is.

    Two tables are equal if they have the same counts, names, periods, exposure and schema.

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
    schema
        A dict of everything that was stated or told: `read_counts(source, **table.schema)` reads
        the same table, and guesses nothing. It lacks "amount" while that is in doubt.
    exposure
        Periods × components, or None if no column was named as the exposure.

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
    schema: dict[str, Any] = field(default_factory=dict)
    exposure: Floats | None = None
    _events: Events | None = None
    #: The schema, as the flags of a command.
    _flags: str = ""
    #: A day in each period, if they have dates.
    _days: Days | None = None
    _ledger: tuple[LedgerLine, ...] = ()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CountTable):
            return NotImplemented
        ours, theirs = ((t.names, t.periods, t.layout, t.period, t.schema) for t in (self, other))
        exposures = [np.nan if t.exposure is None else t.exposure for t in (self, other)]
        return (
            ours == theirs
            and np.array_equal(self.counts, other.counts, equal_nan=True)
            and np.array_equal(exposures[0], exposures[1], equal_nan=True)
        )

    def __hash__(self) -> int:
        return hash((self.counts.shape, self.layout))

    @property
    def events(self) -> Any:
        """Of a log, a DataFrame with the columns time, component and amount; otherwise None.

        It has a row for each event that was counted, indexed by its row in the file. So an event
        that hit several components has a row for each, with the same index. The time is the day,
        and an amount that the log does not give is NaN. If it is in doubt which column holds the
        amounts, this raises the `InputError` that asks.
        """
        if self._events is None:
            return None
        import pandas as pd

        events = self._events.one_by_one()
        is_dated = events.days is not None
        columns = {
            "time": events.days if is_dated else np.array(self.periods, object)[events.periods],
            "component": np.array(self.names, object)[events.components],
            "amount": np.nan if events.amounts is None else events.amounts,
        }
        return pd.DataFrame(columns, pd.Index(events.rows, name="row"))

    @property
    def ledger(self) -> Any:
        """What became of each row of the file: a DataFrame with the columns use, rows and amount.

        One use is "read", and others are "header", "total", "no date" and the like. The rows add
        up to the file's. So do the amounts, which are a log's losses or else the counts, and are
        NaN for a log with neither.
        """
        import pandas as pd

        return pd.DataFrame(self._ledger, columns=list(LedgerLine._fields))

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
        "schema": table.schema,
    }
    components = [
        {"name": name, "mean": float(np.nanmean(column)), "maximum": int(np.nanmax(column))}
        for name, column in zip(table.names, table.counts.T, strict=True)
    ]
    # A log's amounts are not among the counts, but they are read.
    left_out = [item for item in table.left_out if item.role != "amount" or table.layout != "log"]
    return Account(headline, facts, components, left_out, table.notes, table._flags, table._ledger)
