"""A Gaussian copula over the marginals."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from extremal.copulas.log_normal_box import log_box_probabilities
from extremal.copulas.normal_pair import normal_copula
from extremal.couplings.base import Coupling
from extremal.couplings.conditions import Condition
from extremal.couplings.normal.given import draw_normal_given
from extremal.couplings.normal.kendall_pairs import KendallPairs
from extremal.couplings.normal.pairs import LatentPairs, NormalPairs, over_pairs
from extremal.couplings.sampled import widened
from extremal.errors import InputError
from extremal.marginals.components import Components, Marginals, as_components
from extremal.support import checks
from extremal.support.sampling import Draws
from extremal_solvers.numerics.semidefinite import is_positive_definite, square_root
from extremal_solvers.runtime.arrays import Floats, Values, blocks, frozen
from extremal_solvers.runtime.clock import Clock
from extremal_solvers.runtime.threads import in_threads

#: How far a latent matrix may be from semidefinite through rounding alone. Its entries are solved
#: to about 1e-12, and an eigenvalue gathers the errors of a whole row.
LATENT_ROUNDING = 1e-10
# Rows of a wide factor that are multiplied at a time. Fewer skip more zeros, but slow BLAS down.
_PANEL = 256


class LatentNormal(Coupling):
    """A coupling driven by a normal vector with correlation `latent_correlation`."""

    def __init__(self, marginals: Marginals, latent_correlation: ArrayLike) -> None:
        what = "The latent matrix"
        components, matrix = as_components(marginals).aligned(latent_correlation, what)
        super().__init__(components)
        self.latent_correlation: Floats = frozen(checks.symmetric(matrix, len(components), what))
        self._factor = square_root(self.latent_correlation)
        _check_root(self._factor, self.latent_correlation)

    def _state(self) -> dict[str, Any]:
        return {"latent_correlation": self.latent_correlation, "factor": self._factor}

    @classmethod
    def _restore(cls, components: Components, state: dict[str, Any]) -> Self:
        model = cls(components, state["latent_correlation"])
        # A singular matrix has many roots, and another machine may choose another.
        model._factor = checks.float_array(state["factor"], "The factor")
        _check_root(model._factor, model.latent_correlation)
        return model

    def _normal(self, n: int, rng: Draws) -> Floats:
        scores = rng.standard_normal((n, len(self.names)))
        if not self._skips_zeros:
            return scores @ self._factor.T
        # A component needs only the scores up to its own, so the last may be overwritten first.
        for panel in reversed(list(blocks(len(self.names), _PANEL))):
            scores[:, panel] = scores[:, : panel.stop] @ self._factor[panel, : panel.stop].T
        return scores

    @cached_property
    def _skips_zeros(self) -> bool:
        """Whether to leave out the upper half of a Cholesky factor, which is all zeros.

        That changes the rounding of the scores, which a continuous law's seeded sample would show.
        """
        is_wide = len(self.names) > 2 * _PANEL
        return is_wide and self._components.are_integers and not np.triu(self._factor, 1).any()

    def _normal_given(
        self, lows: Floats, highs: Floats, condition: Condition, rng: np.random.Generator
    ) -> Floats:
        return draw_normal_given(
            np.ones(1), [self._factor], lows[None], highs[None], condition, rng
        )[1]


class GaussianCopula(LatentNormal):
    """Components Xⱼ = Fⱼ⁻¹(Φ(Zⱼ)), for a normal vector Z (Kreinin 2016, section 9.4.2.2).

    Parameters
    ----------
    marginals
        The J laws: a list, or a dict by name. Each is a `Marginal` or a frozen scipy.stats law.
    latent_correlation
        The J × J correlation matrix of Z, which is not that of X. To give X a chosen matrix, use
        `calibrate` with `method="gaussian"`. A frame is aligned by name.

    Attributes
    ----------
    latent_correlation
        In the order of the components.

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> coins = ex.GaussianCopula([stats.bernoulli(0.5)] * 2, [[1, 0.5], [0.5, 1]])
    >>> float(coins.correlation()[0, 1].round(9))  # (2/π) arcsin ½
    0.333333333
    """

    def _pair_correlations(self, components: Components) -> Floats:
        first, second = np.triu_indices(len(self.names), 1)
        pairs = latent_pairs(components, Clock())
        matrix = np.eye(len(self.names))

        def fill(block: slice) -> None:
            i, j = first[block], second[block]
            values, _ = pairs.correlations(i, j, self.latent_correlation[i, j])
            matrix[i, j] = matrix[j, i] = values

        over_pairs(fill, len(first))
        return matrix

    def _weighted_draw(self, losses: Floats, n: int, rng: Draws) -> tuple[Values, Floats]:
        """Importance sampling along the direction in which the total loss grows fastest.

        A quasi-random design is most even in its first coordinates. So the independent normal
        scores are rotated to put that direction first, and the principal components next.
        """
        # To first order, each component's loss is its row of loadings times the scores.
        loss_deviations = losses * np.sqrt([law.variance for law in self.marginals])
        loadings = loss_deviations[:, None] * self._factor
        loadings /= np.abs(loadings).max() or 1
        growth = loadings.sum(axis=0)
        # Any weight will do that is large enough to make `growth` the leading eigenvector.
        _, axes = np.linalg.eigh(1e4 * np.outer(growth, growth) + loadings.T @ loadings)
        axes = axes[:, ::-1]
        axes[:, 0] *= np.copysign(1, axes[:, 0] @ growth)

        scores = rng.standard_normal((n, len(losses)))
        # One draw in 18 then passes the 99.9% point. A bolder move trades the body for the tail.
        scores[:, 0], weights = widened(scores[:, 0], shift=0.7, scale=1.5)
        counts = np.empty((n, len(losses)), np.int64)
        self._quantiles.at_normal(scores @ (self._factor @ axes).T, counts)
        return counts, weights

    def _kendall(self) -> Floats:
        return self._pair_correlations(self._components.of_kind("kendall"))

    def _log_probability(self, rows: Floats) -> Floats:
        lows, highs = self._boxes_of(rows).normal_scores()
        return log_box_probabilities(self.latent_correlation, lows, highs)

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        return normal_copula(s, t, float(self.latent_correlation[i, j]))

    @property
    def _numbers_per_draw(self) -> int:
        """Understated at width, since a block must have hundreds of rows for BLAS to be quick."""
        return 2 * _PANEL if self._skips_zeros else len(self.names)

    def _fill(self, counts: Values, rng: Draws) -> None:
        scores, quantiles = self._normal(len(counts), rng), self._quantiles
        if not self._skips_zeros:
            quantiles.at_normal(scores, counts)
            return
        # At this width the tables do not stay in the cache, and a second core hides the wait.
        halves = blocks(len(counts), (len(counts) + 1) // 2)
        in_threads(lambda rows: quantiles.at_normal(scores[rows], counts[rows]), halves)

    def _draw_given(self, condition: Condition, rng: np.random.Generator) -> Values:
        return self._at_scores(
            self._normal_given(*condition.scores(self._components), condition, rng)
        )


def latent_pairs(components: Components, clock: Clock) -> LatentPairs:
    if components.kind == "kendall":
        return KendallPairs(components, clock)
    return NormalPairs(components, clock)


def is_semidefinite(matrix: Floats) -> bool:
    """Whether it will do as a latent matrix. Half the allowance is left for taking its root."""
    return is_positive_definite(matrix + LATENT_ROUNDING / 2 * np.eye(len(matrix)))


def _check_root(factor: Floats, matrix: Floats) -> None:
    if (
        factor.shape != matrix.shape
        or not np.abs(factor @ factor.T - matrix).max() <= LATENT_ROUNDING
    ):
        raise InputError(
            "The latent matrix must be positive semidefinite; its least eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}. `calibrate` with nearest=True finds one that is."
        )
