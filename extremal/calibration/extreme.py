"""Calibration over mixtures of extreme measures.

A pair's correlation is its upper bound where the signs s = 1 − 2e agree and its lower bound where
they differ. So a mixture has correlations C exactly when E[s sᵀ] = K = (C − middle) / radius.
"""

import numpy as np

from extremal.calibration.certificates import certify
from extremal.calibration.problem import Problem, Search
from extremal.calibration.result import Finding
from extremal.couplings.base import Coupling
from extremal.couplings.bounds import bounds_of
from extremal.couplings.mixture import ExtremeMixture
from solvers.arrays import Floats
from solvers.clock import Clock
from solvers.column_generation import Mixture
from solvers.cut.family import CutFamily
from solvers.cut.solve import nearest_cut, solve_cut


def calibrate_extreme(problem: Problem, search: Search) -> Finding:
    middle, radius = sign_scale(problem, search.clock)
    # An entry within the tolerance of its bound is aimed at the bound, and the gap is spent.
    moments = (problem.target - middle) / radius
    spent = np.nanmax((np.abs(moments) - 1) * radius)
    family = CutFamily(np.clip(moments, -1, 1), radius, search.clock)
    outcome = solve_cut(
        family,
        basic=search.solver == "simplex",
        persist=search.persist,
        tol=max(problem.tol - spent, problem.tol / 1000),
        clock=search.clock,
        rng=search.rng,
    )
    if outcome.cutoff is not None:
        on_signs, bound = family.inequality(outcome.cutoff)
        weights = on_signs / radius
        bound += float(np.vdot(weights, middle))
        if certificate := certify(problem, weights, bound, "No mixture of extreme measures"):
            return Finding.proved("outside_family", certificate)
    return Finding(model=_model(problem, outcome.mixture) if outcome.mixture else None)


def nearest_extreme(problem: Problem, search: Search) -> Coupling:
    middle, radius = sign_scale(problem, search.clock)
    family = CutFamily((problem.target - middle) / radius, radius, search.clock)
    return _model(problem, nearest_cut(family, search.clock, search.rng))


def sign_scale(problem: Problem, clock: Clock) -> tuple[Floats, Floats]:
    """The middle and half the width of each pair's range; 0 and 1 on the diagonal."""
    lower, upper = bounds_of(problem.components, clock)
    identity = np.eye(problem.size)
    return (upper + lower) / 2 - identity, (upper - lower) / 2 + identity


def _model(problem: Problem, mixture: Mixture) -> ExtremeMixture:
    return ExtremeMixture(problem.components, mixture.points < 0, mixture.weights)
