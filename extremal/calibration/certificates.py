"""Proofs that a target is out of reach.

A proof is an inequality ⟨W, C⟩ = Σ Wᵢⱼ Cᵢⱼ ≤ bound on correlation matrices C. It must be broken by
the whole *box* of matrices whose entries are within the tolerance of the target's.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from extremal.calibration.part_check import check_totals, problem_of_proof
from extremal.calibration.problem import Problem
from extremal.calibration.targets import Structure
from extremal.couplings.frechet import bounds_of
from extremal.marginals.components import Marginals
from extremal.marginals.tables import KINDS
from extremal.proofs.check import Ruling, check, moments_of
from extremal.proofs.pairs import pair_ranges
from extremal.proofs.totals import GROUP_TOTALS
from extremal.support.display import NAMES_SHOWN, some_names
from extremal.support.progress import ProgressCallback, report
from extremal_solvers.numerics.semidefinite import (
    Violation,
    negative_part_violation,
    search_box,
    semidefinite_violation,
)
from extremal_solvers.runtime.arrays import Floats, frozen
from extremal_solvers.runtime.clock import Clock

# A generous allowance for the rounding in a bound, for each unit of weight.
_ROUNDING = 1e-12
# A message spells out an inequality on up to four components, which have six pairs.
_TERMS_SHOWN = 6
#: The stage that a check reports while it repeats a search.
SEARCH_STAGE = "plain search, which may be slow"


@dataclass(frozen=True, eq=False)
class Certificate:
    """A proof that a target cannot be matched: a linear inequality that it breaks.

    The inequality is `(weights * C).sum() <= bound`. If the status is "infeasible", the correlation
    matrix C of every joint law obeys it. If the status is "outside_family", that of every member of
    the family does. The target breaks it, and so does every matrix within `tol` of the target.

    Attributes
    ----------
    weights
        J × J, symmetric, with a zero diagonal. For `Clusters`, `Groups` or `Factors` of more than
        200 components, it has only the rows and columns at the positions `evidence["part"]`. In a
        proof of the kind "group totals" it is G × G, and C is the groups' matrix.
    bound
        It allows for truncation and rounding, so it holds for the untruncated marginals.
    reason
        The proof in words.
    evidence
        Why the inequality is true, as a dict that `verify` reads. Its "proof" names the kind of
        argument, and its "components" those that the argument is about.

    Examples
    --------
    >>> import extremal as ex
    >>> coins = [ex.Finite([0, 1], [0.5, 0.5])] * 3
    >>> result = ex.calibrate(coins, -0.4)
    >>> bool((result.certificate.weights * result.target).sum() > result.certificate.bound)
    True
    >>> result.certificate.evidence["proof"]
    'whole sum'
    """

    weights: Floats = field(repr=False)
    bound: float
    reason: str
    evidence: dict[str, Any] | None = field(default=None, repr=False)

    def verify(
        self,
        marginals: Marginals,
        target: ArrayLike | Structure,
        *,
        progress: ProgressCallback = None,
    ) -> bool:
        """Check the proof with no solver: recompute the bound, and see that the target breaks it.

        A proof of the kind "potentials", "shocks" or "sign search" rests on a search. The check
        repeats that plainly, which may be slow: seconds for thirty components, and far longer for
        forty. It says so through `progress`.

        Parameters
        ----------
        marginals, target
            As for `calibrate`. The kind of correlation and the tolerance are the certificate's.
        progress
            A function that is called with a `Progress` as a search goes on.

        Returns
        -------
        bool
            False if the certificate has no evidence, or does not prove this target out of reach.

        Examples
        --------
        >>> import extremal as ex
        >>> coins = [ex.Finite([0, 1], [0.5, 0.5])] * 3
        >>> proof = ex.calibrate(coins, -0.4).certificate
        >>> proof.verify(coins, -0.4), proof.verify(coins, -0.3)
        (True, False)
        """
        return self._ruling(marginals, target, progress).holds

    @property
    def _kind(self) -> str:
        kind = (self.evidence or {}).get("kind")
        return kind if kind in KINDS else "pearson"

    def _ruling(self, marginals: Marginals, target: Any, progress: ProgressCallback) -> Ruling:
        weights, evidence = np.asarray(self.weights, dtype=float), self.evidence or {}
        if evidence.get("proof") == GROUP_TOTALS:
            return check_totals(marginals, target, self._kind, weights, self.bound, evidence)
        problem = problem_of_proof(marginals, target, self._kind, evidence)
        if self.evidence is None:
            return Ruling(False, "It carries no evidence. Calibrate again for one that does.")
        if problem is None:
            return Ruling(False, "It is about components that this target does not have.")
        on_search = partial(report, progress, SEARCH_STAGE)
        return check(
            problem.components, problem.target, weights, self.bound, self.evidence, on_search
        )


def with_evidence(
    problem: Problem, weights: Floats, bound: float, reason: str, evidence: Mapping[str, Any]
) -> Certificate:
    """A certificate whose evidence also says what it was made for."""
    members = [int(j) for j in evidence["components"]]
    made_for = {
        "components": members,
        "moments": moments_of([problem.components.tables[j] for j in members]),
        "kind": problem.kind,
        "tol": problem.tol,
    }
    return Certificate(frozen(weights), float(bound), reason, {**evidence, **made_for})


def certify(
    problem: Problem,
    weights: Floats,
    bound: float,
    rules_on: str,
    evidence: Mapping[str, Any],
) -> Certificate | None:
    """Widen an inequality for truncation and rounding; keep it if it rules out the whole box."""
    # Each pair is counted twice, so this gives the heaviest pair the coefficient ±1.
    scale = 2 * np.abs(weights).max()
    weights = weights / scale
    evidence = dict(evidence)
    for key in evidence.keys() & {"potentials", "shifts"}:  # They are in the units of the weights.
        parts = evidence[key]
        evidence[key] = [own / scale for own in parts] if isinstance(parts, list) else parts / scale
    bound = bound / scale + allowance(problem, weights)
    if not _least_within_tolerance(problem, weights) > bound:
        return None
    value = _value(problem, weights)
    digits = _digits(value, bound)
    reason = (
        f"{rules_on} has these correlations among {_involved(problem, weights)}: "
        f"{_formula(problem, weights)} can be at most {bound:.{digits}g}, "
        f"and the target makes it {value:.{digits}g}."
    )
    return with_evidence(problem, weights, bound, reason, evidence)


def quick_infeasibility(problem: Problem, clock: Clock) -> Certificate | None:
    """A cheap proof that no joint law comes within the tolerance of the target."""
    return _pair_out_of_range(problem, clock) or _negative_variance(problem, clock)


def _pair_out_of_range(problem: Problem, clock: Clock) -> Certificate | None:
    lower, upper = bounds_of(problem.components, clock)
    excess = np.triu(np.maximum(problem.target - upper, lower - problem.target), 1)
    broken = excess > problem.tol + problem.components.truncation_errors + _ROUNDING
    if not broken.any():
        return None
    i, j = position_of_least(np.where(broken, -excess, 0))
    target = problem.target[i, j]
    above = bool(target > upper[i, j])
    digits = _digits(target, upper[i, j] if above else lower[i, j])
    reason = (
        f"The target for {problem.components.pair(i, j)} is {target:.{digits}g}, but these "
        f"marginals allow only [{lower[i, j]:.{digits}g}, {upper[i, j]:.{digits}g}]."
    )
    others = np.count_nonzero(broken) - 1
    if others:
        reason += f" Other pairs out of range: {others}."
    return pair_certificate(problem, i, j, reason, above=above)


def position_of_least(matrix: Floats) -> tuple[int, int]:
    """The row and the column of the least entry that is not NaN."""
    i, j = np.unravel_index(np.nanargmin(matrix), matrix.shape)
    return int(i), int(j)


def pair_certificate(problem: Problem, i: int, j: int, reason: str, *, above: bool) -> Certificate:
    """A pair's upper or lower bound."""
    tables = problem.components.tables
    lower, upper = pair_ranges([tables[i], tables[j]], problem.kind)
    weights = np.zeros_like(problem.target)
    weights[i, j] = weights[j, i] = 0.5 if above else -0.5
    edge = upper[0, 1] if above else -lower[0, 1]
    evidence = {"proof": "pair", "components": sorted((i, j))}
    return with_evidence(problem, weights, edge + allowance(problem, weights), reason, evidence)


