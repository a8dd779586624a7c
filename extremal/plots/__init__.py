"""Plots. Each draws on the Matplotlib axes `ax`, or on new ones, and returns the axes."""

from extremal.plots.calibration import correlation_matrix, staircase, target_ranges
from extremal.plots.checks import check
from extremal.plots.series import forecast
from extremal.plots.severities import hill, mean_excess, quantile_quantile
from extremal.plots.simulation import correlation_over_time, marginal, sample_path, value_at_risk

__all__ = [
    "check",
    "correlation_matrix",
    "correlation_over_time",
    "forecast",
    "hill",
    "marginal",
    "mean_excess",
    "quantile_quantile",
    "sample_path",
    "staircase",
    "target_ranges",
    "value_at_risk",
]
