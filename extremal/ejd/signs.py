"""What mixtures of extreme measures share: one uniform number U, and a sign for each component."""

from abc import abstractmethod
from functools import cache, cached_property

import numpy as np
import scipy

from extremal.copulas.truncated_normal import normal_mass, truncated_normal
from extremal.couplings.base import Coupling
from extremal.couplings.conditions import Condition, Impossible
from extremal.couplings.frechet import bounds_of
from extremal.couplings.kendall import mixed_concordance
from extremal.couplings.rows import distinct_rows
from extremal.couplings.sampled import widened
from extremal.marginals.components import Components
from extremal.marginals.continuous import ContinuousTable
from extremal.support.sampling import Draws
from extremal.support.sides import log_length
from extremal_solvers.runtime.arrays import EPSILON, Floats, Ints, Values

#: Levels this close, relative to their size, are one level rounded in two ways. Each is a sum, so
#: it may be off by more than one rounding.
TIE = 4 * EPSILON
# The same for levels that have been through normal scores.
_SCORE_TIE = 1e-12


class SignMixture(Coupling):
    """Component j is its quantile at U where its sign is 1, and at 1 − U where it is −1."""

    @abstractmethod
    def _sign_moments(self) -> Floats:
        """E[s sᵀ] off the diagonal, for the signs s = 1 − 2e of a structure e."""

    @abstractmethod
    def _draw_reflections(self, n: int, rng: Draws) -> Ints:
        """Structures, packed by `np.packbits`."""

    @abstractmethod
    def _log_chance_of_signs(self, signs: Ints) -> float:
        """That the signs are these, or else all the opposite. A zero leaves a sign open."""

    @abstractmethod
    def _draw_signs_given(self, signs: Ints, n: int, rng: np.random.Generator) -> Ints:
        """n × J signs that agree with these, or would if they were all reversed."""

    def _pair_correlations(self, components: Components) -> Floats:
        lower, upper = bounds_of(components)
        moments = self._sign_moments()
        return (upper * (1 + moments) + lower * (1 - moments)) / 2

    @cached_property
    def _together(self) -> Floats:
        """The chance that each pair is comonotone. Otherwise it is antimonotone."""
        return (1 + self._sign_moments()) / 2

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        together = self._together[i, j]
        return np.asarray(together * np.minimum(s, t) + (1 - together) * np.maximum(s + t - 1, 0))

    def _concordance(self, i: int, j: int) -> float:
        for own, other in (i, j), (j, i):
            if isinstance(self._levels[other], ContinuousTable):
                return mixed_concordance(self._levels[own], self._together[i, j])
        return super()._concordance(i, j)

    def _log_probability(self, rows: Floats) -> Floats:
        """Sum over the stretches of U below ½ on which some signs give the row.

        Component j has its value if its sign is 1 and U is in one interval, or if its sign is −1
        and U is in the mirror image. So its sign is that of the interval which starts first, until
        the other starts too and leaves the sign open. A U above ½ acts as 1 − U does with all the
        signs reversed, which `_log_chance_of_signs` counts too. All levels are logarithms.
        """
        sides = self._boxes_of(rows)
        first_signs = np.where(sides.below <= sides.above, 1, -1)
        opens_at = np.maximum(sides.below, sides.above)
        start = np.minimum(sides.below, sides.above).max(axis=1, keepdims=True)
        end = np.minimum(sides.at_most, sides.at_least).min(axis=1, keepdims=True)
        end = np.minimum(end, np.log(0.5))
        cuts = np.hstack([start, np.clip(np.sort(opens_at, axis=1), start, end), end])
        lengths = log_length(cuts[:, :-1], cuts[:, 1:])

        logs = np.full(len(rows), -np.inf)
        log_chance = cache(lambda signs: self._log_chance_of_signs(np.array(signs)))
        for k in np.flatnonzero(np.isfinite(lengths).any(axis=0)):
            own = np.flatnonzero(np.isfinite(lengths[:, k]))
            signs = first_signs[own] * (opens_at[own] > cuts[own, k, None])
            patterns, which = distinct_rows(signs)
            chances = np.array([log_chance(tuple(pattern)) for pattern in patterns.tolist()])
            logs[own] = np.logaddexp(logs[own], lengths[own, k] + chances[which])
        return logs

    def _weighted_draw(self, losses: Floats, n: int, rng: Draws) -> tuple[Values, Floats]:
        """Either end of U can bring a large total, so its normal score is widened, not shifted."""
        # One draw in 23 then passes each 0.1% point. A wider law trades the body for the tails.
        scores, weights = widened(rng.standard_normal((n, 1)), shift=0, scale=1.8)
        reflections = self._draw_reflections(n, rng)
        return self._quantiles(scipy.special.ndtr(scores), reflections), weights[:, 0]

    def _fill(self, counts: Values, rng: Draws) -> None:
        reflections = self._draw_reflections(len(counts), rng)
        self._quantiles(rng.random((len(counts), 1)), reflections, out=counts)

    def _draw_given(self, condition: Condition, rng: np.random.Generator) -> Values:
        """As in `_log_probability`, on the stretches of a normal score Z below 0.

        A component has the score Z if its sign is 1, and otherwise −Z.
        """
        scores = np.empty((len(condition.cases), len(self.names)))
        lows, highs = condition.scores(self._components)
        for case, rows in condition.rows_by_case():
            low, high = lows[case], highs[case]
            cuts = np.unique(np.minimum([low, high, -low, -high], 0))
            starts, ends = cuts[:-1, None], cuts[1:, None]
            plus_fits, minus_fits = (
                (low <= starts) & (ends <= high),
                (-high <= starts) & (ends <= -low),
            )
            lengths = normal_mass(cuts[:-1], cuts[1:])
            signs = np.zeros((len(lengths), len(self.names)), dtype=np.int64)
            signs[:, condition.components] = plus_fits.astype(int) - minus_fits
            is_real = (plus_fits | minus_fits).all(axis=1) & (
                lengths > _SCORE_TIE * scipy.special.ndtr(cuts[1:])
            )
            chances = np.array(
                [
                    real and length * np.exp(self._log_chance_of_signs(own))
                    for real, length, own in zip(is_real, lengths, signs, strict=True)
                ]
            )
            if not chances.any():
                raise Impossible(case)
            stretches = rng.choice(len(chances), len(rows), p=chances / chances.sum())
            depths = truncated_normal(cuts[stretches], cuts[stretches + 1], rng)
            for k in np.unique(stretches):
                own = stretches == k
                drawn = self._draw_signs_given(signs[k], int(own.sum()), rng)
                # A structure with all its signs reversed is the same one, with Z above 0.
                agreement = (
                    np.sign(drawn @ signs[k]) if signs[k].any() else rng.choice([-1, 1], len(drawn))
                )
                scores[rows[own]] = (agreement * depths[own])[:, None] * drawn
        return self._at_scores(scores)