def _negative_variance(problem: Problem, clock: Clock) -> Certificate | None:
    """A proof from a weighted sum of the components, whose variance vᵀCv cannot be negative."""
    violation = semidefinite_violation(problem.target, clock)
    if violation is None:
        return None
    if certificate := _variance_certificate(problem, violation):
        return certificate

    # The target's least eigenvalue is bound − value. A singular target's is 0 but for rounding.
    is_barely_negative = _value(problem, violation.weights) < violation.bound + 1e-10
    if is_barely_negative or np.isnan(problem.target).any():
        return None
    # The target is not semidefinite, but that eigenvector leaves part of the box open. The
    # eigenvectors of the matrix in the box that is nearest to semidefinite may close it.
    slack = problem.tol * (1 - np.eye(problem.size))
    nearest = search_box(problem.target - slack, problem.target + slack, problem.target, clock)
    violation = negative_part_violation(nearest)
    return None if violation is None else _variance_certificate(problem, violation)


def _variance_certificate(problem: Problem, violation: Violation) -> Certificate | None:
    weights = violation.weights
    bound = violation.bound + _ROUNDING * float(np.abs(weights).sum())
    if _least_within_tolerance(problem, weights) <= bound:
        return None
    free = ", whatever the free pairs are" if np.isnan(problem.target).any() else ""
    reason = (
        f"The target is not positive semidefinite{free}: a weighted sum of "
        f"{_involved(problem, weights)} would have a negative variance, "
        f"{bound - _value(problem, weights):.3g} or less."
    )
    members = np.flatnonzero(weights.any(axis=0))
    vectors = violation.vectors[:, members]
    evidence = {"proof": "variance", "components": members, "vectors": vectors}
    return with_evidence(problem, weights, bound, reason, evidence)


