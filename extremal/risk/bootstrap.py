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

    A refit resamples the rows of `counts`, and draws each severity's losses afresh from its law.
    The families stay as they were chosen. One that finds no grid counts as infinite.
    """
    base, _ = rough_quantile(
        Portfolio(frequencies, list(map(Cell, severities)), periods, None), level
    )
    ratios = np.zeros(size if base else 0)
    for k in range(len(ratios)):
        report(progress, "bootstrap", k / size)
        rows = counts[rng.integers(len(counts), size=len(counts))]
        if not (seen := np.flatnonzero(rows.any(axis=0)).tolist()):
            continue
        laws = [_frequency(rows[:, j], frequencies[j]) for j in seen]
        cells = [Cell(_refitted(severities[j], int(counts[:, j].sum()), rng)) for j in seen]
        try:
            ratios[k] = rough_quantile(Portfolio(laws, cells, periods, None), level, base)[0] / base
        except InputError:
            ratios[k] = math.inf
    return ratios


def interval_of(ratios: Floats, confidence: float) -> tuple[float, float]:
    """For the true VaR, as multiples of the fitted one.

    Among many thin cells some tail is always overestimated, so a fit overshoots the truth, and the
    refits overshoot the fit by as much again. Their median measures that bias. It is a rough
    measure, so the interval holds the refits' own quantiles as well as the corrected ones.
    """
    levels = [(1 - confidence) / 2, 0.5, (1 + confidence) / 2]
    low, middle, high = np.quantile(ratios, levels, method="inverted_cdf")
    bias = middle if 0 < middle < math.inf else 1.0
    return float(min(low, low / bias**2)), float(max(high, high / bias**2))


def _frequency(column: Ints, fitted: Marginal) -> Marginal:
    mean, variance = float(column.mean()), float(column.var())
    is_spread = not isinstance(fitted, Poisson) and variance > 1.01 * mean
    return NegativeBinomial(mean, variance) if is_spread else _poisson(mean)


def _refitted(law: Severity, observed: int, rng: np.random.Generator) -> Severity:
    if isinstance(law, Lognormal):  # Its spread is borrowed, and only its location is its own.
        mu, sigma = law.values
        return Lognormal(rng.normal(mu, sigma / math.sqrt(observed)), sigma, law.threshold)
    if not isinstance(law, FittedSeverity):
        return law
    size = len(law.amounts)
    amounts = np.sort(law.rvs(min(size, _MOST_DRAWN), rng=rng))
    if law.family == "empirical":
        return Listed.of_sample(amounts)
    curve = curve_of(law)
    if law.family == "spliced":
        has_both = 2 < np.count_nonzero(amounts > curve.threshold) < len(amounts)
        return likelihood.spliced(amounts, curve.threshold, curve)[0] if has_both else law
    free = likelihood.most_likely(type(curve), amounts, curve.threshold, curve).free()
    shift = (free - curve.free()) * math.sqrt(len(amounts) / size)
    return type(curve).from_free(curve.free() + shift, curve.threshold)
