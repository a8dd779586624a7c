"""The errors that the library raises on purpose."""

from extremal_solvers.errors import SolverError

__all__ = ["CalibrationError", "InputError", "SolverError"]


class InputError(ValueError):
    """An argument or a file is wrong, or too large. The message names the value and the remedy."""


class CalibrationError(RuntimeError):
    """A model was asked of a calibration that found none. The message explains why."""
