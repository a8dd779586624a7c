"""Marshall–Olkin lifetimes and Lévy-frailty models (Fernández 2015, chapters 4 and 5)."""

from extremal.lifetimes.base import Lifetimes
from extremal.lifetimes.degenerate import DriftSubordinator, KillingSubordinator
from extremal.lifetimes.exchangeable import ExchangeableMarshallOlkin
from extremal.lifetimes.frailty import LevyFrailty
from extremal.lifetimes.functional import ExponentialFunctional
from extremal.lifetimes.general import MarshallOlkin
from extremal.lifetimes.subordinators import (
    CompoundPoissonSubordinator,
    PoissonSubordinator,
    StableSubordinator,
    Subordinator,
)
from extremal.lifetimes.tempered import GammaSubordinator, InverseGaussianSubordinator

__all__ = [
    "CompoundPoissonSubordinator",
    "DriftSubordinator",
    "ExchangeableMarshallOlkin",
    "ExponentialFunctional",
    "GammaSubordinator",
    "InverseGaussianSubordinator",
    "KillingSubordinator",
    "LevyFrailty",
    "Lifetimes",
    "MarshallOlkin",
    "PoissonSubordinator",
    "StableSubordinator",
    "Subordinator",
]
