"""Calibration over mixtures of extreme measures.

A pair's correlation is its upper bound where the signs s = 1 − 2e agree and its lower bound where
they differ. So a mixture has correlations C exactly when E[s sᵀ] = K = (C − middle) / radius.
"""

import numpy as np

from extremal.calibration.certificates import certify
from extremal.calibration.families.base import CouplingFamily
from extremal.calibration.problem import Problem, Search
from extremal.calibration.verdict import BlockVerdict
from extremal.couplings.base import Coupling
from extremal.couplings.bounds import bounds_of
from extremal.couplings.gaussian import is_semidefinite
from extremal.couplings.implicit import ImplicitMixture
from extremal.couplings.mixture import ExtremeMixture
from extremal.support import checks
from extremal_solvers.arrays import Floats
from extremal_solvers.clock import Clock
from extremal_solvers.column_generation import Mixture, SearchOutcome
from extremal_solvers.cut.family import CutFamily
from extremal_solvers.cut.proofs import quick_proof
from extremal_solvers.cut.solve import nearest_cut, pool_size, solve_cut

# Up to this J, listing the structures takes well under a second, so `solver="auto"` does.
_LARGEST_LISTED = 64
# Past this J it takes minutes, which is too long while another family is waiting.
_LARGEST_SCREENED = 250


def calibrate_extreme(problem: Problem, search: Search) -> BlockVerdict:
    middle, radius = sign_scale(problem, search.clock)
    # An entry within the tolerance of its bound is aimed at the bound, and the gap is spent.
    moments = (problem.target - middle) / radius
    spent = np.nanmax((np.abs(moments) - 1) * radius)
    family = CutFamily(np.clip(moments, -1, 1), radius, search.clock)
    tol = max(problem.tol - spent, problem.tol / 1000)
    if (
        search.solver == "auto"
        and problem.size > _LARGEST_LISTED
        and is_semidefinite(family.latent)
    ):
        implicit = ImplicitMixture(problem.components, family.latent)
        if problem.error(implicit) <= problem.tol:
            return BlockVerdict(model=implicit)
    outcome = SearchOutcome(cutoff=quick_proof(family, tol, search.clock))
    if outcome.cutoff is None:
        if not search.persist and problem.size > _LARGEST_SCREENED:
            return BlockVerdict(
                reason="No implicit mixture matches, and a listed one takes long at this size. "
                "method='extreme' looks for it."
            )
        basic = search.solver == "simplex"
        _check_memory(problem, basic)
        outcome = solve_cut(
            family, basic=basic, persist=search.persist, tol=tol, clock=search.clock, rng=search.rng
        )
    if outcome.cutoff is not None:
        on_signs, bound = family.inequality(outcome.cutoff)
        weights = on_signs / radius
        bound += float(np.vdot(weights, middle))
        if certificate := certify(problem, weights, bound, "No mixture of extreme measures"):
            return BlockVerdict.proved("outside_family", certificate)
    return BlockVerdict(model=_model(problem, outcome.mixture) if outcome.mixture else None)


def nearest_extreme(problem: Problem, search: Search) -> Coupling:
    middle, radius = sign_scale(problem, search.clock)
    family = CutFamily((problem.target - middle) / radius, radius, search.clock)
    return _model(problem, nearest_cut(family, search.clock, search.rng))


def sign_scale(problem: Problem, clock: Clock) -> tuple[Floats, Floats]:
    """The middle and half the width of each pair's range; 0 and 1 on the diagonal."""
    lower, upper = bounds_of(problem.components, clock)
    identity = np.eye(problem.size)
    return (upper + lower) / 2 - identity, (upper - lower) / 2 + identity


def _check_memory(problem: Problem, basic: bool) -> None:
    rows = len(problem.pairs[0])
    # Three copies of the pool's signs and some vectors; the simplex adds dense square matrices.
    size = pool_size(rows) * (3.0 * problem.size + 100) + (100.0 * rows**2 if basic else 0)
    checks.fits_in_memory(
        size,
        f"{'A basic solution' if basic else 'A listed mixture'} for {problem.size:,} components",
        "Use solver='auto' or method='gaussian', or leave pairs free.",
    )


def _model(problem: Problem, mixture: Mixture) -> ExtremeMixture:
    return ExtremeMixture(problem.components, mixture.points < 0, mixture.weights)


def _equal_weights(problem: Problem) -> Floats:
    """The correlations of all structures mixed evenly: the middle of every pair's range."""
    middle, _ = sign_scale(problem, Clock())
    return middle + np.eye(problem.size)


FAMILY = CouplingFamily(
    name="extreme",
    description="a mixture of extreme measures",
    calibrate=calibrate_extreme,
    nearest=nearest_extreme,
    part_of=("auto",),
    sure_start=_equal_weights,
    lists_structures=True,
    largest_compared=100,
)
