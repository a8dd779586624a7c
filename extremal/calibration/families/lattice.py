"""Calibration over all joint laws: latent classes first, and the LP for proofs and hard corners."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from extremal.calibration.certificates import embed
from extremal.calibration.families.base import CouplingFamily
from extremal.calibration.families.lattice_lp import nearest_table, solve_by_columns
from extremal.calibration.families.lattice_proofs import small_witness
from extremal.calibration.problem import Observations, Problem, Search, check_class_memory
from extremal.calibration.verdict import BlockVerdict
from extremal.couplings.base import Coupling
from extremal.couplings.classes import LatentClasses, steps_of
from extremal.couplings.independent import Blocks, Independent
from extremal_solvers.arrays import Floats
from extremal_solvers.classes.bands import band_means, can_hold, class_counts
from extremal_solvers.classes.search import ClassOutcome, match_bands, nearest_bands
from extremal_solvers.classes.windows import WindowSampler, windows_of
from extremal_solvers.clock import OutOfTime

# Up to this many pairs, the LP is quicker than another try with classes.
_CHEAP_PAIRS = 100
# Past this many, a round of the LP takes most of a minute.
_MOST_PAIRS = 2000
_TRIES = 3
# Entries of the class means times steps: about a quarter of a second.
_SPARE_WORK = 10_000_000
_MOST_FACTOR = 16
# Past this J, one try takes long enough for a singular table to be better served by its rows.
_LARGEST_SINGULAR = 200


def calibrate_lattice(problem: Problem, search: Search) -> BlockVerdict:
    if search.solver == "simplex":
        return solve_by_columns(problem, search)
    groups = problem.uncorrelated_groups()
    parts: list[Coupling] = []
    for group in groups:
        verdict = _solve(problem if len(groups) == 1 else problem.select(group), search)
        if verdict.certificate is not None:
            return replace(verdict, certificate=embed(verdict.certificate, group, problem.size))
        if verdict.model is None or len(groups) == 1:
            return verdict
        parts.append(verdict.model)
    return BlockVerdict(model=Blocks(problem.components, groups, parts))


def _solve(problem: Problem, search: Search) -> BlockVerdict:
    if problem.size == 1:
        return BlockVerdict(model=Independent(problem.components))
    pairs, seen = len(problem.pairs[0]), problem.observations
    # With no more rows than columns there is seldom any solution but the rows themselves.
    few_rows = seen is not None and not seen.shrink and len(seen.counts) <= problem.size
    if few_rows and problem.size > _LARGEST_SINGULAR:
        return BlockVerdict(reason="A singular target of this size was not searched.")

    stalled: list[ClassOutcome] = []
    for found in _tries(problem, search):
        if problem.accepts(found.error):
            means = _with_more_classes(problem, found, search)
            if problem.matches(model := LatentClasses.with_means(problem.components, means)):
                return BlockVerdict(model=model)
        stalled.append(found)
        looks_for_proof = len(stalled) == 1 and seen is None
        if looks_for_proof and (proof := small_witness(problem, -found.residual, search)):
            return BlockVerdict.proved("infeasible", proof)
        if pairs <= _CHEAP_PAIRS:
            break

    closest = min(stalled, key=lambda found: found.error)
    models: list[Coupling] = [LatentClasses.with_means(problem.components, closest.means)]
    if pairs <= (_CHEAP_PAIRS if few_rows else _MOST_PAIRS):
        guesses = [_sampler(problem, found.means) for found in stalled]
        verdict = solve_by_columns(problem, replace(search, persist=seen is None), guesses)
        if verdict.certificate is not None:
            return verdict
        models += [verdict.model] if verdict.model else []
    return BlockVerdict(model=min(models, key=problem.error))


def _tries(problem: Problem, search: Search) -> Iterator[ClassOutcome]:
    """Each from a new start, which gives the LP more points to choose from.

    Where no LP follows, a try must come within sight and beat the one before to earn another,
    which has more classes.
    """
    ladder = _bands(problem)
    bands, to_beat = next(ladder), max(1e-3, 2 * problem.tol)
    for _ in range(_TRIES):
        found = match_bands(
            problem.target, bands, tol=problem.tol, clock=search.clock, rng=search.rng
        )
        yield found
        if len(problem.pairs[0]) > _MOST_PAIRS:
            if found.error > to_beat:
                return
            bands, to_beat = next(ladder, bands), found.error / 2


def _with_more_classes(problem: Problem, found: ClassOutcome, search: Search) -> Floats:
    """A total's tail beyond 1/n is too thin. So an easy target is solved again, with a larger n."""
    factor = min(_SPARE_WORK // (found.means.size * max(found.steps, 10)), _MOST_FACTOR)
    if factor >= 3:
        bands = band_means(steps_of(problem.components), factor * found.means.shape[1])
        with contextlib.suppress(OutOfTime):
            finer = match_bands(
                problem.target, bands, tol=problem.tol, clock=search.clock.aside(), rng=search.rng
            )
            return finer.means if problem.accepts(finer.error) else found.means
    return found.means


def _bands(problem: Problem) -> Iterator[Floats]:
    """Finer and finer bands, from the first that could hold the target, or else the coarsest."""
    steps = steps_of(problem.components)
    counts = list(class_counts(steps))
    if len(problem.pairs[0]) <= _CHEAP_PAIRS:
        counts = counts[:3]  # The LP meets events that are rarer still at no extra cost.
    held = False
    for classes in counts:
        check_class_memory(problem, classes)
        bands = band_means(steps, classes)
        if held := held or can_hold(bands, problem.target, problem.tol):
            yield bands
    if not held:
        yield band_means(steps, counts[0])


def _sampler(problem: Problem, means: Floats) -> WindowSampler:
    return WindowSampler(windows_of(steps_of(problem.components), means), means.shape[1])


def nearest_lattice_model(problem: Problem, search: Search) -> Coupling:
    groups = problem.uncorrelated_groups()
    if len(groups) == 1:
        return _nearest(problem, search)
    parts = [
        _nearest(problem.select(group), replace(search, clock=search.clock.share(1 / left)))
        for group, left in zip(groups, range(len(groups), 0, -1), strict=True)
    ]
    return Blocks(problem.components, groups, parts)


def _nearest(problem: Problem, search: Search) -> Coupling:
    if problem.size == 1:
        return Independent(problem.components)
    steps = steps_of(problem.components)
    check_class_memory(problem, classes := next(class_counts(steps)))
    means = nearest_bands(problem.target, band_means(steps, classes), search.clock, search.rng)
    model = LatentClasses.with_means(problem.components, means)
    if len(problem.pairs[0]) > 3 * _CHEAP_PAIRS or problem.matches(model):
        return model
    # The LP is convex, and gets the last digits that equally likely classes cannot.
    with contextlib.suppress(OutOfTime):
        if table := nearest_table(problem, search, _sampler(problem, means)):
            return min(model, table, key=problem.distance)
    return model


def classes_from_rows(problem: Problem, seen: Observations) -> Coupling:
    """A class for each row. Scaling the means by √(1 − s) scales every correlation by 1 − s."""
    scores = [
        table.scores[np.searchsorted(table.values, column)]
        for table, column in zip(problem.components.tables, seen.counts.T, strict=True)
    ]
    return LatentClasses.with_means(
        problem.components, math.sqrt(1 - seen.shrink) * np.array(scores)
    )


FAMILY = CouplingFamily(
    name="lattice",
    description="a general joint law from the lattice family",
    calibrate=calibrate_lattice,
    nearest=nearest_lattice_model,
    part_of=("auto", "smooth"),
    from_rows=classes_from_rows,
    largest_compared=100,
)
