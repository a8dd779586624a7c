"""From a table of consecutive periods to a series, with an account of what was chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from extremal.errors import InputError
from extremal.series import choice
from extremal.series.latent import Autoregression
from extremal.series.margins import FittedMargins
from extremal.series.means import MeanFit, Terms, fit_means, places
from extremal.series.memory import Memory, factors_for
from extremal.series.model import CountSeries
from extremal.series.noise import Noise, fit_noise
from extremal.support import checks
from extremal.support.calendar import Calendar
from extremal.support.display import some_names
from extremal.support.progress import ProgressCallback, report
from extremal_solvers.arrays import Floats, Mask

#: Tried where the rows have no dates: weeks, months and quarters of a year, and days of a week.
USUAL_SEASONS = (52.0, 12.0, 7.0, 4.0)
LEAST_PERIODS = 8
# A season is looked for only if the data show it this many times. Once would be any curve.
_LEAST_CYCLES = 1.9
# Lags are not chosen beyond this many latent variables in a window, where a fit takes minutes.
_WIDEST_WINDOW = 3000
# The simulation that measures a bias, to about 0.005, in a fraction of a second.
_VALUES_FOR_BIAS, _LEAST_SERIES, _MOST_SERIES = 6e6, 5, 400


@dataclass(frozen=True)
class Periods:
    """A row for every period from the first to the last. A count that is missing is NaN."""

    counts: Floats
    names: tuple[str, ...]
    exposure: Floats | None = None
    calendar: Calendar | None = None


@dataclass(frozen=True)
class Stated:
    """What the user fixed. None leaves it to be chosen."""

    seasons: tuple[float, ...] | None = None
    trend: bool | None = None
    lags: int | None = None

    @classmethod
    def of(cls, season: object, trend: object, lags: object) -> "Stated":
        if trend is not None and not isinstance(trend, bool | np.bool_):
            raise InputError(f"trend must be True or False, or be left out, not {trend!r}.")
        seasons = None
        if season is not None:
            listed = season if isinstance(season, Sequence | np.ndarray) else [season]
            if isinstance(season, str) or season is True:
                raise InputError(
                    f"season must be a number of periods, such as 12, or False, not {season!r}."
                )
            seasons = tuple(checks.finite(length, "season") for length in listed if length)
            for length in seasons:
                if length < 2:
                    raise InputError(f"A season has 2 periods or more, not {length:g}.")
        return cls(
            seasons,
            None if trend is None else bool(trend),
            None if lags is None else checks.count(lags, "lags"),
        )


def estimate(
    data: Periods, stated: Stated, rng: np.random.Generator, progress: ProgressCallback = None
) -> tuple[CountSeries, list[str]]:
    """The model, and a sentence for each thing that was chosen."""
    exposure = _exposure_at_risk(data)
    is_active = np.nansum(data.counts, axis=0) > 0
    _check_size(data, stated, is_active)
    counts, at_risk = np.nan_to_num(data.counts[:, is_active]), exposure[:, is_active]

    report(progress, "fitting", 0.0)
    terms, notes = _terms(counts, at_risk, data.calendar, stated)
    design = terms.columns(np.arange(len(counts)))
    fit = fit_means(counts, at_risk, design)
    means = at_risk * np.exp(design @ fit.coefficients)
    noise, in_time = (
        fit_noise(counts, means, fit.used_up),
        places(np.arange(len(means)), len(means)),
    )
    if terms.trend and choice.noise_drifts(
        choice.scores_of(counts, noise.laws(means, in_time)), means > 0
    ):
        noise = fit_noise(counts, means, fit.used_up, drifts=True)

    report(progress, "fitting", 0.5)
    laws = noise.laws(means, in_time)
    scores, lags = choice.scores_of(counts, laws), stated.lags
    if lags is None:
        most = int(np.clip(_WIDEST_WINDOW // counts.shape[1] - 1, 1, choice.MOST_LAGS))
        lags = choice.choose_lags(scores, choice.is_testable(counts), most)
    factors = factors_for(choice.innovations_of(scores, lags), lags)
    margins = _for_all_components(data, is_active, terms, fit, noise)
    active, seed = np.flatnonzero(is_active), int(rng.integers(2**63))

    def draw(latent: Floats) -> Floats:
        trial = CountSeries(margins.select(active.tolist()), Autoregression(latent))
        n = int(np.clip(_VALUES_FOR_BIAS / counts.size, _LEAST_SERIES, _MOST_SERIES))
        return trial.sample(n, len(counts), rng=seed).astype(float)

    latent = Memory(scores, laws, lags, factors).unbiased(data.counts[:, active], draw)
    whole = np.zeros((lags + 1, len(data.names), len(data.names)))
    whole[0] = np.eye(len(data.names))
    whole[:, active[:, None], active] = latent
    model = CountSeries(margins, Autoregression(whole))
    notes += [_on_trend(margins, stated), _on_memory(lags, factors, stated), _on_noise(margins)]
    return model, notes + _on_data(data, is_active)


def _exposure_at_risk(data: Periods) -> Floats:
    """0 where the count or the exposure is missing."""
    exposure = np.ones(data.counts.shape) if data.exposure is None else data.exposure
    for t, j in np.argwhere((data.counts > 0) & ~(exposure > 0)):
        when = data.calendar.label(t) if data.calendar else f"period {t}"
        raise InputError(
            f"{data.names[j]} has {data.counts[t, j]:g} events in {when}, but its exposure is "
            f"{exposure[t, j]:g}. Give a positive exposure, or make the count missing."
        )
    return np.where(np.isnan(data.counts), 0, np.nan_to_num(exposure))


def _check_size(data: Periods, stated: Stated, is_active: Mask) -> None:
    periods, size = int((~np.isnan(data.counts)).any(axis=1).sum()), len(data.names)
    if periods < LEAST_PERIODS:
        raise InputError(
            f"The table has {periods} periods, and a series needs at least {LEAST_PERIODS}. "
            "Count by shorter periods, or use `fit`."
        )
    if not is_active.any():
        raise InputError("Every count is zero, so there is nothing to fit. Give some events.")
    if (lags := stated.lags or 0) > periods // 4:
        raise InputError(
            f"lags is {lags}, and {periods} periods can show at most {periods // 4}. Use fewer."
        )
    for length in stated.seasons or ():
        if length > len(data.counts):
            raise InputError(
                f"A season of {length:g} periods is longer than the data's {len(data.counts)}. "
                "Leave it out."
            )
    numbers = 8.0 * (size * (lags + 2)) ** 2 + 40.0 * data.counts.size
    checks.fits_in_memory(8 * numbers, f"A series of {size:,} components", "Use fewer.")


def _terms(
    counts: Floats, exposure: Floats, calendar: Calendar | None, stated: Stated
) -> tuple[Terms, list[str]]:
    span, seasons = len(counts), stated.seasons
    first_waves = tuple((length, 1) for length in seasons or ())
    possible = calendar.cycles if calendar else USUAL_SEASONS
    if seasons is None:
        seasons = tuple(length for length in possible if span >= _LEAST_CYCLES * length)
    terms = choice.choose_terms(
        counts,
        exposure,
        Terms(span, bool(stated.trend), first_waves),
        seasons,
        tests_trend=stated.trend is None,
        are_rivals=stated.seasons is None and calendar is None,
    )

    unit = f"{calendar.period}s" if calendar else "periods"
    lengths = some_names([f"{length:.4g}" for length in terms.seasons] or [""])
    if stated.seasons is not None:
        note = f"{lengths} {unit}, as stated" if terms.seasons else "none, as stated"
    elif terms.seasons:
        note = f"{lengths} {unit}" + ("" if calendar else ", found without dates")
    else:
        note = "none found" if possible else "none, since the periods are years"
    if stated.seasons is None and calendar and possible and possible[-1] not in seasons:
        note += ". The data are too short to show a yearly one, which takes two years"
    return terms, [f"Season: {note}."]


def _for_all_components(
    data: Periods, is_active: Mask, terms: Terms, fit: MeanFit, noise: Noise
) -> FittedMargins:
    size = len(data.names)
    whole = np.zeros((len(fit.coefficients), size))
    whole[0] = -np.inf
    whole[:, is_active] = fit.coefficients
    covariances = np.zeros((size, len(whole), len(whole)))
    covariances[is_active] = fit.covariances
    excess, typical = np.zeros(size), np.ones(size)
    excess[is_active], typical[is_active] = noise.excess, noise.typical_means
    exposure = None
    if data.exposure is not None:  # A gap takes its exposure from either side.
        times = np.arange(len(data.counts))
        exposure = np.zeros(data.counts.shape)
        for j, own in enumerate(data.exposure.T):
            if (known := ~np.isnan(own)).any():
                exposure[:, j] = np.interp(times, times[known], own[known])
    noise = replace(noise, excess=excess, typical_means=typical)
    return FittedMargins(data.names, terms, whole, covariances, noise, exposure, data.calendar)


def _on_trend(margins: FittedMargins, stated: Stated) -> str:
    how = ", as stated" * (stated.trend is not None)
    if not margins.terms.trend:
        return f"Trend: none{how or ' found'}."
    weights = margins.means(np.arange(margins.span)).sum(axis=0)
    slope = np.average(margins.coefficients[1], weights=weights) / margins.span
    if margins.calendar:
        growth, per = np.expm1(slope * margins.calendar.year), "a year"
    elif margins.year:
        growth, per = np.expm1(slope * margins.year), f"every {margins.year:.4g} periods"
    else:
        growth, per = np.expm1(slope), "a period"
    what = "the total" if margins.exposure is None else "the total's rate"
    verb = "rises" if growth > 0 else "falls"
    return f"Trend{how}: {what} {verb} by {float(f'{100 * abs(growth):.2g}'):g}% {per}."


def _on_memory(lags: int, factors: int | None, stated: Stated) -> str:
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


def _on_noise(margins: FittedMargins) -> str:
    is_active = np.isfinite(margins.coefficients[0])
    signs, names = np.sign(margins.noise.excess), np.array(margins.names)
    kinds = {1: "negative binomial", 0: "Poisson", -1: "binomial"}
    members = {kind: names[is_active & (signs == sign)].tolist() for sign, kind in kinds.items()}
    commonest, *others = sorted(filter(members.get, members), key=lambda k: -len(members[k]))
    exceptions = [f"{kind} for {some_names(members[kind])}" for kind in others]
    note = f"Noise: {commonest}{', but ' * bool(others)}{'; '.join(exceptions)}."
    if (drift := margins.noise.drift) and members[kinds[1]]:
        note += f" It {'grows' if drift > 0 else 'lessens'} over time."
    return note


def _on_data(data: Periods, is_active: Mask) -> list[str]:
    notes = []
    if data.exposure is not None:
        notes.append(
            "Exposure: the means are in proportion to it. After the data its last value holds, "
            "unless `with_exposure` gives others."
        )
    if idle := [name for name, active in zip(data.names, is_active, strict=True) if not active]:
        notes.append(f"No event was seen for {some_names(idle)}, so the model gives it none.")
    if missing := int(np.isnan(data.counts).sum()):
        notes.append(
            f"{missing:,} of {data.counts.size:,} counts are missing. They are gaps, and not zeros."
        )
    return notes
