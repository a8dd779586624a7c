"""Calibration over mixtures of extreme measures.

A pair's correlation is its upper bound where the signs s = 1 − 2e agree and its lower bound where
they differ. So a mixture has correlations C exactly when E[s sᵀ] = K = (C − middle) / radius.
"""

import numpy as np

from extremal.calibration.certificates import certify
from extremal.calibration.families.base import CouplingFamily
from extremal.calibration.problem import Problem, Search, check_class_memory
from extremal.calibration.verdict import BlockVerdict
from extremal.couplings.base import Coupling
from extremal.couplings.bounds import bounds_of
from extremal.couplings.gaussian import is_semidefinite
from extremal.couplings.implicit import ClassMixture, ImplicitMixture
from extremal.couplings.mixture import ExtremeMixture
from extremal.support import checks
from extremal_solvers.arrays import Floats
from extremal_solvers.basic import MAX_BASIC_ROWS
from extremal_solvers.classes.search import match_signs
from extremal_solvers.clock import Clock
from extremal_solvers.column_generation import Cutoff, Mixture
from extremal_solvers.cut.family import CutFamily
from extremal_solvers.cut.proofs import quick_proof
from extremal_solvers.cut.solve import nearest_cut, pool_size, solve_cut

# Up to this J, listing the structures takes well under a second, so `solver="auto"` does.
_LARGEST_LISTED = 64
# Past this J it takes minutes, which is too long unless a list is asked for.
_LARGEST_SCREENED = 250
_CLASSES_PER_COMPONENT = (1.5, 4)
_LEAST_CLASSES = 800


def calibrate_extreme(problem: Problem, search: Search) -> BlockVerdict:
    family = sign_family(problem, search.clock)
    any_form, large = search.solver == "auto", problem.size > _LARGEST_SCREENED
    if any_form and problem.size > _LARGEST_LISTED and is_semidefinite(family.latent):
        implicit = ImplicitMixture(problem.components, family.latent)
        if problem.matches(implicit):
            return BlockVerdict(model=implicit)
    if any_form and large and search.persist:
        # At this size the proofs take longer than a match does.
        model = _by_classes(problem, family, search)
        if problem.matches(model):
            return BlockVerdict(model=model)
        cutoff = quick_proof(family, problem.tol, search.clock)
        return _proved(problem, family, cutoff, search.clock) or BlockVerdict(model=model)

    cutoff = quick_proof(family, problem.tol, search.clock)
    if verdict := _proved(problem, family, cutoff, search.clock):
        return verdict
    if large and not search.persist:
        return BlockVerdict(
            reason="No mixture drawn from one normal vector matches, and the search for another "
            "is slow at this size. method='extreme' does it."
        )
    basic = search.solver == "simplex"
    if basic and len(family.target) > MAX_BASIC_ROWS:
        return BlockVerdict(
            reason=f"A basic solution would have {len(family.target):,} rows, one for each pair, "
            f"and its limit is {MAX_BASIC_ROWS:,}. Use solver='explicit' or solver='auto'."
        )
    _check_memory(problem, basic)
    outcome = solve_cut(
        family,
        basic=basic,
        persist=search.persist,
        tol=problem.tol,
        clock=search.clock,
        rng=search.rng,
    )
    if verdict := _proved(problem, family, outcome.cutoff, search.clock):
        return verdict
    models = [_model(problem, outcome.mixture)] if outcome.mixture else []
    if outcome.error > problem.tol and any_form and search.persist:
        models.append(_by_classes(problem, family, search))
    return BlockVerdict(model=min(models, key=problem.error, default=None))


def sign_family(problem: Problem, clock: Clock) -> CutFamily:
    """The target as sign moments, with scales that turn a miss in those into one in correlation."""
    middle, radius = sign_scale(problem, clock)
    moments = (problem.target - middle) / radius
    # An entry just beyond its bound is aimed at the bound, which spends part of its tolerance.
    spent = np.nan_to_num(np.maximum(np.abs(moments) - 1, 0) * radius) / problem.tol
    return CutFamily(np.clip(moments, -1, 1), radius / np.maximum(1 - spent, 1e-3), clock)


def _by_classes(problem: Problem, family: CutFamily, search: Search) -> Coupling:
    outcomes = []
    for ratio in _CLASSES_PER_COMPONENT:
        classes = int(ratio * max(problem.size, _LEAST_CLASSES / _CLASSES_PER_COMPONENT[0]))
        check_class_memory(problem, classes)
        outcomes.append(
            match_signs(
                family.given,
                family.scales,
                classes,
                tol=problem.tol,
                clock=search.clock,
                rng=search.rng,
            )
        )
        # More classes mend the last digits, not a target that is far out of reach.
        if not problem.tol < outcomes[-1].error < 1e-3:
            break
    return ClassMixture(problem.components, min(outcomes, key=lambda found: found.error).means.T)


def _proved(
    problem: Problem, family: CutFamily, cutoff: Cutoff | None, clock: Clock
) -> BlockVerdict | None:
    """Put K = (C − middle) / radius into the inequality ⟨W, K⟩ ≤ bound."""
    if cutoff is None:
        return None
    middle, radius = sign_scale(problem, clock)
    on_signs, bound = family.inequality(cutoff)
    weights = on_signs / radius
    bound += float(np.vdot(weights, middle))
    certificate = certify(problem, weights, bound, "No mixture of extreme measures")
    return BlockVerdict.proved("outside_family", certificate) if certificate else None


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
    # Three copies of the pool's signs and some vectors; the simplex adds a dense inverse.
    size = pool_size(rows) * (3.0 * problem.size + 100) + (12.0 * rows**2 if basic else 0)
    checks.fits_in_memory(
        size,
        f"{'A basic solution' if basic else 'A listed mixture'} for {problem.size:,} components",
        "Use solver='auto' or method='gaussian', or leave pairs free.",
    )


def _model(problem: Problem, mixture: Mixture) -> Coupling:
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
    caveat=(
        "This model is a mixture of extreme measures: one uniform number drives every component, "
        "so all of them are extreme together, even where they are uncorrelated, and many ordinary "
        "combinations of counts never occur. For samples that look like data, use method='smooth'."
    ),
    sure_start=_equal_weights,
    lists_structures=True,
    largest_compared=100,
)
