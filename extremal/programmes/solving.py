"""Solve a stated problem: take the optimiser's attempts, until the judge accepts one."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.programmes import judge
from extremal.programmes.attempt import Attempt
from extremal.programmes.moments import MomentVariables, Needs
from extremal.programmes.optimiser import Optimiser
from extremal.programmes.solution import GROUPED_LAWS, LAWS, Solution, in_words
from extremal.programmes.space import Space
from extremal.programmes.stated import StatedProblem
from extremal.programmes.structure.tree_law import TreeLaw
from extremal.programmes.tails import bans_a_tail
from extremal_solvers.conic.problem import ConicProblem
from extremal_solvers.conic.scaling import objective_size
from extremal_solvers.runtime.clock import Clock
from extremal_solvers.runtime.errors import Unbounded


class Solver:
    """Solves problems over one space of laws, each from where the last one ended."""

    def __init__(self, method: str, space: Space) -> None:
        self.method, self.space = method, space
        self.variables = MomentVariables(self.space)
        self._last: StatedProblem | None = None

    def __getstate__(self) -> dict[str, Any]:
        """The last conic form only saves time, and holds native objects that cannot be pickled."""
        return vars(self) | {"_last": None}

    def state(self, objective: Any, constraints: Iterable[Any]) -> StatedProblem:
        variables = self.variables
        variables.refresh()
        stated = StatedProblem(objective, constraints, variables.token, variables.all, self._last)
        self._last = stated
        return stated

    def solve(
        self, objective: Any, constraints: Iterable[Any], clock: Clock, rng: np.random.Generator
    ) -> Solution:
        stated = self.state(objective, constraints)
        return _Solving(self.method, self.space, self.variables, stated, clock).run(rng)

    def maximum_entropy(self, constraints: Iterable[Any], clock: Clock) -> Solution:
        import cvxpy as cp

        stated = self.state(cp.Maximize(0), constraints)
        solving = _SolvingForEntropy(self.method, self.space, self.variables, stated, clock)
        return solving.run(np.random.default_rng(0))  # It draws nothing.


class UnboundedError(InputError):
    """A variable of the user's own improves the objective for ever."""


