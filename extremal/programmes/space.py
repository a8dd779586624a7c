"""The joint laws that a programme ranges over, as mixtures of points."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.programmes.found import Found
from extremal.programmes.functions import Entries, Function
from extremal_solvers.conic.ascent import Domain, in_blocks
from extremal_solvers.conic.family import ExtendedFamily, Row
from extremal_solvers.conic.listing import Listing
from extremal_solvers.conic.sparse_masters import Basis
from extremal_solvers.masters.columns import ColumnFamily, Mixture, PricingBound
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, specified_pairs
from extremal_solvers.runtime.clock import Clock


@dataclass(frozen=True, eq=False)
class Expectation:
    """A function whose mean is a moment. A master's row holds the function over its `size`."""

    function: Function
    size: float
    #: The most by which the cut tails move its mean.
    tails: float = 0.0


class Space(ABC):
    """A pair has a *moment*, and its correlation is `origins + slopes · moment`."""

    domain: Domain
    #: The values of each marginal that points can take.
    kept: list[slice]
    origins: Floats
    slopes: Floats
    #: The most by which the cut tails move each pair's moment.
    pair_tails: Floats
    #: The part of that which is due to the marginals' own truncation.
    truncation_errors: Floats
    #: Rows that every family of this space has, besides those of pairs and functions.
    fixed_rows: int
    #: Distinct points, some mixture of which has the marginals.
    anchors: Ints
    #: If only the laws count that treat the members of a group alike: each component's group.
    groups: Ints | None = None

    def __init__(self, components: Components) -> None:
        self.components = components
        #: The points that the last search ended with, and the optimum of its master.
        self.pool: Ints | None = None
        self.iterate: Any = None
        self.basis: Basis | None = None

    def __getstate__(self) -> dict[str, Any]:
        """The listed points are many, and quick to list again."""
        return {key: value for key, value in vars(self).items() if key != "listed"}

    @cached_property
    def listed(self) -> Ints:
        return self.domain.every_point()

    def listing(
        self, pairs: Floats, wanted: Sequence[Expectation | Entries], clock: Clock
    ) -> Listing:
        """The moments at every point: of the pairs that are not NaN, and then those `wanted`."""
        is_banned: Mask = np.zeros(len(self.listed), dtype=bool)
        parts = [scipy.sparse.csc_array((len(self.listed), 0))]
        for own in wanted:
            if isinstance(own, Entries):
                parts.append(self._listed_entries(own))
                continue
            values = in_blocks(partial(self.values, own.function), self.listed, clock)
            is_finite = np.isfinite(values)
            is_banned |= ~is_finite
            at = np.flatnonzero(is_finite & (values != 0))
            parts.append(scipy.sparse.csc_array((values[at], at, [0, len(at)]), (len(values), 1)))
        first, second = specified_pairs(pairs)

        def pair_moments(numbers: Ints) -> Floats:
            return self._pair_moments(self.listed[numbers], first, second)

        def pair_scores(prices: Floats) -> Floats:
            matrix = np.zeros(pairs.shape)
            matrix[first, second] = prices
            return self._pair_scores(matrix)

        matrix = scipy.sparse.csr_array(scipy.sparse.hstack(parts, format="csc"))
        return Listing(*self._marginal_rows(), pair_moments, pair_scores, matrix, is_banned)

    def family(self, pairs: Floats, wanted: Sequence[Expectation], clock: Clock) -> ColumnFamily:
        """Its rows are the pairs that are not NaN, the fixed rows, and then the functions."""
        base = self._base(pairs, clock)
        listed = self.listed if self.may_list(wanted) else None
        rows = []
        for expectation in wanted:
            values = partial(self._scaled, expectation, False)
            roughly = partial(self._scaled, expectation, True)
            at_listed = None if listed is None else in_blocks(values, listed, clock)
            rows.append(Row(values, roughly, at_listed))
        pricing_bound = partial(self._pricing_bound, base, wanted)
        return ExtendedFamily(base, rows, self.domain, listed, pricing_bound, clock)

    def can_relax(self, wanted: Sequence[Expectation]) -> bool:
        """Whether `relaxed` would be easier to bound."""
        return False

    def relaxed(
        self, wanted: Sequence[Expectation], duals: Floats, near: Mixture, clock: Clock
    ) -> "Space":
        """A space whose functions err on the side that their `duals` favour.

        Its mixtures are no models, but every bound that it proves holds here too.
        """
        return self

    def as_listed(self, own: Entries) -> Sequence[Expectation | Entries]:
        """What stands for a table's entries in a listing."""
        return [Expectation(function, 1.0) for function in own.as_functions(self.components)]

    def potentials(self, duals: Floats) -> list[Floats] | None:
        """For each value of each marginal, from the duals of the fixed rows of a listing."""
        return None

    def listed_duals(self, pairs: Floats, duals: Floats, greatest: float) -> Floats:
        """The same from the duals of a family, and the greatest score under them."""
        return duals[:0]

    def _scaled(self, expectation: Expectation, roughly: bool, points: Ints) -> Floats:
        values = self.values(expectation.function, points, roughly=roughly)
        if not np.isfinite(values).all():
            raise InputError(
                "A function is infinite at some points. That bans them only where all points can "
                "be tried, and this problem has too many. Constrain their chance to be 0 instead."
            )
        return values / expectation.size

    def _listed_entries(self, own: Entries) -> Any:
        raise NotImplementedError

    @abstractmethod
    def values(self, function: Function, points: Ints, *, roughly: bool = False) -> Floats:
        """The function's mean under each point."""

    @abstractmethod
    def first_points(self, rows: int, rng: np.random.Generator) -> Ints:
        """A varied pool to start with."""

    @abstractmethod
    def found(self, mixture: Mixture) -> Found: ...

    @abstractmethod
    def may_list(self, wanted: Sequence[Expectation | Entries]) -> bool:
        """Whether every point can be priced in every round."""

    @abstractmethod
    def _marginal_rows(self) -> tuple[Floats, Ints]:
        """The `masses` and `takes` of a listing."""

    @abstractmethod
    def _pair_moments(self, points: Ints, first: Ints, second: Ints) -> Floats: ...

    @abstractmethod
    def _pair_scores(self, prices: Floats) -> Floats:
        """Σ prices[i, j] · moment(i, j) at each listed point, for prices above the diagonal."""

    @abstractmethod
    def _base(self, pairs: Floats, clock: Clock) -> ColumnFamily: ...

    @abstractmethod
    def _pricing_bound(
        self,
        base: ColumnFamily,
        wanted: Sequence[Expectation],
        duals: Floats,
        function_duals: Floats,
        nodes: float,
        clock: Clock,
    ) -> PricingBound:
        """A proved bound on the scores of points that are not listed, and the best ones met."""
