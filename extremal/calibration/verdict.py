"""What a search makes of one block of a target."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from extremal.calibration.certificates import Certificate
from extremal.couplings.base import Coupling

Status: TypeAlias = Literal["matched", "infeasible", "outside_family", "nearest", "undecided"]


class Attempt(NamedTuple):
    """What one family made of the target."""

    method: str
    status: Status
    reason: str


@dataclass(frozen=True)
class BlockVerdict:
    """A family gives a proof, or an "undecided" verdict whose model is only a candidate.

    `decide` rechecks the candidate, and adds the `method` that answered and the `attempts`.
    """

    status: Status = "undecided"
    reason: str = ""
    model: Coupling | None = None
    certificate: Certificate | None = None
    method: str | None = None
    attempts: tuple[Attempt, ...] = ()
    #: Whether the model was built from the observed rows, because the search found none.
    from_rows: bool = False
    #: What the user must hear about the model, if it is accepted.
    notes: tuple[str, ...] = ()

    @classmethod
    def proved(cls, status: Status, certificate: Certificate) -> "BlockVerdict":
        return cls(status, certificate.reason, certificate=certificate)
