"""The named marginals of one problem."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from extremal.errors import InputError
from extremal.marginals.base import Marginal, MarginalTable, table_of
from extremal.marginals.scipy_laws import as_marginal
from extremal.support import checks
from extremal_solvers.arrays import Floats

#: A list of laws, or a mapping from names to laws.
Marginals: TypeAlias = Iterable[Any] | Mapping[Any, Any]


class Components:
    """Checked marginals with their names, X1, X2, … unless the user gave some."""

    def __init__(self, laws: Sequence[Any], names: Iterable[object] | None = None) -> None:
        if not laws:
            raise InputError("There are no marginals. Give at least one.")
        self.named = names is not None
        numbered = (f"X{j + 1}" for j in range(len(laws)))
        self.names = tuple(map(str, numbered if names is None else names))
        name, times = Counter(self.names).most_common(1)[0]
        if times > 1:
            raise InputError(f"{times} components are named {name!r}. Give each its own name.")
        converted: dict[int, Marginal] = {}
        for name, law in zip(self.names, laws, strict=True):
            try:
                if id(law) not in converted:
                    converted[id(law)] = as_marginal(law)
            except InputError as error:
                raise InputError(f"Marginal {name}: {error}") from None
        self.marginals = tuple(converted[id(law)] for law in laws)

    def __len__(self) -> int:
        return len(self.marginals)

    def __iter__(self) -> Iterator[Marginal]:
        return iter(self.marginals)

    def select(self, members: Sequence[int]) -> "Components":
        return Components([self.marginals[j] for j in members], [self.names[j] for j in members])

    def pair(self, i: int, j: int) -> str:
        return f"({self.names[i]}, {self.names[j]})"

    @cached_property
    def means(self) -> Floats:
        return np.array([law.mean for law in self.marginals])

    @cached_property
    def tables(self) -> list[MarginalTable]:
        """One for each component. Components that share a law share its table."""
        shared = {id(law): table_of(law) for law in self.marginals}
        return [shared[id(law)] for law in self.marginals]

    @cached_property
    def distinct(self) -> tuple[list[MarginalTable], list[int]]:
        """Each different table, and which of them each component has."""
        keys = [(table.values.tobytes(), table.probabilities.tobytes()) for table in self.tables]
        tables = dict(zip(keys, self.tables, strict=True))
        position = {key: index for index, key in enumerate(tables)}
        return list(tables.values()), [position[key] for key in keys]

    @cached_property
    def truncation_errors(self) -> Floats:
        """How far truncation can have moved each correlation, J × J."""
        errors = np.array([marginal.truncation_error for marginal in self.marginals])
        pairs: Floats = np.add.outer(errors, errors)
        np.fill_diagonal(pairs, 0)
        return pairs


def as_components(marginals: Marginals) -> Components:
    if isinstance(marginals, Components):
        return marginals
    if labelled := checks.by_label(marginals):
        return Components(list(labelled.values()), labelled)
    if isinstance(marginals, str) or not isinstance(marginals, Iterable):
        raise InputError(
            f"marginals must be a list of laws, or a dict of them by name, not {marginals!r}."
        )
    return Components(list(marginals))
