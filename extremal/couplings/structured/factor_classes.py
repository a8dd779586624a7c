"""Latent classes whose means have a low rank.

Each of n equally likely classes has a vector F of factors. Given the class, the components are
independent, and one with the loadings l has the mean score t = l · F. If the factors have the
mean 0 and the covariance I, then a pair's correlation is the product of its loadings.

A component needs a law for each t, and these must mix to its marginal p. A few *knots* τₖ span its
values of t, and a class mixes the laws of its two nearest knots so as to keep the mean. The law at
knot k is p(x) · πₖ(x) / E[πₖ], where π = softmax(α + β · score) shares each value among the knots.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from extremal.couplings.kendall import check_pair_size, concordance, untied
from extremal.couplings.structured.base import StructuredCoupling
from extremal.errors import InputError
from extremal.marginals.arrays.laws import LawArray, checked_indices
from extremal.marginals.arrays.tables import Cells, Tables
from extremal.marginals.base import MarginalTable
from extremal.marginals.continuous import Continuous
from extremal.support.sampling import Draws
from extremal_solvers.runtime.arrays import Floats, Ints, blocks
from extremal_solvers.runtime.kernels import Kernel

#: Moving t to its knots adds h²/6 to its variance, for a gap h. With seven knots over ±3 standard
#: deviations that is a sixth, which costs little reach. Saved models rely on this number.
KNOTS = 7
# Components whose laws at the knots are worked out at a time.
_BLOCK_COMPONENTS = 2**14
#: Even a component with no loadings needs its knots apart.
LEAST_SPAN = 1e-12


class Knots(NamedTuple):
    """For each row of loadings: its evenly spaced knots, and the share of the classes at each."""

    places: Floats
    weights: Floats

    @classmethod
    def of(cls, loadings: Floats, factors: Floats) -> "Knots":
        places, weights = np.zeros((2, len(loadings), KNOTS))
        for block in blocks(len(loadings), 2**17 // len(factors)):
            means = loadings[block] @ factors.T
            low = means.min(axis=1)
            high = np.maximum(means.max(axis=1), low + LEAST_SPAN)
            places[block] = np.linspace(low, high, KNOTS, axis=1)
            _share_out(means, places[block], weights[block])
        return cls(places, weights)


class FactorClasses(StructuredCoupling):
    """Component j has the loadings `loadings[rows[j]]`, and α and β in `tilts[cases[j]]`.

    Laws on two values need no tilts: their law with the mean score τ is p(x) · (1 + τ · score).
    """

    def __init__(
        self,
        laws: LawArray,
        factors: Floats,
        loadings: Floats,
        rows: Ints,
        knots: Floats,
        cases: Ints | None = None,
        tilts: Floats | None = None,
    ) -> None:
        super().__init__(laws)
        self._factors, self._loadings, self._knots, self._tilts = factors, loadings, knots, tilts
        self._rows = checked_indices(rows, len(loadings), "The rows of loadings")
        self._cases: Ints = np.arange(len(laws))
        if tilts is not None:
            self._cases = checked_indices(cases, len(tilts), "The cases")
        fits = len(self._rows) == len(self._cases) == len(laws)
        fits &= knots.shape == (len(loadings), KNOTS) and factors.shape[1] == loadings.shape[1]
        if not fits or (tilts is None and not laws.distinct.are_two_valued):
            raise InputError("The factors, loadings and tilts do not fit the marginals.")

    def _state(self) -> dict[str, Any]:
        state = {"factors": self._factors, "loadings": self._loadings, "rows": self._rows}
        tilted = {} if self._tilts is None else {"cases": self._cases, "tilts": self._tilts}
        return state | {"knots": self._knots} | tilted

    def _outline(self) -> str:
        classes, factors = self._factors.shape
        return f"{super()._outline()}, {classes:,} classes of rank {factors}"

    def _densities(self, members: Ints) -> Iterator[tuple[Ints, Ints, Tables, Floats]]:
        """In blocks: positions among `members`, the table of each, the tables, and the densities.

        These are tables × knots × values: a knot's law over the marginal.
        """
        for block in blocks(len(members), _BLOCK_COMPONENTS):
            own = members[block]
            _, first, case_of = np.unique(self._cases[own], return_index=True, return_inverse=True)
            for tables in self._laws.distinct.tables(self._laws.which[own[first]], self.kind):
                examples = own[first[tables.rows]]
                if self._tilts is None:
                    knots = self._knots[self._rows[examples]]
                    densities = 1 + knots[:, :, None] * tables.scores[:, None]
                else:
                    shares = knot_shares(self._tilts[self._cases[examples]], tables.scores)
                    densities = shares / (shares @ tables.probabilities[:, :, None])
                slots = np.full(len(first), -1)
                slots[tables.rows] = np.arange(len(examples))
                inside = np.flatnonzero(slots[case_of] >= 0)
                yield block.start + inside, slots[case_of[inside]], tables, densities

    def _positions_among_knots(self, members: Ints, classes: Ints | slice) -> Floats:
        """Classes × members: the mean score, on a scale that has the knots at 0, 1, …."""
        rows = self._rows[members]
        means = self._factors[classes] @ self._loadings[rows].T
        low, high = self._knots[rows, 0], self._knots[rows, -1]
        # Only rounding can take a mean outside its knots.
        return np.asarray(np.clip((means - low) / (high - low), 0, 1) * (KNOTS - 1))

    def _standard_draws(self, n: int, rng: Draws) -> Floats:
        size = len(self._laws)
        classes = (rng.random((n, 1))[:, 0] * len(self._factors)).astype(np.int64)
        coins, uniforms = rng.random((n, size)), rng.random((n, size))
        values = np.empty((n, size))
        for members, slots, tables, densities in self._densities(np.arange(size)):
            positions = self._positions_among_knots(members, classes)
            knots = np.minimum(positions + coins[:, members], KNOTS - 1).astype(np.int64)
            cumulative = np.cumsum(densities * tables.probabilities[:, None], axis=2)
            cells, within = np.empty(knots.shape, dtype=np.int64), uniforms[:, members]
            _pick_cells(cumulative, slots, knots, within, cells)
            if self._laws.distinct.is_discrete:
                values[:, members] = tables.values[slots, cells]
                continue
            # A continuous component is drawn afresh within its band, so its mean there is exact.
            masses = tables.probabilities[slots, cells]
            levels = np.cumsum(tables.probabilities, axis=1)[slots, cells] - (1 - within) * masses
            scores = scipy.special.ndtri(np.clip(levels, 2.0**-60, 1 - 2.0**-53))
            values[:, members] = self._laws.distinct.at_scores(self._laws.which[members], scores)
        return values

    def _laws_in_classes(self, j: int) -> tuple[Floats, Floats]:
        """Classes × knots, and knots × the values of the marginal's own table."""
        member = np.array([j])
        positions = self._positions_among_knots(member, slice(None))
        mixes = np.maximum(1 - np.abs(positions - np.arange(KNOTS)), 0)
        _, _, tables, densities = next(self._densities(member))
        law = self._laws.standard_components(member).marginals[0]
        if isinstance(law, Continuous):
            return mixes, densities[0] * tables.probabilities[0]
        cells = np.searchsorted(tables.values[0, :-1], law.values)
        return mixes, densities[0][:, cells] * law.probabilities

    def _pair_law(self, i: int, j: int) -> Floats:
        (mixes, at_knots), (other_mixes, other_at_knots) = map(self._laws_in_classes, (i, j))
        return np.asarray(at_knots.T @ (mixes.T @ other_mixes / len(mixes)) @ other_at_knots)

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        padded = np.pad(self._pair_law(i, j), (0, 1))  # For a tail of zero, beyond the last value.
        survival = padded[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
        first, second = self._levels[i].above, self._levels[j].above
        return np.asarray(survival[np.searchsorted(-first, -s), np.searchsorted(-second, -t)])

    def _correlation_among(self, members: Ints, kind: str) -> Floats:
        components = self._laws.standard_components(members).of_kind(kind)
        components.check_variances()
        if kind == "kendall":
            components.check_discrete("Kendall's tau under latent classes")
            return self._kendall_among(members, components.tables)
        means = np.empty((len(members), len(self._factors)))
        for place, (j, table) in enumerate(zip(members.tolist(), components.tables, strict=True)):
            mixes, at_knots = self._laws_in_classes(j)
            means[place] = mixes @ (at_knots @ table.scores)
        return means @ means.T / len(self._factors)

    def _kendall_among(self, members: Ints, tables: list[MarginalTable]) -> Floats:
        matrix = np.eye(len(members))
        for a, b in zip(*np.triu_indices(len(members), 1), strict=True):
            i, j = int(members[a]), int(members[b])
            check_pair_size(tables[a], tables[b], f"({self._laws.name(i)}, {self._laws.name(j)})")
            scale = np.sqrt(untied(tables[a]) * untied(tables[b]))
            matrix[a, b] = matrix[b, a] = concordance(self._pair_law(i, j)) / scale
        return matrix

    def _log_chances(self, values: Floats, cells: Cells) -> Floats:
        in_classes = np.zeros((len(values), len(self._factors)))
        for members, slots, tables, densities in self._densities(np.arange(len(self._laws))):
            for block in blocks(len(members), 2**18 // len(self._factors)):
                positions = self._positions_among_knots(members[block], slice(None)).T.copy()
                seen = np.ascontiguousarray(values[:, members[block]])
                _add_log_densities(
                    tables.values, densities, slots[block], positions, seen, in_classes
                )
        mixed = scipy.special.logsumexp(in_classes, axis=1) - np.log(len(self._factors))
        return np.asarray(cells.log_masses.sum(axis=1) + mixed)


def knot_shares(tilts: Floats, scores: Floats) -> Floats:
    """π, as tables × knots × values. `tilts` is tables × knots × (α, β)."""
    shares = tilts[:, :, :1] + tilts[:, :, 1:] * scores[:, None]
    shares -= shares.max(axis=1, keepdims=True)
    np.exp(shares, out=shares)
    shares /= shares.sum(axis=1, keepdims=True)
    return shares


@Kernel
def _share_out(means: Floats, knots: Floats, weights: Floats) -> None:
    """Each class is shared between its two nearest knots."""
    gaps = knots.shape[1] - 1
    for row in range(len(means)):
        low, scale = knots[row, 0], gaps / (knots[row, -1] - knots[row, 0])
        for mean in means[row]:
            position = (mean - low) * scale
            below = min(int(position), gaps - 1)
            weights[row, below] += below + 1 - position
            weights[row, below + 1] += position - below
        weights[row] /= means.shape[1]


@Kernel
def _pick_cells(cumulative: Floats, slots: Ints, knots: Ints, levels: Floats, cells: Ints) -> None:
    """Find the cell of each level, and replace the level by its share of the way through that."""
    for j in range(len(slots)):
        for row in range(len(knots)):
            law = cumulative[slots[j], knots[row, j]]
            level = levels[row, j] * law[-1]
            cell = min(np.searchsorted(law, level, side="right"), len(law) - 1)
            start = law[cell - 1] if cell else 0.0
            cells[row, j] = cell
            levels[row, j] = (level - start) / max(law[cell] - start, 1e-300)


@Kernel
def _add_log_densities(
    values: Floats, densities: Floats, slots: Ints, positions: Floats, seen: Floats, totals: Floats
) -> None:
    """A value beyond its table has the density of the table's end."""
    last_gap = densities.shape[1] - 2
    for j in range(len(slots)):
        for row in range(len(seen)):
            cell = np.searchsorted(values[slots[j], :-1], seen[row, j])
            at_knots = densities[slots[j], :, cell]
            for c in range(totals.shape[1]):
                below = min(int(positions[j, c]), last_gap)
                share = positions[j, c] - below
                totals[row, c] += np.log(
                    (1 - share) * at_knots[below] + share * at_knots[below + 1]
                )
