"""Compound losses and their risk figures, and what the correlations leave open about the tail."""

from extremal.risk.aggregate.distribution import LossDistribution, loss_distribution
from extremal.risk.aggregate.insurance import insured_losses
from extremal.risk.aggregate.losses import Losses
from extremal.risk.aggregate.paths import LossPaths, compound
from extremal.risk.aggregate.simulation import simulate_losses
from extremal.risk.bounds.any_coupling import best_value_at_risk, worst_value_at_risk
from extremal.risk.bounds.ranges import Range, objective_range, tail_range, value_at_risk_range
from extremal.risk.severity.fitted import FittedSeverity
from extremal.risk.severity.fitting import fit_severity
from extremal.risk.severity.layers import Layer
from extremal.risk.yearly.capital import capital
from extremal.risk.yearly.result import Capital

__all__ = [
    "Capital",
    "FittedSeverity",
    "Layer",
    "LossDistribution",
    "LossPaths",
    "Losses",
    "Range",
    "best_value_at_risk",
    "capital",
    "compound",
    "fit_severity",
    "insured_losses",
    "loss_distribution",
    "objective_range",
    "simulate_losses",
    "tail_range",
    "value_at_risk_range",
    "worst_value_at_risk",
]