@dataclass
class _Solving:
    """The best model and the best bound so far. They may come from different attempts."""

    method: str
    space: Space
    variables: MomentVariables
    stated: StatedProblem
    clock: Clock
    with_model: Attempt = field(default_factory=Attempt)
    with_bound: Attempt = field(default_factory=Attempt)
    value: float = math.nan
    slack: float = 0.0

    def run(self, rng: np.random.Generator) -> Solution:
        needs = self.variables.needs(self.stated)
        problem = self.stated.conic(needs.columns)
        optimiser = Optimiser(self.space, needs.pairs, needs.wanted, problem, self.clock, rng)
        attempt = Attempt()
        try:
            for attempt in self._attempts(optimiser, problem):
                self._consider(attempt, problem, needs)
                if self._status in ("optimal", "infeasible"):
                    break
        except Unbounded:
            self.stated.clear(self.variables.all)
            raise UnboundedError(
                "The problem is unbounded: a variable of your own can improve the objective for "
                "ever. Add a constraint that limits it."
            ) from None
        if self.with_model.found is None:
            self.stated.clear(self.variables.all)
        elif needs.banned_tails:
            self.stated.clear(self.variables.all)
            raise bans_a_tail(needs.banned_tails[0])
        elif attempt is not self.with_model:
            self._take(self.with_model)
        return self._solution(problem, optimiser.remark, is_late=attempt.is_late)

    def _attempts(self, optimiser: Optimiser, problem: ConicProblem) -> Iterator[Attempt]:
        return optimiser.attempts()

    def _value_of(self, attempt: Attempt) -> float:
        """The user's objective, once the variables have this attempt's values."""
        with np.errstate(all="ignore"):
            return float(self.stated.problem.objective.value)

    def _slack_of(self, attempt: Attempt, problem: ConicProblem, needs: Needs) -> float:
        """For a value near 0: a share of the terms that the model adds up to get it.

        If it uses none, what is left is the least term at the solver's resolution.
        """
        assert attempt.means is not None
        sizes = np.full(len(problem.c), np.nan)
        sizes[problem.moments] = attempt.means.sizes
        used = judge.TOLERANCE * objective_size(problem, sizes)
        terms = np.abs(problem.c[problem.moments]) * needs.least
        sizes[problem.moments] = needs.least
        least = terms[terms > 0].min() if terms.any() else objective_size(problem, sizes)
        return max(used, attempt.resolution * float(least))

    @property
    def _bound(self) -> float:
        return self.stated.in_users_terms(self.with_bound.bound)

    @property
    def _status(self) -> judge.Status:
        return judge.status_of(self.stated.sign, self.value, self._bound, self.slack)

    def _consider(self, attempt: Attempt, problem: ConicProblem, needs: Needs) -> None:
        # A model that meets the constraints within their tolerance outranks a ray in finer units.
        is_overruled = attempt.bound == math.inf and self.with_model.found is not None
        if attempt.bound > self.with_bound.bound and not is_overruled:
            self.with_bound = attempt
        if attempt.means is None or not np.isfinite(attempt.means.values).all():
            return
        moments = self._take(attempt)
        value = self._value_of(attempt)
        if not math.isfinite(value) or not judge.meets(self.stated.problem.constraints, moments):
            return
        if math.isfinite(self._bound):
            is_worse = abs(value - self._bound) > abs(self.value - self._bound)
        else:
            is_worse = self.stated.sign * (value - self.value) > 0
        if not is_worse:
            self.with_model, self.value = attempt, value
            self.slack = self._slack_of(attempt, problem, needs)

    def _take(self, attempt: Attempt) -> list[judge.Moments]:
        """The user's variables get the solver's values, and the moments those under the model."""
        assert attempt.found is not None
        assert attempt.x is not None
        assert attempt.z is not None
        self.stated.set_solution(attempt.x, attempt.z)
        return self.variables.take_values(attempt.found)

    def _solution(self, problem: ConicProblem, remark: str, *, is_late: bool) -> Solution:
        sign, status, value, bound = self.stated.sign, self._status, self.value, self._bound
        laws = LAWS[self.method] if self.space.groups is None else GROUPED_LAWS
        reason = in_words(status, laws, sign, value, bound, remark, is_late=is_late)
        if status == "infeasible" and _has_a_false_constant(problem):
            reason = (
                "A constraint fails under every law, as when it contradicts the correlations' "
                "diagonal of ones."
            )
        if sign * (value - bound) < 0:
            bound = value
        found = self.with_model.found
        everyone = range(len(self.space.components))
        return Solution(
            status,
            value,
            bound,
            reason,
            tuple(self.clock.history),
            self.clock.elapsed,
            self._potentials(),
            None if found is None else found.model,
            None if found is None else partial(found.law, list(everyone)),
        )

    def _potentials(self) -> tuple[np.ndarray, ...] | None:
        """With no constraint, they share out what the objective adds to its linear part."""
        own = self.with_bound.potentials
        if own is None or not math.isfinite(self._bound):
            return None
        potentials = [self.stated.sign * each for each in own]
        rest = self.stated.in_users_terms(0)
        if not self.stated.problem.constraints:
            laws = self.space.components.marginals
            means = [law.probabilities @ each for law, each in zip(laws, potentials, strict=True)]
            rest = self._bound - math.fsum(means)
        return tuple(each + rest / len(potentials) for each in potentials)


class _SolvingForEntropy(_Solving):
    def _attempts(self, optimiser: Optimiser, problem: ConicProblem) -> Iterator[Attempt]:
        if not problem.is_linear:
            raise InputError(
                "maximum_entropy takes linear constraints only, and one of these is curved, as a "
                "norm or a square is. Bound each term instead, as with cp.abs(…) <= 0.1."
            )
        return optimiser.of_greatest_entropy()

    def _value_of(self, attempt: Attempt) -> float:
        assert isinstance(attempt.found, TreeLaw)
        return attempt.found.model._entropy()

    def _slack_of(self, attempt: Attempt, problem: ConicProblem, needs: Needs) -> float:
        return judge.TOLERANCE


def _has_a_false_constant(problem: ConicProblem) -> bool:
    equations = problem.cones[0].rows if problem.cones[0].kind == "zero" else 0
    is_constant = np.diff(problem.A.indptr)[:equations] == 0
    return bool(problem.b[:equations][is_constant].any())
