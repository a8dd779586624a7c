"""Fit a severity to observed losses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from extremal.errors import InputError
from extremal.risk.severity.base import Severity
from extremal.risk.severity.candidates import (
    FEW_LOSSES,
    LEAST_DISTINCT_IN_TAIL,
    LEAST_TAIL,
    RULED_OUT,
    CandidateFit,
    candidate_fits,
    choosable_tails,
    chosen,
    is_degenerate,
    tail_start,
)
from extremal.risk.severity.families import PARAMETRIC, GeneralisedPareto
from extremal.risk.severity.fitted import ComparedFit, FittedSeverity
from extremal.risk.severity.likelihood import log_likelihood
from extremal.risk.severity.priors import WARY, Prior
from extremal.risk.severity.profile import Profile
from extremal.risk.severity.sample import LossSample
from extremal.support import checks
from extremal.tables.labels import by_row_label
from extremal_solvers.runtime.arrays import Floats, Mask

FAMILIES = ("auto", *PARAMETRIC, "spliced", "empirical")
# From this many losses on, the largest tenth is enough for the tail of a spliced law.
_LEAST_FOR_DEFAULT_TAIL = 10 * LEAST_TAIL


def fit_severity(
    amounts: ArrayLike,
    family: str = "auto",
    threshold: ArrayLike = 0.0,
    *,
    tail_from: float | None = None,
    censored: ArrayLike | None = None,
) -> FittedSeverity:
    """Fit the law of a loss, given that it is above a reporting threshold, by maximum likelihood.

    Parameters
    ----------
    amounts
        Observed losses, a list of numbers. Those below the threshold, and zeros, are not used.
    family
        "lognormal", "gamma" or "weibull", truncated at the threshold; "gpd", the generalised
        Pareto law of the excess over it; "pareto", by Hill's estimator; "spliced", the observed
        losses with a GPD tail; or "empirical". "auto" chooses by the fit of the largest losses, and
        keeps the lognormal unless there are 25 losses and another law is clearly better.
    threshold
        The size below which losses go unrecorded, or are of no interest: one for all, or one for
        each loss. The fitted law is that of a loss from the lowest of them up.
    tail_from
        Where the tail starts, with "spliced", "pareto" or "lognormal". Below it are the observed
        losses. By default a spliced tail has the largest tenth of the losses, or 3√n of them if
        that is fewer.
    censored
        For each loss, True if it was at least its amount, as when a policy's limit cut it off.

    Returns
    -------
    FittedSeverity

    Examples
    --------
    >>> import numpy as np
    >>> import extremal as ex
    >>> losses = np.random.default_rng(0).lognormal(9, 2, 50_000)
    >>> fitted = ex.risk.fit_severity(losses, "lognormal", threshold=1e4)
    >>> round(fitted.parameters["sigma"], 1), float(fitted.sf(1e4))
    (2.0, 1.0)
    """
    checks.choice(family, FAMILIES, "family")
    given = _checked_amounts(amounts)
    rows = getattr(amounts, "index", None)
    threshold, censored = by_row_label(threshold, rows), by_row_label(censored, rows)
    thresholds = _one_for_each(threshold, len(given), "threshold")
    is_used = (given >= thresholds) & (given > 0)
    if family == "pareto" and tail_from is None and np.count_nonzero(given == thresholds) == 1:
        is_used &= given > thresholds  # As in Hill's estimator, that loss only marks the start.
    sample = LossSample.of(
        given[is_used], thresholds[is_used], _checked_flags(censored, len(given))[is_used]
    )
    if sample.distinct < (1 if family == "empirical" else 2):
        remedy = "Lower it, or pool" if thresholds.any() else "Use 'empirical', or pool"
        raise InputError(
            f"Of {len(given):,} amounts, fewer than two different ones are above the threshold "
            f"{thresholds.min(initial=np.inf) if len(given) else 0:g}, and a fit needs those. "
            f"{remedy} these losses with others."
        )
    notes = []
    if unused := len(given) - len(sample):
        notes.append(f"Amounts of zero or below the threshold were not used: {unused:,}.")
    if family != "auto":
        return fit_family(sample, family, tail_from, None, notes)
    _check_tail_from(family, tail_from)

    prior = WARY if len(sample) < FEW_LOSSES else None
    candidates = candidate_fits(sample, prior)
    best = best_fit(sample, candidates, prior, notes)
    if prior and best._curve and prior.log_density(best._curve) < 0:
        best.notes += ("So few losses cannot prove so heavy a tail, so it was made lighter.",)
    best.comparison = _compared(sample, candidates, best)
    return best


def fit_family(
    sample: LossSample,
    family: str,
    tail_from: float | None,
    prior: Prior | None,
    notes: Sequence[str] = (),
) -> FittedSeverity:
    _check_tail_from(family, tail_from)
    if family == "empirical":
        return FittedSeverity(sample, None, notes)
    if family == "spliced" or tail_from is not None:
        tail = sample.above(_checked_start(sample, tail_from))
        profile = Profile(PARAMETRIC.get(family, GeneralisedPareto), tail, prior)
        return FittedSeverity(sample, profile.peak, notes)
    if family == "pareto" and not sample.threshold:
        raise InputError(
            "A Pareto law starts at a threshold above 0. Give threshold, or tail_from to keep the "
            "smaller losses as they are."
        )
    return _fit_to_all(Profile(PARAMETRIC[family], sample, prior), notes)


def best_fit(
    sample: LossSample,
    candidates: list[CandidateFit],
    prior: Prior | None,
    notes: Sequence[str] = (),
) -> FittedSeverity:
    """The chosen candidate, fitted in full. A curve that fits poorly gives way to a spliced law."""
    candidate = chosen(candidates, len(sample))
    if not candidate.depth:
        fit = _fit_to_all(candidate.profile, notes)
        tails = choosable_tails(candidates, len(sample))
        if not (tails and fit._fits_poorly):
            return fit
        candidate = tails[0]
    # The candidates' own prior on short tails only serves to choose among them.
    profile = replace(candidate.profile, prior=prior)
    return FittedSeverity(sample, profile.peak, notes)


def _fit_to_all(profile: Profile, notes: Sequence[str]) -> FittedSeverity:
    sample, curve = profile.sample, profile.peak
    if is_degenerate(curve, is_tail=True):
        least = sample.amounts[0]
        raise InputError(
            f"No {curve.family} law fits these losses: its likelihood has no maximum, since "
            f"{np.count_nonzero(sample.amounts == least):,} of them are exactly {least:g}. Use "
            "another family, or a threshold just above that amount."
        )
    return FittedSeverity(sample, curve, notes)


def _checked_flags(censored: ArrayLike | None, size: int) -> Mask:
    flags = _one_for_each(False if censored is None else censored, size, "censored")
    for value in flags[(flags != 0) & (flags != 1)]:
        raise InputError(
            f"censored holds {value:g}. Give True or False for each loss, as in amounts >= limits."
        )
    return np.asarray(flags == 1)


def _checked_amounts(amounts: ArrayLike) -> Floats:
    given = checks.float_array(amounts, "The amounts")
    if given.ndim != 1:
        raise InputError(f"The amounts must be a list, not of shape {given.shape}.")
    for at in np.flatnonzero(~((given >= 0) & (given < math.inf))):
        raise InputError(
            f"The amount at position {at} is {given[at]:g}. Leave out missing amounts and "
            "recoveries."
        )
    return given


def _one_for_each(values: ArrayLike, size: int, name: str) -> Floats:
    if not np.ndim(values) and not isinstance(values, bool | np.bool_):
        return np.full(size, checks.non_negative(values, name))
    array = checks.non_negative_array(np.asarray(values), name)
    if array.shape not in ((), (size,)):
        raise InputError(f"{name} has the shape {array.shape}, but there are {size:,} amounts.")
    return np.broadcast_to(array, size)


def _check_tail_from(family: str, tail_from: float | None) -> None:
    if tail_from is not None and family not in ("spliced", "pareto", "lognormal"):
        raise InputError(
            f"tail_from is for family='spliced', 'pareto' or 'lognormal', not {family!r}. Leave it "
            "out."
        )


def _checked_start(sample: LossSample, tail_from: float | None) -> float:
    amounts = sample.amounts
    if tail_from is None and len(amounts) < 2 * LEAST_TAIL:
        raise InputError(
            f"A spliced law needs {2 * LEAST_TAIL} losses, and there are {len(amounts)}. Give "
            "tail_from, or use 'gpd'."
        )
    start = tail_start(sample) if tail_from is None else checks.finite(tail_from, "tail_from")
    if not _has_tail(sample, start):
        raise InputError(
            f"A spliced law needs losses in its body and five different ones in its tail. The tail "
            f"starts at {start:g}, and the losses run from {amounts[0]:g} to {amounts[-1]:g}. "
            "Losses that were cut off do not count. Move tail_from, or use 'gpd'."
        )
    return start


def _has_tail(sample: LossSample, start: float) -> bool:
    tail = sample.above(start)
    has_body = sample.share_above(start) < 1
    return has_body and tail.distinct >= LEAST_DISTINCT_IN_TAIL and tail.threshold == start


def _compared(
    sample: LossSample, candidates: list[CandidateFit], best: FittedSeverity
) -> tuple[ComparedFit, ...]:
    """Each family by maximum likelihood; the Pareto law only if it is not ruled out."""

    def row(name: str, law: Severity, aic: float) -> ComparedFit:
        return ComparedFit(name, aic, sample.distance_to(law), float(law.isf(1e-3)))

    whole = [fit for fit in candidates if not fit.depth]
    plausible = [fit.family for fit in whole if fit.deficit <= RULED_OUT]
    searched = {fit.family: fit.profile for fit in whole if fit.profile.prior is None}
    rows = []
    for name, family in PARAMETRIC.items():
        if name != "pareto" or name in (*plausible, best.family):
            curve = searched.get(name, Profile(family, sample)).peak
            aic = 2 * len(curve.names) - 2 * float(log_likelihood(curve, sample.fine))
            is_collapsed = is_degenerate(curve, is_tail=True)
            rows.append(row(name, curve, math.inf if is_collapsed else aic))
    if best.family == "spliced":
        rows.append(row("spliced", best, math.nan))
    elif len(sample) >= _LEAST_FOR_DEFAULT_TAIL and _has_tail(sample, tail_start(sample)):
        rows.append(row("spliced", fit_family(sample, "spliced", None, None), math.nan))
    return tuple(rows)
