"""The amounts in a log, for fitting severities."""

from collections.abc import Sequence
from dataclasses import dataclass

from extremal_solvers.arrays import Floats, Ints


@dataclass(frozen=True)
class LoggedLosses:
    #: The label of every period in the log's span, and each event's position among them.
    labels: Sequence[str]
    periods: Ints
    names: Sequence[str]
    #: Each event's component; or None, if an event has an amount for every component.
    components: Ints | None
    #: One for each event, or events × components. NaN where it is blank.
    amounts: Floats
    notes: tuple[str, ...] = ()
    #: The column that the amounts are from, if it is one.
    column: str | None = None
