"""The groups that a user names, and the functions that make sense for them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.programmes.functions import Function
from extremal.support import checks
from extremal_solvers.runtime.arrays import Ints

# A function of all the components is tried at so many points, each with its groups shuffled.
_TRIALS = 2000


@dataclass(frozen=True, eq=False)
class Groups:
    components: Components
    #: The labels in sorted order, and the place of each component's among them.
    names: tuple[str, ...]
    numbers: Ints

    @classmethod
    def stated(cls, components: Components, groups: Any, method: str) -> "Groups":
        import pandas as pd

        if method != "lattice":
            raise InputError("groups go with every joint law. Leave out method='extreme'.")
        if isinstance(groups, str) or not np.iterable(groups):
            raise InputError(f"groups needs a label for each component, and is {groups!r}.")
        labels = pd.Series(checks.one_each(groups, components.names, "groups"), dtype=object)
        numbers, names = pd.factorize(labels, sort=True)
        for j in np.flatnonzero(numbers < 0)[:1]:
            raise InputError(f"{components.names[j]} has no label in groups. Give it one.")
        own = cls(components, tuple(map(str, names)), numbers)
        if pair := own._unlike(np.array(components.distinct[1])):
            laws = [components.marginals[j] for j in pair]
            raise InputError(
                f"{own._both(pair)}, but their marginals differ: {laws[0]} and {laws[1]}. Give "
                "them one marginal, or different labels."
            )
        return own

    def checked(self, function: Function, *, is_of_all: bool) -> Function:
        """The mean of a function of a few components is worked out over the ways to pick them."""
        if function.weights is not None and (pair := self._unlike(function.weights)):
            raise InputError(
                f"{self._both(pair)}, but their weights differ. Give them different labels."
            )
        if not is_of_all:
            return function
        rng = np.random.default_rng(0)  # So that a programme is one problem whatever its seed.
        points = self._trial_points(rng)
        shuffled = points.copy()
        for group in range(len(self.names)):
            members = np.flatnonzero(self.numbers == group)
            shuffled[:, members] = rng.permuted(points[:, members], axis=1)
        before, after = function(points), function(shuffled)
        rounding = 1e-12 * np.abs(before[np.isfinite(before)]).max(initial=0)
        if not np.allclose(before, after, rtol=0, atol=rounding):
            raise InputError(
                "The function changes when the members of a group are swapped. Name the components "
                "that it uses, as in of=('a', 'b'), or give those labels of their own."
            )
        return replace(function, is_symmetric=True)

    def _trial_points(self, rng: np.random.Generator) -> Any:
        """From points with few high values to those with many, so that any threshold is met."""
        highs = rng.random(_TRIALS) ** 2
        columns = []
        for law in self.components:
            usual = rng.choice(law.values, _TRIALS, p=law.probabilities)
            any_value = rng.choice(law.values, _TRIALS)
            columns.append(np.where(rng.random(_TRIALS) < highs, any_value, usual))
        return np.column_stack(columns)

    def _unlike(self, traits: Any) -> tuple[int, int] | None:
        """Two members of a group that differ in a trait."""
        firsts = np.unique(self.numbers, return_index=True)[1][self.numbers]
        for j in np.flatnonzero(traits != traits[firsts])[:1]:
            return int(firsts[j]), int(j)
        return None

    def _both(self, pair: tuple[int, int]) -> str:
        first, second = (self.components.names[j] for j in pair)
        return f"{first} and {second} are both in the group {self.names[self.numbers[pair[0]]]!r}"
