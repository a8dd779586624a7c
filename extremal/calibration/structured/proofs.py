"""Proofs that no joint law has a target of groups or of factors."""

import numpy as np

from extremal.calibration.certificates import Certificate, quick_infeasibility
from extremal.calibration.structured.classes import TAIL_SHARES, tail_means
from extremal.calibration.structured.outcome import MOST_IN_A_MATRIX, Outcome, Task, about_part
from extremal.marginals.arrays.laws import LawArray
from extremal.proofs.totals import GROUP_TOTALS, total_inequality
from extremal_solvers.runtime.arrays import Floats, Ints, frozen


def by_totals(task: Task, laws: LawArray, members: Ints, groups: Ints, matrix: Floats) -> Outcome:
    """Try the total of one group, of all, and the weighted total that has the least variance."""
    sizes = np.bincount(groups)
    scaled = matrix * np.sqrt(np.outer(sizes, sizes)) + np.diag(1 - np.diag(matrix))
    least_varied = np.linalg.eigh(scaled).eigenvectors[:, 0] / np.sqrt(sizes)
    singles = [np.eye(1, len(sizes), g)[0] for g in np.flatnonzero(np.diag(matrix) < 0).tolist()]
    plain = [*singles, np.ones(len(sizes))]
    trials = [(own, False) for own in (*plain[:-1], least_varied / np.abs(least_varied).max())]
    if laws.distinct.are_integers and laws.kind == "pearson":
        trials = [(own, True) for own in plain] + trials
    for coefficients, is_whole in trials:
        task.clock.check()
        known = total_inequality(laws, groups, coefficients, is_whole=is_whole)
        if not known.is_broken(matrix, task.problem.tol):
            continue
        variance = known.squares - float(np.vdot(known.weights, matrix))
        reason = (
            f"No joint law has these correlations: {'the' if is_whole else 'a weighted'} total of "
            f"{np.count_nonzero(coefficients[groups]):,} components would have the variance "
            f"{variance:.6g}"
        )
        if variance >= 0:
            reason += f", and a whole number with its mean has at least {known.least:.6g}"
        evidence = {"proof": GROUP_TOTALS, "coefficients": coefficients, "whole": is_whole}
        evidence |= {"part": members, "kind": laws.kind, "tol": task.problem.tol}
        proof = Certificate(frozen(known.weights), known.bound, f"{reason}.", evidence)
        return Outcome("infeasible", proof.reason, certificate=proof)
    return Outcome()


def by_suspects(
    task: Task, laws: LawArray, members: Ints, rows: Ints, strengths: Floats
) -> Outcome:
    """The quick proofs, on the components whose marginals leave the least room for their pairs.

    `rows` has each component's group or row of loadings, and `strengths` the size of each row's
    correlations. A row gives at most two suspects for each end of the marginals.
    """
    suspects = []
    for ends in tail_means(laws, TAIL_SHARES[0]):
        strain = strengths[rows] / np.abs(ends)
        order = np.lexsort((-strain, rows))
        is_third = np.zeros(len(order), dtype=bool)
        is_third[2:] = rows[order[2:]] == rows[order[:-2]]
        leaders = order[~is_third]
        suspects.append(
            leaders[np.argsort(-strain[leaders], kind="stable")[: MOST_IN_A_MATRIX // 2]]
        )
    chosen = members[np.union1d(*suspects)]
    certificate = quick_infeasibility(task.problem.part(chosen), task.clock.aside())
    if certificate is None:
        return Outcome()
    return Outcome("infeasible", certificate.reason, certificate=about_part(certificate, chosen))
