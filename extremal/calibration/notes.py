"""What users must hear about a result, because they would otherwise find out too late."""

import numpy as np

from extremal.calibration.families import families_of
from extremal.calibration.problem import Problem
from extremal.calibration.verdict import BlockVerdict
from extremal_solvers.semidefinite import is_positive_definite

# An eigenvalue of a correlation matrix that is this small is zero but for rounding.
_ZERO = 1e-9


def notes_on(problem: Problem, verdict: BlockVerdict, method: str, solver: str) -> tuple[str, ...]:
    notes = [_rows_note(problem, verdict), _singular_note(problem, verdict)]
    if verdict.model is not None and problem.size > 1 and solver != "explicit":
        used = str(verdict.method).split(", ")
        unasked = [family for family in families_of(method) if family.name != method]
        notes += [family.caveat for family in unasked if family.name in used]
    return tuple(filter(None, notes))


def _rows_note(problem: Problem, verdict: BlockVerdict) -> str:
    if not verdict.from_rows or problem.observations is None:
        return ""
    counts, shrink = problem.observations
    start = (
        "The search from the marginals and the matrix alone found no model, so this one is built "
        f"from the {len(counts):,} data rows."
    )
    if shrink:
        return f"{start} Every sample is one of them with noise added."
    return (
        f"{start} Every sample is one of those rows, so it is no synthetic data. For new vectors, "
        "weaken the correlations a little: shrink=0.1 in fit or a run file, or --shrink 0.1."
    )


def _singular_note(problem: Problem, verdict: BlockVerdict) -> str:
    target = problem.target
    if verdict.status not in ("matched", "undecided") or np.isnan(target).any():
        return ""
    if is_positive_definite(target - _ZERO * np.eye(problem.size)):
        return ""
    eigenvalues = np.linalg.eigvalsh(target)
    if eigenvalues[0] < -_ZERO:
        return ""
    rank = np.count_nonzero(eigenvalues > _ZERO)
    return (
        f"The target is singular, of rank {rank} for {problem.size} components, as it is for data "
        "with no more rows than columns. Some components are then exact linear functions of the "
        "others, which can force samples to repeat a few vectors, or the data rows themselves. "
        "shrink=0.1 in fit avoids that, as does multiplying every correlation by 0.9."
    )
