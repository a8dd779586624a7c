"""Backtests of single losses, by the chance that the model gives to a larger one.

Under a true model those chances are uniform, and have nothing to do with time.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from extremal.risk.severity.fitted import Doubt
from extremal.risk.yearly.model import LogModel
from extremal.risk.yearly.records import SAME_THRESHOLD, Entries
from extremal.support.findings import Check, Picture
from extremal_solvers.runtime.arrays import Floats

# How often a true model fails: the tails of all the cells together, each count of exceedances, and
# each test over time.
_LEVEL_OF_TAILS, _LEVEL_OF_EXCEEDANCES, _LEVEL_OVER_TIME = 0.01, 0.002, 0.006
_HIGH_QUANTILES = (0.95, 0.99)
_DEEPEST_RANK = 1024
# However long the log, a count of exceedances may be this far off, and a correlation this large.
_SLIGHT_SHARE, _SLIGHT_CORRELATION = 0.05, 0.035
# The smallest losses are this share of all.
_SMALLEST = 0.1
_POINTS_PICTURED = 2000


class LossChances(NamedTuple):
    """For each loss whose amount is on record."""

    entries: Entries
    #: A loss that was cut off, or is on an atom, gets any of the chances that it could have.
    chances: Floats
    #: The greatest of those, for a loss that was cut off.
    at_most: Floats


def chances_of(model: LogModel, rng: np.random.Generator) -> LossChances:
    entries = model.records.entries
    entries = entries.among(~np.isnan(entries.amounts))
    chances, at_most = np.empty((2, len(entries.amounts)))
    for j, cell in enumerate(model.cells):
        rows, law = np.flatnonzero(entries.cells == j), cell.severity
        amounts, censored = entries.amounts[rows], entries.censored[rows]
        recorded = np.maximum(law.sf(entries.thresholds[rows] * (1 - 1e-12)), 1e-300)
        at_least = law.sf(amounts * (1 - 1e-12))
        above = np.where(censored, 0, law.sf(amounts))
        own = above + (at_least - above) * (1 - rng.random(len(rows)))
        chances[rows] = own / recorded
        at_most[rows] = np.where(censored, at_least, own) / recorded
    return LossChances(entries, chances.clip(1e-300, 1), at_most)


def tests_of_losses(model: LogModel, found: LossChances) -> Iterator[Check]:
    yield from _exceedances(found)
    yield from _over_time(model, found)
    yield from _threshold(model)
    yield from _tails(model, found)


def _exceedances(found: LossChances) -> Iterator[Check]:
    for quantile in _HIGH_QUANTILES:
        law = scipy.stats.binom(len(found.chances), 1 - quantile)
        low = min(law.ppf(_LEVEL_OF_EXCEEDANCES / 2), (1 - _SLIGHT_SHARE) * law.mean())
        high = max(law.isf(_LEVEL_OF_EXCEEDANCES / 2), (1 + _SLIGHT_SHARE) * law.mean())
        is_above = found.at_most < 1 - quantile
        observed = np.count_nonzero(is_above)
        # A loss that was cut off below the quantile may have passed it unseen.
        low = max(low - np.count_nonzero(found.entries.censored & ~is_above), 0)
        picture = Picture(
            "bars", np.array([observed]), np.array([law.mean()]), ("", "number of losses")
        )
        what = f"the number of losses above their severity's {quantile:.0%} quantile"
        advice = "Try another family, or a tail of its own (families, tail_from)."
        yield Check(
            f"exceedances at {quantile:.0%}",
            int(observed),
            float(low),
            float(high),
            what,
            advice,
            picture,
        )


def _over_time(model: LogModel, found: LossChances) -> Iterator[Check]:
    days, size = found.entries.days, len(found.chances)
    times = scipy.stats.rankdata(days.astype(np.int64))
    largest = np.argsort(found.entries.amounts)[-_POINTS_PICTURED // 10 :]
    shown = np.union1d(np.arange(0, size, size // _POINTS_PICTURED + 1), largest)
    years = 1970 + days[shown].astype(np.int64) / 365.25
    picture = Picture("dots", found.entries.amounts[shown], years, ("year", "loss"), True)
    limit = max(-scipy.special.ndtri(_LEVEL_OVER_TIME / 2) / np.sqrt(size), _SLIGHT_CORRELATION)
    sizes = -scipy.stats.rankdata(found.chances)
    remedy = "give inflation, as a rate or an index"
    if model.settings.inflation is not None:
        remedy = "the inflation given does not fit them; try another"
    yield Check(
        "drift of the amounts",
        _correlation(sizes, times),
        -limit,
        limit,
        "the rank correlation of the losses' sizes with time",
        f"The amounts drift, so old losses are not like new ones. If prices changed, {remedy}.",
        picture,
    )
    # How deep each loss lies among the smallest. The others count alike.
    depths = np.minimum(sizes - np.quantile(sizes, _SMALLEST), 0)
    yield Check(
        "drift of the threshold",
        _correlation(depths, times),
        -limit,
        limit,
        "the correlation of the smallest losses' sizes with time",
        "The size from which losses are recorded has changed. If the amounts were already adjusted "
        "for inflation, give the original ones and an index. Or set threshold to 'each year', or "
        "to its highest value.",
        picture,
    )


def _correlation(first: Floats, second: Floats) -> float:
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0


def _threshold(model: LogModel) -> Iterator[Check]:
    """Only where the log starts clearly above the threshold that was stated."""
    records = model.records
    for cell in model.cells:
        used, apparent = (own.get(cell.name, 0.0) for own in (records.thresholds, records.apparent))
        if apparent > SAME_THRESHOLD * used:
            yield Check(
                "threshold",
                apparent,
                0,
                SAME_THRESHOLD * used,
                f"the size from which the losses of {cell.name} seem to be recorded",
                "A threshold that is too low distorts the fit. Raise it, or leave it out.",
                _against_the_fit(cell.sample.amounts, cell.severity, cell.name),
                basis="the stated threshold allows",
            )
            return


def _tails(model: LogModel, found: LossChances) -> Iterator[Check]:
    """The k-th least of n uniform chances has a beta law. Ranks 1, 2, 4, … are held against it."""
    cells = found.entries.cells
    sizes = np.bincount(cells, minlength=len(model.cells))
    depths = np.log2(np.clip(sizes / 4, 1, _DEEPEST_RANK)).astype(int) + 1
    limit = float(-scipy.special.ndtri(_LEVEL_OF_TAILS / 2 / depths.sum()))
    for j, cell in enumerate(model.cells):
        if not sizes[j]:
            continue
        ranks = 2 ** np.arange(depths[j])
        least = np.sort(found.chances[cells == j])[ranks - 1]
        levels = scipy.special.betainc(ranks, sizes[j] + 1 - ranks, least)
        gaps = -scipy.special.ndtri(levels.clip(1e-15, 1 - 1e-15))
        picture = _against_the_fit(found.entries.amounts[cells == j], cell.severity, cell.name)
        advice = (
            "Try another family for that component, or a tail of its own (families, tail_from)."
        )
        what = f"the gap of the largest losses of {cell.name} to their fit, in standard deviations,"
        yield Check(
            f"tail of {cell.name}",
            float(gaps[np.abs(gaps).argmax()]),
            -limit,
            limit,
            what,
            advice,
            picture,
        )
        if cell.has(Doubt.DEGENERATE):
            hidden = float(-np.expm1(cell.law._curve.log_reported))  # type: ignore[attr-defined]
            what = f"the share of the law of {cell.name} that lies below the threshold"
            advice = "That fit is degenerate: its parameters mean nothing. Choose another family."
            yield Check(
                f"fit of {cell.name}",
                hidden,
                0,
                0.9999,
                what,
                advice,
                picture,
                basis="a sound fit has",
            )


def _against_the_fit(amounts: Floats, law: Any, name: str) -> Picture:
    ranks = np.unique(np.geomspace(1, len(amounts), 200).round().astype(int))
    fitted = law.isf((ranks - 0.5) / len(amounts))
    return Picture("pairs", np.sort(amounts)[-ranks], fitted, ("fitted quantile", "loss"), True)
