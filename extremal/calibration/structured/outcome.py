"""What a structured search makes of a target, and how it hands a small part to the families."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from extremal.calibration.certificates import Certificate
from extremal.calibration.problem import Problem
from extremal.calibration.result import CalibrationResult, model_or_none
from extremal.calibration.structured_problem import StructuredProblem
from extremal.calibration.verdict import Status
from extremal.couplings.base import Coupling
from extremal_solvers.runtime.arrays import Ints, frozen
from extremal_solvers.runtime.clock import Clock

#: Up to this many components, a full matrix is cheap. It then decides what a structure leaves open.
MOST_IN_A_MATRIX = 200


@dataclass(frozen=True)
class Outcome:
    status: Status = "undecided"
    reason: str = ""
    method: str | None = None
    model: Coupling | None = None
    #: No pair misses its target by more.
    error: float = math.nan
    certificate: Certificate | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Task:
    problem: StructuredProblem
    clock: Clock
    rng: np.random.Generator
    #: The ordinary `calibrate`.
    solve: Callable[[Problem], CalibrationResult]
    #: False if only Gaussian copulas are wanted.
    allows_classes: bool = True

    def by_matrix(self, members: Ints) -> Outcome:
        """The verdict of the families on these components. A model is of their standard laws."""
        self.clock.check()
        found = self.solve(self.problem.part(members))
        proof = found.certificate and about_part(found.certificate, members)
        model = model_or_none(found)
        return Outcome(
            found.status, found.reason, found.method, model, found.error, proof, found.notes
        )

    def checked(self, model: Coupling, method: str, error: float) -> Outcome:
        if error <= self.problem.tol:
            return Outcome("matched", method=method, model=model, error=error)
        return Outcome(reason=f"The closest model may miss by {error:.1e}.", method=method)


def about_part(certificate: Certificate, members: Ints) -> Certificate:
    """Keep only the components that the proof uses, and say where they are in the whole."""
    evidence = certificate.evidence or {}
    used = np.array(evidence["components"])
    weights = frozen(certificate.weights[np.ix_(used, used)])
    placed = {"components": list(range(len(used))), "part": members[used]}
    return replace(certificate, weights=weights, evidence=evidence | placed)


def located(outcome: Outcome, where: str) -> Outcome:
    """Begin a refusal with the cluster or the groups that it is about."""
    reason = f"In {where}: {outcome.reason}"
    proof = outcome.certificate
    proof = proof and replace(proof, reason=f"In {where}: {proof.reason}")
    return replace(outcome, reason=reason, certificate=proof)
