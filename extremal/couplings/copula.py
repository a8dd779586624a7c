"""Marginals joined by a copula."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy

from extremal.copulas.base import Copula, checked_copula
from extremal.copulas.elliptical import Gaussian, StudentT
from extremal.copulas.families import Frank, Frechet, Mardia, Plackett
from extremal.couplings.base import Coupling
from extremal.couplings.conditions import Condition
from extremal.couplings.copula_given import MOST_BY_CORNERS, elliptical_given, given_by_corners
from extremal.couplings.frechet import bounds_of
from extremal.couplings.generating import Generating, OfVectors, Sampling
from extremal.errors import InputError
from extremal.marginals.components import Components, Marginals, as_components
from extremal.marginals.continuous import Continuous
from extremal.support import checks
from extremal.support.sampling import Draws
from extremal_solvers.runtime.arrays import Floats, Values, blocks

# A pair's covariance evaluates the copula at every cell. This limits the time that takes.
_MAX_PAIR_CELLS = 2e8
# Cells evaluated at a time, so that the copula's temporaries stay in cache.
_BLOCK_CELLS = 2**16
# Each frequency of a transform sums the whole lattice. A larger one is traded for a sample.
_MOST_POINTS = 100_000
# A bound that is copied from the ten digits of a message still counts as within the bounds.
_BOUND_ROUNDING = 1e-10
# Each family along a path from antimonotone at −1, through independence, to comonotone at 1.
# Frank's copula nears those limits like 1/|θ|, and Plackett's like θ^(∓½): both to about e^−45,
# which is far below rounding.
_PATHS: dict[str, Callable[[float], Copula]] = {
    "frechet": lambda x: Frechet(max(x, 0), max(-x, 0)),
    "mardia": Mardia,
    "frank": lambda x: Frank(float(np.sinh(45 * x))),
    "plackett": lambda x: Plackett(float(np.exp(90 * x))),
}


class CopulaCoupling(Coupling):
    """Counts Xⱼ = Fⱼ⁻¹(Uⱼ), for U from a copula (Pfeifer and Nešlehová 2004, section 3).

    Parameters
    ----------
    marginals
        The J laws: a list, or a dict by name. Each is a `Marginal` or a frozen scipy.stats law.
    copula
        One of `extremal.copulas`, of dimension J.

    Attributes
    ----------
    copula
        As given.

    Examples
    --------
    >>> import extremal as ex
    >>> model = ex.CopulaCoupling.matching([ex.Poisson(1), ex.Poisson(2)], "frank", -0.5)
    >>> float(model.correlation()[0, 1].round(9)), model.copula.theta < 0
    (-0.5, True)
    """

    def __init__(self, marginals: Marginals, copula: Copula) -> None:
        super().__init__(marginals)
        self.copula = checked_copula(copula, self.names)

    @classmethod
    def matching(cls, marginals: Marginals, family: str, correlation: float) -> Self:
        """The coupling of two marginals by the copula of a family that gives them a correlation.

        Parameters
        ----------
        marginals
            The two laws.
        family
            "frechet", "mardia", "frank" or "plackett". Of the Fréchet copulas, the one nearest
            independence is taken.
        correlation
            Pearson's, of the two components.

        Returns
        -------
        CopulaCoupling
        """
        path = _PATHS[checks.choice(family, _PATHS, "family")]
        components = as_components(marginals)
        target = checks.finite(correlation, "correlation")
        if len(components) != 2:
            raise InputError(f"One correlation describes two marginals, not {len(components)}.")
        lowers, uppers = bounds_of(components)
        lower, upper = lowers[0, 1], uppers[0, 1]
        if not lower - _BOUND_ROUNDING <= target <= upper + _BOUND_ROUNDING:
            raise InputError(
                f"The correlation of {components.pair(0, 1)} must lie within its bounds, "
                f"[{lower:.10g}, {upper:.10g}], not at {target:.10g}."
            )

        def miss(x: float) -> float:
            return float(cls(components, path(x)).correlation()[0, 1] - target)

        # The root lies between independence, at 0, and the end of the path on the target's side.
        end = float(np.sign(target))
        if end * miss(end) <= 0 or end * miss(0) >= 0:  # On a bound or at zero, up to rounding.
            root = min(0, end, key=lambda x: abs(miss(x)))
        else:
            # The paths are steep, so the root is taken to nearly all the digits of a float.
            root = scipy.optimize.brentq(miss, 0, end, xtol=1e-15)
        return cls(components, path(root))

    def _log_probability(self, rows: Floats) -> Floats:
        return self.copula._log_box(self._boxes_of(rows))

    def _outline(self) -> str:
        return f"with {self.copula}"

    def _state(self) -> dict[str, Any]:
        return {"copula": self.copula}

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        return self.copula._pair_survival(i, j, s, t)

    def _pair_correlations(self, components: Components) -> Floats:
        if isinstance(self.copula, Frechet):
            lower, upper = bounds_of(components)
            return self.copula.alpha * upper + self.copula.beta * lower
        steps = [(table.above[1:-1], table.steps) for table in components.tables]
        return hoeffding_covariances(self.copula, steps)

    def _generating(self, sampling: Sampling) -> Generating:
        """A sum over the whole lattice, if that is small and the copula's cdf is a formula."""
        values = [law.values for law in self.marginals]
        is_numerical = isinstance(self.copula, Gaussian | StudentT)
        if is_numerical or math.prod(len(own) + 1 for own in values) > _MOST_POINTS:
            return super()._generating(sampling)
        corners = np.meshgrid(*(table.below for table in self._levels), indexing="ij")
        masses = self.copula.cdf(np.stack(corners, axis=-1))
        for axis in range(len(values)):
            masses = np.diff(masses, axis=axis)
        points = np.stack(np.meshgrid(*values, indexing="ij"), axis=-1)
        return OfVectors.exact(points, masses)

    def _fill(self, counts: Values, rng: Draws) -> None:
        self._quantiles(self.copula._draw(len(counts), rng), out=counts)

    def _draw_given(self, condition: Condition, rng: np.random.Generator) -> Values:
        lows, highs = condition.scores(self._components)
        if isinstance(self.copula, Gaussian | StudentT):
            return self._at_scores(elliptical_given(self.copula, lows, highs, condition, rng))
        if len(self.names) > MOST_BY_CORNERS:
            return super()._draw_given(condition, rng)
        cells = [
            None if isinstance(law, Continuous) else table.below
            for law, table in zip(self.marginals, self._levels, strict=True)
        ]
        sides = [scipy.special.ndtr(ends) for ends in (lows, highs)]
        for k, j in enumerate(condition.components):
            if (edges := cells[j]) is not None:  # The very levels of the table, unrounded.
                first, last = condition.on([k]).positions(self.marginals)
                sides[0][:, k], sides[1][:, k] = edges[first[:, 0]], edges[last[:, 0] + 1]
        return self._quantiles(
            given_by_corners(self.copula, sides[0], sides[1], cells, condition, rng)
        )


def hoeffding_covariances(copula: Copula, steps: list[tuple[Floats, Floats]]) -> Floats:
    """Covariances of step functions of the copula's levels; the diagonal is left at zero.

    Each is given by the probability of passing each of its steps, and the steps' heights. By
    Hoeffding's identity, two steps that are passed with the chances s and t add P(both) − s·t,
    times their heights.
    """
    covariances = np.zeros((len(steps), len(steps)))
    for i, j in itertools.combinations(range(len(steps)), 2):
        s, heights_i = steps[i]
        t, heights_j = steps[j]
        if len(s) * len(t) > _MAX_PAIR_CELLS:
            raise InputError(
                f"The exact correlation under {copula} is a sum over {len(s):,} × {len(t):,} "
                f"values, and the limit is {_MAX_PAIR_CELLS:,.0f}. Use `calibrate` for such means."
            )
        for rows in blocks(len(s), _BLOCK_CELLS // len(t)):
            excess = copula._pair_survival(i, j, s[rows, None], t) - s[rows, None] * t
            covariances[i, j] += heights_i[rows] @ excess @ heights_j
    return covariances + covariances.T
