"""Mixtures of extreme measures. A point has a sign for each component: +1 if it rises with U."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from extremal.couplings.frechet import bounds_of
from extremal.ejd.mixture import ExtremeMixture
from extremal.marginals.components import Components
from extremal.programmes.found import Found, Mean
from extremal.programmes.functions import Entries, Function
from extremal.programmes.space import Expectation, Space
from extremal.programmes.staircase import Majorant, Staircase
from extremal_solvers.conic.ascent import Domain
from extremal_solvers.cut.family import CutFamily
from extremal_solvers.cut.max_cut import bound_max_cut
from extremal_solvers.masters.columns import ColumnFamily, Mixture, PricingBound
from extremal_solvers.numerics.products import quadratic_forms
from extremal_solvers.runtime.arrays import Floats, Ints, Values
from extremal_solvers.runtime.clock import Clock

# Structures are listed up to J = 17, and if the functions need no more than so many counts in all.
_MOST_LISTED = 2**16
_MOST_LISTED_COUNTS = 2e9
# A function of a structure is a Python call on a whole measure, so fewer are listed: J ≤ 13.
_MOST_LISTED_MEASURES = 2**12


class ExtremeSpace(Space):
    """A pair's moment is the chance that its components are opposed."""

    def __init__(self, components: Components) -> None:
        super().__init__(components)
        lower, upper = bounds_of(components)
        self.origins, self.slopes = upper, lower - upper
        self.pair_tails = components.truncation_errors / (upper - lower + np.eye(len(upper)))
        self.truncation_errors = self.pair_tails
        self.kept = [slice(0, len(law.values)) for law in components]
        self.fixed_rows = 0
        self.domain = Domain.of_signs(len(components))
        self.anchors = np.ones((1, len(components)), dtype=np.int8)
        #: In a relaxed space, these stand for their functions.
        self._majorants: dict[Function, Majorant] = {}

    @cached_property
    def staircase(self) -> Staircase:
        return Staircase.of(self.components)

    @cached_property
    def _rough(self) -> Staircase:
        return self.staircase.coarse()

    def values(self, function: Function, points: Ints, *, roughly: bool = False) -> Floats:
        if function.takes_signs:
            return function(points)
        if function in self._majorants:
            return self._majorants[function].means(points)
        return (self._rough if roughly else self.staircase).means(function, points)

    def first_points(self, rows: int, rng: np.random.Generator) -> Ints:
        count = 3 * rows + 200
        # From the comonotone structure through to wholly random ones.
        falling_chances = np.minimum(np.linspace(0, 2, count), 0.5)
        falls = rng.random((count, len(self.components))) < falling_chances[:, None]
        return np.where(falls != falls[:, :1], -1, 1).astype(np.int8)

    def found(self, mixture: Mixture) -> Found:
        model = ExtremeMixture(self.components, mixture.points < 0, mixture.weights)
        return _MixtureLaw(model, self)

    def can_relax(self, wanted: Sequence[Expectation]) -> bool:
        wide = [own.function for own in wanted if len(own.function.members) > 2]
        totals = [function.totals(self.components.marginals, self.kept) for function in wide]
        return bool(wide) and all(own is not None for own in totals)

    def relaxed(
        self, wanted: Sequence[Expectation], duals: Floats, near: Mixture, clock: Clock
    ) -> Space:
        relaxed = copy.copy(self)
        relaxed._majorants = {
            own.function: self.staircase.majorant(own.function, np.copysign(1, dual), near, clock)
            for own, dual in zip(wanted, duals, strict=True)
            if len(own.function.members) > 2
        }
        return relaxed

    def _base(self, pairs: Floats, clock: Clock) -> ColumnFamily:
        return CutFamily(pairs, np.ones_like(pairs), clock)

    def _marginal_rows(self) -> tuple[Floats, Ints]:
        """Every structure has the marginals, so the one row makes the weights sum to one."""
        return np.ones(1), np.zeros((1, len(self.listed)), dtype=int)

    def _pair_moments(self, points: Ints, first: Ints, second: Ints) -> Floats:
        return np.asarray(points[:, first] != points[:, second], dtype=float)

    def _pair_scores(self, prices: Floats) -> Floats:
        agreement = quadratic_forms(self.listed, (prices + prices.T) / 2)
        return np.asarray((prices.sum() - agreement) / 2)

    def may_list(self, wanted: Sequence[Expectation | Entries]) -> bool:
        functions = [own.function for own in wanted if isinstance(own, Expectation)]
        if any(function.takes_signs for function in functions):
            return self.domain.point_count <= _MOST_LISTED_MEASURES
        widths = sum(1 if f.weights is not None else len(f.members) for f in functions)
        steps = 2 * sum(len(law.values) for law in self.components)
        structures = self.domain.point_count
        return structures <= _MOST_LISTED and structures * steps * widths <= _MOST_LISTED_COUNTS

    def _pricing_bound(
        self,
        base: ColumnFamily,
        wanted: Sequence[Expectation],
        duals: Floats,
        function_duals: Floats,
        nodes: float,
        clock: Clock,
    ) -> PricingBound:
        """A function of a pair acts as a dual of that pair, and a majorant as duals of them all.

        The other functions are bounded one by one.
        """
        weights = cast(CutFamily, base).matrix(duals)
        constant = duals.sum() / 2
        for expectation, dual in zip(wanted, function_duals, strict=True):
            function, factor = expectation.function, dual / expectation.size
            majorant = self._majorants.get(function)
            if majorant is not None and majorant.sign * factor >= 0:
                constant += abs(factor) * majorant.constant
                weights += abs(factor) * majorant.matrix
                continue
            if len(function.members) > 2:
                constant += self._greatest_mean(function, factor)
                continue
            i, j = function.members
            points = np.ones((2, len(weights)), dtype=np.int8)
            points[1, i] = -1
            together, opposed = factor * self.values(function, points)
            constant += (together + opposed) / 2
            weights[[i, j], [j, i]] += (together - opposed) / 4
        if constant == np.inf:
            return PricingBound(np.inf, self.anchors)
        of_pairs, signs, _ = bound_max_cut(weights, nodes, clock)
        return PricingBound(float(constant + of_pairs), (signs * signs[0])[None])

    def _greatest_mean(self, function: Function, factor: float) -> float:
        """A bound on factor × the mean under any structure, if the function is of a whole total."""
        totals = function.totals(self.components.marginals, self.kept)
        if totals is None or function.weights is None:
            return np.inf
        values = factor * function.of(totals)
        if np.diff(values, 2).min(initial=0) < -1e-14 * np.abs(values).max():
            return float(values.max())
        # A convex function has its greatest mean when all the terms of the total move together.
        together = np.where(function.weights < 0, -1, 1)[None]
        return factor * float(self.staircase.means(function, together)[0])


class _MixtureLaw(Found):
    def __init__(self, model: ExtremeMixture, space: ExtremeSpace) -> None:
        super().__init__(model)
        self._space, self._signs, self._weights = space, 1 - 2 * model.structures, model.weights

    def mean(self, function: Function) -> Mean:
        sizes = self._space.values(replace(function, is_absolute=True), self._signs)
        return Mean.of(self._space.values(function, self._signs), self._weights, sizes)

    def law(self, members: Sequence[int]) -> tuple[Values, Floats]:
        rising, falling, chances = self._space.staircase
        vectors = np.where(
            self._signs[:, None, members] < 0, falling[:, members], rising[:, members]
        )
        return vectors.reshape(-1, len(members)), np.outer(self._weights, chances).ravel()

    def law_of_total(self, weights: Floats) -> tuple[Floats, Floats]:
        rising, falling, chances = self._space.staircase
        totals = rising @ weights + (self._signs < 0) @ ((falling - rising) * weights).T
        return totals.ravel(), np.outer(self._weights, chances).ravel()
