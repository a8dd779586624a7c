"""Calibration of a Gaussian copula (Kreinin 2016, section 9.4.2.3)."""

import contextlib
from collections.abc import Sequence
from typing import cast

import numpy as np
import scipy

from extremal.calibration.families.base import CouplingFamily
from extremal.calibration.problem import Problem, Search
from extremal.calibration.verdict import BlockVerdict
from extremal.couplings.base import Coupling
from extremal.couplings.gaussian import (
    LATENT_ROUNDING,
    GaussianCopula,
    is_semidefinite,
    latent_pairs,
)
from extremal_solvers.arrays import Floats
from extremal_solvers.clock import Clock, OutOfTime
from extremal_solvers.semidefinite import (
    complete,
    complete_plausibly,
    negative_part_violation,
    search_box,
    semidefinite_violation,
    square_root,
)

# Evaluations of a pair that the search for the nearest copula may spend.
_NEAREST_WORK = 2e7
# Nearer to ±1, evaluating a pair is slow and the fit gains almost nothing.
_NEAREST_CAP = 0.9999


class _Latent:
    """The specified pairs of a problem, and the map from their targets to a latent matrix."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.maps = latent_pairs(problem.components, clock)
        self.pairs = problem.pairs

    def solve(self, target: Floats, shift: Floats | float = 0.0) -> Floats:
        """For the target with `shift` added to its pairs. A free pair stays NaN."""
        latent, wanted = target.copy(), (target + shift)[self.pairs]
        latent[self.pairs] = latent.T[self.pairs] = self.maps.solve(*self.pairs, wanted)
        return latent


def calibrate_gaussian(problem: Problem, search: Search) -> BlockVerdict:
    clock, pairs = search.clock, _Latent(problem, search.clock)
    latent = pairs.solve(problem.target)
    filled = complete_plausibly(latent, clock)
    if is_semidefinite(filled):
        return BlockVerdict(model=GaussianCopula(problem.components, filled))
    if _rules_out_box(problem, pairs, semidefinite_violation(latent, clock)):
        return _outside(latent)
    # Near its bound a correlation hardly depends on the latent one, which so has room to move.
    for share in 0.5, 0.98:
        slack = share * problem.tol
        lower = np.nan_to_num(pairs.solve(problem.target, -slack), nan=-1)
        upper = np.nan_to_num(pairs.solve(problem.target, slack), nan=1)
        filled = search_box(lower, upper, filled, clock)
        factor = _unit_rows(square_root(filled))
        model = GaussianCopula(problem.components, factor @ factor.T)
        if problem.matches(model):
            return BlockVerdict(model=model)
        if _rules_out_box(problem, pairs, negative_part_violation(filled)):
            return _outside(latent)
    return BlockVerdict(model=model)


def _rules_out_box(
    problem: Problem, pairs: _Latent, inequality: tuple[Floats, float] | None
) -> bool:
    """Whether ⟨W, latent⟩ ≤ bound is broken by every matrix within the tolerance of the target.

    A latent correlation rises with its target. So the sum is least where each target has moved
    against its weight, by the tolerance and the error in solving for it, and each free pair to ±1.
    """
    if inequality is None:
        return False
    weights, bound = inequality
    slack = problem.tol + problem.components.truncation_errors + 1e-11
    eased = pairs.solve(problem.target, -np.sign(weights) * slack)
    least = np.where(np.isnan(eased), -np.abs(weights), weights * eased).sum()
    return bool(least > bound + LATENT_ROUNDING)


def _outside(latent: Floats) -> BlockVerdict:
    needs = "has a negative eigenvalue, however its free pairs are filled"
    if not np.isnan(latent).any():
        needs = f"has the negative eigenvalue {np.linalg.eigvalsh(latent)[0]:.3g}"
    reason = f"No Gaussian copula has these correlations: the latent matrix that they need {needs}."
    return BlockVerdict("outside_family", reason)


def nearest_gaussian(problem: Problem, search: Search) -> Coupling:
    """A local least-squares fit over factors F with unit rows, from the clipped latent matrix."""
    pairs = _Latent(problem, search.clock)
    targets, size = problem.target[pairs.pairs], problem.size
    best = _unit_rows(square_root(complete(pairs.solve(problem.target), search.clock)))
    least = np.inf

    def misfit(flat: Floats) -> tuple[float, Floats]:
        nonlocal best, least
        raw = flat.reshape(size, size)
        factor = _unit_rows(raw)
        latent = np.clip((factor @ factor.T)[pairs.pairs], -_NEAREST_CAP, _NEAREST_CAP)
        values, slopes = pairs.maps.correlations(*pairs.pairs, latent)
        value, pull = float(((values - targets) ** 2).sum() / 2), np.zeros((size, size))
        if value < least:
            best, least = factor, value
        pull[pairs.pairs] = (values - targets) * slopes
        gradient = (pull + pull.T) @ factor
        gradient -= factor * (gradient * factor).sum(axis=1, keepdims=True)
        return value, (gradient / np.linalg.norm(raw, axis=1, keepdims=True)).ravel()

    steps = int(min(300, _NEAREST_WORK / size**2))
    options = {"maxfun": steps, "ftol": 1e-12, "gtol": 1e-10}
    with contextlib.suppress(OutOfTime):
        scipy.optimize.minimize(misfit, best.ravel(), method="L-BFGS-B", jac=True, options=options)
    return GaussianCopula(problem.components, best @ best.T)


def join_gaussian(
    problem: Problem, members: Sequence[Sequence[int]], parts: Sequence[Coupling]
) -> Coupling:
    latent = np.eye(problem.size)
    for block, part in zip(members, parts, strict=True):
        latent[np.ix_(block, block)] = cast(GaussianCopula, part).latent_correlation
    return GaussianCopula(problem.components, latent)


def _unit_rows(factor: Floats) -> Floats:
    unit: Floats = factor / np.linalg.norm(factor, axis=1, keepdims=True)
    return unit


FAMILY = CouplingFamily(
    name="gaussian",
    description="a Gaussian copula",
    calibrate=calibrate_gaussian,
    nearest=nearest_gaussian,
    part_of=("auto", "smooth"),
    kinds=("pearson", "spearman", "kendall"),
    join=join_gaussian,
    convex=False,
    quick_nearest=True,
    largest_compared=1000,
)
