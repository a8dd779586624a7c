"""Copulas, to join marginals, event times, random intensities, losses or yearly totals."""

from extremal.copulas.archimedean import Clayton, Gumbel
from extremal.copulas.base import Copula
from extremal.copulas.elliptical import Gaussian, StudentT
from extremal.copulas.families import Frank, Frechet, Mardia, Plackett

__all__ = [
    "Clayton",
    "Copula",
    "Frank",
    "Frechet",
    "Gaussian",
    "Gumbel",
    "Mardia",
    "Plackett",
    "StudentT",
]
