"""Hold the model of a log against that log. A true model passes all of it 9 times in 10 or more."""

from collections.abc import Iterator

import numpy as np

from extremal.data.monte_carlo import Statistics, band, fan_chart, log_size_band, standardised
from extremal.risk.yearly.histories import histories_of
from extremal.risk.yearly.loss_tests import chances_of, tests_of_losses
from extremal.risk.yearly.model import LogModel
from extremal.support.findings import Check, Findings, Picture
from extremal.support.progress import ProgressCallback
from extremal_solvers.runtime.arrays import Floats, Ints

# A heavy tail leaves a wide band for the log's mean, even where the model's own mean is absurd.
# That may be this many times the log's.
_MOST_MEAN_RATIO = 3.0

# A run with no loss is too long if it should have had this many, which a Poisson count misses once
# in 8,000 runs. It is more for many cells, and for overdispersed counts.
_MOST_MISSED = 9
# A late start itself makes the counts look overdispersed, so only this much is allowed for.
_MOST_DISPERSION = 3

_OTHER_COUNTS = (
    "The number of losses has changed in a way that the model misses. Allow a trend or more lags "
    "(trend, lags). If the recording changed, or the last years are not complete, leave those out."
)
_OTHER_TAIL = (
    "Look at the largest losses, and at the fits. Try another family or a later start of the tail "
    "(families, tail_from), or give the severity. If prices have risen, give inflation."
)


#: The backtests that no other severity would mend.
NOT_OF_SEVERITIES = (
    "mean count",
    "spread of the counts",
    "course of the counts",
    "trend of the counts",
    "start and end",
    "drift of the amounts",
    "drift of the threshold",
    "threshold",
)


def backtests(model: LogModel, progress: ProgressCallback) -> Findings:
    rng = np.random.default_rng(model.settings.seed)
    chances = chances_of(model, rng)
    values, stretch = histories_of(model, rng, progress)
    found = [
        *_of_counts(values, stretch),
        *_of_totals(values, stretch),
        _of_the_mean(model, float(values["mean total"][0])),
        _of_start_and_end(model),
    ]
    return Findings((*found, *tests_of_losses(model, chances)))


def _of_counts(values: Statistics, stretch: str) -> Iterator[Check]:
    counts = values["counts"]
    picture = fan_chart(counts, f"{stretch} of the log", "number of losses")
    what = "the mean number of losses in a year"
    yield Check("mean count", *log_size_band(values["mean count"]), what, _OTHER_COUNTS, picture)
    spread = log_size_band(counts.std(axis=1))
    what = f"the standard deviation of the number of losses in a {stretch}"
    yield Check("spread of the counts", *spread, what, _OTHER_COUNTS, picture)

    # Less the model's own course, what is left should neither rise nor fall, nor be too large.
    gaps = standardised(counts, least_deviation=1e-9)
    typical_gap = log_size_band(np.sqrt((gaps**2).mean(axis=1))).one_sided()
    what = f"the typical gap between a {stretch}'s count and its mean, in standard deviations,"
    yield Check("course of the counts", *typical_gap, what, _OTHER_COUNTS, picture)
    slopes = gaps @ np.linspace(-1, 1, counts.shape[1])
    rise = band(slopes / max(slopes[1:].std(), 1e-9), 0)
    what = "the rise of the counts over the model's own course, in standard errors,"
    yield Check("trend of the counts", *rise, what, _OTHER_COUNTS, picture)


def _of_start_and_end(model: LogModel) -> Check:
    """A component that began late, or has stopped, gets a rate that was never its own."""
    records, counts = model.records, model.records.counts()
    means = model.past_means()[records.times]
    before = _missed_at_first(counts, means, records.periods_a_year)
    after = _missed_at_first(counts[::-1], means[::-1], records.periods_a_year)
    dispersions = np.array([law.variance / law.mean for law in model.coming_year.model.marginals])
    # For a negative binomial count, log P(0) = −mean · log(dispersion) / (dispersion − 1).
    dispersions = dispersions.clip(1 + 1e-9, _MOST_DISPERSION)
    limits = (_MOST_MISSED + np.log(len(dispersions))) * (dispersions - 1) / np.log(dispersions)
    missed = np.maximum(before, after)
    j = int((missed / limits).argmax())
    when = "before its first" if before[j] >= after[j] else "after its last"
    what = f"the number of losses that {records.names[j]} should have had {when}"
    advice = (
        "That component began late, or has stopped, so its rate is wrong. Leave out the periods "
        "before it began, or the component if it has stopped (ignore), or give an exposure."
    )
    labels = f"{records.calendar.period} of the log", "number of losses"
    picture = Picture("series", counts[:, j].astype(float), means[:, j], labels)
    return Check("start and end", float(missed[j]), 0, float(limits[j]), what, advice, picture)


