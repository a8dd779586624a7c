"""What users must hear about a result, because they would otherwise find out too late."""

import numpy as np

from extremal.calibration.families import families_of
from extremal.calibration.problem import EXTREME_SOLVERS, ZERO_EIGENVALUE, Observations, Problem
from extremal.calibration.verdict import BlockVerdict
from extremal.support.display import some_names

_SHRINK = "Weakening every correlation a little (shrink=0.1 in fit or a run file, or --shrink 0.1)"


def notes_on(problem: Problem, verdict: BlockVerdict, method: str, solver: str) -> tuple[str, ...]:
    singular = _singular_note(problem) if verdict.status in ("matched", "undecided") else ""
    notes = [singular, _rounding_note(problem, verdict), *verdict.notes]
    if problem.kind == "kendall" and verdict.status in ("outside_family", "undecided"):
        notes.append(
            "For Kendall's tau only Gaussian copulas are searched, so another joint law may match. "
            "With kind='spearman', every joint law is."
        )
    if verdict.from_rows and problem.observations is not None:
        notes.insert(0, _rows_note(problem.observations, with_remedy=not singular))
    if verdict.model is not None and problem.size > 1 and solver not in EXTREME_SOLVERS:
        used = str(verdict.method).split(", ")
        unasked = [family for family in families_of(method) if family.name != method]
        notes += [family.caveat for family in unasked if family.name in used]
    return tuple(filter(None, notes))


def _rounding_note(problem: Problem, verdict: BlockVerdict) -> str:
    """A target typed to a few decimals may be out of reach only because it was rounded."""
    proof = verdict.certificate
    if verdict.status != "infeasible" or proof is None:
        return ""
    target = np.nan_to_num(problem.target)
    # With under two decimals a target is a round guess, and with over six rounding is no cause.
    fitting = [n for n in range(2, 7) if np.abs(target - target.round(n)).max() < 1e-12]
    if not fitting:
        return ""
    decimals = fitting[0]
    largest_rounding = 0.5 * 10.0**-decimals
    excess = np.vdot(proof.weights, target) - proof.bound
    explained_by_rounding = largest_rounding * np.abs(proof.weights).sum()
    if largest_rounding <= problem.tol or excess > explained_by_rounding:
        return ""
    tol = f"{largest_rounding:.{decimals + 1}f}"
    return (
        f"The target has {decimals} decimals, and rounding to those may be the whole cause. "
        f"tol={tol} (--tol {tol}) accepts any matrix that rounds to it, and nearest=True "
        "(--nearest) gives the closest model."
    )


def _rows_note(seen: Observations, *, with_remedy: bool) -> str:
    start = (
        "The search from the marginals and the matrix alone found no model, so this one is built "
        f"from the {len(seen.counts):,} data rows."
    )
    if seen.shrink:
        return f"{start} Every sample is one of them with noise added."
    remedy = f" {_SHRINK} makes room for new vectors." if with_remedy else ""
    return f"{start} Every sample is one of those rows, so it is not synthetic data.{remedy}"


def _singular_note(problem: Problem) -> str:
    target, seen = problem.target, problem.observations
    if np.isnan(target).any() or problem.is_definite:
        return ""
    eigenvalues, vectors = np.linalg.eigh(target)
    if eigenvalues[0] < -ZERO_EIGENVALUE:
        return ""
    null = vectors[:, eigenvalues <= ZERO_EIGENVALUE]
    bound = [problem.components.names[j] for j in np.flatnonzero(np.abs(null).max(axis=1) > 1e-6)]
    ranks = "" if problem.kind == "pearson" else "the ranks of "
    start = (
        f"The target is singular, of rank {problem.size - null.shape[1]} for {problem.size} "
        "components: every sample must keep an exact linear relation among "
        f"{ranks}{some_names(bound)}. "
        "That can force samples to repeat a few vectors, or the data rows themselves."
    )
    if seen is not None and len(seen.counts) <= problem.size:
        return f"{start} The cause is that the table has too few rows. {_SHRINK} avoids it."
    return (
        f"{start} If one component is a total or a copy, leave it out and compute it from the "
        f"samples. The other usual cause is a table with fewer rows than columns. {_SHRINK} "
        "avoids that."
    )
