"""Compound losses and their risk figures, and what the correlations leave open about the tail."""

from extremal.risk.distribution import LossDistribution, loss_distribution
from extremal.risk.fitting import FittedSeverity, fit_severity
from extremal.risk.layers import Layer
from extremal.risk.losses import Losses
from extremal.risk.paths import LossPaths, compound
from extremal.risk.ranges import Range, objective_range, tail_range, value_at_risk_range
from extremal.risk.simulation import simulate_losses

__all__ = [
    "FittedSeverity",
    "Layer",
    "LossDistribution",
    "LossPaths",
    "Losses",
    "Range",
    "compound",
    "fit_severity",
    "loss_distribution",
    "objective_range",
    "simulate_losses",
    "tail_range",
    "value_at_risk_range",
]