def _missed_at_first(counts: Ints, means: Floats, year: int) -> Floats:
    """For each cell, the losses expected before its first.

    A steep trend can hide a late start. So up to two empty years are also held against as many that
    follow: m losses would all fall in those with the chance 2⁻ᵐ, as none would of m · log 2.
    """
    missed = []
    for own, own_means in zip(counts.T, means.T, strict=True):
        empty = int(np.argmax(own > 0))
        following = own[empty : empty + min(empty // year, 2) * year].sum()
        missed.append(max(own_means[:empty].sum(), following * np.log(2)))
    return np.array(missed)


def _of_totals(values: Statistics, stretch: str) -> Iterator[Check]:
    totals, largest = values["totals"], values["largest"]
    picture = fan_chart(totals, f"{stretch} of the log", "total loss", is_log=bool(totals[0].all()))
    spreads = totals.std(axis=1)
    for name, sizes, what in (
        ("mean total", values["mean total"], "the mean total of a year"),
        ("spread of the totals", spreads, f"the standard deviation of a {stretch}'s total"),
        (f"worst {stretch}", totals.max(axis=1), f"the total of the worst {stretch}"),
    ):
        yield Check(name, *log_size_band(sizes), what, _OTHER_TAIL, picture)

    picture = fan_chart(largest, "rank, from the largest", "loss", is_log=True)
    typical = np.exp(np.log(largest + 1e-9 * largest[0, -1]).mean(axis=1))
    for name, sizes, what in (
        ("largest loss", largest[:, 0], "the largest loss"),
        ("largest losses", typical, f"the geometric mean of the {largest.shape[1]} largest losses"),
    ):
        yield Check(name, *log_size_band(sizes), what, _OTHER_TAIL, picture)


def _of_the_mean(model: LogModel, observed: float) -> Check:
    """`observed` is the log's mean total of a year. The model's has the same blanks and limits."""
    records = model.records
    expected = model.past_means()[records.times] / model.recorded_shares[records.times]
    total = 0.0
    for j, cell in enumerate(model.cells):
        # Losses that went unrecorded are the smallest: a share 1 − recorded of them.
        recorded = model.recorded_shares[records.times, j]
        levels = np.linspace(recorded, 1, 33)
        unseen = (1 - recorded) * cell.severity.isf((levels[1:] + levels[:-1]) / 2).mean(axis=0)
        losses = np.maximum(cell.limits.recorded_mean(cell.severity) - unseen, 1e-300)
        known = 1 - np.isnan(records.entries.amounts[records.entries.cells == j]).mean()
        if losses.max() == np.inf:
            total = np.inf
            break
        total += known * float(expected[:, j] @ losses)
    mean = total * records.periods_a_year / len(records.times)
    picture = Picture(
        "bars",
        np.array([observed]),
        np.array([min(mean, 1e3 * observed)]),
        ("", "mean total of a year"),
    )
    advice = (
        "The fitted tail puts most of its mean beyond every loss that was seen. State the most "
        "that one loss can be (maximum), or try another family (families)."
    )
    if mean < observed:
        advice = "A few losses outweigh all that the fit expects. Check the largest for errors."
    what = "the model's own mean year"
    if np.isnan(records.entries.amounts).any() or records.entries.censored.any():
        what += ", with the log's blanks and limits,"
    return Check(
        "mean of the model",
        mean,
        observed / _MOST_MEAN_RATIO,
        observed * _MOST_MEAN_RATIO,
        what,
        advice,
        picture,
        basis="the log supports",
    )
