"""How far VaR would move if the losses had been observed again."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from extremal.errors import InputError
from extremal.marginals.base import Marginal
from extremal.marginals.laws import NegativeBinomial, Poisson
from extremal.risk import likelihood
from extremal.risk.families import Lognormal
from extremal.risk.fitting import FittedSeverity, curve_of
from extremal.risk.portfolio import Cell, Portfolio
from extremal.risk.refinement import rough_quantile
from extremal.risk.severities import Listed
from extremal.risk.severity import Severity
from extremal.support.progress import ProgressCallback, report
from extremal_solvers.arrays import Floats, Ints

# A refit on more losses than this would only be slower. Its spread is scaled to the true number.
_MOST_DRAWN = 20_000
# A variance within 1% of the mean is taken as Poisson, of which a negative binomial is then only
# an ill-conditioned copy.
_LEAST_DISPERSION = 1.01
# Resampled counts often have the same mean, and a law's table is slow to make.
_poisson = lru_cache(maxsize=1024)(Poisson)


def bootstrap_ratios(
    counts: Ints,
    frequencies: Sequence[Marginal],
    severities: Sequence[Severity],
    periods: int,
    level: float,
    size: int,
    rng: np.random.Generator,
    progress: ProgressCallback,
) -> Floats:
    """Each refit's VaR over that of the fit, both for independent counts.

    A refit resamples the rows of `counts`, periods × cells, with replacement. It draws each
    severity's losses afresh from its law. The families stay as they were chosen. A refit that finds
    no grid counts as infinite. There are no ratios if the fit's VaR is zero.
    """
    fit = Portfolio(frequencies, [Cell(law) for law in severities], periods, None)
    fitted_var, _ = rough_quantile(fit, level)
    if not fitted_var:
        return np.zeros(0)
    observed = counts.sum(axis=0).tolist()
    ratios = np.zeros(size)
    for k in range(size):
        report(progress, "bootstrap", k / size)
        resampled = counts[rng.integers(len(counts), size=len(counts))]
        with_events = np.flatnonzero(resampled.any(axis=0)).tolist()
        if not with_events:
            continue
        laws = [_frequency(resampled[:, j], frequencies[j]) for j in with_events]
        cells = [Cell(_refitted(severities[j], observed[j], rng)) for j in with_events]
        try:
            refitted_var, _ = rough_quantile(
                Portfolio(laws, cells, periods, None), level, fitted_var
            )
        except InputError:
            refitted_var = math.inf
        ratios[k] = refitted_var / fitted_var
    return ratios


def interval_of(ratios: Floats, confidence: float) -> tuple[float, float]:
    """An interval for the true VaR, as multiples of the fitted one.

    Among many thin cells some tail is always overestimated, so a fit overshoots the truth, and the
    refits overshoot the fit by as much again. Their median b measures that bias, so the refits lie
    a factor b² above the truth. It is a rough measure, so the interval holds the refits' own
    quantiles as well as those divided by b².
    """
    levels = [(1 - confidence) / 2, 0.5, (1 + confidence) / 2]
    low, middle, high = np.quantile(ratios, levels, method="inverted_cdf")
    bias = middle if 0 < middle < math.inf else 1.0
    return float(min(low, low / bias**2)), float(max(high, high / bias**2))


def _frequency(column: Ints, fitted: Marginal) -> Marginal:
    """The law of resampled counts, by their moments. A Poisson fit stays Poisson."""
    mean = float(column.mean())
    variance = float(column.var())
    if not isinstance(fitted, Poisson) and variance > _LEAST_DISPERSION * mean:
        return NegativeBinomial(mean, variance)
    return _poisson(mean)


def _refitted(law: Severity, observed: int, rng: np.random.Generator) -> Severity:
    """The law as it might have been fitted to as many other losses, drawn from itself."""
    if isinstance(law, Lognormal):  # Its spread is borrowed, and only its location is its own.
        mu, sigma = law.values
        return Lognormal(rng.normal(mu, sigma / math.sqrt(observed)), sigma, law.threshold)
    if not isinstance(law, FittedSeverity):  # The user gave it.
        return law

    size = len(law.amounts)
    drawn = np.sort(law.rvs(min(size, _MOST_DRAWN), rng=rng))
    if law.family == "empirical":
        return Listed.of_sample(drawn)
    curve = curve_of(law)
    if law.family == "spliced":
        # The tail needs more losses than its two parameters, and the body needs one.
        in_tail = np.count_nonzero(drawn > curve.threshold)
        if not 2 < in_tail < len(drawn):
            return law
        return likelihood.spliced(drawn, curve.threshold, near=curve)[0]

    family = type(curve)
    refit = likelihood.most_likely(family, drawn, curve.threshold, near=curve)
    # An estimate's error falls like 1/√n.
    error = (refit.free() - curve.free()) * math.sqrt(len(drawn) / size)
    return family.from_free(curve.free() + error, curve.threshold)
