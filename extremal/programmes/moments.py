"""A programme's CVXPY variables, each of which stands for means under the joint law."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.marginals.base import Marginal
from extremal.programmes.attempt import means_under
from extremal.programmes.found import Found
from extremal.programmes.functions import Entries, Function
from extremal.programmes.judge import DUST, Moments
from extremal.programmes.space import Expectation, Space
from extremal.programmes.stated import StatedProblem
from extremal.programmes.tails import Trial, bans_a_tail
from extremal_solvers.runtime.arrays import Floats, Ints

# A weight is known to 1e-15, which is this many times the tolerance on a constraint.
_WEIGHT_ROUNDING = 1e-8


@dataclass(frozen=True)
class Needs:
    """The moments that one problem depends on, in the order that the optimiser takes them."""

    #: NaN marks the pairs that are not used.
    pairs: Floats
    wanted: list[Expectation | Entries]
    #: Their columns in the conic form, and the least value that each takes without being zero.
    columns: Ints
    least: Floats
    #: Marginals whose cut tails one of the functions bans.
    banned_tails: list[Marginal]


class MomentVariables:
    def __init__(self, space: Space) -> None:
        self._space = space
        #: Marks the variables that are this programme's.
        self.token = _Token()
        self.pairs = _distinct_pairs(len(space.components), space.groups)
        self.of_pairs = self._variable(len(self.pairs[0]), "pairs")
        self._of_functions: list[tuple[Function, Any]] = []
        self._of_tables: dict[tuple[int, int], Any] = {}
        #: A function of one component has a known mean, and so is a parameter.
        self._known: list[tuple[Function, Any]] = []
        self._least: dict[Function, float] = {}

    @property
    def all(self) -> list[Any]:
        of_functions = [variable for _, variable in self._of_functions]
        return [self.of_pairs, *of_functions, *self._of_tables.values()]

    def for_function(self, function: Function) -> Any:
        import cvxpy as cp

        trial = self._tried(function)
        if len(function.members) == 1:
            mean = self._known_mean(function)
            if trial.banned_tail is not None:
                raise bans_a_tail(trial.banned_tail)
            self._known.append((function, cp.Parameter(value=mean)))
            return self._known[-1][1]
        variable = self._variable((), f"mean{len(self._of_functions) + 1}")
        self._of_functions.append((function, variable))
        # The factor keeps the variable itself out of a quadratic objective's matrix.
        return 1.0 * variable

    def for_table(self, first: int, second: int) -> Any:
        import cvxpy as cp

        if first > second:
            return self.for_table(second, first).T
        shape = self._shape((first, second))
        if (first, second) not in self._of_tables:
            variable = self._variable(shape[0] * shape[1], f"table{first + 1}_{second + 1}")
            self._of_tables[first, second] = variable
        return cp.reshape(self._of_tables[first, second], shape, order="C")

    @contextmanager
    def for_a_while(self, function: Function) -> Iterator[Any]:
        """As `for_function`, for one of all the components that is then forgotten."""
        mean = self.for_function(function)
        try:
            yield mean
        finally:
            self._of_functions.pop()
            del self._least[function]

    def refresh(self) -> None:
        """A function may read something outside it that has changed."""
        for function, parameter in self._known:
            parameter.value = self._known_mean(function)

    def needs(self, stated: StatedProblem) -> Needs:
        components = self._space.components
        used, columns = stated.columns(self.of_pairs)
        first, second = (ends[used] for ends in self.pairs)
        if len(used):
            components.select(np.union1d(first, second).tolist()).check_variances()
        pairs = np.where(np.eye(len(components)), 1, np.nan)
        pairs[first, second] = pairs[second, first] = 0

        wanted: list[Expectation | Entries] = []
        banned_tails = []
        all_columns, least = [columns], [np.ones(len(used))]
        for function, variable in self._of_functions:
            _, columns = stated.columns(variable)
            if len(columns):
                trial = self._tried(function)
                wanted.append(Expectation(function, trial.size, trial.tails))
                all_columns.append(columns)
                least.append(np.array([trial.least]))
                if trial.banned_tail is not None:
                    banned_tails.append(trial.banned_tail)
        for members, variable in self._of_tables.items():
            used, columns = stated.columns(variable)
            if len(used):
                wanted.append(Entries(members, self._shape(members), used))
                all_columns.append(columns)
                least.append(np.ones(len(used)))
        return Needs(
            pairs, wanted, np.concatenate(all_columns), np.concatenate(least), banned_tails
        )

    def take_values(self, found: Found) -> list[Moments]:
        """Give every variable its exact value under a model."""
        size = len(self._space.components)
        wanted: list[Expectation | Entries] = [Expectation(f, 1) for f, _ in self._of_functions]
        least = [1.0, *(self._least[function] for function, _ in self._of_functions)]
        for members, variable in self._of_tables.items():
            wanted.append(Entries(members, self._shape(members), np.arange(variable.size)))
            least.append(1.0)
        pairs = np.full((size, size), np.nan)
        pairs[self.pairs] = 0
        means = means_under(self._space, found, pairs, wanted)

        moments, start = [], 0
        for variable, own_least in zip(self.all, least, strict=True):
            own = slice(start, start := start + variable.size)
            values, sizes = means.values[own], means.sizes[own]
            variable.save_value(values.reshape(variable.shape))
            clean = np.where(sizes > DUST * own_least, values, 0).reshape(variable.shape)
            sizes = sizes + _WEIGHT_ROUNDING * means.exposures[own]
            moments.append(Moments(variable, sizes.reshape(variable.shape), clean))
        return moments

    def _tried(self, function: Function) -> Trial:
        laws = [self._space.components.marginals[j] for j in function.members]
        trial = Trial(function, laws, [self._space.kept[j] for j in function.members])
        self._least[function] = trial.least
        return trial

    def _known_mean(self, function: Function) -> float:
        law = self._space.components.marginals[function.members[0]]
        values = function(law.values[:, None])
        for value in law.values[np.isinf(values)][:1]:
            raise InputError(
                f"The function bans {value}, which {law} takes, so no law would be left. Change it."
            )
        return float(law.probabilities @ values)

    def _shape(self, members: tuple[int, int]) -> tuple[int, int]:
        first, second = (self._space.components.marginals[j] for j in members)
        return len(first.values), len(second.values)

    def _variable(self, shape: Any, name: str) -> Any:
        import cvxpy as cp

        variable = cp.Variable(shape, name=name)
        variable._owner = self.token
        return variable


def _distinct_pairs(size: int, groups: Ints | None) -> tuple[Ints, Ints]:
    """Every pair; or if there are groups, one for each two of them and one within each."""
    first, second = np.triu_indices(size, 1)
    if groups is None:
        return first, second
    ends = np.sort([groups[first], groups[second]], axis=0)
    some = np.sort(np.unique(ends[0] * size + ends[1], return_index=True)[1])
    return first[some], second[some]


class _Token:
    """Compared by identity, and unlike a bare object, it can be pickled."""
