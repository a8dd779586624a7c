"""A severity fitted to observed losses."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from extremal.errors import InputError
from extremal.risk import likelihood
from extremal.risk.families import PARAMETRIC, Parametric
from extremal.risk.severities import Listed
from extremal.risk.severity import Atoms, Severity, WithAtoms, atoms_of
from extremal.support import checks
from extremal.support.display import amount
from extremal_solvers.arrays import Floats, frozen

FAMILIES = ("auto", *PARAMETRIC, "spliced", "empirical")
#: Fewer losses than this cannot tell one family from another.
FEW_LOSSES = 25
# From this many losses on, the largest tenth is enough for the tail of a spliced law.
_LEAST_FOR_SPLICING = 10 * likelihood.LEAST_TAIL
# With fewer different losses, a tail's two parameters would do little more than repeat them.
_LEAST_DISTINCT_IN_TAIL = 5
# The right family, with two parameters fitted, gives a larger distance·√n less than once in 100.
_POOR = 1.2
# What a family must gain in AIC to replace the lognormal. The heavier its tail, the more a wrong
# choice costs.
_MARGIN_WITH_VARIANCE = 2.0
_MARGIN_WITH_MEAN = 4.0
_WIDEST_MARGIN = 6.0
# If no more than this share of a law is above the threshold, very different parameters fit alike.
_LITTLE_REPORTED = 1e-4
# The largest loss gets a note if so large a one would come in fewer samples than this. The right
# law earns that note about as seldom as it is called poor.
_UNLIKELY = 0.01


class Candidate(NamedTuple):
    """One family's fit, in the comparison that "auto" makes."""

    family: str
    #: Akaike's criterion: smaller is better. A spliced law has none.
    aic: float
    #: The largest gap between its distribution function and that of the losses.
    distance: float
    #: Its 99.9% quantile.
    far_quantile: float


