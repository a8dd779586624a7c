"""The entry point: from a log of losses to capital."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from extremal.risk.yearly.model import fit_log
from extremal.risk.yearly.result import Capital
from extremal.risk.yearly.settings import Settings
from extremal.support import checks
from extremal.support.progress import ProgressCallback
from extremal.tables.count_table import CountTable

_COUNT_OPTIONS = ("marginals", "shrink", "kind", "method", "solver", "tol", "time_limit", "nearest")


def capital(
    table: CountTable,
    level: float = 0.999,
    *,
    threshold: Any = None,
    censored: Any = None,
    maximum: Any = None,
    inflation: Any = None,
    families: Any = None,
    tail_from: Any = None,
    borrow: Any = None,
    severities: Any = None,
    trend: bool | None = None,
    season: Any = None,
    lags: int | None = None,
    layers: Any = None,
    bootstrap: int | None = None,
    totals_correlation: float = 0.3,
    counts: Mapping[str, Any] | None = None,
    rng: checks.Seed = 0,
    progress: ProgressCallback = None,
) -> Capital:
    """The value at risk of the year that follows a log of losses, backtested, with an interval.

    What is not stated is chosen from the log, and the result's `settings` state it. Where a value
    may differ by component, give one for all, or a dict by name with "default" for the rest.

    Parameters
    ----------
    table
        What `read_counts` makes of a log with dates and amounts.
    level
        A probability, such as 0.995.
    threshold
        The size from which losses were recorded, in the prices of their own year; by component, or
        for each loss. For each loss, give the heading of a column, a value for each row of
        `table.events`, or "each year" for the least loss of its year.
    censored
        Which losses were cut off at a policy's limit: that limit; or a column, or a value for each
        row of `table.events`, that holds limits or yes and no. By default, a heap of losses at the
        largest amount is taken as cut off. False says that none was.
    maximum
        By component, the most that one loss can be, in the prices of the capital. A larger loss of
        the severity counts as this much. It gives a mean to a tail that has none.
    inflation
        A yearly rate, such as 0.03, for the coming year's prices. Or a price index as a dict by
        year, for the prices of its last year. The thresholds move with the amounts.
    families, tail_from
        By component, as the `family` and `tail_from` of `fit_severity`.
    borrow
        By component: whether its tail is drawn towards those of the others. By default it is, if it
        has fewer than 100 losses and its family is not stated.
    severities
        By component, laws to use in place of a fit. Give the law of all losses, recorded or not.
    trend, season, lags
        Of the counts, as for `fit_series`. `trend=False` alone gives an average year of
        independent periods.
    layers
        Insurance, as for `insured_losses`.
    bootstrap
        The number of refits for the interval: by default 300, and 0 for none.
    totals_correlation
        Of the copulas that join the components' totals, in a report's comparison.
    counts
        Arguments of `fit`, such as `shrink`, for the counts of independent periods.
    rng
        A seed or a `numpy.random.Generator`.
    progress
        Called with a `Progress` now and then.

    Returns
    -------
    Capital
        Print it: the verdict of its backtests comes first.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import extremal as ex
    >>> rng = np.random.default_rng(1)
    >>> days = np.datetime64("2015-01-01") + np.sort(rng.integers(3650, size=300))
    >>> log = pd.DataFrame({"date": days, "amount": 1000 * (1 + rng.pareto(3, 300))})
    >>> found = ex.risk.capital(ex.read_counts(log), 0.995, families="pareto")
    >>> found.settings["threshold"], round(found.severities["events"].parameters["shape"], 1)
    ({'events': 1000.0}, 0.3)
    """
    stated = dict(locals())
    for key in counts or ():
        checks.choice(key, _COUNT_OPTIONS, "A key of counts")
    generator = checks.generator(rng)
    seed = rng if isinstance(rng, int) else int(generator.integers(2**63))
    for key in "table", "rng", "progress", "counts":
        del stated[key]
    settings = Settings(**stated, counts=counts or {}, seed=seed)
    return Capital(fit_log(table, settings, progress), progress)
