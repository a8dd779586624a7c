"""The entry point of calibration."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from extremal.calibration.certificates import embed
from extremal.calibration.decision import approximate, decide, fall_back_on_rows
from extremal.calibration.families import FAMILIES, METHODS, families_of
from extremal.calibration.families.base import CouplingFamily, join_as_blocks
from extremal.calibration.notes import notes_on
from extremal.calibration.odds import ODDS_NOTE, ODDS_RATIO, state_odds_problem
from extremal.calibration.problem import (
    EXTREME_SOLVERS,
    SOLVERS,
    Problem,
    Search,
    matrix_bytes,
    state_problem,
)
from extremal.calibration.result import CalibrationResult, largest_moves
from extremal.calibration.structured.outcome import Task
from extremal.calibration.structured.verdict import calibrate_structured
from extremal.calibration.structured_problem import state_structured
from extremal.calibration.targets import Structure
from extremal.calibration.verdict import BlockVerdict
from extremal.errors import InputError
from extremal.marginals.components import Components, Marginals, as_components
from extremal.marginals.tables import KINDS
from extremal.marginals.vectors import is_vector_law, vector_parameters
from extremal.support import checks
from extremal.support.display import some_names
from extremal.support.progress import ProgressCallback, search_pulse
from extremal_solvers.runtime.clock import Clock

# The status of a whole target is the first of these that one of its blocks has.
_SEVERITY = ("infeasible", "outside_family", "undecided", "nearest", "matched")
# The methods that a structured target can be searched by.
_STRUCTURED_METHODS = (None, "auto", "smooth", "gaussian")
# Beyond this length, a vector law with one number for every pair is a group: a matrix is slow.
_LONGEST_BY_MATRIX = 1000


def calibrate(
    marginals: Marginals,
    target: ArrayLike | Structure,
    method: str | None = None,
    solver: str = "auto",
    tol: float = 1e-8,
    time_limit: float | None = None,
    nearest: bool = False,
    *,
    kind: str = "pearson",
    rng: checks.Seed = 0,
    progress: ProgressCallback = None,
) -> CalibrationResult:
    """Find a joint law with these marginals and correlations, or prove that there is none.

    It looks for a law P with Pⱼ = marginals[j], and corr(Xᵢ, Xⱼ) = target[i, j] ± tol. In the
    method "extreme", P = Σ wₖ Pₖ mixes the extreme measures Pₖ of the 2^(J−1) structures. Their
    correlation matrices Cₖ mix in the same way, so the weights solve the linear system

        Σ wₖ Cₖ = target,   Σ wₖ = 1,   w ≥ 0

    (Chiu, Jackson and Kreinin 2017, section 5).

    Parameters
    ----------
    marginals
        The J laws: a list, or a dict by name. Each is a `Marginal` or a frozen scipy.stats law.
        Or one scipy.stats law with vectors as parameters, such as `stats.poisson(means)`.
    target
        The J × J correlation matrix, or one number for every pair. NaN leaves a pair free. A
        DataFrame is aligned by name. `Clusters`, `Groups` and `Factors` need no matrix, and serve
        for millions of components. They take no `solver` and no `nearest`, and of the methods only
        "smooth", their default, "auto" and "gaussian".
    method
        The family to search: "extreme", "gaussian", "lattice" or "common_shock". "auto" tries the
        first three in that order. "smooth" tries "gaussian" and then "lattice", and its samples
        look like data. The default is "auto", but "smooth" for rank correlations and for marginals
        that are not on the integers.
    solver
        How a mixture of extreme measures is found, and in what form.

        - "phase_one" is the papers' method: the simplex method with column generation, from the
          artificial basis. Only the checks that every target gets, of its pairs' bounds and its
          eigenvalues, go before it. If it stalls or runs out of time, some quick proofs are tried,
          as the stage "quick proofs" of the history. Only `nearest` adds another search after it.
        - "explicit" finds a longer list of structures and weights, far more quickly.
        - "implicit" gives a rule that draws structures, and no list. It is for hundreds of
          components and more.
        - "simplex" gives a basic solution, as phase one does, by the quickest route. It also serves
          the lattice and the common shocks, where the three above search the extreme family only.
        - "auto" gives a list up to 64 components, and an implicit mixture above 250. Between those
          it gives a list, unless the simplest implicit mixture matches.
    tol
        The largest error in a correlation that counts as a match. A proof that there is no match
        covers every matrix this close to the target.
    time_limit
        Seconds after which the answer is "undecided".
    nearest
        If the target is not matched, return the model nearest to it in least squares.
    kind
        Of the correlations: "pearson", "spearman" or "kendall" (tau-b). Only the Gaussian family is
        searched for Kendall's. With "odds_ratio", the marginals are on 0 and 1, and the target
        holds odds ratios, which are turned into Pearson's correlations.
    rng
        The seed of the search, or a generator.
    progress
        A function that is called with a `Progress` as the work goes on.

    Returns
    -------
    CalibrationResult
        The verdict. Its `model` is the joint law.

    Examples
    --------
    >>> import extremal as ex
    >>> target = [[1, -0.8, -0.5], [-0.8, 1, 0.5], [-0.5, 0.5, 1]]
    >>> marginals = [ex.Poisson(3), ex.Poisson(5), ex.Poisson(7)]
    >>> ex.calibrate(marginals, target, "smooth").model.sample(1000, rng=1).shape
    (1000, 3)
    >>> ex.calibrate(marginals, target, "extreme").model.weights.round(3).tolist()
    [0.029, 0.044, 0.206, 0.722]
    """
    is_odds = checks.choice(kind, (*KINDS, ODDS_RATIO), "kind") == ODDS_RATIO
    suits_structure = method in _STRUCTURED_METHODS and solver == "auto" and not nearest
    if isinstance(target, Structure):
        if not suits_structure:
            raise InputError(
                f"{type(target).__name__} take no solver and no nearest=True, and only the methods "
                "'smooth', 'auto' and 'gaussian'. For the others, give the full matrix."
            )
        clock = search_clock(time_limit, progress, checks.positive(tol, "tol"))
        result = _by_structure(marginals, target, method, tol, kind, clock, rng)
        return _from_odds(result) if is_odds else result

    if not is_vector_law(marginals):
        marginals = as_components(marginals)
    if suits_structure and np.isscalar(target) and kind in ("pearson", "spearman"):
        is_long, fits_in_matrix = _room_for_matrix(marginals)
        if is_long or not fits_in_matrix:
            clock = search_clock(time_limit, progress, checks.positive(tol, "tol"))
            result = _by_structure(marginals, target, method, tol, kind, clock, rng)
            if result.status != "undecided" or not fits_in_matrix or clock.remaining <= 0:
                return result
            time_limit = time_limit and clock.remaining

    if is_odds:
        problem = state_odds_problem(marginals, target, tol)
    else:
        problem = state_problem(marginals, target, tol, kind)
    if method is None:
        method = (
            "smooth" if is_odds and solver == "auto" else default_method(problem.components, solver)
        )
    clock = search_clock(time_limit, progress, problem.tol)
    result = calibrate_on_clock(problem, method, solver, clock, rng, nearest=nearest)
    return _from_odds(result) if is_odds else result


def _room_for_matrix(marginals: Any) -> tuple[bool, bool]:
    """Whether these are a long vector law, and whether their full matrix fits in the memory."""
    is_vector = is_vector_law(marginals)
    size = len(next(iter(vector_parameters(marginals).values())) if is_vector else marginals)
    return is_vector and size > _LONGEST_BY_MATRIX, matrix_bytes(size) <= checks.memory_budget()


def _by_structure(
    marginals: Marginals,
    target: Any,
    method: str | None,
    tol: float,
    kind: str,
    clock: Clock,
    rng: checks.Seed,
) -> CalibrationResult:
    problem, generator = state_structured(marginals, target, tol, kind), checks.generator(rng)

    def solve(part: Problem) -> CalibrationResult:
        return calibrate_on_clock(part, method or "smooth", "auto", clock.aside(), generator)

    return calibrate_structured(Task(problem, clock, generator, solve, method != "gaussian"))


def _from_odds(result: CalibrationResult) -> CalibrationResult:
    """Say that the target was converted, and let its certificate be checked against the ratios."""
    proof = result.certificate
    proof = proof and replace(proof, evidence={**(proof.evidence or {}), "stated_as": ODDS_RATIO})
    return replace(result, certificate=proof, notes=(*result.notes, ODDS_NOTE))


def default_method(components: Components, solver: str) -> str:
    """The papers' model where they define one, and otherwise one whose samples look like data."""
    is_classic = components.kind == "pearson" and components.are_integers
    return "auto" if is_classic or solver != "auto" else "smooth"


