"""From a structured problem to the user's result."""

from dataclasses import replace
from typing import Any

import numpy as np

from extremal.calibration.certificates import Certificate, embed
from extremal.calibration.result import CalibrationResult
from extremal.calibration.structured.clusters import calibrate_clusters
from extremal.calibration.structured.groups import calibrate_factors, calibrate_groups
from extremal.calibration.structured.outcome import MOST_IN_A_MATRIX, Outcome, Task, located
from extremal.calibration.targets import Clusters, Factors, Groups
from extremal.couplings.structured.base import StructuredCoupling
from extremal.couplings.structured.clustered import ClusteredCopula
from extremal.marginals.arrays.laws import OnDemand
from extremal.proofs.totals import GROUP_TOTALS
from extremal.support.display import some_names
from extremal_solvers.runtime.clock import OutOfTime


def calibrate_structured(task: Task) -> CalibrationResult:
    try:
        outcome = _outcome(task)
    except OutOfTime:
        outcome = Outcome(reason="The time limit was reached with neither a match nor a proof.")
    laws, reason = task.problem.laws, outcome.reason
    if outcome.status == "matched":
        reason = f"Every correlation is within {outcome.error:.1e} of its target."
    names: Any = laws.names or OnDemand(laws.name, len(laws))
    marginals: Any = OnDemand(laws.marginal, len(laws))
    target: Any = task.problem.target
    return CalibrationResult(
        outcome.status,
        outcome.method,
        float(outcome.error),
        outcome.certificate and _in_full_if_small(outcome.certificate, len(laws)),
        reason,
        attempts=(),
        moved=(),
        history=tuple(task.clock.history),
        names=names,
        marginals=marginals,
        target=target,
        seconds=task.clock.elapsed,
        _model=outcome.model,
        notes=outcome.notes,
        kind=laws.kind,
    )


def _outcome(task: Task) -> Outcome:
    laws, target = task.problem.laws, task.problem.target
    everyone = np.arange(len(laws))
    if isinstance(target, Clusters):
        return calibrate_clusters(task, target)
    if isinstance(target, Factors):
        outcome = calibrate_factors(task, target)
    else:
        outcome = calibrate_groups(task, laws, everyone)
    if isinstance(target, Groups) and outcome.certificate is not None:
        return located(outcome, _groups_at_fault(target, outcome.certificate))
    if outcome.model is None or isinstance(outcome.model, StructuredCoupling):
        return outcome
    # A model from the full matrix is of the standard laws. As one cluster, it gets the user's own.
    return replace(
        outcome, model=ClusteredCopula(laws, [], [], [], [everyone[None]], [outcome.model])
    )


def _groups_at_fault(target: Groups, certificate: Certificate) -> str:
    evidence = certificate.evidence or {}
    if evidence["proof"] == GROUP_TOTALS:
        # Past nine digits a coefficient is rounding.
        groups = np.flatnonzero(np.abs(evidence["coefficients"]) > 1e-9)
    else:
        groups = np.unique(target._numbers[evidence["part"]])
    names = some_names([repr(target._names[g]) for g in groups])
    return f"the group {names}" if len(groups) == 1 else f"the groups {names}"


def _in_full_if_small(certificate: Certificate, size: int) -> Certificate:
    """Where J × J weights are cheap, a certificate is like that of the full matrix."""
    evidence = dict(certificate.evidence or {})
    if size > MOST_IN_A_MATRIX or evidence["proof"] == GROUP_TOTALS:
        return certificate
    members = evidence.pop("part").tolist()
    return embed(replace(certificate, evidence=evidence), members, size)
