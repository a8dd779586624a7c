"""A mixture of Gaussian copulas, each over marginals of its own."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from extremal.copulas.log_normal_box import log_box_probabilities
from extremal.copulas.normal_pair import normal_copula
from extremal.couplings.base import Coupling
from extremal.couplings.conditions import Condition
from extremal.couplings.frame_format import FrameFormat
from extremal.couplings.normal.given import draw_normal_given
from extremal.couplings.normal.group_series import LEAST_EIGENVALUE, GroupSeries, thresholds_of
from extremal.couplings.quantiles import Quantiles
from extremal.errors import InputError
from extremal.marginals.components import Components, Marginals
from extremal.support import checks
from extremal.support.log_space import log_of
from extremal.support.sampling import Draws
from extremal_solvers.runtime.arrays import Floats, Ints, Values, offsets_of
from extremal_solvers.runtime.kernels import Kernel

# How far rounding may take the mixture of the groups' laws from the marginals.
_ROUNDING = 1e-12


class GroupedCopula(Coupling):
    """Pick a group by its weight, and draw from that group's Gaussian copula and its own laws.

    `laws` has a row for each group, in which the tables of all the components lie end to end. Mixed
    by the weights, they are the marginals. A latent correlation of exactly 1 ties two components to
    one normal variable. `orders` lists the pairs (i, j) for which Xᵢ ≤ Xⱼ in every draw.
    """

    def __init__(
        self,
        marginals: Marginals,
        weights: ArrayLike,
        laws: ArrayLike,
        latent: ArrayLike,
        orders: Sequence[Sequence[int]] = (),
        frame: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(marginals)
        self._components.check_discrete("A model of groups")
        self._all_laws = checks.non_negative_array(laws, "The groups' laws")
        self._weights = checks.probabilities(weights, len(self._all_laws), "The weights")
        self._starts = offsets_of([len(law.values) for law in self.marginals])
        self._laws = np.split(self._all_laws, self._starts[1:-1], axis=1)
        for name, law, own in zip(self.names, self.marginals, self._laws, strict=True):
            misses = self._weights @ own - law.probabilities, own.sum(axis=1) - 1
            if max(np.abs(miss).max() for miss in misses) > _ROUNDING:
                raise InputError(f"The groups' laws of {name} do not mix to its marginal.")
        self._latent = checks.float_array(latent, "The latent correlations")
        if self._latent.shape != (len(self._weights), len(self.names), len(self.names)):
            raise InputError("Each group needs a latent matrix, with a row for each component.")
        self._factors = [_factor_of(matrix) for matrix in self._latent]
        self._orders = tuple(
            (checks.position(i, self.names), checks.position(j, self.names)) for i, j in orders
        )
        self._format = (frame and FrameFormat.restore(frame)) or None

    def _outline(self) -> str:
        size = len(self._weights)
        return f"{super()._outline()}, {size} group{'s' * (size > 1)}"

    def _state(self) -> dict[str, Any]:
        return {
            "weights": self._weights,
            "laws": self._all_laws,
            "latent": self._latent,
            "orders": self._orders,
            "frame": self._format and self._format.state(),
        }

    def _pair_correlations(self, components: Components) -> Floats:
        scores = [table.scores for table in components.tables]
        return GroupSeries(self._weights, self._laws, scores).covariance(self._latent)

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        survival = np.zeros(len(s))
        each = zip(self._tails(i, s), self._tails(j, t), self._latent[:, i, j], strict=True)
        for weight, (first, second, rho) in zip(self._weights, each, strict=True):
            survival += weight * normal_copula(first, second, float(rho))
        return survival

    def _tails(self, j: int, pooled: Floats) -> Floats:
        """Groups × tails: the chance that component j lies in each of these top shares."""
        at_least = np.cumsum(np.pad(self._laws[j], ((0, 0), (0, 1)))[:, ::-1], axis=1)[:, ::-1]
        return np.minimum(at_least[:, np.searchsorted(-self._levels[j].above, -pooled)], 1)

    def _log_probability(self, rows: Floats) -> Floats:
        positions = self._positions(rows)
        lows, highs = self._sides(np.arange(len(self.names)), positions, positions)
        in_groups = list(map(log_box_probabilities, self._latent, lows, highs))
        return np.asarray(np.logaddexp.reduce(log_of(self._weights)[:, None] + in_groups))

    def _sides(self, components: Ints, first: Ints, last: Ints) -> tuple[Floats, Floats]:
        """In each group, the normal scores that give the values from `first` to `last`."""
        starts = self._starts[components]
        lows = np.where(first > 0, self._thresholds[:, starts + first - 1], -np.inf)
        return lows, self._thresholds[:, starts + last]

    @cached_property
    def _thresholds(self) -> Floats:
        return np.hstack([thresholds_of(law) for law in self._laws])

    @cached_property
    def _choice(self) -> Quantiles:
        return Quantiles.of_weights(self._weights)

    def _fill(self, counts: Values, rng: Draws) -> None:
        groups = self._choice.draw(len(counts), rng)[:, 0]
        scores = rng.standard_normal((len(counts), len(self.names)))
        for k in np.unique(groups):
            scores[groups == k] = scores[groups == k] @ self._factors[k].T
        counts[:] = self._values_at(groups, scores)

    def _draw_given(self, condition: Condition, rng: np.random.Generator) -> Values:
        first, last = condition.positions(self.marginals)
        sides = self._sides(condition.components, first, last)
        groups, scores = draw_normal_given(self._weights, self._factors, *sides, condition, rng)
        return self._values_at(groups, scores)

    def _values_at(self, groups: Ints, scores: Floats) -> Values:
        places = np.empty(scores.shape, dtype=np.int64)
        _search(self._thresholds, self._starts, groups, scores, places)
        return self._values[places]

    @cached_property
    def _values(self) -> Values:
        return np.concatenate([law.values for law in self.marginals], dtype=self._dtype)


def _factor_of(latent: Floats) -> Floats:
    """F with F Fᵀ = `latent`, in which tied components have the same row."""
    leaders = (latent == 1).argmax(axis=1)
    distinct, place = np.unique(leaders, return_inverse=True)
    own = latent[np.ix_(distinct, distinct)]
    is_sound = np.array_equal(own[np.ix_(place, place)], latent) and np.array_equal(own, own.T)
    largest = np.abs(own - np.eye(len(own))).max()
    try:
        if not (is_sound and largest <= 1 - LEAST_EIGENVALUE / 2 and (np.diag(own) == 1).all()):
            raise np.linalg.LinAlgError
        factor = np.linalg.cholesky(own)
    except np.linalg.LinAlgError:
        raise InputError(
            "A group's latent matrix is not a correlation matrix of full rank."
        ) from None
    return np.pad(factor[place], ((0, 0), (0, len(latent) - len(own))))


@Kernel
def _search(thresholds: Floats, starts: Ints, groups: Ints, scores: Floats, places: Ints) -> None:
    """For each score, the first of its component's thresholds that is not below it."""
    for row in range(len(scores)):
        own = thresholds[groups[row]]
        for j in range(scores.shape[1]):
            low, high = starts[j], starts[j + 1] - 1
            while low < high:
                middle = (low + high) // 2
                if own[middle] < scores[row, j]:
                    low = middle + 1
                else:
                    high = middle
            places[row, j] = low
