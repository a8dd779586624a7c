"""The groups that a user names, and the functions that make sense for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.programmes.functions import Function
from extremal.support import checks
from extremal_solvers.runtime.arrays import Ints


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

    def check_weights(self, function: Function) -> None:
        if function.weights is not None and (pair := self._unlike(function.weights)):
            raise InputError(
                f"{self._both(pair)}, but their weights differ. Give them different labels."
            )

    def _unlike(self, traits: Any) -> tuple[int, int] | None:
        """Two members of a group that differ in a trait."""
        firsts = np.unique(self.numbers, return_index=True)[1][self.numbers]
        for j in np.flatnonzero(traits != traits[firsts])[:1]:
            return int(firsts[j]), int(j)
        return None

    def _both(self, pair: tuple[int, int]) -> str:
        first, second = (self.components.names[j] for j in pair)
        return f"{first} and {second} are both in the group {self.names[self.numbers[pair[0]]]!r}"
