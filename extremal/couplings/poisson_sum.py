"""Sums of independent couplings with Poisson marginals."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy

from extremal.couplings.base import Coupling, checked_coupling, correlation_from
from extremal.couplings.conditions import Condition, by_rejection, draw_given
from extremal.couplings.generating import Generating, OfParts, Sampling
from extremal.couplings.independent import Blocks
from extremal.couplings.sums_given import MOST_WORK, Part, draw_parts
from extremal.errors import InputError
from extremal.marginals.base import Marginal, MarginalTable, deviations, restore_marginal
from extremal.marginals.components import Components
from extremal.marginals.laws import Poisson
from extremal.support.sampling import Draws
from extremal.tables.labels import orders_of_parts
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, Values

# Parts that are truncated no more than this leave no trace in the table of their sum. The default
# truncation is ten times finer, and a coarser one is the user's own choice.
_NEGLIGIBLE_TRUNCATION = 1e-9
# A probability asks each part for every point below it, and then convolves
# the answers at a cost of the square of their number.
_MOST_POINTS = 10_000
_SPECK = 1e-15


class PoissonSum(Coupling):
    """The sum of independent couplings of Poisson counts (Pfeifer and Nešlehová 2004, section 3).

    Rates and covariances add, and the marginals are Poisson again.

    Parameters
    ----------
    parts
        A list of couplings, each of J Poisson marginals. The first names the components, and
        parts that have names are aligned by them.

    Attributes
    ----------
    parts
        Each with its components in the order of the sum's.

    Examples
    --------
    >>> import extremal as ex
    >>> opposed = ex.extreme_measure([ex.Poisson(0.5)] * 2, (0, 1))
    >>> total = ex.PoissonSum([opposed, ex.Independent([ex.Poisson(0.5)] * 2)])
    >>> float(total.correlation()[0, 1].round(9))
    -0.25
    """

    def __init__(self, parts: Sequence[Coupling]) -> None:
        given = list(map(checked_coupling, parts))
        orders = orders_of_parts([part.names for part in given], "part")
        self._add_up(list(map(_reordered, given, orders)))

    def _add_up(self, parts: Sequence[Coupling]) -> None:
        self.parts = tuple(parts)
        for law in (law for part in self.parts for law in part.marginals):
            if not isinstance(law, Poisson):
                raise InputError(f"Every marginal of a PoissonSum must be Poisson, not {law}.")
        by_component = zip(*(part.marginals for part in self.parts), strict=True)
        super().__init__(Components([_sum_of(laws) for laws in by_component], self.parts[0].names))

    def _state(self) -> dict[str, Any]:
        return {"parts": self.parts}

    @classmethod
    def _restore(cls, components: Components, state: dict[str, Any]) -> Self:
        """A file's parts are added by position, as they were when it was saved."""
        model = cls.__new__(cls)
        model._add_up(state["parts"])
        return model

    def _pair_correlations(self, components: Components) -> Floats:
        if components.kind != "pearson":
            return self._from_pair_laws(components)
        covariance = np.zeros((len(self.names),) * 2)
        for part in self.parts:
            # Those of the tables, which are what is sampled.
            spreads = [_table_deviation(law) for law in part.marginals]
            covariance += part._correlation_of_draws() * np.outer(spreads, spreads)
        return correlation_from(covariance)

    def _pair_law(self, i: int, j: int) -> Floats:
        """The convolution of the parts' joint tables."""
        laws = [part._pair_law(i, j) for part in self.parts]
        total = functools.reduce(scipy.signal.convolve, laws)
        rows, columns = total.shape
        return np.asarray(self._folding(i, rows) @ total @ self._folding(j, columns).T)

    def _folding(self, j: int, length: int) -> Mask:
        """Which value of component j's table, in the rows, each sum of the parts' values goes to.

        As in the marginal's own table, a tail goes to the last value kept.
        """
        least = sum(part.marginals[j].values[0] for part in self.parts)
        kept = self.marginals[j].values
        folded = np.clip(least + np.arange(length), kept[0], kept[-1])
        return np.asarray(folded == kept[:, None])

    def _log_probability(self, rows: Floats) -> Floats:
        """The convolution of the parts' laws, on the box of all points up to the rows."""
        corner = rows.max(axis=0).astype(np.int64)
        with np.errstate(over="ignore"):
            size = np.prod(corner + 1.0)
        if size > _MOST_POINTS and len(rows) == 1:
            raise InputError(
                f"The probability of this point is a sum over {size:.2g} others below it, and the "
                f"limit is {_MOST_POINTS:,.0f}. Estimate it by sampling."
            )
        if size > _MOST_POINTS:
            return np.concatenate(list(map(self._log_probability, np.array_split(rows, 2))))

        # Only components that are not always 0 get an axis, since NumPy allows only so many.
        axes = np.union1d(np.flatnonzero(corner), [0])
        shape = tuple(corner[axes] + 1)
        points = np.zeros((int(size), len(corner)))
        points[:, axes] = np.indices(shape).reshape(len(axes), -1).T
        tables = [part.log_probability(points).reshape(shape) for part in self.parts]
        total = functools.reduce(_log_convolution, tables)
        return np.asarray(total[tuple(rows[:, axes].astype(np.int64).T)])

    def _generating(self, sampling: Sampling) -> Generating:
        everyone = list(range(len(self.names)))
        return OfParts([(everyone, part._generating(sampling)) for part in self.parts])

    def _fill(self, counts: Ints, rng: Draws) -> None:
        counts[:] = 0
        for part in self.parts:
            counts += part._draw(len(counts), rng)

    def _draw_given(self, condition: Condition, rng: np.random.Generator) -> Values:
        """Direct for the two rarest ranges, whose law each part knows. The rest are waited for."""
        exact = condition.rarest_first(self._components)[:2]
        if (
            np.prod(condition.on(exact).corner(self.marginals) + 1.0) ** 2 * len(self.parts)
            > MOST_WORK
        ):
            exact = exact[:1]
        return by_rejection(
            lambda part: self._draw_exactly(part, rng), condition, exact, self.names
        )

    def _draw_exactly(self, condition: Condition, rng: np.random.Generator) -> Values:
        confined, laws = condition.components, []
        for part in self.parts:
            grid = np.meshgrid(*(part.marginals[j].values for j in confined), indexing="ij")
            chances = (
                part._pair_law(*confined)
                if len(confined) == 2
                else part.marginals[confined[0]].probabilities
            )
            # A pair's law comes from differences, which leave specks where it should have zeros.
            is_real = chances > (_SPECK if len(confined) == 2 else 0)
            laws.append(Part(np.stack(grid, axis=-1)[is_real], chances[is_real]))
        chosen = draw_parts(laws, condition.corner(self.marginals), condition, rng)
        total = np.zeros((len(condition.cases), len(self.names)), dtype=np.int64)
        for part, law, own in zip(self.parts, laws, chosen, strict=True):
            points = law.points[own].astype(float)
            total += draw_given(
                part._draw_given,
                Condition.of(confined, points, points, len(own)),
                part._components,
                rng,
            )
        return total


