"""The one optimiser over joint laws. It chooses a solver, and units in which that can succeed.

Its first units come from trial values of the functions. A cost of 10¹² that the best law avoids
makes those far too large. So each further attempt takes its units from the law of the last one.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.programmes.attempt import Attempt, means_under
from extremal.programmes.extreme import ExtremeSpace
from extremal.programmes.functions import Entries, Function
from extremal.programmes.lattice import LatticeSpace
from extremal.programmes.space import Expectation, Space
from extremal.programmes.structure.solver import NoStructure, Structured
from extremal_solvers.conic.listed import Listed
from extremal_solvers.conic.listing import LEAST_SCALED_MASS, Listing
from extremal_solvers.conic.master import ConicMaster, MasterSolution
from extremal_solvers.conic.over_points import Outcome
from extremal_solvers.conic.problem import ConicProblem
from extremal_solvers.conic.scaling import Scaled, scale
from extremal_solvers.conic.solve import ConicOutcome, minimise
from extremal_solvers.masters.columns import ColumnFamily, Mixture
from extremal_solvers.runtime.arrays import Floats, Ints, specified_pairs, without_repeats
from extremal_solvers.runtime.clock import Clock, OutOfTime
from extremal_solvers.runtime.errors import SolverError, Unbounded

#: By the `method` that asks for each.
SPACES: dict[str, Callable[[Components], Space]] = {
    "extreme": ExtremeSpace,
    "lattice": LatticeSpace,
}
# A dense master's round grows like the cube of the rows, and here reaches minutes.
MAX_DENSE_ROWS = 3000
# Clarabel takes a curved problem whole if its points have at most so many entries: a few seconds.
_MOST_CURVED_ENTRIES = 400_000
# The share of the time that is kept for a relaxed problem, whose rounds are few and quicker.
_RELAXED_SHARE = 0.15
# An attempt can lower a unit by _STRIDE, so these span the range of costs that floats can add.
_MOST_ATTEMPTS, _STRIDE = 5, 1e6
# Units that are right to within this factor are not worth another attempt.
_NEAR_ENOUGH = 16
# A search that ends with a wider gap than this share of its unit has stalled, whatever the units.
_STALLED_GAP = 1e-5


class Optimiser:
    """The problem's moments are those of the `pairs` that are not NaN, and then those `wanted`.

    With a `goal`, a search for points only tries to get the objective below that.
    """

    def __init__(
        self,
        space: Space,
        pairs: Floats,
        wanted: Sequence[Expectation | Entries],
        problem: ConicProblem,
        clock: Clock,
        rng: np.random.Generator,
        goal: float | None = None,
    ) -> None:
        self._goal = goal
        #: Why a gap may be left, however long the search.
        self.remark = ""
        self._space, self._pairs, self._wanted, self._problem = space, pairs, wanted, problem
        self._clock, self._rng = clock, rng
        self._pair_count = len(specified_pairs(pairs)[0])
        sizes: list[Floats] = [np.ones(self._pair_count)]
        tails = [space.pair_tails[specified_pairs(pairs)]]
        for own in wanted:
            if isinstance(own, Expectation):
                sizes.append(np.array([own.size]))
                tails.append(np.array([own.tails]))
            else:
                sizes.append(_most_of(own, space))
                tails.append(_tails_of(own, space))
        self._tails = np.concatenate(tails)
        #: The size of each variable of the problem, or NaN where it is to be inferred.
        self._known = np.full(len(problem.c), np.nan)
        self._known[problem.moments] = np.concatenate(sizes)

    def attempts(self) -> Iterator[Attempt]:
        """For as long as another might do better. Raises `Unbounded`."""
        try:
            for route in self._routes():
                yield from self._in_better_units(route)
        except OutOfTime:
            yield Attempt(is_late=True)

    def of_greatest_entropy(self) -> Iterator[Attempt]:
        """Its bound is on minus the entropy. The problem must be linear, with no objective."""
        try:
            attempt = self._structured().of_greatest_entropy(scale(self._problem, self._known))
        except NoStructure as obstacle:
            raise InputError(f"The law of greatest entropy is out of reach. {obstacle}") from None
        except OutOfTime:
            attempt = Attempt(is_late=True)
        yield self._with_means(attempt)

    def _structured(self) -> Structured:
        space, parts = self._space, (self._pairs, self._wanted, self._problem, self._tails)
        assert isinstance(space, LatticeSpace)
        return Structured(space, *parts, self._clock, self._rng)

    @cached_property
    def listing(self) -> Listing:
        return self._space.listing(self._pairs, self._as_listed, self._clock)

    @cached_property
    def _as_listed(self) -> list[Expectation | Entries]:
        parts = [self._space.as_listed(o) if isinstance(o, Entries) else [o] for o in self._wanted]
        return [own for part in parts for own in part]

    def _routes(self) -> list[Callable[[Scaled], Iterator[Attempt]]]:
        space, problem = self._space, self._problem
        if not space.may_list(self._as_listed):
            return self._routes_beyond_listing()
        if not problem.is_linear:
            listing = self.listing
            entries = listing.takes.size + listing.values.nnz + len(listing) * self._pair_count
            is_dense = space.fixed_rows + len(problem.moments) <= MAX_DENSE_ROWS
            if listing.is_banned.any() or not is_dense:
                return [self._by_listing]
            # Clarabel's duals can be too rough for a proof, where the dense master's are not.
            is_small = entries <= _MOST_CURVED_ENTRIES
            return [self._by_listing, self._by_search] if is_small else [self._by_search]
        is_constrained = problem.A[:, problem.moments].nnz or problem.b.any()
        has_own_costs = np.delete(problem.c, problem.moments).any()
        is_transport = len(self.listing.takes) == 2 and not (is_constrained or has_own_costs)
        return [self._by_transport, self._by_listing] if is_transport else [self._by_listing]

    def _routes_beyond_listing(self) -> list[Callable[[Scaled], Iterator[Attempt]]]:
        if not isinstance(self._space, LatticeSpace):
            return [self._by_search]
        try:
            structured = self._structured()
        except NoStructure as obstacle:
            self.remark = str(obstacle)
            if self._space.groups is not None:
                raise InputError(f"The problem is too large for its groups. {obstacle}") from None
            return [self._by_search]
        self.remark = structured.remark
        return structured.routes()

    def _in_better_units(self, route: Callable[[Scaled], Iterator[Attempt]]) -> Iterator[Attempt]:
        problem, known, last = self._problem, self._known, math.nan
        gains: list[float] = []
        for _ in range(_MOST_ATTEMPTS):
            scaled = scale(problem, known)
            for attempt in map(self._with_means, route(scaled)):
                yield attempt
            if attempt.is_late:
                raise OutOfTime
            if attempt.x is None or attempt.means is None:
                return
            value = problem.objective(attempt.x)
            has_stalled = math.inf > value - attempt.bound > _STALLED_GAP * scaled.unit
            if has_stalled and route not in (self._by_transport, self._by_listing):
                return

            found = np.abs(attempt.x)
            # An own variable that is all but zero says nothing of its size.
            known = np.where(found > scaled.sizes / _STRIDE**1.5, found, np.nan)
            used = np.nan_to_num(attempt.means.sizes, posinf=0)
            known[problem.moments] = np.maximum(used, scaled.sizes[problem.moments] / _STRIDE)
            changes = np.nan_to_num(np.abs(np.log(known / scaled.sizes)))
            if changes.max(initial=0) < math.log(_NEAR_ENOUGH):
                return

            # A logarithm rises for ever, though along no ray that a solver could give.
            is_running_off = attempt.bound == -math.inf and (found > 1e3 * scaled.sizes).any()
            gains = [*gains, last - value] if is_running_off else []
            if len(gains) >= 3 and gains[-1] > gains[-2] / 2 > 0:
                raise Unbounded
            last = value

    def _by_transport(self, scaled: Scaled) -> Iterator[Attempt]:
        yield self._from_listed(scaled, self._listed(scaled).by_network_simplex())

    def _by_listing(self, scaled: Scaled) -> Iterator[Attempt]:
        space = self._space
        pool = space.domain.positions(self._first_pool(space.fixed_rows + self._pair_count))
        outcome = self._listed(scaled).by_conic_solver(pool, space.basis, self._rng)
        space.basis = outcome.basis
        yield self._from_listed(scaled, outcome)

    def _listed(self, scaled: Scaled) -> Listed:
        sizes = scaled.sizes[self._problem.moments]
        return Listed(scaled.problem, self.listing, sizes, self._tails, self._clock)

    def _from_listed(self, scaled: Scaled, outcome: Outcome) -> Attempt:
        space = self._space
        if outcome.pool is not None:
            space.pool, space.iterate = space.listed[outcome.pool], None
        potentials = None
        if outcome.potentials is not None:
            potentials = space.potentials(scaled.unit * outcome.potentials)
        attempt = Attempt(scaled.unit * outcome.bound, potentials, is_late=outcome.is_late)
        if not self._problem.is_linear:
            attempt = replace(attempt, resolution=1e-9)
        if outcome.law is None:
            return attempt
        law = outcome.law
        mixture = Mixture(space.listed[law.points], law.weights)
        return self._with_law(attempt, scaled, mixture, law.x, law.z)

    def _by_search(self, scaled: Scaled) -> Iterator[Attempt]:
        """With a dense master that has a row for every moment."""
        space, sizes = self._space, scaled.sizes[self._problem.moments]
        functions: list[Function] = []
        for own in self._wanted:
            if isinstance(own, Entries):
                functions += own.as_functions(space.components)
            else:
                functions.append(own.function)
        of_functions = sizes[self._pair_count :]
        wanted = list(map(Expectation, functions, of_functions))
        check_dense_rows(space, self._pair_count + len(wanted), self.remark)
        rows = np.arange(len(sizes))
        rows[self._pair_count :] += space.fixed_rows
        tails = self._tails / sizes
        goal = None if self._goal is None else self._goal / scaled.unit
        try:
            outcome = self._search(replace(scaled.problem, rows=rows), wanted, tails, goal)
        except Unbounded:
            raise
        except SolverError:
            yield Attempt()
            return

        potentials = None
        if outcome.bounding is not None:
            duals = space.listed_duals(self._pairs, *outcome.bounding)
            potentials = space.potentials(scaled.unit * duals)
        attempt = Attempt(scaled.unit * outcome.bound, potentials, is_late=outcome.is_late)
        attempt = replace(attempt, resolution=1e-8)
        if best := outcome.best:
            attempt = self._with_law(attempt, scaled, best.mixture, best.x, best.z)
        yield attempt

    def _search(
        self, problem: ConicProblem, wanted: list[Expectation], tails: Floats, goal: float | None
    ) -> ConicOutcome:
        space, pairs, clock, rng = self._space, self._pairs, self._clock, self._rng
        family = space.family(pairs, wanted, clock)

        def from_tails(duals: Floats) -> float:
            return float(np.abs(duals[problem.rows]) @ tails)

        def master_of(own: ColumnFamily) -> ConicMaster:
            pool = self._first_pool(len(own.target))
            master = ConicMaster(own, problem, pool, len(space.anchors))
            master.iterate = space.iterate
            return master

        def search(own_clock: Clock) -> ConicOutcome:
            master = master_of(family)
            outcome = minimise(family, master, from_tails, own_clock, rng, goal)
            space.pool, space.iterate = master.points, master.iterate
            return outcome

        def relaxed_bound(best: MasterSolution) -> float:
            relaxed = space.relaxed(wanted, best.duals[-len(wanted) :], best.mixture, clock)
            easier = relaxed.family(pairs, wanted, clock)
            return minimise(easier, master_of(easier), from_tails, clock.aside(), rng).bound

        if family.is_listed or not space.can_relax(wanted):
            return search(clock)
        outcome = search(clock.share(1 - _RELAXED_SHARE))
        if outcome.best is None:
            # A model matters more than a bound, and so gets the time that is left.
            return search(clock) if outcome.is_late else outcome
        if problem.objective(outcome.best.x) - outcome.bound > 1e-7:
            with contextlib.suppress(OutOfTime, Unbounded):
                outcome.bound = max(outcome.bound, relaxed_bound(outcome.best))
        return outcome

    def _first_pool(self, rows: int) -> Ints:
        """It takes up where the last search ended. The anchors come first."""
        space = self._space
        parts = [space.anchors] if space.pool is None else [space.anchors, space.pool]
        if sum(map(len, parts)) < 2 * rows:
            parts.append(space.first_points(rows, self._rng))
        return without_repeats(np.concatenate(parts))

    def _with_law(
        self, attempt: Attempt, scaled: Scaled, mixture: Mixture, x: Floats, z: Floats
    ) -> Attempt:
        if not abs(mixture.weights.sum() - 1) < 1e-6:
            return attempt
        if not self._space.fixed_rows:
            mixture = Mixture(mixture.points, mixture.weights / mixture.weights.sum())
        return attempt.with_law(self._space.found(mixture), scaled, x, z)

    def _with_means(self, attempt: Attempt) -> Attempt:
        if attempt.found is None:
            return attempt
        means = means_under(self._space, attempt.found, self._pairs, self._wanted)
        return replace(attempt, means=means)


def check_dense_rows(space: Space, moments: int, remark: str) -> None:
    rows = moments + space.fixed_rows
    if rows > MAX_DENSE_ROWS:
        extreme = ", or method='extreme'" if space.fixed_rows else ""
        raise InputError(
            f"With so many points, the problem needs {rows:,} dense rows, and the limit is "
            f"{MAX_DENSE_ROWS:,}. There is one for each pair, "
            "expectation and entry of a table in it, and on the lattice for each value of each "
            f"marginal. Use fewer of those{extreme}. {remark}".rstrip()
        )


def _most_of(entries: Entries, space: Space) -> Floats:
    """The most that each entry can be."""
    first, second = (space.components.marginals[j].probabilities for j in entries.members)
    return np.maximum(np.minimum.outer(first, second).ravel()[entries.numbers], LEAST_SCALED_MASS)


def _tails_of(entries: Entries, space: Space) -> Floats:
    """A cut tail's mass is on the last value kept, so it moves the entries there and beyond."""
    moved = []
    for j in entries.members:
        law, kept = space.components.marginals[j], space.kept[j]
        own = law.probabilities.copy()
        own[kept] = 0
        own[[kept.start, kept.stop - 1]] = own.sum() + law.truncation_error**2 * law.variance
        moved.append(own)
    return np.asarray(np.add.outer(*moved).ravel()[entries.numbers])
