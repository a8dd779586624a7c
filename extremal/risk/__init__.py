"""Compound losses and their risk figures, and what the correlations leave open about the tail."""

from extremal.risk.losses import Losses
from extremal.risk.ranges import Range, objective_range, tail_range, value_at_risk_range
from extremal.risk.simulation import LossPaths, compound, simulate_losses

__all__ = [
    "LossPaths",
    "Losses",
    "Range",
    "compound",
    "objective_range",
    "simulate_losses",
    "tail_range",
    "value_at_risk_range",
]
