"""The families of couplings, and the order in which `method="auto"` tries them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from extremal.calibration import common_shock, extreme, gaussian, lattice
from extremal.calibration.certificates import quick_infeasibility
from extremal.calibration.problem import Problem, Search
from extremal.calibration.result import Attempt, Finding
from extremal.couplings.base import Coupling
from extremal.couplings.independent import Blocks
from extremal.errors import SolverError
from extremal_solvers.clock import OutOfTime


def _join_as_blocks(
    problem: Problem, members: Sequence[Sequence[int]], parts: Sequence[Coupling]
) -> Coupling:
    return Blocks(problem.components, members, parts)


@dataclass(frozen=True)
class Family:
    calibrate: Callable[[Problem, Search], Finding]
    nearest: Callable[[Problem, Search], Coupling | None]
    #: One model from independent models of the blocks.
    join: Callable[[Problem, Sequence[Sequence[int]], Sequence[Coupling]], Coupling] = (
        _join_as_blocks
    )


FAMILIES = {
    "extreme": Family(extreme.calibrate_extreme, extreme.nearest_extreme),
    "gaussian": Family(
        gaussian.calibrate_gaussian, gaussian.nearest_gaussian, gaussian.join_gaussian
    ),
    "lattice": Family(lattice.calibrate_lattice, lattice.nearest_table),
    "common_shock": Family(
        common_shock.calibrate_common_shock,
        common_shock.nearest_common_shock,
        common_shock.join_common_shock,
    ),
}
AUTO = ("extreme", "gaussian", "lattice")
OUT_OF_TIME = "The time limit was reached with neither a match nor a proof."


@dataclass(frozen=True)
class Verdict:
    """The rechecked answer for one block, and the family that gave it."""

    finding: Finding
    method: str | None = None
    attempts: tuple[Attempt, ...] = ()


def decide(problem: Problem, methods: Sequence[str], search: Search) -> Verdict:
    """Try cheap proofs, then each family until one matches or proves that nothing can."""
    try:
        if certificate := quick_infeasibility(problem, search.clock):
            return Verdict(Finding.proved("infeasible", certificate))
    except OutOfTime:
        return Verdict(Finding(reason=OUT_OF_TIME))
    attempts = []
    for index, method in enumerate(methods):
        waiting = len(methods) - index - 1
        turn = replace(search, clock=search.clock.share(1 / (1 + waiting)), persist=not waiting)
        finding = _try(problem, method, turn)
        attempts.append(Attempt(method, finding.status, finding.reason))
        if finding.status in ("matched", "infeasible"):
            break
    return Verdict(finding, method, tuple(attempts))


def approximate(
    problem: Problem, methods: Sequence[str], search: Search, verdict: Verdict
) -> Verdict:
    """The model nearest the target among those that the families offer."""
    candidates = {}
    # The Gaussian fit is quick, so that there is a model however soon time runs out.
    for index, method in enumerate(sorted(methods, key=lambda name: name != "gaussian")):
        turn = replace(search, clock=search.clock.share(1 / (len(methods) - index)))
        try:
            if model := FAMILIES[method].nearest(problem, turn):
                candidates[method] = model
        except OutOfTime:
            continue
    if not candidates:
        return verdict
    method = min(candidates, key=lambda name: problem.distance(candidates[name]))
    model = candidates[method]
    finding = replace(verdict.finding, status="nearest", model=model)
    if problem.error(model) <= problem.tol:
        finding = Finding("matched", model=model)
    return Verdict(finding, method, verdict.attempts)


def _try(problem: Problem, method: str, search: Search) -> Finding:
    try:
        finding = FAMILIES[method].calibrate(problem, search)
    except OutOfTime:
        return Finding(reason=OUT_OF_TIME)
    except SolverError as failure:
        return Finding(reason=str(failure))
    closest = ""
    if finding.model is not None:
        if (error := problem.error(finding.model)) <= problem.tol:
            return Finding("matched", f"Every correlation is within {error:.1e}.", finding.model)
        closest = f" The closest model missed by {error:.1e}."
    how = "stalled" if search.persist else "was cut short"
    stalled = f"The search {how} with neither a match nor a proof.{closest}"
    return replace(finding, model=None, reason=finding.reason or stalled)
