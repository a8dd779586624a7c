"""Groups and factors: quick proofs, a Gaussian copula of blocks, and latent classes of low rank."""

from collections.abc import Iterator

import numpy as np

from extremal.calibration.problem import ZERO_EIGENVALUE
from extremal.calibration.structured.classes import find_classes
from extremal.calibration.structured.outcome import MOST_IN_A_MATRIX, Outcome, Task
from extremal.calibration.structured.proofs import by_suspects, by_totals
from extremal.calibration.structured.recheck import (
    block_miss,
    class_miss,
    has_pairs,
    pairs_of_groups,
)
from extremal.calibration.targets import Factors
from extremal.couplings.structured.block_gaussian import BlockGaussian, is_block_semidefinite
from extremal.marginals.arrays.laws import LawArray
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, distinct_rows


def calibrate_groups(task: Task, laws: LawArray, members: Ints) -> Outcome:
    """The members are all components, or those of one large cluster, and `laws` are theirs."""
    grouped = task.problem.groups_of(members)
    assert grouped is not None
    groups, matrix = grouped

    def outcomes() -> Iterator[Outcome]:
        is_small = len(members) <= MOST_IN_A_MATRIX
        if not is_small:
            yield by_totals(task, laws, members, groups, matrix)
            yield by_suspects(task, laws, members, groups, np.sqrt(np.abs(matrix).max(axis=0)))
        yield _by_gaussian_blocks(task, laws, groups, matrix)
        if task.allows_classes:
            yield _by_group_classes(task, laws, groups, matrix)
        if is_small:
            yield task.by_matrix(members)
            yield by_totals(task, laws, members, groups, matrix)

    return _first_verdict(outcomes())


def calibrate_factors(task: Task, target: Factors) -> Outcome:
    laws, members = task.problem.laws, np.arange(len(target))
    first, rows = distinct_rows(target._loadings.view(np.int64))
    loadings = target._loadings[first]

    def outcomes() -> Iterator[Outcome]:
        is_small = len(members) <= MOST_IN_A_MATRIX
        if not is_small:
            yield by_suspects(task, laws, members, rows, np.linalg.norm(loadings, axis=1))
        if task.allows_classes:
            yield _by_classes(task, laws, loadings, rows)
        else:
            yield Outcome(reason="Gaussian copulas are searched for factors only in a full matrix.")
        if is_small:
            yield task.by_matrix(members)

    return _first_verdict(outcomes())


def _first_verdict(outcomes: Iterator[Outcome]) -> Outcome:
    reasons = []
    for outcome in outcomes:
        if outcome.status != "undecided":
            return outcome
        reasons.append(outcome.reason)
    return Outcome(reason=" ".join(filter(None, reasons)))


def _by_gaussian_blocks(task: Task, laws: LawArray, groups: Ints, matrix: Floats) -> Outcome:
    _, examples = np.unique(groups, return_index=True)
    if not np.array_equal(laws.which, laws.which[examples][groups]):
        return Outcome(reason="A Gaussian copula of blocks needs one marginal for each group.")
    g, h = np.nonzero(np.triu(has_pairs(groups, len(matrix))))
    pairs = pairs_of_groups(laws, examples, task.clock)
    latent = np.zeros_like(matrix)
    latent[g, h] = latent[h, g] = pairs.solve(g, len(matrix) + h, matrix[g, h])
    if not is_block_semidefinite(latent, np.bincount(groups)):
        return Outcome(reason="The latent matrix of a Gaussian copula would not be semidefinite.")
    model = BlockGaussian(laws, groups, latent)
    return task.checked(model, "gaussian", block_miss(model, matrix, task.clock))


def _by_group_classes(task: Task, laws: LawArray, groups: Ints, matrix: Floats) -> Outcome:
    eigenvalues, vectors = np.linalg.eigh(_with_least_diagonal(matrix, np.bincount(groups) == 1))
    if eigenvalues[0] < -ZERO_EIGENVALUE:
        return Outcome(
            reason="Latent classes need a positive semidefinite group matrix, and this one has "
            f"the eigenvalue {eigenvalues[0]:.3g}."
        )
    # A smaller eigenvalue is rounding. One factor is kept even if all the groups are independent.
    rank = max(int(np.count_nonzero(eigenvalues > 1e-13)), 1)
    loadings = vectors[:, -rank:] * np.sqrt(np.maximum(eigenvalues[-rank:], 0))
    misses = np.abs(loadings @ loadings.T - matrix) * has_pairs(groups, len(matrix))
    return _by_classes(task, laws, loadings, groups, float(misses.max()))


def _with_least_diagonal(matrix: Floats, is_single: Mask) -> Floats:
    """A group of one has no pair, so its diagonal entry need only keep the matrix semidefinite."""
    if not is_single.any():
        return matrix
    singles, others = np.flatnonzero(is_single), np.flatnonzero(~is_single)
    across = matrix[np.ix_(singles, others)]
    explained = across @ np.linalg.pinv(matrix[np.ix_(others, others)], hermitian=True) @ across.T
    rest = matrix[np.ix_(singles, singles)] - explained
    np.fill_diagonal(rest, 0)
    least = matrix.copy()
    least[singles, singles] = np.diag(explained) - np.linalg.eigvalsh(rest)[0]
    return least


def _by_classes(
    task: Task, laws: LawArray, loadings: Floats, rows: Ints, miss_of_loadings: float = 0.0
) -> Outcome:
    model = find_classes(task, laws, loadings, rows)
    if model is None:
        return Outcome(reason="No latent classes were found whose means the marginals allow.")
    error = miss_of_loadings + class_miss(model, task.clock)
    task.clock.record("latent classes", error, len(model._factors))
    return task.checked(model, "lattice", error)