def embed(certificate: Certificate, members: Sequence[int], size: int) -> Certificate:
    """A certificate for some of the components, as one for all of them."""
    weights = np.zeros((size, size))
    weights[np.ix_(members, members)] = certificate.weights
    evidence = certificate.evidence or {}
    moved = {**evidence, "components": [int(members[j]) for j in evidence["components"]]}
    return replace(certificate, weights=frozen(weights), evidence=moved)


def _value(problem: Problem, weights: Floats) -> float:
    """⟨W, target⟩. Free pairs have no weight."""
    used = weights != 0
    return math.fsum(weights[used] * problem.target[used])


def _least_within_tolerance(problem: Problem, weights: Floats) -> float:
    """If no entry of C is more than tol from the target, ⟨W, C⟩ ≥ ⟨W, target⟩ − tol · Σ|W|."""
    return _value(problem, weights) - problem.tol * float(np.abs(weights).sum())


def allowance(problem: Problem, weights: Floats) -> float:
    """The most by which truncation and rounding can move ⟨W, C⟩."""
    return float(np.vdot(np.abs(weights), problem.components.truncation_errors + _ROUNDING))


def _involved(problem: Problem, weights: Floats) -> str:
    """The components that an inequality is about, or the ones that weigh most in it."""
    load = np.abs(weights).sum(axis=0)
    # Past nine digits a load is rounding, which must neither name a component nor break a tie.
    used = np.flatnonzero(load > 1e-9 * load.max())
    by_load = used[np.argsort(-load[used].round(9), kind="stable")]
    shown = np.sort(by_load[:NAMES_SHOWN])
    return some_names([problem.components.names[j] for j in shown], len(used) - len(shown))


def _formula(problem: Problem, weights: Floats) -> str:
    """⟨W, C⟩ as a user would write it, with each pair once."""
    pairs = np.argwhere(np.triu(np.abs(weights) > _ROUNDING))
    if len(pairs) > _TERMS_SHOWN:
        return f"a weighted sum of {len(pairs):,} of them"
    terms = []
    for i, j in pairs:
        sign = "-" if weights[i, j] < 0 else "+"
        coefficient = f"{2 * abs(weights[i, j]):.4g} ".removeprefix("1 ")
        terms.append(f"{sign} {coefficient}corr{problem.components.pair(i, j)}")
    return " ".join(terms).removeprefix("+ ")


def _digits(a: float, b: float) -> int:
    """One significant digit more than tells two numbers apart: at least 5, and at most all 17."""
    for digits in range(4, 16):
        if f"{a:.{digits}g}" != f"{b:.{digits}g}":
            return digits + 1
    return 17
