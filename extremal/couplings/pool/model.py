"""The coupling of a weighted pool, written in the terms of the table that it imitates."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from extremal.couplings.base import Coupling
from extremal.couplings.conditions import Condition, Impossible, possible, stated_condition
from extremal.couplings.frame_format import FrameFormat
from extremal.couplings.kendall import check_pair_size, concordance
from extremal.couplings.pool import given as conditioning
from extremal.couplings.pool.cells import NO_FLAG, Cells, Ranges
from extremal.couplings.pool.sums import Sum
from extremal.couplings.quantiles import Quantiles
from extremal.errors import InputError
from extremal.marginals.components import Components, Marginals
from extremal.support import checks
from extremal.support.display import some_names
from extremal.support.sampling import Draws
from extremal_solvers.runtime.arrays import Floats, Values

# How far rounding may take the pool's own laws from the marginals.
_ROUNDING = 1e-10


class WeightedPool(Coupling):
    """Pick a row of `cells` by its weight, and then a value within each of its cells.

    A cell is the number of one of its component's `ranges`, each of which is a first and a last
    position in the marginal's table. Values are drawn in proportion to their `frequencies`.

    Every draw keeps the `orders` Xᵢ ≤ Xⱼ and the `sums`. The `tied` components are in other
    relations that were found, and the `ruled` ones in those that the user stated.

    A gap is a component of 0 and 1. `sample` fills it with a likely value, and `sample_frame`
    leaves it open. A pair's correlation is that of the frames, over the rows that have both.
    """

    _format: FrameFormat

    def __init__(
        self,
        marginals: Marginals,
        cells: ArrayLike,
        weights: ArrayLike,
        ranges: Sequence[ArrayLike],
        frequencies: Sequence[ArrayLike],
        orders: Sequence[Sequence[int]],
        sums: Sequence[dict[str, Any]],
        tied: Sequence[int],
        ruled: Sequence[int],
        frame: dict[str, Any],
    ) -> None:
        super().__init__(marginals)
        self._format = FrameFormat.restore(frame)
        listed = [
            Ranges(
                law.values,
                checks.non_negative_array(shares, "The frequencies"),
                *checks.integer_array(ends, "The ranges").T,
            )
            for law, shares, ends in zip(self.marginals, frequencies, ranges, strict=True)
        ]
        codes = np.asfortranarray(checks.integer_array(cells, "The cells"), dtype=np.int32)
        self._weights = checks.probabilities(weights, len(codes), "The weights")
        self._cells = Cells(codes, listed, flags_that_depend(self._format, codes, listed))
        for j, (law, own) in enumerate(zip(self.marginals, listed, strict=True)):
            is_inside = (own.first >= 0) & (own.first <= own.last) & (own.last < len(law.values))
            chances = own.laws.T @ self._cells.masses(j, self._weights) if is_inside.all() else 0
            if not np.abs(chances - law.probabilities).max() <= _ROUNDING:
                raise InputError(f"The pool's rows do not give the marginal of {self.names[j]}.")
        self._orders = tuple(
            (checks.position(i, self.names), checks.position(j, self.names)) for i, j in orders
        )
        self._ties = conditioning.Ties(self._orders, [Sum(**own) for own in sums], tied, ruled)
        self._has_rules = len(ruled) > 0

    def _outline(self) -> str:
        return f"{super()._outline()}, {len(self._weights):,} rows"

    def _state(self) -> dict[str, Any]:
        codes = self._cells.codes
        return {
            "cells": codes.astype(np.min_scalar_type(codes.max())),
            "weights": self._weights,
            "ranges": [np.column_stack([own.first, own.last]) for own in self._cells.ranges],
            "frequencies": [own.frequencies for own in self._cells.ranges],
            "orders": self._orders,
            "sums": list(map(asdict, self._ties.sums)),
            "tied": self._ties.tied,
            "ruled": self._ties.ruled,
            "frame": self._format.state(),
        }

    def _pair_correlations(self, components: Components) -> Floats:
        return self._cells.correlations(self._weights, components.kind)

    def _correlation_of_draws(self) -> Floats:
        filled = replace(self._cells, flags=np.full(len(self.names), NO_FLAG))
        matrix = filled.correlations(self._weights, "pearson")
        np.fill_diagonal(matrix, 1)
        return matrix

    def _kendall(self) -> Floats:
        matrix = np.eye(len(self.names))
        for i, j in itertools.combinations(range(len(self.names)), 2):
            check_pair_size(self._levels[i], self._levels[j], self._components.pair(i, j))
            weights = self._weights * self._cells.is_given(i) * self._cells.is_given(j)
            law = self._cells.pair_law(i, j, weights / (weights.sum() or 1))
            margins = law.sum(axis=0), law.sum(axis=1)
            if min(map(np.count_nonzero, margins)) > 1:
                untied = math.prod(1 - own @ own for own in margins)
                matrix[i, j] = matrix[j, i] = concordance(law) / math.sqrt(untied)
        return matrix

    def _pair_law(self, i: int, j: int) -> Floats:
        return self._cells.pair_law(i, j, self._weights)

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        law = np.pad(self._pair_law(i, j), (0, 1))  # For a tail of zero, beyond the last value.
        at_least = law[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
        rows = np.searchsorted(-self._levels[i].above, -s)
        columns = np.searchsorted(-self._levels[j].above, -t)
        return np.asarray(at_least[rows, columns])

    def _log_probability(self, rows: Floats) -> Floats:
        positions, logs = self._positions(rows), np.empty(len(rows))
        # Values × ranges, so that the chances of a value are one row.
        laws = [ranges.laws.T.tocsr() for ranges in self._cells.ranges]
        size = max(2**21 // len(self._weights), 1)  # Temporaries of 16 MB.
        with np.errstate(divide="ignore"):
            for start in range(0, len(rows), size):
                block = slice(start, start + size)
                terms = np.log(self._weights)
                for law, codes, k in zip(laws, self._cells.codes.T, positions.T, strict=True):
                    terms = terms + np.log(law[k[block]].toarray())[:, codes]
                logs[block] = np.logaddexp.reduce(terms, axis=1)
        return logs

    @cached_property
    def _choice(self) -> Quantiles:
        return Quantiles.of_weights(self._weights)

    def _fill(self, counts: Values, rng: Draws) -> None:
        rows = self._choice.draw(len(counts), rng)[:, 0]
        counts[:] = self._cells.draw(rows, rng.random(counts.shape))

    def _condition(self, given: Any, n: int) -> Condition | None:
        """A real value that the guards replaced stands for its neighbours among the model's."""
        if (stated := stated_condition(given, self._components, n, self._format)) is None:
            return None
        spread = self._format.spread - set(self._ties.ruled)
        try:
            return possible(conditioning.widened(stated, spread, self.marginals), self._components)
        except InputError as error:
            if not (ruled := [self.names[j] for j in stated.components if j in self._ties.ruled]):
                raise
            raise InputError(
                f"{error} A rule or a derived column uses {some_names(ruled)}, so only the model's "
                "own values can be given there."
            ) from None

    def _sample_given(self, given: Any, condition: Condition, rng: np.random.Generator) -> Values:
        stated = stated_condition(given, self._components, len(condition.cases), self._format)
        assert stated is not None
        within = conditioning.on_values(stated, self.marginals)
        least = np.array([law.values[0] for law in self.marginals])
        try:
            return self._ties.with_values_stated(self._draw_given(condition, rng), within, least)
        except Impossible as error:
            raise stated.refusal(error.case, self.names) from None

    def _draw_given(self, condition: Condition, rng: np.random.Generator) -> Values:
        search = conditioning.PoolSearch(self._cells, self._weights, self._format, self._ties)
        return search.draw(condition, self.marginals, rng).astype(self._dtype)


def flags_that_depend(frame_format: FrameFormat, codes: Any, ranges: Sequence[Ranges]) -> Any:
    """Each component's flag. One that is drawn apart from its row changes no correlation."""
    flags = frame_format.flags(codes.shape[1])
    is_apart = [k != NO_FLAG and (ranges[k].first < ranges[k].last).any() for k in flags]
    return np.where(is_apart, NO_FLAG, flags)
