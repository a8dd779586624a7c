"""The lattice family by LP: transport on binned marginals, with a row for each correlation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from extremal.calibration.certificates import Certificate
from extremal.calibration.families.lattice_proofs import carry_over, prove_on_knots, small_witness
from extremal.calibration.problem import Problem, Search
from extremal.calibration.verdict import BlockVerdict
from extremal.couplings.base import Coupling
from extremal.couplings.bounds import bounds_of
from extremal.couplings.lattice import LatticeTable
from extremal.marginals.binning import Binning, Bins, spread_to_knots
from extremal.support import checks
from extremal_solvers.classes.windows import WindowSampler
from extremal_solvers.clock import Clock
from extremal_solvers.column_generation import Mixture, SearchOutcome
from extremal_solvers.interior_master import MAX_ROWS
from extremal_solvers.lattice.family import LatticeFamily
from extremal_solvers.lattice.solve import nearest_lattice, solve_lattice
from extremal_solvers.semidefinite import is_positive_definite

# Shares of a marginal's variance that may lie inside its bins, from coarse to fine.
_LOSSES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10, 1e-12)
# So few bins cost little, and are not worth approaching through coarser ones.
_CHEAP_BINS = 250
_CHEAP_ROWS = 600
_NEAREST_BINS = 400


def solve_by_columns(
    problem: Problem, search: Search, guesses: Sequence[WindowSampler] = ()
) -> BlockVerdict:
    """A table of cells or a proof. `guesses` are latent classes that came close."""
    levels = _refinements(problem, search.clock)
    if not levels:
        return BlockVerdict(
            reason=f"The lattice LP would have more than its limit of {MAX_ROWS:,} rows, one for "
            "each specified pair and each bin."
        )
    best = SearchOutcome()
    # Whoever has guesses has looked for a small proof already.
    looked_for_witness = bool(guesses) or not search.persist
    for bins in levels[_first_level(problem, levels) :]:
        last = bins is levels[-1]
        if not last and _too_coarse(problem, bins):
            continue
        family, before = _family(problem, bins), best.error
        # Four columns a row, and a few square matrices.
        job = f"A lattice LP of {len(family.target):,} rows"
        checks.fits_in_memory(80.0 * len(family.target) ** 2, job, "Use method='gaussian'.")
        # A first look stops when the target seems outside, so that a small proof can be tried.
        for persist in (False, True) if last and search.persist else (False,):
            outcome = solve_lattice(
                family,
                basic=search.solver == "simplex",
                persist=persist,
                tol=problem.tol,
                clock=search.clock,
                rng=search.rng,
                guesses=guesses,
            )
            best = min(best, outcome, key=lambda each: each.error)
            certificate = None
            if outcome.suspicion is not None and not looked_for_witness:
                weights, _ = family.inequality(outcome.suspicion, 0)
                certificate, looked_for_witness = small_witness(problem, weights, search), True
            if certificate is None and outcome.cutoff is not None:
                certificate = carry_over(problem, family, bins, outcome.cutoff)
                certificate = certificate or _prove_beside(problem, bins, search)
            if certificate is not None:
                return BlockVerdict.proved("infeasible", certificate)
            if problem.accepts(best.error):
                break
        # Finer bins can still bring a match nearer, or make a proof on the bins carry over.
        stalled = best.error > 0.8 * before and outcome.cutoff is None
        if problem.accepts(best.error) or (stalled and len(family.target) > _CHEAP_ROWS):
            break
    return BlockVerdict(model=_model(problem, best.mixture) if best.mixture else None)


def _prove_beside(problem: Problem, bins: list[Bins], search: Search) -> Certificate | None:
    """The bins fall short of the target. See whether knots that are as fine do too."""
    tables, excess = problem.components.tables, max(table.loss for table in bins)
    knots = [spread_to_knots(table, excess) for table in tables]
    if len(problem.pairs[0]) + _count(knots) > MAX_ROWS:
        return None
    return prove_on_knots(problem, knots, replace(search, clock=search.clock.aside()))


def nearest_table(problem: Problem, search: Search, guess: WindowSampler) -> Coupling | None:
    if not (levels := _refinements(problem, search.clock)):
        return None
    family = _family(
        problem, levels[_first_level(problem, levels, _NEAREST_BINS)], least_squares=True
    )
    mixture = nearest_lattice(
        family,
        lambda found: problem.distance(_model(problem, found)),
        search.clock,
        search.rng,
        [guess],
    )
    return _model(problem, mixture)


def _refinements(problem: Problem, clock: Clock) -> list[list[Bins]]:
    """Finer and finer bins for all components, for as long as the LP stays within its limit."""
    room = MAX_ROWS - len(problem.pairs[0])
    if room < 2 * problem.size:
        return []
    tables, which = problem.components.distinct
    binnings = []
    for table in tables:
        clock.check()
        binnings.append(Binning(table))
    levels: dict[int, list[Bins]] = {}
    for loss in _LOSSES:
        distinct = [binning.bins(loss) for binning in binnings]
        bins = [distinct[k] for k in which]
        levels[_count(bins)] = bins
    return [bins for count, bins in levels.items() if count <= room]


def _first_level(problem: Problem, levels: list[list[Bins]], cheap: int = _CHEAP_BINS) -> int:
    """The finest bins that are cheap, or no dearer than the correlation rows already are."""
    most = max(cheap, len(problem.pairs[0]))
    return max(sum(_count(bins) <= most for bins in levels) - 1, 0)


def _count(bins: list[Bins]) -> int:
    return sum(len(table.masses) for table in bins)


def _too_coarse(problem: Problem, bins: list[Bins]) -> bool:
    """Whether the variance lost in the bins is plainly more than the target can spare."""
    losses = np.array([table.loss for table in bins])
    lower, upper = bounds_of(problem.components)
    room = np.minimum(upper - problem.target, problem.target - lower) + np.eye(problem.size)
    if (room + problem.tol < np.minimum.outer(losses, losses) / 2).any():
        return True
    binned = problem.target - np.diag(losses - problem.tol)
    return not np.isnan(binned).any() and not is_positive_definite(binned)


def _family(problem: Problem, bins: list[Bins], *, least_squares: bool = False) -> LatticeFamily:
    return LatticeFamily(
        [table.scores for table in bins],
        [table.masses for table in bins],
        problem.target,
        lambda mixture: problem.error(_model(problem, mixture)),
        least_squares=least_squares,
    )


def _model(problem: Problem, mixture: Mixture) -> LatticeTable:
    return LatticeTable(problem.components, mixture.points, mixture.weights)