def fit_severity(
    amounts: ArrayLike,
    family: str = "auto",
    threshold: float = 0.0,
    *,
    tail_from: float | None = None,
) -> FittedSeverity:
    """Fit the law of a loss, given that it is above a reporting threshold, by maximum likelihood.

    Parameters
    ----------
    amounts
        Observed losses, a list of numbers. Those below the threshold, and zeros, are not used.
    family
        "lognormal", "gamma" or "weibull", truncated at the threshold; "gpd", the generalised
        Pareto law of the excess over it; "spliced", the observed losses with a GPD tail; or
        "empirical". "auto" compares the first five. It keeps the lognormal unless there are 25
        losses and another is clearly better.
    threshold
        The size below which losses go unrecorded, or are of no interest.
    tail_from
        Where a spliced law's tail starts. By default it has the largest tenth of the losses, or
        3√n of them if that is fewer.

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
    threshold = checks.non_negative(threshold, "threshold")
    given = checks.float_array(amounts, "The amounts")
    if given.ndim != 1:
        raise InputError(f"The amounts must be a list, not of shape {given.shape}.")
    is_valid = (given >= 0) & (given < math.inf)
    if not is_valid.all():
        at = np.argmin(is_valid)
        raise InputError(
            f"The amount at position {at} is {given[at]:g}. Leave out missing amounts and "
            "recoveries."
        )
    used = np.sort(given[(given >= threshold) & (given > 0)])
    if len(np.unique(used)) < (1 if family == "empirical" else 2):
        remedy = "Lower it, or pool" if threshold else "Use 'empirical', or pool"
        raise InputError(
            f"Of {len(given):,} amounts, fewer than two different ones are above the threshold "
            f"{threshold:g}, and a fit needs those. {remedy} these losses with others."
        )
    if tail_from is not None and family != "spliced":
        raise InputError(f"tail_from is for family='spliced', not {family!r}. Leave it out.")
    notes = []
    if unused := len(given) - len(used):
        notes.append(f"Amounts of zero or below the threshold were not used: {unused:,}.")
    if family == "auto":
        return _best(used, threshold, notes)
    fit = _fitted(family, used, threshold, tail_from, notes)
    if _has_collapsed(fit):
        raise InputError(
            f"No {family} law fits these losses: its likelihood has no maximum, since "
            f"{np.count_nonzero(used == used[0]):,} of them are exactly {used[0]:g}. Use another "
            "family, or a threshold just above that amount."
        )
    return fit


class FittedSeverity(WithAtoms):
    """What `fit_severity` returns: a severity, with an account of its fit.

    Attributes
    ----------
    family, threshold
        As asked for, or as chosen.
    amounts
        The losses that were used, in increasing order.
    parameters, standard_errors
        Dicts with "mu" and "sigma", those of the logarithm, for a lognormal; otherwise with
        "shape" and "scale". A GPD's shape is ξ. A spliced law has those of its tail, and
        "tail_from".
    comparison
        With "auto", each family tried: its `family`, `aic`, `distance` and `far_quantile`.
    notes
        Sentences on what makes the fit doubtful.

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> fitted = ex.risk.fit_severity(stats.lognorm(1).rvs(500, random_state=0))
    >>> fitted.family, sorted(fitted.parameters)
    ('lognormal', ['mu', 'sigma'])
    """

    def __init__(
        self,
        family: str,
        law: Severity,
        curve: Parametric | None,
        amounts: Floats,
        threshold: float,
        notes: list[str],
    ) -> None:
        self.family, self.threshold, self.amounts = family, threshold, frozen(amounts)
        self._law = law
        self.parameters = dict(zip(curve.names, curve.values, strict=True)) if curve else {}
        self.standard_errors: dict[str, float] = {}
        self.comparison: tuple[Candidate, ...] = ()
        if curve is not None:
            fitted = amounts
            if family == "spliced":
                fitted = amounts[amounts > curve.threshold]
                self.parameters["tail_from"] = curve.threshold
            errors = likelihood.standard_errors(curve, fitted)
            self.standard_errors = dict(zip(curve.names, map(float, errors), strict=True))
        self.notes = (*notes, *self._doubts(curve))

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value:.4g}" for name, value in self.parameters.items())
        above = f" above {self.threshold:g}" if self.threshold else ""
        return f"{self.family}({given or f'{len(self.amounts):,} losses'}){above}"

    def summary(self) -> str:
        """The parameters with their standard errors, the comparison of families, and the notes.

        Returns
        -------
        str
        """
        lines = [f"{self!r}, from {len(self.amounts):,} losses; mean {amount(self.mean())}."]
        lines += [
            f"  {name} = {self.parameters[name]:.5g} ± {float(f'{error:.2g}'):g}"
            for name, error in self.standard_errors.items()
        ]
        if self.comparison:
            lines.append(f"  {'family':<10}{'AIC':>12}{'distance':>10}{'99.9% quantile':>18}")
            for family, aic, distance, far in self.comparison:
                shown = "-" if math.isnan(aic) else f"{aic:.1f}"
                lines.append(f"  {family:<10}{shown:>12}{distance:>10.3f}{amount(far):>18}")
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])

    def atoms(self) -> Atoms:
        """The losses that have a probability of their own.

        Returns
        -------
        tuple of ndarray
            The losses, in increasing order, and their probabilities.
        """
        return atoms_of(self._law)

    def _doubts(self, curve: Parametric | None) -> list[str]:
        size = len(self.amounts)
        doubts = []
        if size < FEW_LOSSES:
            doubts.append(f"With only {size} losses, the tail is a guess.")
        if curve is None:
            return [*doubts, "An empirical law has no loss above the largest observed."]
        if self.mean() == math.inf:
            doubts.append(
                "The tail has no mean, so expected shortfall is infinite and VaR is very uncertain."
            )
        elif self.var() == math.inf:
            doubts.append("The tail has no variance.")
        if curve.log_reported < math.log(_LITTLE_REPORTED):
            doubts.append(
                "The fitted law lies almost wholly below the threshold, so its parameters mean "
                "little by themselves."
            )
        return doubts + self._doubts_on_fit()

    def _doubts_on_fit(self) -> list[str]:
        # A spliced law's body is the losses themselves, so its distance says nothing.
        if self.family != "spliced" and _fits_poorly(self):
            distance = _distance(self)
            return [
                f"The fit is poor: its distribution function misses the losses' by {distance:.2f}."
            ]
        largest = self.amounts[-1]
        # n · P(X ≥ largest), taken just below it, bounds the chance that any of n losses is so big.
        chance = len(self.amounts) * self.sf(largest * (1 - 1e-9))
        if chance < _UNLIKELY:
            return [
                f"The largest loss, {amount(largest)}, has a chance of only {chance:.1g} "
                "under this law."
            ]
        return []

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(self._law.sf(x))

    def _isf(self, tail: Floats) -> Floats:
        return np.asarray(self._law.isf(tail))

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self._law.rvs(size, rng=rng)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return self._law.mean(), self._law.var()


def curve_of(fit: FittedSeverity) -> Parametric:
    """The parametric law of a fit, or that of its tail."""
    family = PARAMETRIC.get(fit.family, PARAMETRIC["gpd"])
    first, second = (fit.parameters[name] for name in family.names)
    return family(first, second, fit.parameters.get("tail_from", fit.threshold))


def _fitted(
    family: str, amounts: Floats, threshold: float, tail_from: float | None, notes: list[str]
) -> FittedSeverity:
    if family == "empirical":
        return FittedSeverity(family, Listed.of_sample(amounts), None, amounts, threshold, notes)
    if family != "spliced":
        curve = likelihood.most_likely(PARAMETRIC[family], amounts, threshold)
        return FittedSeverity(family, curve, curve, amounts, threshold, notes)
    if tail_from is None and len(amounts) < 2 * likelihood.LEAST_TAIL:
        raise InputError(
            f"A spliced law needs {2 * likelihood.LEAST_TAIL} losses, and there are "
            f"{len(amounts)}. Give tail_from, or use 'gpd'."
        )
    if tail_from is None:
        tail_from = likelihood.tail_start(amounts)
    if not _has_tail(amounts, checks.finite(tail_from, "tail_from")) or tail_from < amounts[0]:
        raise InputError(
            f"A spliced law needs losses in its body and five different ones in its tail. The tail "
            f"starts at {tail_from:g}, and the losses run from {amounts[0]:g} to {amounts[-1]:g}. "
            "Move tail_from, or use 'gpd'."
        )
    law, tail = likelihood.spliced(amounts, float(tail_from))
    return FittedSeverity(family, law, tail, amounts, threshold, notes)


def _has_tail(amounts: Floats, start: float) -> bool:
    return len(np.unique(amounts[amounts > start])) >= _LEAST_DISTINCT_IN_TAIL


def _best(amounts: Floats, threshold: float, notes: list[str]) -> FittedSeverity:
    """The family with the least AIC after its margin, or a spliced law if that is needed."""
    fits = {name: _fitted(name, amounts, threshold, None, notes) for name in PARAMETRIC}
    aic = {name: _aic(fit) for name, fit in fits.items()}
    best = fits["lognormal"]
    if len(amounts) >= FEW_LOSSES:
        best = min(fits.values(), key=lambda fit: aic[fit.family] + _margin(fit))

    if len(amounts) >= _LEAST_FOR_SPLICING:
        start = likelihood.tail_start(amounts)
        if _has_tail(amounts, start):
            fits["spliced"] = _fitted("spliced", amounts, threshold, start, notes)
            if _gain_by_splicing(fits["spliced"], best) > _WIDEST_MARGIN or _fits_poorly(best):
                best = fits["spliced"]

    best.comparison = tuple(
        Candidate(name, aic.get(name, math.nan), _distance(fit), float(fit.isf(1e-3)))
        for name, fit in fits.items()
    )
    return best


def _has_collapsed(fit: FittedSeverity) -> bool:
    """With many losses right at the threshold, a GPD gains without end by shrinking onto them.

    It explains the other losses by a tail so heavy that its quantiles overflow.
    """
    return math.isinf(fit.isf(1e-3))


def _aic(fit: FittedSeverity) -> float:
    """Akaike's criterion: twice the number of parameters, less twice the log-likelihood."""
    if _has_collapsed(fit):
        return math.inf
    curve = curve_of(fit)
    return 2 * len(curve.names) - 2 * likelihood.log_likelihood(curve, fit.amounts)


