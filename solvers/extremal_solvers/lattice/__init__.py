"""The multi-marginal transport LP with correlations as extra rows."""
