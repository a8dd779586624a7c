"""Find a problem's structure, and solve it by the methods that this allows."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from extremal.programmes.attempt import Attempt
from extremal.programmes.functions import Entries
from extremal.programmes.lattice import LatticeSpace
from extremal.programmes.space import Expectation
from extremal.programmes.structure.classes import ClassOracle
from extremal.programmes.structure.grouping import Grouping, grouping_of
from extremal.programmes.structure.recursive import RecursiveOracle
from extremal.programmes.structure.terms import Terms
from extremal.programmes.structure.tree_law import law_on_arcs, law_on_counts
from extremal.support.display import some_names
from extremal_solvers.conic.generated import Generated
from extremal_solvers.conic.oracle import Columns, Oracle
from extremal_solvers.conic.problem import ConicProblem
from extremal_solvers.conic.quotient import Quotient, classes_of
from extremal_solvers.conic.scaling import Scaled
from extremal_solvers.conic.smoothed import Smoothed, SmoothedOutcome
from extremal_solvers.recursion.elimination import TooWide
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.clock import Clock

# If a total has too many values, it is rounded to so many: the first of these that fits.
_CELLS = (16_000, 4000, 1000, 250)
# With at most so many rows, column generation is the quicker, and ends at a short list of points.
_FEW_ROWS = 60
# Beyond so many arcs a step of smoothing takes a second, and three times the rows count as few.
_MANY_ARCS = 1_000_000
# With more rows, its rounds take minutes; and with more again, so does one step of smoothing.
_MOST_GENERATED_ROWS, _MOST_SMOOTHED_ROWS = 1500, 8000
# Clarabel, the master for the cones that smoothing does not take, stalls on more rows than this.
_MOST_CURVED_ROWS = 100
# Of the time for a rounded total: the share for its bound, and of the rest for its first points.
_ROUNDED_SHARE = 0.4
# Rounds without progress that end a search. The gap of a rounded total seldom closes at all.
_PATIENCE, _ROUNDED_PATIENCE = 100, 8


class NoStructure(Exception):
    """Its message says what stands in the way."""


class Structured:
    """The moments are as the optimiser has them. Raises `NoStructure`."""

    def __init__(
        self,
        space: LatticeSpace,
        pairs: Floats,
        wanted: Sequence[Expectation | Entries],
        problem: ConicProblem,
        tails: Floats,
        clock: Clock,
        rng: np.random.Generator,
    ) -> None:
        self._clock, self._rng = clock, rng
        self._is_linear, self._may_smooth = problem.is_linear, Smoothed.takes(problem)
        self._grouping = grouping = grouping_of(space, pairs, wanted, problem)
        self._some = np.unique(grouping.orbits, return_index=True)[1]
        self._tails = tails[self._some]
        self._classes: tuple[Ints, Ints] = np.arange(len(problem.c)), np.arange(len(problem.b))
        if len(self._some) < len(problem.moments):
            self._classes = classes_of(problem, grouping.orbits)
        self._rows = int(grouping.offsets[-1]) + len(self._some)
        #: Why a gap may be left, however long the search.
        self.remark = ""
        #: What keeps the problem from being an exact recursion.
        self._obstacle = ""
        #: The last smoothed law, whose points are a start for column generation.
        self._chances: Floats | None = None
        self._oracle = self._find_oracle()

    def _find_oracle(self) -> Oracle | None:
        """An exact one if it fits, and otherwise a rounded one. None if every point is banned."""
        grouping = self._grouping
        if self._rows > (_MOST_SMOOTHED_ROWS if self._may_smooth else _MOST_CURVED_ROWS):
            if len(grouping.pairs) > len(grouping.owners) or _has_black_box(grouping):
                raise NoStructure(_too_wide(grouping, np.unique(grouping.pairs).tolist()))
            raise NoStructure(f"Its {self._rows:,} values and moments are too many to price.")
        try:
            return RecursiveOracle.of(grouping, Terms(grouping, None, self._clock))
        except TooWide as error:
            self._obstacle = _too_wide(grouping, error.bag)
        if classes := ClassOracle.of(grouping):
            return classes
        for cells in _CELLS if grouping.totals and self._rows <= _MOST_GENERATED_ROWS else ():
            with contextlib.suppress(TooWide):
                terms = Terms(grouping, cells, self._clock)
                self.remark = _rounding(terms)
                return RecursiveOracle.of(grouping, terms)
        raise NoStructure(self._obstacle)

    def routes(self) -> list[Callable[[Scaled], Iterator[Attempt]]]:
        if self._oracle is None:
            return [lambda _: iter([Attempt(math.inf)])]
        if not (self._may_smooth and isinstance(self._oracle, RecursiveOracle)):
            return [self._by_generation]
        if self._oracle.rounded:
            return [self._by_generation if self._rows <= _FEW_ROWS else self._by_both_ends]
        is_long = len(self._oracle.circuit.recursion) > _MANY_ARCS
        if self._is_linear and self._rows <= (3 * _FEW_ROWS if is_long else _FEW_ROWS):
            return [self._by_generation, self._by_smoothing]
        if self._rows <= (_MOST_GENERATED_ROWS if self._is_linear else 3 * _MOST_CURVED_ROWS):
            return [self._by_smoothing, self._by_generation]
        return [self._by_smoothing]

    def of_greatest_entropy(self, scaled: Scaled) -> Attempt:
        """Its bound is on minus the entropy."""
        if self._obstacle:
            raise NoStructure(self._obstacle)
        if self._oracle is None:
            return Attempt(math.inf)
        quotient, smoothed = self._smoothed(scaled, self._oracle, self._oracle)
        attempt = self._from_smoothed(scaled, quotient, smoothed.maximise_entropy(self._clock))
        # The cut tails hold a little more entropy than the values that they were folded into.
        space, entr = self._grouping.space, scipy.special.entr
        whole = math.fsum(entr(law.probabilities).sum() for law in space.components)
        in_tails = max(whole - math.fsum(entr(own).sum() for own in space.masses), 0)
        return replace(attempt, bound=attempt.bound - in_tails)

    def _by_smoothing(self, scaled: Scaled) -> Iterator[Attempt]:
        quotient, smoothed = self._smoothed(scaled, self._oracle, self._oracle)
        for outcome in smoothed.minimise(self._clock):
            yield self._from_smoothed(scaled, quotient, outcome)

    def _by_both_ends(self, scaled: Scaled) -> Iterator[Attempt]:
        """Smooth a rounded total at its better end for a bound, and at its worse for points."""
        assert isinstance(self._oracle, RecursiveOracle)
        oracle, problem = self._oracle, self._reduced(scaled)[0].problem
        # A moment is better high if the objective, or else an inequality, says so.
        costs = np.where(problem.c != 0, problem.c, problem.A.sum(axis=0))
        is_better_high = costs[problem.moments[oracle.rounded]] < 0
        for is_hopeful in (True, False):
            at_end = oracle.at_one_end(is_better_high == is_hopeful)
            _, smoothed = self._smoothed(scaled, at_end, oracle if is_hopeful else at_end)
            outcome = next(smoothed.minimise(self._clock.share(_ROUNDED_SHARE)))
            if is_hopeful:
                yield self._attempt(scaled, outcome.bound, outcome.potentials, is_late=False)
            if outcome.law is not None:
                self._chances = outcome.law[0]
        yield from self._by_generation(scaled)

    def _smoothed(self, scaled: Scaled, own: Any, pricing: Any) -> tuple[Quotient, Smoothed]:
        """On the recursion of one oracle, with the bounds of another."""
        quotient, sizes = self._reduced(scaled)
        parts = quotient.problem, quotient, pricing, own.circuit
        return quotient, Smoothed(*parts, sizes, self._tails)

    def _from_smoothed(self, scaled: Scaled, quotient: Quotient, own: SmoothedOutcome) -> Attempt:
        attempt = self._attempt(scaled, own.bound, own.potentials, own.is_late)
        if own.law is None:
            return attempt
        self._chances, x, z = own.law
        assert isinstance(self._oracle, RecursiveOracle)
        found = law_on_arcs(self._grouping, self._oracle.terms, self._chances)
        return attempt.with_law(found, scaled, *quotient.lifted(x, z))

    def _by_generation(self, scaled: Scaled) -> Iterator[Attempt]:
        assert self._oracle is not None
        quotient, sizes = self._reduced(scaled)
        search = Generated(
            quotient.problem, quotient, self._oracle, sizes, self._tails, self._clock
        )
        patience = _ROUNDED_PATIENCE if self.remark else _PATIENCE
        outcome = search.run(self._first_points(self._oracle), patience, self._rng)
        attempt = self._attempt(scaled, outcome.bound, outcome.potentials, outcome.is_late)
        if outcome.law is not None and abs(outcome.law.weights.sum() - 1) < 1e-6:
            points, weights, x, z = outcome.law
            found = law_on_counts(self._grouping, search.pool.counts(points), weights)
            attempt = attempt.with_law(found, scaled, *quotient.lifted(x, z))
        yield attempt

    def _first_points(self, oracle: Oracle) -> Columns:
        if isinstance(oracle, RecursiveOracle) and self._chances is not None:
            recursion = oracle.circuit.recursion
            levels = self._rng.random((4 * self._rows, len(recursion.stages)))
            return oracle.columns(recursion.drawn(self._chances, levels))
        none = np.zeros((0, len(oracle.masses)), dtype=int)
        likely = np.log(np.maximum(oracle.masses, 1e-300))
        return oracle.candidates(0 * self._tails, likely, none, self._clock, self._rng)[0]

    def _reduced(self, scaled: Scaled) -> tuple[Quotient, Floats]:
        """The problem with a moment for each orbit, and the units of those."""
        quotient = Quotient(scaled.problem, self._grouping.orbits, self._classes)
        return quotient, scaled.sizes[scaled.problem.moments[self._some]]

    def _attempt(
        self, scaled: Scaled, bound: float, duals: Floats | None, is_late: bool
    ) -> Attempt:
        grouping, potentials = self._grouping, None
        if duals is not None:
            each = scaled.unit * duals / grouping.sizes[grouping.owners]
            by_group = np.split(each, grouping.offsets[1:-1])
            potentials = grouping.space.potentials(
                np.concatenate([by_group[g] for g in grouping.labels])
            )
        return Attempt(scaled.unit * bound, potentials, is_late=is_late, resolution=1e-9)


def _has_black_box(grouping: Grouping) -> bool:
    return any(len(own.members) == len(grouping.labels) for own in grouping.links.values())


def _too_wide(grouping: Grouping, bag: Sequence[int]) -> str:
    if _has_black_box(grouping):
        return (
            "A function of all the components links each to every other. Say what it is a "
            "function of: see `of` in `expectation`."
        )
    if len(bag) < 2:
        return (
            "A total, or a group, takes too many values to be priced exactly. Round the weights "
            "and the values to fewer digits."
        )
    names = some_names(grouping.names(bag))
    is_grouped = (grouping.sizes[list(bag)] > 1).any()
    what = f"the groups of {names}" if is_grouped else names
    return (
        f"It cannot be priced exactly, since its pairs, tables and functions link {what}, whose "
        "values are too many to follow together. Leave some of those links out."
    )


def _rounding(terms: Terms) -> str:
    if not all(total.encloses for total in terms.totals):
        return (
            "A weighted total takes too many values, and on a coarser grid only a monotone "
            "function can be bounded. Round the weights and values to fewer digits."
        )
    step = max(total.step for total in terms.totals if total.is_rounded)
    return (
        f"A weighted total takes too many values, so the bound is from a grid with steps of "
        f"{step:.2g}. Weights and values with fewer digits may close the gap."
    )