def _margin(fit: FittedSeverity) -> float:
    if fit.family == "lognormal":
        return 0.0
    if math.isinf(fit.mean()):
        return _WIDEST_MARGIN
    return _MARGIN_WITH_MEAN if math.isinf(fit.var()) else _MARGIN_WITH_VARIANCE


def _gain_by_splicing(spliced: FittedSeverity, whole: FittedSeverity) -> float:
    """By how much a spliced law's AIC is below that of one curve for all the losses.

    The spliced body has no density. So both are judged on the losses censored from below at the
    splice: one in the tail counts by its density, and one in the body by the chance of the body.
    """
    amounts = spliced.amounts
    tail_curve = curve_of(spliced)
    tail = amounts[amounts > tail_curve.threshold]
    share = len(tail) / len(amounts)

    spliced_on_tail = likelihood.log_likelihood(tail_curve, tail) + len(tail) * math.log(share)
    whole_on_tail = likelihood.log_likelihood(curve_of(whole), tail)
    whole_body_chance = max(whole.cdf(tail_curve.threshold), 1e-300)  # It may underflow to 0.
    gain_on_body = (len(amounts) - len(tail)) * math.log((1 - share) / whole_body_chance)
    extra_parameters = 3  # The tail's shape, scale and share.
    return 2 * (spliced_on_tail + gain_on_body - whole_on_tail) - 2 * extra_parameters


def _fits_poorly(fit: FittedSeverity) -> bool:
    return _distance(fit) > _POOR / math.sqrt(len(fit.amounts))


def _distance(fit: FittedSeverity) -> float:
    """Kolmogorov's distance to the losses. The widest gap is at a loss, or just before one."""
    size = len(fit.amounts)
    values, counts = np.unique(fit.amounts, return_counts=True)
    reached = np.cumsum(counts) / size
    gaps_at = fit.cdf(values) - reached
    gaps_before = fit.cdf(np.nextafter(values, 0)) - reached + counts / size
    return float(np.abs([gaps_at, gaps_before]).max())
