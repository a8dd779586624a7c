"""Copulas, to couple count marginals, event times or random intensities."""

from extremal.copulas.base import Copula
from extremal.copulas.families import Frank, Frechet, Mardia, Plackett

__all__ = ["Copula", "Frank", "Frechet", "Mardia", "Plackett"]
