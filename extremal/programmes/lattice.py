"""Every joint law. A point picks one value of each component."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import scipy

from extremal.couplings.lattice import LatticeTable
from extremal.marginals.base import Marginal
from extremal.marginals.binning import folded, without_tails
from extremal.marginals.components import Components
from extremal.programmes.found import Found, Mean
from extremal.programmes.functions import Entries, Function
from extremal.programmes.space import Expectation, Space
from extremal_solvers.conic.ascent import Domain
from extremal_solvers.lattice.family import LatticeFamily
from extremal_solvers.lattice.pricing_bound import Merit, bound_merit
from extremal_solvers.masters.columns import ColumnFamily, Mixture, PricingBound
from extremal_solvers.runtime.arrays import Floats, Ints, Values, offsets_of, without_repeats
from extremal_solvers.runtime.clock import Clock

# Where that leaves too many points, a tail this light is cut, and allowed for in the bound.
_UNSEEN_TAIL = 1e-11
# The most points that are all priced in every round.
_MOST_LISTED = 2_000_000
# A marginal that is missed by less than this is met, but for rounding.
_MASS_ROUNDING = 4e-15
# Operations for each node that is allowed. A quick try then takes about a fifth of a master's time.
_OPERATIONS_PER_NODE = 50


class LatticeSpace(Space):
    """A pair's moment is its correlation. The fixed rows give each value its probability."""

    def __init__(self, components: Components, groups: Ints | None = None) -> None:
        super().__init__(components)
        self.groups = groups
        tables = components.tables
        unseen = _UNSEEN_TAIL if math.prod(len(t.values) for t in tables) > _MOST_LISTED else 0
        # A table that is whole, and was perhaps written by hand, stays whole.
        self.kept = [without_tails(t, unseen if t.truncation_error else 0) for t in tables]
        cut = list(zip(tables, self.kept, strict=True))
        #: The values that are kept, with their scores and their chances.
        self.choices = [table.values[own] for table, own in cut]
        self.scores = [table.scores[own] for table, own in cut]
        self.masses = [folded(table.probabilities, own) for table, own in cut]
        self._offsets = offsets_of([len(own) for own in self.masses])
        self.fixed_rows = int(self._offsets[-1])
        size = len(components)
        self.origins, self.slopes = np.eye(size), 1 - np.eye(size)

        # A score that the cut moves by m moves a product by at most m times the largest score.
        moves = [
            table.probabilities @ np.abs(table.scores - np.clip(table.scores, own[0], own[-1]))
            for table, own in zip(tables, self.scores, strict=True)
        ]
        by_cuts = np.outer(moves, [np.abs(table.scores).max() for table in tables])
        self.truncation_errors = components.truncation_errors
        self.pair_tails = self.truncation_errors + by_cuts + by_cuts.T

        self.domain = Domain.of_bins(self.masses)
        self.anchors = without_repeats(_in_step(self.masses).points.astype(np.int16))

    def values(self, function: Function, points: Ints, *, roughly: bool = False) -> Floats:
        return function(np.column_stack([self.choices[j][points[:, j]] for j in function.members]))

    def first_points(self, rows: int, rng: np.random.Generator) -> Ints:
        if self.domain.point_count <= 3 * rows + 200:
            return self.listed
        drawn = np.column_stack([rng.choice(len(p), 3 * rows, p=p) for p in self.masses])
        # Each value, however rare, also comes beside usual values of the other components.
        owners = np.repeat(np.arange(len(self.masses)), list(map(len, self.masses)))
        drawn[np.arange(len(owners)), owners] = np.concatenate(self.domain.choices)
        # The optimum is often near an extreme measure, which pricing is slow to piece together.
        opposed = [self._extreme_points(rng.permutation(len(self.masses)) % 2) for _ in range(2)]
        return np.concatenate([drawn, *opposed]).astype(np.int16)

    def _extreme_points(self, structure: Ints) -> Ints:
        turned = [p[::-1] if falls else p for p, falls in zip(self.masses, structure, strict=True)]
        points = _in_step(turned).points
        return np.where(structure, [len(p) - 1 for p in turned] - points, points)

    def found(self, mixture: Mixture) -> "ListedLaw":
        points = mixture.points + np.array([own.start for own in self.kept])
        whole = _with_marginals(Mixture(points, mixture.weights), self.components.marginals)
        return ListedLaw(self.components, whole)

    def may_list(self, wanted: Sequence[Expectation | Entries]) -> bool:
        return self.groups is None and self.domain.point_count <= _MOST_LISTED

    def as_listed(self, own: Entries) -> Sequence[Expectation | Entries]:
        return [own]

    def potentials(self, duals: Floats) -> list[Floats]:
        """A value in a cut tail counts as the nearest that was kept."""
        by_marginal = np.split(duals, self._offsets[1:-1])
        return [
            np.pad(own, (kept.start, len(law.values) - kept.stop), mode="edge")
            for own, kept, law in zip(by_marginal, self.kept, self.components, strict=True)
        ]

    def listed_duals(self, pairs: Floats, duals: Floats, greatest: float) -> Floats:
        base = LatticeFamily(self.scores, self.masses, pairs)
        _, bonuses = base.terms(duals[: len(base.target)])
        return np.concatenate(bonuses) - greatest / len(bonuses)

    def _marginal_rows(self) -> tuple[Floats, Ints]:
        takes = np.ascontiguousarray(self.listed.T) + self._offsets[:-1, None]
        return np.concatenate(self.masses), takes

    def _listed_entries(self, own: Entries) -> Any:
        return self.entries_at(own, self.listed[:, own.members])

    def entries_at(self, own: Entries, bins: Ints) -> Any:
        """Points × the entries, sparse. `bins` has a column for each of the two members."""
        rows, columns = (bins + np.array([self.kept[j].start for j in own.members])).T
        places = np.full(own.shape, -1)
        places.flat[own.numbers] = np.arange(len(own.numbers))
        places = places[rows, columns]
        points = np.flatnonzero(places >= 0)
        entries = np.ones(len(points)), (points, places[points])
        return scipy.sparse.csc_array(entries, (len(bins), len(own.numbers)))

    def _pair_moments(self, points: Ints, first: Ints, second: Ints) -> Floats:
        scores = np.concatenate(self.scores)[points + self._offsets[:-1]]
        return np.asarray(scores[:, first] * scores[:, second])

    def _pair_scores(self, prices: Floats) -> Floats:
        """A component at a time, so that most terms are added while the lattice is still small."""
        scores = np.zeros(1)
        # For each point so far, what a unit of each later component's score would add.
        slopes = np.zeros((1, len(prices)))
        for j, own in enumerate(self.scores):
            scores = (scores[:, None] + slopes[:, :1] * own).ravel()
            slopes = slopes[:, None, 1:] + np.outer(own, prices[j, j + 1 :])
            slopes = slopes.reshape(len(scores), -1)
        return scores

    def _base(self, pairs: Floats, clock: Clock) -> ColumnFamily:
        return LatticeFamily(self.scores, self.masses, pairs)

    def _pricing_bound(
        self,
        base: ColumnFamily,
        wanted: Sequence[Expectation],
        duals: Floats,
        function_duals: Floats,
        nodes: float,
        clock: Clock,
    ) -> PricingBound:
        """Functions of pairs and of one whole total have a structure that a search can use."""
        no_bound = PricingBound(math.inf, self.anchors[:0])
        tables: dict[tuple[int, int], Floats] = {}
        terms: list[Ints] = [np.zeros(len(values), dtype=int) for values in self.choices]
        by_total: Floats = np.zeros(1)
        total_weights = None
        for expectation, dual in zip(wanted, function_duals, strict=True):
            function, factor = expectation.function, dual / expectation.size
            totals = function.totals(self.components.marginals, self.kept)
            if len(function.members) == 2:
                i, j = function.members
                grid = np.stack(np.meshgrid(self.choices[i], self.choices[j], indexing="ij"), -1)
                table = factor * function(grid.reshape(-1, 2)).reshape(grid.shape[:2])
                tables[i, j] = tables.get((i, j), 0) + table
                continue
            if totals is None or function.weights is None:
                return no_bound
            if total_weights is not None and (function.weights != total_weights).any():
                return no_bound
            total_weights = function.weights
            by_total = by_total + factor * function.of(totals)
            terms = [w * values for w, values in zip(total_weights, self.choices, strict=True)]
            terms = [own - own.min() for own in terms]
        weights, bonuses = cast(LatticeFamily, base).terms(duals)
        merit = Merit(self.scores, bonuses, weights, tables, terms, by_total)
        return bound_merit(merit, _OPERATIONS_PER_NODE * nodes, clock)


