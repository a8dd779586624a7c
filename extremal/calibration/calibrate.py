"""The entry point of calibration."""

import math

from numpy.typing import ArrayLike

from extremal import checks
from extremal.calibration.certificates import quick_infeasibility
from extremal.calibration.extreme import calibrate_extreme
from extremal.calibration.problem import state_problem
from extremal.calibration.result import CalibrationResult, Finding
from extremal.marginals.components import Marginals
from extremal.progress import ProgressCallback, digits_gained, report
from solvers.clock import Clock, OutOfTime

METHODS = ("auto", "extreme")
SOLVERS = ("auto", "explicit", "simplex")


def calibrate(
    marginals: Marginals,
    target: ArrayLike,
    method: str = "auto",
    solver: str = "auto",
    tol: float = 1e-8,
    time_limit: float | None = None,
    *,
    rng: checks.Seed = 0,
    progress: ProgressCallback = None,
) -> CalibrationResult:
    """Find a joint law with these marginals and correlations, or prove that there is none.

    >>> import extremal as ex
    >>> target = [[1, -0.8, -0.5], [-0.8, 1, 0.5], [-0.5, 0.5, 1]]
    >>> result = ex.calibrate([ex.Poisson(3), ex.Poisson(5), ex.Poisson(7)], target)
    >>> result.status, result.model.weights.round(3).tolist()
    ('matched', [0.029, 0.044, 0.206, 0.722])
    """
    checks.choice(method, METHODS, "method")
    checks.choice(solver, SOLVERS, "solver")
    limit = math.inf if time_limit is None else checks.positive(time_limit, "time_limit")
    clock = Clock(limit, lambda step: report(progress, step.stage, digits_gained(step.error, tol)))
    problem = state_problem(marginals, target, tol)
    generator = checks.generator(rng)

    answered = None
    try:
        if certificate := quick_infeasibility(problem, clock):
            finding = Finding("infeasible", certificate.reason, certificate=certificate)
        else:
            answered = "extreme"
            finding = calibrate_extreme(problem, solver, clock, generator)
    except OutOfTime:
        finding = Finding("undecided", f"The time limit of {limit:g} s was reached.")
    error = math.nan if finding.model is None else problem.error(finding.model)
    if error <= tol:
        finding = Finding("matched", f"Every correlation is within {error:.1e}.", finding.model)
    elif not finding.reason:
        finding, error = Finding("undecided", "The search stalled without a proof."), math.nan
    return CalibrationResult(
        finding.status,
        answered,
        error,
        finding.certificate,
        finding.reason,
        problem.components.names,
        problem.target,
        clock.elapsed,
        finding.model,
    )