def search_clock(time_limit: float | None, progress: ProgressCallback, tol: float) -> Clock:
    return Clock(checks.time_limit(time_limit), search_pulse(progress, tol))


def work_clock(operations: float, progress: ProgressCallback, tol: float) -> Clock:
    """For a search that must be brief, and yet end alike on every run."""
    return Clock(pulse=search_pulse(progress, tol), work_limit=operations)


def calibrate_on_clock(
    problem: Problem,
    method: str,
    solver: str,
    clock: Clock,
    rng: checks.Seed,
    *,
    nearest: bool = False,
) -> CalibrationResult:
    """`calibrate`, for a problem that has been stated, within limits that the caller has set."""
    families = _families(method, solver, problem.kind)
    for family in families:
        if family.check_marginals is not None:
            family.check_marginals(problem)
    search = Search(solver, clock, checks.generator(rng))
    # Independent blocks have no one list of structures, so whoever asks for one gets no blocks.
    wants_list = solver in ("explicit", "simplex", "phase_one")
    if wants_list and any(family.lists_structures for family in families):
        members = [list(range(problem.size))]
    else:
        members = problem.blocks()

    verdicts: list[BlockVerdict] = []
    for index, block in enumerate(members):
        part = problem if len(members) == 1 else problem.select(block)
        # A block gets time by its share of the pairs that are left, and at least half: most
        # blocks need far less, and pass on the rest.
        pairs_left = sum(len(later) ** 2 for later in members[index:])
        turn = search.with_share(max(len(block) ** 2 / pairs_left, 0.5))
        verdicts.append(_settle(part, families, turn, nearest))
        if verdicts[-1].status == "infeasible":
            break
    verdict = _combine(problem, members, verdicts)
    if verdict.status == "undecided":
        verdict = replace(verdict, reason=f"{verdict.reason} {_what_to_try(clock, nearest)}")
    return _result(problem, verdict, notes_on(problem, verdict, method, solver), clock)


