"""What a fit chose, and what is odd in its data, in words."""

import numpy as np

from extremal.series.inputs import Periods, Stated
from extremal.series.margins import FittedMargins
from extremal.support.display import amount, some_names

# A run of zeros at either end is pointed out if the rest would give it so seldom, and has few
# zeros: a seasonal count has long runs of them.
_NO_CHANCE, _SELDOM = 1e-6, 0.15
# So is a count that is this many times every other of its component, and not small.
_OUTLYING, _LEAST_OUTLIER = 5, 20


def on_trend(margins: FittedMargins, stated: Stated) -> str:
    how = ", as stated" * (stated.trend is not None)
    if not margins.terms.trend:
        return f"Trend: none{how or ' found'}."
    what = "the total" if margins.exposure is None else "the total's rate"
    return f"Trend{how}: {what} {change_of(margins)}."


def change_of(margins: FittedMargins) -> str:
    """Such as "rises by 5% a year"."""
    weights = margins.means(np.arange(margins.span)).sum(axis=0)
    slope = np.average(margins.coefficients[1], weights=weights) / margins.span
    if margins.calendar:
        growth, per = np.expm1(slope * margins.calendar.year), "a year"
    elif margins.year:
        growth, per = np.expm1(slope * margins.year), f"every {margins.year:.4g} periods"
    else:
        growth, per = np.expm1(slope), "a period"
    if growth > 1:  # A percentage would be hard to read.
        growth, per = (
            np.expm1(slope),
            f"a {margins.calendar.period if margins.calendar else 'period'}",
        )
    verb = "rises" if growth > 0 else "falls"
    return f"{verb} by {float(f'{100 * abs(growth):.2g}'):g}% {per}"


def on_memory(lags: int, factors: int | None, stated: Stated) -> str:
    how = ", as stated" * (stated.lags is not None)
    note = f"Memory: {lags} lag{'s' * (lags > 1)}{how}."
    if not lags:
        note = f"Memory: none{how or ' found'}."
    if factors is None:
        return note
    return (
        f"{note} The periods are too few to link each pair of components, so they are linked by "
        f"{factors} common factor{'s' * (factors > 1)}."
    )


def on_noise(margins: FittedMargins) -> str:
    is_active = np.isfinite(margins.coefficients[0])
    signs, names = np.sign(margins.noise.excess), np.array(margins.names)
    kinds = {1: "negative binomial", 0: "Poisson", -1: "binomial (with a ceiling)"}
    members = {kind: names[is_active & (signs == sign)].tolist() for sign, kind in kinds.items()}
    commonest, *others = sorted(filter(members.get, members), key=lambda k: -len(members[k]))
    exceptions = [f"{kind} for {some_names(members[kind])}" for kind in others]
    note = f"Noise: {commonest}{', but ' * bool(others)}{'; '.join(exceptions)}."
    if (drift := margins.noise.drift) and members[kinds[1]]:
        note += f" It {'grows' if drift > 0 else 'lessens'} over time."
    return note


def on_data(data: Periods, margins: FittedMargins) -> list[str]:
    notes, is_active = [], np.isfinite(margins.coefficients[0])
    if margins.exposure is not None:
        held = "its last value"
        if len(margins.exposure) > margins.span:
            held = "a typical recent value, since the last is unusual,"
        notes.append(
            f"Exposure: the means are in proportion to it. After the data {held} holds "
            f"({amount(margins.exposure[-1, 0])} for {data.names[0]}), unless `with_exposure` "
            "gives others."
        )
    if idle := [name for name, active in zip(data.names, is_active, strict=True) if not active]:
        notes.append(f"No event was seen for {some_names(idle)}, so the model gives it none.")
    if missing := int(np.isnan(data.counts).sum()):
        notes.append(
            f"{missing:,} of {data.counts.size:,} counts are missing. They are gaps, and not zeros."
        )
    return notes


def on_oddities(data: Periods) -> list[str]:
    late, ended, outliers = [], [], []
    for name, counts in zip(data.names, data.counts.T, strict=True):
        times = np.flatnonzero(~np.isnan(counts))
        if len(events := np.flatnonzero(counts[times])) < 2:
            continue
        first, last = events[[0, -1]]
        zeros_inside = (last - first + 2 - len(events)) / (last - first + 3)
        if zeros_inside < _SELDOM and zeros_inside**first < _NO_CHANCE:
            late.append(f"{name} ({data.label(times[first])})")
        if zeros_inside < _SELDOM and zeros_inside ** (len(times) - 1 - last) < _NO_CHANCE:
            ended.append(f"{name} ({data.label(times[last])})")
        second, largest = np.sort(counts[times])[-2:]
        if largest > max(_OUTLYING * second, _LEAST_OUTLIER):
            outliers.append(f"{largest:,.0f} for {name} in {data.label(int(np.nanargmax(counts)))}")
    remedy = "If those zeros stand for no record, make them missing: they distort the fit."
    found = {
        f"Only zeros come before the first event of {{}}. {remedy}": late,
        f"Only zeros follow the last event of {{}}. {remedy}": ended,
        "Far above every other count: {}. If that is an error, make it missing.": outliers,
    }
    return [text.format(some_names(cases)) for text, cases in found.items() if cases]
