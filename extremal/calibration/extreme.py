"""Calibration over mixtures of extreme measures.

A pair's correlation is its upper bound where the signs s = 1 − 2e agree and its lower bound where
they differ. So a mixture has correlations C exactly when E[s sᵀ] = K = (C − middle) / radius.
"""

import numpy as np

from extremal.calibration.certificates import certify
from extremal.calibration.problem import Problem
from extremal.calibration.result import Finding
from extremal.couplings.bounds import bounds_of
from extremal.couplings.mixture import ExtremeMixture
from solvers.clock import Clock
from solvers.cut.family import CutFamily
from solvers.cut.solve import solve_cut


def calibrate_extreme(
    problem: Problem, solver: str, clock: Clock, rng: np.random.Generator
) -> Finding:
    lower, upper = bounds_of(problem.components, clock)
    middle, radius = (upper + lower) / 2, (upper - lower) / 2
    np.fill_diagonal(middle, 0)
    np.fill_diagonal(radius, 1)
    # An entry within the tolerance of its bound is aimed at the bound, and the gap is spent.
    reachable = np.clip(problem.target, lower, upper)
    tol = max(problem.tol - np.abs(reachable - problem.target).max(), problem.tol / 1000)
    family = CutFamily(np.clip((reachable - middle) / radius, -1, 1), radius)
    outcome = solve_cut(family, basic=solver == "simplex", tol=tol, clock=clock, rng=rng)

    if outcome.cutoff is not None:
        weights = family.matrix(outcome.cutoff.duals) / radius
        bound = outcome.cutoff.bound - outcome.cutoff.duals.sum() / 2 + np.vdot(weights, middle)
        certificate = certify(problem, weights, float(bound), "No mixture of extreme measures")
        if certificate is not None:
            return Finding("outside_family", certificate.reason, certificate=certificate)
    if outcome.mixture is None:
        return Finding("undecided")
    model = ExtremeMixture(problem.components, outcome.mixture.points < 0, outcome.mixture.weights)
    return Finding("undecided", model=model)