def _log_convolution(first: Floats, second: Floats) -> Floats:
    """Of two tables of logarithms, cut to their shape. An FFT would lose the small entries."""
    total = np.full(first.shape, -np.inf)
    for shift in np.argwhere(np.isfinite(second)):
        source = first[tuple(slice(None, stop) for stop in first.shape - shift)]
        target = total[tuple(slice(start, None) for start in shift)]
        np.logaddexp(target, source + second[tuple(shift)], out=target)
    return total


def _reordered(part: Coupling, order: list[int]) -> Coupling:
    """Its component `order[j]` becomes component j."""
    if order == sorted(order):
        return part
    return Blocks(part._components.select(order), [np.argsort(order).tolist()], [part])


def _table_deviation(law: Marginal) -> float:
    return math.sqrt(law.probabilities @ deviations(law.values, law.probabilities) ** 2)


def _sum_of(laws: Sequence[Marginal]) -> Marginal:
    """Poisson, with the table and the truncation error that come from those of the parts."""
    exact = Poisson(float(np.sum([law.mean for law in laws])))
    # A truncation error is an angle, whose sine is the root mean square lost, in deviations.
    # What a sum loses is at most the sum of what its parts do.
    lost = sum(math.sin(law.truncation_error) * math.sqrt(law.variance) for law in laws)
    angle = math.asin(min(lost / math.sqrt(exact.variance), 1))
    error = max(angle, exact.truncation_error)
    values, probabilities = exact.values, exact.probabilities
    if max(law.truncation_error for law in laws) > _NEGLIGIBLE_TRUNCATION:
        probabilities = functools.reduce(np.convolve, [law.probabilities for law in laws])
        values = sum(law.values[0] for law in laws) + np.arange(len(probabilities))
    table = MarginalTable(values, probabilities, error)
    return restore_marginal(Poisson, repr(exact), exact.mean, exact.variance, table)
