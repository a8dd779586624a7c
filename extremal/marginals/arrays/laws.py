"""The marginals of a structured problem: a few arrays, and each different law once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy

from extremal.errors import InputError
from extremal.marginals import scipy_laws
from extremal.marginals.arrays.listed import ListedLaws
from extremal.marginals.arrays.panjer import SHAPES, PanjerLaws
from extremal.marginals.base import Marginal
from extremal.marginals.components import Components, Marginals, as_components
from extremal.marginals.continuous import Continuous
from extremal.marginals.curve import QuantileCurve
from extremal.marginals.vectors import is_vector_law, one_law, vector_parameters
from extremal.support import checks
from extremal_solvers.runtime.arrays import Floats, Ints, distinct_rows

T = TypeVar("T")

# A law outside Panjer's class takes some milliseconds to tabulate, so these take about a minute.
_MOST_TABULATED = 10_000
# A table of a million entries is the most that a `Marginal` may have, too.
_LARGEST_DEVIATION = 2e4


@dataclass(frozen=True, eq=False)
class LawArray:
    """Component j has the law `distinct[which[j]]`, times `scale[j]`, plus `loc[j]`.

    Only continuous laws are shifted and scaled, which changes no correlation.
    """

    distinct: PanjerLaws | ListedLaws
    which: Ints
    kind: str = "pearson"
    #: None for X1, X2 and so on.
    names: tuple[str, ...] | None = None
    loc: Floats | None = None
    scale: Floats | None = None

    def __len__(self) -> int:
        return len(self.which)

    def name(self, j: int) -> str:
        return f"X{j + 1}" if self.names is None else self.names[j]

    def position(self, name: str) -> int | None:
        if self.names is not None:
            return self.names.index(name) if name in self.names else None
        j = int(name[1:]) - 1 if name[1:].isdecimal() else -1
        return j if 0 <= j < len(self) and self.name(j) == name else None

    def marginal(self, j: int) -> Marginal:
        law = self._standard_marginal(int(self.which[j]))
        if self.loc is None or self.scale is None or not isinstance(law, Continuous):
            return law
        loc, scale = self.loc[j], self.scale[j]
        curve = QuantileCurve(law.curve.edges, loc + scale * law.curve.values)
        label = f"{loc:g} + {scale:g} * {law}"
        return Continuous.restored(label, loc + scale * law.mean, scale**2 * law.variance, curve)

    def components(self, members: Sequence[int] | Ints) -> Components:
        """Some of the marginals, as objects."""
        positions = [int(j) for j in members]
        return Components(list(map(self.marginal, positions)), map(self.name, positions), self.kind)

    def standard_components(self, members: Sequence[int] | Ints) -> Components:
        """The same with no shift or scale, which is all that a correlation needs."""
        laws = [self._standard_marginal(int(self.which[j])) for j in members]
        return Components(laws, [self.name(int(j)) for j in members], self.kind)

    def standard_part(self, members: Ints) -> "LawArray":
        """Some of the marginals, with no shift, scale or names."""
        used, which = np.unique(self.which[members], return_inverse=True)
        return LawArray(self.distinct.select(used), which, self.kind)

    def placed(self, standard: Floats) -> Floats:
        """Draws of all components, shifted and scaled."""
        if self.loc is None or self.scale is None:
            return standard
        return self.loc + self.scale * standard

    def state(self) -> dict[str, Any]:
        placing = {"loc": self.loc, "scale": self.scale}
        return self.distinct.state() | {"which": self.which, "names": self.names} | placing

    @classmethod
    def restore(cls, state: dict[str, Any], kind: str) -> "LawArray":
        distinct: PanjerLaws | ListedLaws
        if "marginals" in state:
            distinct = ListedLaws(state["marginals"])
        else:
            family = checks.choice(state["distribution"], SHAPES, "distribution")
            law = getattr(scipy.stats, family)(*np.transpose(state["shapes"]))
            distinct = _panjer_laws(family, np.column_stack(list(vector_parameters(law).values())))
        which = checked_indices(state["which"], len(distinct), "The components' laws")
        names = state["names"] and tuple(map(str, state["names"]))
        return cls(distinct, which, kind, names, state["loc"], state["scale"])

    @cached_property
    def _made(self) -> dict[int, Marginal]:
        return {}

    def _standard_marginal(self, law: int) -> Marginal:
        if law not in self._made:
            self._made[law] = self.distinct.marginal(law)
        return self._made[law]


class OnDemand(Sequence[T]):
    """A sequence whose items are made when they are read."""

    def __init__(self, item: Callable[[int], T], length: int) -> None:
        self._item, self._length = item, length

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        positions = range(self._length)[index]
        if isinstance(positions, range):
            return tuple(map(self._item, positions))
        return self._item(positions)


def checked_indices(values: Any, count: int, what: str) -> Ints:
    indices = checks.integer_array(values, what)
    if indices.size and not 0 <= indices.min() <= indices.max() < count:
        raise InputError(f"{what} must be positions from 0 to {count - 1}.")
    return indices


def as_law_array(marginals: Marginals, kind: str = "pearson") -> LawArray:
    if is_vector_law(marginals):
        return _of_vector_law(marginals, kind)
    components = as_components(marginals).of_kind(kind)
    components.check_variances()
    contents = {law: _contents(law) for law in set(components)}
    keys = [contents[law] for law in components]
    by_key = dict(zip(keys, components, strict=True))
    position = {key: index for index, key in enumerate(by_key)}
    which = np.array([position[key] for key in keys])
    names = components.names if components.named else None
    return LawArray(ListedLaws(list(by_key.values())), which, kind, names)


def _contents(law: Marginal) -> tuple[str, bytes, bytes]:
    """Equal for equal laws."""
    if isinstance(law, Continuous):
        return repr(law), law.curve.edges.tobytes(), law.curve.values.tobytes()
    return repr(law), law.values.tobytes(), law.probabilities.tobytes()


def _of_vector_law(law: Any, kind: str) -> LawArray:
    given, family = vector_parameters(law), law.dist.name
    size = len(next(iter(given.values())))
    is_panjer = family in SHAPES and type(law.dist) is type(getattr(scipy.stats, family))
    if is_panjer and not np.any(given.get("loc", 0)):
        shapes = np.column_stack([given[name] for name in SHAPES[family]])
        first, which = distinct_rows(shapes.view(np.int64))
        return LawArray(_panjer_laws(family, shapes, first), which, kind)

    placing = {}
    if not scipy_laws.is_discrete(law):
        placing["loc"] = np.array(given.pop("loc", np.zeros(size)))
        placing["scale"] = np.array(given.pop("scale", np.ones(size)))
    shapes = np.column_stack([np.zeros(size), *given.values()])
    first, which = distinct_rows(shapes.view(np.int64))
    if len(first) > _MOST_TABULATED:
        raise InputError(
            f"These {family} laws have {len(first):,} different shapes, and at most "
            f"{_MOST_TABULATED:,} can be tabulated. Round the parameters. There is no limit for "
            f"{', '.join(SHAPES)}, nor on the loc and the scale of a continuous law."
        )
    singles = [one_law(law, {key: v[j] for key, v in given.items()}) for j in first]
    components = Components(singles, [f"X{j + 1}" for j in first], kind)
    components.check_variances()
    laws = LawArray(ListedLaws(components.marginals), which, kind)
    return replace(laws, loc=placing.get("loc"), scale=placing.get("scale"))


def _panjer_laws(family: str, shapes: Floats, chosen: Ints | slice = slice(None)) -> PanjerLaws:
    with np.errstate(all="ignore"):
        variances = PanjerLaws(family, shapes).variances
    for j in np.flatnonzero(~((variances > 0) & (variances < _LARGEST_DEVIATION**2))):
        label = f"{family}({', '.join(f'{shape:g}' for shape in shapes[j])})"
        fault = "is too wide to tabulate" if variances[j] > 0 else "is constant"
        raise InputError(
            f"Marginal X{j + 1}: {label} {fault}, so it can be given no correlation. Leave it out."
        )
    return PanjerLaws(family, shapes[chosen])
