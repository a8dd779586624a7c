"""Calibration studies over a grid of synthetic problems."""

from extremal.studies.cases import make_case
from extremal.studies.runner import run_study

__all__ = ["make_case", "run_study"]
