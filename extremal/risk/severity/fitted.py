"""A severity with an account of its fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from extremal.risk.severity.base import Atoms, Severity, WithAtoms, atoms_of
from extremal.risk.severity.candidates import FEW_LOSSES, LITTLE_REPORTED
from extremal.risk.severity.families import Parametric, Spliced
from extremal.risk.severity.laws import Listed
from extremal.risk.severity.likelihood import standard_errors
from extremal.risk.severity.sample import LossSample
from extremal.support.display import amount
from extremal_solvers.runtime.arrays import Floats, frozen

# The right family, with two parameters fitted, gives a larger distance·√n less than once in 100.
_POOR = 1.2
# With one parameter, or a product-limit estimate, this is nearer: Kolmogorov's own figure.
_POOR_OTHERWISE = 1.63
# The largest loss gets a note if so large a one would come in fewer samples than this. The right
# law earns that note about as seldom as it is called poor.
_UNLIKELY = 0.01


class Doubt(Enum):
    FEW_LOSSES = auto()
    NO_TAIL = auto()
    NO_MEAN = auto()
    NO_VARIANCE = auto()
    DEGENERATE = auto()
    POOR_FIT = auto()


class ComparedFit(NamedTuple):
    """One family's fit, in the comparison that "auto" makes."""

    family: str
    #: Akaike's criterion: smaller is better. A spliced law has none.
    aic: float
    #: The largest gap between its distribution function and that of the losses.
    distance: float
    #: Its 99.9% quantile.
    far_quantile: float


class FittedSeverity(WithAtoms):
    """What `fit_severity` returns: a severity, with an account of its fit.

    Attributes
    ----------
    family, threshold
        As asked for, or as chosen. Of several thresholds it is the lowest.
    amounts
        The losses that were used, in increasing order.
    parameters, standard_errors
        Dicts with "mu" and "sigma", those of the logarithm, for a lognormal; otherwise with
        "shape" and "scale". The shape of a GPD is ξ, and so is that of a Pareto law, which has no
        scale; its index α is 1/ξ. A spliced law has "tail_from", and those of its tail: a GPD, or a
        lognormal.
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
        self, sample: LossSample, curve: Parametric | None, notes: Sequence[str] = ()
    ) -> None:
        """With no curve the law is empirical. One that starts above the threshold is spliced."""
        self._sample, self._curve = sample, curve
        self.threshold, self.amounts = sample.threshold, frozen(sample.amounts)
        self.parameters: dict[str, float] = {}
        self.standard_errors: dict[str, float] = {}
        self.comparison: tuple[ComparedFit, ...] = ()
        self._law: Severity
        if curve is None:
            self.family = "empirical"
            self._law = _observed_law(sample, math.inf)
        elif curve.threshold == sample.threshold:
            self.family = curve.family
            self._law = curve
            self.parameters = curve.parameters
            self.standard_errors = standard_errors(curve, sample)
        else:
            start = curve.threshold
            share = float(sample.share_above(start))
            self.family = "spliced"
            self._law = Spliced(_observed_law(sample, start), curve, share)
            self.parameters = _tail_parameters(curve) | {"tail_from": start}
            self.standard_errors = standard_errors(curve, sample.above(start))
        self._doubts = self._find_doubts()
        self.notes = (*notes, *self._doubts.values())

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

    def _find_doubts(self) -> dict[Doubt, str]:
        size, curve, found = len(self.amounts), self._curve, {}
        if size < FEW_LOSSES:
            found[Doubt.FEW_LOSSES] = f"With only {size} losses, the tail is a guess."
        if curve is None and self._sample.censored[-1]:
            found[Doubt.POOR_FIT] = "The largest losses were cut off, and count as no larger."
        if curve is None:
            return found | {
                Doubt.NO_TAIL: "An empirical law has no loss above the largest observed."
            }
        if self.mean() == math.inf:
            found[Doubt.NO_MEAN] = (
                "The tail has no mean, so expected shortfall is infinite and VaR is very uncertain."
            )
        elif self.var() == math.inf:
            found[Doubt.NO_VARIANCE] = "The tail has no variance."
        if self.family != "spliced" and curve.log_reported < math.log(LITTLE_REPORTED):
            found[Doubt.DEGENERATE] = (
                "The fitted law lies almost wholly below the threshold, so its parameters mean "
                "little by themselves."
            )
        largest = self.amounts[-1]
        # n · P(X ≥ largest), taken just below it, bounds the chance that any of n losses is so big.
        reach = np.maximum(self.sf(self._sample.thresholds * (1 - 1e-12)), 1e-300)
        chance = (1 / reach).sum() * self.sf(largest * (1 - 1e-9))
        # A spliced law's body is the losses themselves, so its distance says nothing.
        if self.family != "spliced" and self._fits_poorly:
            found[Doubt.POOR_FIT] = (
                "The fit is poor: its distribution function misses the losses' by "
                f"{self._sample.distance_to(self._law):.2f}."
            )
        elif chance < _UNLIKELY:
            found[Doubt.POOR_FIT] = (
                f"The largest loss, {amount(largest)}, has a chance of only {chance:.1g} "
                "under this law."
            )
        return found

    @property
    def _stated_family(self) -> str:
        """The `family` that, with `tail_from`, asks for this fit."""
        if self._curve and self._curve.family in ("pareto", "lognormal"):
            return self._curve.family
        return self.family

    @property
    def _fits_poorly(self) -> bool:
        sample = self._sample
        telling = np.count_nonzero(sample.thresholds <= sample.amounts[len(sample) // 10])
        poor = _POOR if sample.is_plain and self.family != "pareto" else _POOR_OTHERWISE
        return bool(sample.distance_to(self._law) > poor / math.sqrt(telling))

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(self._law.sf(x))

    def _isf(self, tail: Floats) -> Floats:
        return np.asarray(self._law.isf(tail))

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self._law.rvs(size, rng=rng)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return self._law.mean(), self._law.var()


def _tail_parameters(tail: Parametric) -> dict[str, float]:
    """A Pareto tail has no scale of its own: as a GPD, that is its shape times its start."""
    if tail.family != "pareto":
        return tail.parameters
    shape = tail.parameters["shape"]
    return {"shape": shape, "scale": shape * tail.threshold}


def _observed_law(sample: LossSample, end: float) -> Listed:
    """Of the losses up to `end`. With no end, what censoring leaves open goes to the largest."""
    if sample.is_plain:
        return Listed.of_sample(sample.amounts[sample.amounts <= end])
    values, after = sample.survival
    masses = -np.diff(after, prepend=1)
    if end == math.inf and after[-1] > 0:
        values, which = np.unique(np.append(values, sample.amounts[-1]), return_inverse=True)
        masses = np.bincount(which, np.append(masses, after[-1])).astype(float)
    return Listed(values[values <= end], masses[values <= end] / masses[values <= end].sum())
