"""What a programme takes the means of: a user's functions, and the entries of joint tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.marginals.base import Marginal
from extremal.marginals.components import Components
from extremal.support import checks
from extremal.support.display import some_names
from extremal_solvers.runtime.arrays import EPSILON, Floats, Ints, Values

# A search over more totals than this would be too slow to bound anything.
_MOST_TOTALS = 50_000
# Six decimals. With more, every float would be near enough to some fraction.
_MOST_DENOMINATOR = 10**6
# Below this, a sum of floats is still much nearer to its own whole number than to the next.
_EXACT_SUMS = 2**44


@dataclass(frozen=True, eq=False)
class Function:
    """f of the components `members`: of their total if it has `weights`, or else of them."""

    f: Callable[[Any], Any]
    members: tuple[int, ...]
    weights: Values | None = None
    #: Whether f takes n × members, and not n numbers.
    takes_rows: bool = True
    #: Whether f takes the signs of n structures, in place of any counts.
    takes_signs: bool = False
    #: Whether it gives the sizes of f's values instead.
    is_absolute: bool = False
    #: A whole number that makes every term of the total whole, or 0 if there is none.
    denominator: int = 0

    @classmethod
    def of_total(cls, components: Components, f: Any, weights: Values) -> "Function":
        terms = [w * law.values.astype(float) for w, law in zip(weights, components, strict=True)]
        denominator = common_denominator(np.concatenate(terms))
        if denominator * sum(np.abs(own).max() for own in terms) > _EXACT_SUMS:
            denominator = 0
        return cls(f, tuple(range(len(terms))), weights, takes_rows=False, denominator=denominator)

    @classmethod
    def stated(cls, components: Components, f: Any, of: Any, weights: Any) -> "Function":
        if not callable(f):
            raise InputError(f"expectation takes a function of the counts, not {f!r}.")
        everyone = tuple(range(len(components)))
        if isinstance(of, str) and of == "total":
            each = checks.one_each(1 if weights is None else weights, components.names, "weights")
            factors = np.array([checks.finite(weight, "A weight") for weight in each])
            is_whole = not (factors % 1).any() and np.abs(factors).max() < 2**31
            return cls.of_total(components, f, factors.astype(int) if is_whole else factors)
        if weights is not None:
            raise InputError("weights are those of a total. Give of='total' with them.")
        if of is None:
            return cls(f, everyone)
        if not isinstance(of, tuple | list):
            return cls(f, (_position(components, of),), takes_rows=False)
        return cls(f, positions(components, of))

    def __call__(self, counts: Values) -> Floats:
        """`counts` has a row for each point, and a column for each member."""
        return self.of(self.argument(counts))

    def totals(self, laws: Sequence[Marginal], kept: Sequence[slice]) -> Ints | None:
        """Every whole number that the total can be between its ends, if there are few enough."""
        if self.weights is None or self.weights.dtype.kind != "i":
            return None
        if any(law.values.dtype.kind != "i" for law in laws):
            return None
        ends = np.array([law.values[own][[0, -1]] for law, own in zip(laws, kept, strict=True)])
        least, greatest = np.sort(ends * self.weights[:, None], axis=1).sum(axis=0)
        return np.arange(least, greatest + 1) if greatest - least < _MOST_TOTALS else None

    def argument(self, counts: Values) -> Values:
        if self.weights is not None:
            totals = counts.astype(float) @ self.weights
            return self.exact(totals)
        return counts if self.takes_rows else counts[:, 0]

    def exact(self, totals: Floats) -> Values:
        """Without the rounding of their sums, so that 0.1 + 0.2 is 0.3 in whatever order."""
        if not self.denominator:
            return totals
        wholes = np.rint(totals * self.denominator)
        return wholes.astype(int) if self.denominator == 1 else wholes / self.denominator

    def of(self, argument: Values) -> Floats:
        try:
            values = self.unchecked(argument)
        except (TypeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"The function failed on an array of the shape {argument.shape}: "
                f"{str(error).rstrip('.')}. It gets many points at once, as one argument. So write "
                "np.maximum and np.where for max and if; and if it gets rows, x[:, 0] for the "
                "first count of each."
            ) from error
        for k in np.flatnonzero(np.isnan(values))[:1]:
            raise InputError(
                f"The function gives nan at {argument[k].tolist()}, which the marginals allow. It "
                "must give a number at every such point, or np.inf for one that may never occur."
            )
        return np.abs(values) if self.is_absolute else values

    def unchecked(self, argument: Values) -> Floats:
        # It gets a copy, so that a function that works in place cannot change our tables.
        with np.errstate(all="ignore"):
            try:
                given = self.f(argument.astype(float))  # Products of integers overflow unseen.
            except (IndexError, TypeError):
                if argument.dtype.kind != "i":
                    raise
                given = self.f(argument.copy())  # It uses the counts as indices.
        try:
            values = np.asarray(given)
            if values.dtype.kind not in "biuf":
                raise TypeError
        except (TypeError, ValueError):
            raise InputError(
                f"The function must give real numbers, and gave a {type(given).__name__} that "
                "holds something else. Write it with NumPy, and not with CVXPY."
            ) from None
        if values.shape != (len(argument),):
            raise InputError(
                f"The function was given an array of the shape {argument.shape}, with "
                f"{len(argument)} points, and gave the shape {values.shape}. It must give one "
                "number for each point, as `lambda x: x.sum(axis=1)` does for rows of counts."
            )
        return values.astype(float)


@dataclass(frozen=True, eq=False)
class Entries:
    """Some entries of the joint table of two components, numbered row by row."""

    members: tuple[int, int]
    shape: tuple[int, int]
    numbers: Ints

    def as_functions(self, components: Components) -> list[Function]:
        first, second = (components.marginals[j].values for j in self.members)
        rows, columns = np.divmod(self.numbers, self.shape[1])
        points = zip(first[rows], second[columns], strict=True)
        return [Function(partial(_is_at, np.array(point)), self.members) for point in points]


def common_denominator(numbers: Values) -> int:
    """The least whole number that makes them all whole but for rounding; 0 if it is too large."""
    denominator = 1
    while True:
        multiples = numbers * float(denominator)
        is_broken = np.abs(multiples - np.rint(multiples)) > 8 * EPSILON * np.abs(multiples).max()
        if not is_broken.any():
            return denominator
        nearest = Fraction(multiples[is_broken][0]).limit_denominator(_MOST_DENOMINATOR)
        denominator *= nearest.denominator
        if nearest.denominator == 1 or denominator > _MOST_DENOMINATOR:
            return 0


def _is_at(point: Values, counts: Values) -> Any:
    return (counts == point).all(axis=1)


def positions(components: Components, names: Sequence[Any]) -> tuple[int, ...]:
    members = tuple(_position(components, name) for name in names)
    if not members or len(set(members)) < len(members):
        raise InputError(f"{names!r} must name some components, and each of them only once.")
    return members


def _position(components: Components, name: Any) -> int:
    if isinstance(name, int | np.integer) and 0 <= name < len(components):
        return int(name)
    if isinstance(name, str) and name in components.names:
        return components.names.index(name)
    raise InputError(
        f"{name!r} names no component. Give a position from 0 to {len(components) - 1}, or one of "
        f"{some_names(components.names)}."
    )
