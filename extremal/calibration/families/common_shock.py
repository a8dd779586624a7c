"""Calibration of a common-shock model.

Pool all shocks into one stream of intensity Λ, padded with shocks that hit nothing. Whether a shock
hits component j is then a Bernoulli(λⱼ / Λ) variable Bⱼ, and the covariance of two counts is
Λ·E[Bᵢ Bⱼ]. So this is the lattice problem for those Bernoulli variables: a point is a shock set.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from extremal.calibration.certificates import Certificate, certify
from extremal.calibration.families.base import CouplingFamily
from extremal.calibration.problem import Problem, Search
from extremal.calibration.verdict import BlockVerdict
from extremal.couplings.base import Coupling
from extremal.couplings.shocks import CommonShock
from extremal.errors import InputError
from extremal.marginals.laws import Poisson
from extremal_solvers.arrays import Ints, frozen
from extremal_solvers.caratheodory import reduce_mixture
from extremal_solvers.column_generation import Mixture
from extremal_solvers.interior_master import MAX_ROWS
from extremal_solvers.lattice.family import LatticeFamily
from extremal_solvers.lattice.solve import nearest_lattice, solve_lattice


class _Stream:
    """The Bernoulli problem. Count correlations are `offset + scale ·` those of the Bernoullis."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._rates = np.array([law.mean for law in problem.components])
        self._total = self._rates.sum() + self._rates.max()
        self._hit = self._rates / self._total
        self.offset = np.sqrt(np.outer(self._hit, self._hit))
        self.scale = np.sqrt(np.outer(1 - self._hit, 1 - self._hit))

    def family(self, *, least_squares: bool = False) -> LatticeFamily:
        return LatticeFamily(
            [np.array([-p, 1 - p]) / np.sqrt(p * (1 - p)) for p in self._hit],
            [np.array([1 - p, p]) for p in self._hit],
            (self._problem.target - self.offset) / self.scale,
            lambda mixture: self._problem.error(self.model(mixture)),
            self.scale,
            least_squares=least_squares,
        )

    def small_shocks(self) -> Ints:
        """The sets of at most two components."""
        unit = np.eye(len(self._rates) + 1, len(self._rates), dtype=np.int16)
        first, second = np.triu_indices(len(unit))
        wanted = np.pad(self._problem.target > 0, (0, 1), constant_values=True)[first, second]
        return unit[first[wanted]] | unit[second[wanted]]

    def model(self, mixture: Mixture) -> CommonShock:
        """Each component's own shock takes what the shared ones leave, so its rate is exact."""
        shared = mixture.points.sum(axis=1) > 1
        sets, intensities = mixture.points[shared], mixture.weights[shared] * self._total
        crowding = np.maximum(intensities @ sets / self._rates, 1)
        intensities = intensities / (sets * crowding).max(axis=1)
        own = np.maximum(self._rates - intensities @ sets, 0)
        shocks = np.concatenate([np.eye(len(own)), sets])
        return CommonShock(shocks, np.append(own, intensities), self._problem.components.names)


def require_poisson(problem: Problem) -> None:
    for name, law in zip(problem.components.names, problem.components, strict=True):
        if not isinstance(law, Poisson):
            raise InputError(
                f"method='common_shock' needs Poisson marginals, but {name} is {law}. "
                "Use method='smooth'."
            )


def calibrate_common_shock(problem: Problem, search: Search) -> BlockVerdict:
    if certificate := _negative_pair(problem):
        return BlockVerdict.proved("outside_family", certificate)
    stream = _Stream(problem)
    family = stream.family()
    if len(family.target) > MAX_ROWS:
        return BlockVerdict(reason=f"The LP would have more than its limit of {MAX_ROWS:,} rows.")
    outcome = solve_lattice(
        family,
        basic=search.solver == "simplex",
        persist=True,
        tol=problem.tol,
        clock=search.clock,
        rng=search.rng,
        known=stream.small_shocks(),
    )
    if outcome.cutoff is not None:
        on_hits, bound = family.inequality(outcome.cutoff.duals, outcome.cutoff.bound)
        weights = on_hits / stream.scale
        bound += float(np.vdot(weights, stream.offset) + 1e-11 * np.abs(outcome.cutoff.duals).sum())
        if certificate := certify(problem, weights, bound, "No common-shock model"):
            return BlockVerdict.proved("outside_family", certificate)
    if outcome.mixture is None:
        return BlockVerdict()
    # Few shocks are easier to read and quicker to sample, if the reduction keeps the accuracy.
    few = reduce_mixture(family, outcome.mixture, search.clock)
    return BlockVerdict(
        model=stream.model(few if family.error(few) <= problem.tol else outcome.mixture)
    )


def nearest_common_shock(problem: Problem, search: Search) -> Coupling | None:
    stream = _Stream(problem)
    family = stream.family(least_squares=True)
    if len(family.target) > MAX_ROWS:
        return None
    mixture = nearest_lattice(
        family, lambda found: problem.distance(stream.model(found)), search.clock, search.rng
    )
    return stream.model(mixture)


def join_common_shock(
    problem: Problem, members: Sequence[Sequence[int]], parts: Sequence[Coupling]
) -> Coupling:
    models, unit = cast(Sequence[CommonShock], parts), np.eye(problem.size)
    shocks = [
        model.shocks @ unit[list(block)] for model, block in zip(models, members, strict=True)
    ]
    intensities = np.concatenate([model.intensities for model in models])
    return CommonShock(np.concatenate(shocks), intensities, problem.components.names)


def _negative_pair(problem: Problem) -> Certificate | None:
    i, j = map(int, np.unravel_index(np.nanargmin(problem.target), problem.target.shape))
    if problem.target[i, j] >= -problem.tol:
        return None
    weights = np.zeros_like(problem.target)
    weights[i, j] = weights[j, i] = -0.5
    reason = (
        f"The target for {problem.components.pair(i, j)} is {problem.target[i, j]:.6g}, and shared "
        "shocks cannot make a correlation negative."
    )
    return Certificate(frozen(weights), 0.0, reason)


FAMILY = CouplingFamily(
    name="common_shock",
    description="a common-shock model",
    calibrate=calibrate_common_shock,
    nearest=nearest_common_shock,
    kinds=("pearson",),
    join=join_common_shock,
    check_marginals=require_poisson,
)
