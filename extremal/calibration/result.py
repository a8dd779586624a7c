"""What a calibration returns."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from extremal.calibration.certificates import Certificate
from extremal.couplings.base import Coupling
from extremal.errors import CalibrationError
from solvers.arrays import Floats

Status: TypeAlias = Literal["matched", "infeasible", "outside_family", "nearest", "undecided"]


@dataclass(frozen=True)
class Finding:
    """One family's answer. A model here is a candidate, whose error is yet to be recomputed."""

    status: Status
    reason: str = ""
    model: Coupling | None = None
    certificate: Certificate | None = None


@dataclass(frozen=True, eq=False, repr=False)
class CalibrationResult:
    """The verdict on a target, with a model or a proof.

    Attributes
    ----------
    status
        "matched", "infeasible" (proved: no joint law), "outside_family" (proved: not in the
        family searched) or "undecided".
    method
        The family that answered, or None if the verdict needed no search.
    error
        The largest |achieved − target|, recomputed from the model; NaN with no model.
    certificate
        The proof, with "infeasible" and "outside_family".
    reason
        The verdict in words.
    names, target
        The components, and the target in their order.
    """

    status: Status
    method: str | None
    error: float
    certificate: Certificate | None
    reason: str
    names: tuple[str, ...]
    target: Floats
    seconds: float
    _model: Coupling | None

    @property
    def model(self) -> Coupling:
        """The calibrated coupling. Raises `CalibrationError`, with the reason, if there is none."""
        if self._model is None:
            raise CalibrationError(f"There is no model. {self.summary()}")
        return self._model

    def summary(self) -> str:
        return f"Status: {self.status}. {self.reason}"

    __repr__ = summary