class ListedLaw(Found):
    """The mixture's points index the marginals' whole tables."""

    def __init__(self, components: Components, mixture: Mixture) -> None:
        super().__init__(LatticeTable(components, mixture.points, mixture.weights))
        self.mixture = mixture

    def mean(self, function: Function) -> Mean:
        vectors, chances = self.law(function.members)
        return Mean.of(function(vectors), chances)

    def law(self, members: Sequence[int]) -> tuple[Values, Floats]:
        laws, points = self.model.marginals, self.mixture.points
        vectors = np.column_stack([laws[j].values[points[:, j]] for j in members])
        return vectors, self.mixture.weights

    def law_of_total(self, weights: Floats) -> tuple[Floats, Floats]:
        vectors, chances = self.law(range(len(weights)))
        return vectors @ weights, chances

    @property
    def misplaced(self) -> float:
        """The model has the true marginals, and so moves any mass that the mixture misplaced."""
        misplaced = 0.0
        for law, column in zip(self.model.marginals, self.mixture.points.T, strict=True):
            masses = np.bincount(column, self.mixture.weights, len(law.values))
            misplaced += np.abs(np.cumsum(masses - law.probabilities)).sum()
        return float(misplaced)


def _with_marginals(mixture: Mixture, laws: Sequence[Marginal]) -> Mixture:
    """A solver's mixture may miss the marginals by its tolerance, and by the cut tails.

    Where a value has too much weight, its points give some up. What the values then lack is added
    as further points.
    """
    points, weights = mixture.points, mixture.weights.copy()

    def held(j: int) -> Floats:
        return np.asarray(np.bincount(points[:, j], weights, len(laws[j].values)), dtype=float)

    misses = [np.abs(held(j) - law.probabilities).max() for j, law in enumerate(laws)]
    if max(misses) <= _MASS_ROUNDING:
        return mixture
    for j, law in enumerate(laws):
        weights *= (law.probabilities / np.maximum(held(j), law.probabilities))[points[:, j]]
    lacking = [np.maximum(law.probabilities - held(j), 0) for j, law in enumerate(laws)]
    if not all(masses.any() for masses in lacking):
        return Mixture(points, weights)
    rest = _in_step(lacking)
    return Mixture(np.vstack([points, rest.points]), np.append(weights, rest.weights))


def _in_step(masses: Sequence[Floats]) -> Mixture:
    """The coupling in which all components rise together. Their masses have about the same sum."""
    # Summed from the top, where the thinnest tails are.
    ends = [np.cumsum(own[::-1]) / own.sum() for own in masses]
    levels = np.unique(np.minimum(np.concatenate(ends), 1))
    levels = levels[levels > 0]
    from_top = [np.minimum(np.searchsorted(own, levels), len(own) - 1) for own in ends]
    points = np.array([len(own) - 1 for own in ends]) - np.column_stack(from_top)
    return Mixture(points, np.diff(levels, prepend=0) * masses[0].sum())
