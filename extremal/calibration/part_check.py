"""The check of a certificate that is about a part of a structured target."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from extremal.calibration.odds import ODDS_RATIO, state_odds_problem
from extremal.calibration.problem import Problem, state_problem
from extremal.calibration.structured_problem import state_structured
from extremal.calibration.targets import Structure
from extremal.marginals.components import Marginals
from extremal.proofs.check import Ruling
from extremal.proofs.totals import total_inequality
from extremal_solvers.runtime.arrays import Floats, Ints

# The tolerance that counts in a check is the evidence's.
_ANY_TOL = 1.0


def problem_of_proof(
    marginals: Marginals, target: Any, kind: str, evidence: Mapping[str, Any]
) -> Problem | None:
    """The components that a certificate's weights are for; None if there are no such ones."""
    is_odds = evidence.get("stated_as") == ODDS_RATIO
    is_one_group = "part" in evidence and np.isscalar(target) and not is_odds
    if isinstance(target, Structure) or is_one_group:
        structured = state_structured(marginals, target, _ANY_TOL, ODDS_RATIO if is_odds else kind)
        members = _members(evidence, len(structured.laws))
        return None if members is None else structured.part(members)
    if is_odds:
        problem = state_odds_problem(marginals, target, _ANY_TOL)
    else:
        problem = state_problem(marginals, target, _ANY_TOL, kind)
    if "part" not in evidence:
        return problem
    members = _members(evidence, problem.size)
    return None if members is None else problem.select(members.tolist())


def check_totals(
    marginals: Marginals,
    target: Any,
    kind: str,
    weights: Floats,
    bound: float,
    evidence: Mapping[str, Any],
) -> Ruling:
    """Work the inequality out anew, and see that the target breaks it."""
    if not (isinstance(target, Structure) or np.isscalar(target)):
        return Ruling(False, "It is about groups. Give the target as it was calibrated.")
    problem = state_structured(marginals, target, _ANY_TOL, kind)
    members = _members(evidence, len(problem.laws))
    if members is None or (grouped := problem.groups_of(members)) is None:
        return Ruling(False, "It is about groups that this target does not have.")
    groups, matrix = grouped
    try:
        tol = abs(float(evidence["tol"]))
        coefficients = np.asarray(evidence["coefficients"], dtype=float).reshape(len(matrix))
        laws = problem.laws.standard_part(members)
        known = total_inequality(laws, groups, coefficients, is_whole=bool(evidence["whole"]))
    except (LookupError, TypeError, ValueError) as error:
        return Ruling(False, f"Its evidence is damaged or incomplete ({error}).")
    if weights.shape != matrix.shape:
        return Ruling(False, f"It is for {len(weights)} groups, and not for {len(matrix)}.")
    # Any difference in the weights counts in full, since no correlation lies beyond ±1.
    supported = known.bound + float(np.abs(weights - known.weights).sum())
    if not supported <= bound + 1e-13 * known.total_weight:
        return Ruling(
            False, f"Its evidence supports a bound of {supported:.12g}, not {bound:.12g}."
        )
    if not known._replace(bound=max(bound, supported)).is_broken(matrix, tol):
        return Ruling(False, f"The target does not break the inequality by more than {tol:g}.")
    return Ruling(True, f"No joint law with these marginals comes within {tol:g} of the target.")


def _members(evidence: Mapping[str, Any], size: int) -> Ints | None:
    members = np.asarray(evidence.get("part", np.arange(size)))
    if members.dtype.kind != "i" or members.ndim != 1 or not len(members):
        return None
    are_there = 0 <= members.min() <= members.max() < size
    return members if are_there and len(np.unique(members)) == len(members) else None