def _settle(
    problem: Problem, families: list[CouplingFamily], search: Search, nearest: bool
) -> BlockVerdict:
    """The verdict on one block. With `nearest`, half of the time is kept for that."""
    verdict = decide(problem, families, search.with_share(0.5 if nearest else 1))
    if verdict.status == "undecided":
        verdict = fall_back_on_rows(problem, families, verdict)
    if nearest and verdict.model is None:
        verdict = approximate(problem, families, search, verdict)
    return verdict


def _families(method: str, solver: str, kind: str) -> list[CouplingFamily]:
    if method in SOLVERS and method not in METHODS:
        raise InputError(f"{method!r} is a solver, and not a method. Give solver={method!r}.")
    families = [
        family
        for family in families_of(checks.choice(method, METHODS, "method"))
        if kind in family.kinds
    ]
    if not families or (kind == "kendall" and solver in EXTREME_SOLVERS):
        able = [repr(name) for name, family in FAMILIES.items() if kind in family.kinds]
        raise InputError(
            f"method={method!r} with solver={solver!r} cannot calibrate to {kind.title()} "
            f"correlations. Leave both out, or choose a method among {some_names(able)}."
        )
    if checks.choice(solver, SOLVERS, "solver") not in EXTREME_SOLVERS:
        return families
    if listing := [family for family in families if family.lists_structures]:
        return listing
    raise InputError(
        f"solver={solver!r} mixes extreme measures, which method={method!r} does not use. "
        "Leave one of the two out."
    )


def _combine(
    problem: Problem, members: list[list[int]], verdicts: list[BlockVerdict]
) -> BlockVerdict:
    if len(members) == 1:
        return verdicts[0]
    worst = min(range(len(verdicts)), key=lambda k: _SEVERITY.index(verdicts[k].status))
    attempts = tuple(attempt for verdict in verdicts for attempt in verdict.attempts)
    notes = tuple(dict.fromkeys(note for verdict in verdicts for note in verdict.notes))
    from_rows = any(verdict.from_rows for verdict in verdicts)
    combined = replace(verdicts[worst], attempts=attempts, notes=notes, from_rows=from_rows)
    if combined.certificate is not None:
        certificate = embed(combined.certificate, members[worst], problem.size)
        combined = replace(combined, certificate=certificate)
    parts = [verdict.model for verdict in verdicts if verdict.model is not None]
    if len(parts) < len(members):
        return combined
    used = [name for name in FAMILIES if any(verdict.method == name for verdict in verdicts)]
    join = FAMILIES[used[0]].join if len(used) == 1 else join_as_blocks
    return replace(combined, model=join(problem, members, parts), method=", ".join(used))


def _what_to_try(clock: Clock, nearest: bool) -> str:
    ideas = ["a larger tol", "slightly weaker correlations"]
    if clock.limit < math.inf:
        ideas.insert(0, "a longer time_limit")
    if not nearest:
        ideas.append("nearest=True")
    return f"Try {', '.join(ideas[:-1])} or {ideas[-1]}."


def _result(
    problem: Problem, verdict: BlockVerdict, notes: tuple[str, ...], clock: Clock
) -> CalibrationResult:
    error = math.nan if verdict.model is None else problem.error(verdict.model)
    return CalibrationResult(
        verdict.status,
        verdict.method,
        error,
        verdict.certificate,
        _reason(problem, verdict, error),
        verdict.attempts,
        largest_moves(problem, verdict.model) if verdict.model is not None else (),
        tuple(clock.history),
        problem.components.names,
        problem.components.marginals,
        problem.target,
        clock.elapsed,
        verdict.model,
        notes,
        problem.kind,
        _is_from_rows=verdict.from_rows,
    )


def _reason(problem: Problem, verdict: BlockVerdict, error: float) -> str:
    reason = verdict.reason
    if verdict.status == "matched":
        reason = f"Every correlation is within {error:.1e} of its target."
    elif verdict.status == "nearest":
        reason += f" The nearest model found misses the target by up to {error:.3g}."
    truncation = problem.components.truncation_errors.max()
    if truncation > max(problem.tol, 1e-9):
        reason += (
            " This is for the truncated marginals, whose correlations can differ from those of the "
            f"full laws by {truncation:.1e}."
        )
    return reason
