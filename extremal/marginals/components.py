"""The named marginals of one problem."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from extremal.errors import InputError
from extremal.marginals.base import Marginal, MarginalTable
from extremal.marginals.continuous import Continuous
from extremal.marginals.laws import Finite
from extremal.marginals.tables import KINDS, as_marginal, is_integer, table_of
from extremal.marginals.truncation import check_variance
from extremal.marginals.vectors import is_vector_law, listed_laws
from extremal.support import checks
from extremal.tables.labels import LabelledMatrix
from extremal_solvers.runtime.arrays import Floats, Ints

#: A list of laws, a mapping from names to laws, or a scipy.stats law with vector parameters.
Marginals: TypeAlias = Iterable[Any] | Mapping[Any, Any]


class Components:
    """Checked marginals with their names, X1, X2, … unless the user gave some.

    `kind` is the kind of correlation that their tables, bounds and errors are for.
    """

    def __init__(
        self, laws: Sequence[Any], names: Iterable[object] | None = None, kind: str = "pearson"
    ) -> None:
        if not laws:
            raise InputError("There are no marginals. Give at least one.")
        self.kind, self._other_kinds = checks.choice(kind, KINDS, "kind"), dict[str, Components]()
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
        return Components(
            [self.marginals[j] for j in members], [self.names[j] for j in members], self.kind
        )

    def of_kind(self, kind: str) -> "Components":
        if checks.choice(kind, KINDS, "kind") == self.kind:
            return self
        if kind not in self._other_kinds:
            self._other_kinds[kind] = Components(
                self.marginals, self.names if self.named else None, kind
            )
        return self._other_kinds[kind]

    def renamed(self, names: Iterable[object]) -> "Components":
        return Components(self.marginals, names, self.kind)

    def aligned(self, matrix: Any, what: str) -> tuple["Components", Any]:
        """Put a labelled matrix in our order or, if we have no names, take its labels."""
        given = LabelledMatrix.of(matrix, what)
        lends = not self.named and given.names is not None and len(given.names) == len(self)
        components = self.renamed(given.names or ()) if lends else self
        return components, given.in_order(components.names, what)

    @cached_property
    def are_integers(self) -> bool:
        return all(map(is_integer, self.marginals))

    def check_variances(self) -> None:
        """Before a correlation is used."""
        for name, law in zip(self.names, self.marginals, strict=True):
            if isinstance(law, Finite) and len(law.values) == 1:
                check_variance(f"Marginal {name}: {law}", 0)
            if self.kind == "pearson" and law.truncation_error == math.inf:
                fault = (
                    "has infinite variance"
                    if law.variance == math.inf
                    else "has too heavy a tail to tabulate"
                )
                remedy = (
                    ""
                    if law.variance == math.inf
                    else ", or wrap it in Discrete with a looser tolerance"
                )
                raise InputError(
                    f"Marginal {name}: {law} {fault}, so its Pearson correlations are unknown. Use "
                    f"kind='spearman', which needs no variance{remedy}."
                )

    def check_discrete(self, job: str, remedy: str = "") -> None:
        for name, law in zip(self.names, self.marginals, strict=True):
            if isinstance(law, Continuous):
                raise InputError(
                    f"{job} needs discrete marginals, and {name} is {law}, which is continuous."
                    f"{remedy}"
                )

    def check_integers(self, job: str) -> None:
        for name, law in zip(self.names, self.marginals, strict=True):
            if not is_integer(law):
                raise InputError(
                    f"{job} needs counts, and {name} is {law}, which is not on the whole numbers. "
                    "Leave it out, or use the model's `sample`."
                )
        self.of_kind("pearson").check_variances()

    def pair(self, i: int, j: int) -> str:
        return f"({self.names[i]}, {self.names[j]})"

    @cached_property
    def means(self) -> Floats:
        return np.array([law.mean for law in self.marginals])

    @cached_property
    def tables(self) -> list[MarginalTable]:
        """One for each component. Components that share a law share its table."""
        shared = {
            id(law): table_of(law, self.kind) for law in {id(law): law for law in self}.values()
        }
        return [shared[id(law)] for law in self.marginals]

    @cached_property
    def distinct(self) -> tuple[list[MarginalTable], list[int]]:
        """Each different table, and which of them each component has."""
        contents = {
            id(t): (t.values.tobytes(), t.probabilities.tobytes()) for t in set(self.tables)
        }
        keys = [contents[id(table)] for table in self.tables]
        tables = dict(zip(keys, self.tables, strict=True))
        position = {key: index for index, key in enumerate(tables)}
        return list(tables.values()), [position[key] for key in keys]

    @property
    def truncation_errors(self) -> Floats:
        """How far truncation can have moved each correlation. It is J × J, and so is not kept."""
        errors = np.array([table.truncation_error for table in self.tables])
        pairs: Floats = np.add.outer(errors, errors)
        np.fill_diagonal(pairs, 0)
        return pairs


def as_components(marginals: Marginals) -> Components:
    if isinstance(marginals, Components):
        return marginals
    if is_vector_law(marginals):
        return Components(listed_laws(marginals))
    if labelled := checks.by_label(marginals):
        return Components(list(labelled.values()), labelled)
    if isinstance(marginals, str) or not isinstance(marginals, Iterable):
        raise InputError(
            f"marginals must be a list of laws, or a dict of them by name, not {marginals!r}."
        )
    return Components(list(marginals))


def chosen_positions(of: Any, size: int, position_of: Callable[[str], int | None]) -> Ints:
    """The positions of some components, each given by its position or its name."""
    if isinstance(of, str) or not np.iterable(of) or not (entries := list(of)):
        raise InputError(f"of must list some components, by position or name, and is {of!r}.")
    positions = []
    for entry in entries:
        if isinstance(entry, bool | np.bool_):
            raise InputError("of takes positions, not a mask. Pass np.flatnonzero(mask).")
        j = position_of(entry) if isinstance(entry, str) else checks.count(entry, "A position")
        if j is None:
            raise InputError(f"No component is named {entry!r}.")
        if j >= size:
            raise InputError(f"There is no component {j}: there are {size:,}, counted from 0.")
        positions.append(j)
    return np.array(positions)
