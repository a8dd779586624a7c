"""The least, over the user's variables θ, of the greatest mean loss over laws.

With the law's constraints as b − A · (moments, others) in a cone, the greatest mean is the least

    b · z + Σ masses · u,   over potentials u, and z in the dual cone with (Aᵀz)[others] = 0,
    such that  loss(θ, point) − (Aᵀz)[moments] · moments(point) ≤ Σ u[value]  at every point.

That is convex in θ, u and z together. It is solved on a few points, and those that break their
constraint are added. The points' duals are a least favourable law. The verdict then comes from the
worst law for θ, and from the best θ for that law, each of which is solved and judged anew.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from extremal.errors import InputError
from extremal.marginals.components import as_components
from extremal.marginals.laws import Finite
from extremal.programmes import judge
from extremal.programmes.functions import Function
from extremal.programmes.lattice import LatticeSpace
from extremal.programmes.solution import Solution
from extremal.programmes.solving import Solver, UnboundedError
from extremal.programmes.stated import as_constraints, in_dual_cones
from extremal_solvers.conic.listing import Listing
from extremal_solvers.conic.problem import ConicProblem
from extremal_solvers.masters.columns import Mixture
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.clock import Clock

# The rest of the time is kept for the verdict.
_SEARCH_SHARE = 0.7
# A point that breaks its constraint by less than this share of the losses is left out.
_LEAST_BREACH = 1e-9
# For each row of the dual: the points added in a round, and those kept when the pool is cut.
_ADDED_PER_ROW, _KEPT_PER_ROW = 2, 4


class _Round(NamedTuple):
    """The optimum on some points."""

    choice: list[Any]
    law: Mixture
    value: float
    #: Fewer points can only lower the value, so this holds for all of them.
    bound: float
    #: By how much each point of the lattice breaks its constraint.
    breaches: Floats
    #: The mean absolute loss under the law, beside which a breach is large or small.
    size: float


class Minimax:
    def __init__(
        self,
        solver: Solver,
        loss: Callable[[Any], Any],
        constraints: Iterable[Any],
        rng: np.random.Generator,
    ) -> None:
        if solver.method != "lattice" or not solver.space.may_list([]):
            raise InputError(
                "minimax tries every point, and so needs method='lattice', no groups and at most "
                "two million points. Give the marginals fewer values, as with `ex.discretise`."
            )
        assert isinstance(solver.space, LatticeSpace)
        self._solver, self._space, self._loss, self._rng = solver, solver.space, loss, rng
        self._on_law, self._on_choice = _sorted(as_constraints(constraints), solver.variables.all)
        # A problem in the user's variables alone is a programme over a law with one point.
        self._certain = Solver("lattice", LatticeSpace(as_components([Finite([0], [1])] * 2)))

        starts = [own.start for own in self._space.kept]
        self._points = self._vectors(self._space.listed + starts)
        self._losses = self._losses_at(self._points)
        parts = self._losses, *self._on_choice
        self._choice = list({id(v): v for part in parts for v in part.variables()}.values())

    def run(self, clock: Clock) -> Solution:
        import cvxpy as cp

        any_law = self._solver.solve(cp.Minimize(0), self._on_law, clock.aside(), self._rng)
        if math.isnan(any_law.value):
            return replace(any_law, seconds=clock.elapsed)
        any_choice = self._certain.solve(cp.Minimize(0), self._on_choice, clock.aside(), self._rng)
        if any_choice.status == "infeasible":
            reason = "No values of your variables meet their constraints."
            return replace(any_choice, reason=reason, seconds=clock.elapsed)

        rounds = self._rounds(clock.share(_SEARCH_SHARE))
        last, best, least_worst = None, None, math.inf
        for last in rounds:
            worst = last.value + max(last.breaches.max(), 0)
            if worst < least_worst:
                best, least_worst = last, worst
            clock.record("minimax", least_worst - last.value, len(last.law.points))
        if last is None or best is None:
            reason = "The search ended with no values for your variables."
            history, seconds = tuple(clock.history), clock.elapsed
            return Solution("undecided", math.nan, -math.inf, reason, history, seconds)
        return self._verdict(best.choice, last, clock)

    def _rounds(self, clock: Clock) -> Iterator[_Round]:
        import cvxpy as cp

        space = self._space
        stated = self._solver.state(cp.Minimize(0), self._on_law)
        needs = self._solver.variables.needs(stated)
        laws = stated.conic(needs.columns)
        listing = space.listing(needs.pairs, needs.wanted, Clock())
        rows = len(listing.masses) + len(laws.moments) + sum(v.size for v in self._choice)
        assert space.pool is not None  # It holds a law that meets the constraints.
        starters = np.concatenate([space.pool, space.first_points(rows, self._rng)])
        allowed = np.flatnonzero(~listing.is_banned)
        pool = np.intersect1d(space.domain.positions(starters), allowed)
        value_at_last_cut = -math.inf
        while clock.remaining > 0:
            try:
                found = self._on_pool(laws, listing, pool, clock.aside())
            except UnboundedError:
                if len(pool) == len(allowed):
                    raise
                others = self._rng.permutation(np.setdiff1d(allowed, pool))
                pool = np.union1d(pool, others[: len(pool)])
                continue
            if found is None:
                return
            yield found

            breaches, size = found.breaches, found.size
            breaking = np.setdiff1d(np.flatnonzero(breaches > _LEAST_BREACH * size), pool)
            if not len(breaking):
                return
            # Dropping points while the value stands still could cycle.
            has_risen = found.value > value_at_last_cut + _LEAST_BREACH * size
            if has_risen and len(pool) > 2 * _KEPT_PER_ROW * rows:
                value_at_last_cut = found.value
                tightest = pool[np.argsort(-breaches[pool])[: _KEPT_PER_ROW * rows]]
                pool = np.union1d(tightest, pool[found.law.weights > _LEAST_BREACH])
            worst_by_value = listing.cheapest_among(breaking, -breaches[breaking])
            # The very worst are much alike, so others are drawn from all that break it.
            drawn = self._rng.permutation(breaking)[: _ADDED_PER_ROW * rows]
            pool = np.unique(np.concatenate([pool, worst_by_value, drawn]))

    def _on_pool(
        self, laws: ConicProblem, listing: Listing, pool: Ints, clock: Clock
    ) -> _Round | None:
        import cvxpy as cp

        potentials, z = cp.Variable(len(listing.masses)), cp.Variable(len(laws.b))
        others = np.setdiff1d(np.arange(len(laws.c)), laws.moments)
        dual = [*in_dual_cones(z, laws.cones), laws.A[:, others].T @ z == 0]
        cover = listing.incidence(pool) @ potentials
        if len(laws.moments):
            prices = cp.Variable(len(laws.moments))
            dual.append(prices == laws.A[:, laws.moments].T @ z)
            cover += listing.moments(pool) @ prices
        covered = self._losses_at(self._points[pool]) <= cover
        objective = cp.Minimize(laws.b @ z + listing.masses @ potentials)
        constraints = [*self._on_choice, *dual, covered]
        solution = self._certain.solve(objective, constraints, clock, self._rng)
        if math.isnan(solution.value):
            return None

        costs = listing.costs(laws.A[:, laws.moments].T @ z.value)
        losses = self._losses.value
        breaches = listing.reduced(costs + losses, potentials.value)
        breaches[listing.is_banned] = -np.inf
        law = Mixture(self._space.listed[pool], np.maximum(covered.dual_value, 0))
        choice = [variable.value for variable in self._choice]
        size = float(np.abs(losses[pool]) @ law.weights)
        return _Round(choice, law, solution.value, solution.bound, breaches, size)

    def _verdict(self, choice: list[Any], last: _Round, clock: Clock) -> Solution:
        import cvxpy as cp

        try:
            bound = self._least_under(last.law, clock.share(0.5).aside())
        except UnboundedError:
            # An unlimited hedge can gain for ever from a law that is fair but for rounding.
            bound = last.bound
        for variable, value in zip(self._choice, choice, strict=True):
            variable.save_value(value)
        self._space.pool = last.law.points
        members = tuple(range(len(self._space.components)))
        at_choice = Function(lambda points: self._losses_at(points).value, members)
        with self._solver.variables.for_a_while(at_choice) as mean:
            worst = self._solver.solve(cp.Maximize(mean), self._on_law, clock.aside(), self._rng)

        slack = 0.0
        if not math.isnan(worst.value):
            slack = judge.TOLERANCE * float(np.abs(at_choice(worst.points)) @ worst.weights)
        status = judge.status_of(1, worst.value, bound, slack)
        if status == "optimal" and worst.status != "optimal":
            status = "feasible"
        reason = _in_words(status, worst, bound)
        bound = min(bound, worst.value) if status == "optimal" else bound
        history, seconds = tuple(clock.history), clock.elapsed
        return replace(
            worst, status=status, bound=bound, reason=reason, history=history, seconds=seconds
        )

    def _least_under(self, law: Mixture, clock: Clock) -> float:
        """No choice has a lower worst mean than the best one has under any one allowed law."""
        import cvxpy as cp

        used = law.weights > 0
        found = self._space.found(Mixture(law.points[used], law.weights[used]))
        if not judge.meets(self._on_law, self._solver.variables.take_values(found)):
            return -math.inf
        mean = found.mixture.weights @ self._losses_at(self._vectors(found.mixture.points))
        return self._certain.solve(cp.Minimize(mean), self._on_choice, clock, self._rng).bound

    def _vectors(self, positions: Ints) -> Floats:
        laws = zip(self._space.components.marginals, positions.T, strict=True)
        return np.column_stack([law.values[own] for law, own in laws]).astype(float)

    def _losses_at(self, points: Floats) -> Any:
        import cvxpy as cp

        try:
            losses = self._loss(points.copy())
        except (RuntimeError, TypeError, ValueError) as error:
            raise InputError(
                f"The loss failed on an array of the shape {points.shape}: {str(error).strip()} "
                "Wherever it uses your variables, write it with CVXPY: cp.pos or cp.maximum for "
                "np.maximum, and cp.abs for np.abs."
            ) from error
        if not isinstance(losses, cp.Expression) or losses.shape != (len(points),):
            raise InputError(
                f"The loss was given {len(points)} points, and gave a {type(losses).__name__} of "
                f"the shape {np.shape(losses)}. It must give a CVXPY vector with an entry for each "
                "point, as `lambda x: cp.pos(x @ weights - t)` does."
            )
        if not losses.is_convex() or _uses(losses, self._solver.variables.all):
            raise InputError(
                "The loss must be convex in your own variables by CVXPY's rules, and use no "
                "correlation, expectation or table."
            )
        for parameter in losses.parameters():
            if parameter.value is None:
                raise InputError(
                    f"The loss has the parameter {parameter.name()}, with no value. Set it."
                )
        return losses


def _uses(part: Any, variables: list[Any]) -> bool:
    return any(own is variable for own in part.variables() for variable in variables)


def _sorted(constraints: list[Any], moments: list[Any]) -> tuple[list[Any], list[Any]]:
    """Those on the law, and those on the user's variables."""
    on_law, on_choice = [], []
    for number, constraint in enumerate(constraints):
        if not _uses(constraint, moments):
            on_choice.append(constraint)
        elif all(_uses(variable, moments) for variable in constraint.variables()):
            on_law.append(constraint)
        else:
            raise InputError(
                f"constraints[{number}] is on the law and on a variable of yours at once. In a "
                "minimax, the laws that are allowed may not depend on your choice. Split it."
            )
    return on_law, on_choice


def _in_words(status: judge.Status, worst: Solution, bound: float) -> str:
    if status == "undecided":
        return worst.reason
    mean = f"{worst.value + 0.0:,.7g}"
    if status == "optimal":
        return f"The worst mean loss is {mean}, and no other choice has a lower one."
    at_most = "" if worst.status == "optimal" else f" or more, and at most {worst.bound:,.7g}"
    others = f"None is below {bound:,.7g}" if math.isfinite(bound) else "No bound was proved"
    return f"This choice has a worst mean loss of {mean}{at_most}. {others}."
