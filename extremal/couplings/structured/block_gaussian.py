"""A Gaussian copula whose latent correlations depend only on the two components' groups."""

from typing import Any

import numpy as np
import scipy

from extremal.copulas.normal_pair import normal_copula
from extremal.couplings.gaussian import LATENT_ROUNDING, GaussianCopula
from extremal.couplings.structured.base import StructuredCoupling
from extremal.couplings.structured.boxes import log_box_chances, log_normal_mass, sobol_levels
from extremal.errors import InputError
from extremal.marginals.arrays.laws import LawArray, checked_indices
from extremal.marginals.arrays.tables import Cells
from extremal.support.sampling import Draws
from extremal_solvers.runtime.arrays import Floats, Ints, blocks, distinct_rows

# Sobol points of an integral over the groups' factors. They give a logarithm to about 1e-2.
_POINTS = 2**12
# Importance sampling is from Student's law with so many degrees, whose tails are safely heavy.
_DEGREES = 8
# With no common factors, the whole box is integrated. Beyond this size its weights grow uneven.
_MOST_IN_A_BOX = 200


class BlockGaussian(StructuredCoupling):
    """Two different components of the groups g and h have the latent correlation `latent[g, h]`.

    A normal score is its group's mean score, plus √(1 − r) times a noise whose own mean over the
    group is taken off, where r = latent[g, g]. That serves a negative r too.
    """

    def __init__(self, laws: LawArray, groups: Ints, latent: Floats) -> None:
        super().__init__(laws)
        self._groups = checked_indices(groups, len(latent), "The groups")
        self._latent = latent
        self._sizes = np.bincount(self._groups, minlength=len(latent))
        if len(groups) != len(laws) or not is_block_semidefinite(latent, self._sizes):
            raise InputError("The groups' latent correlations are those of no normal vector.")
        self._spreads = np.sqrt(1 - np.diag(latent))
        self._root = _symmetric_root(_covariance_of_means(latent, self._sizes))

    def _state(self) -> dict[str, Any]:
        return {"groups": self._groups, "latent": self._latent}

    def _outline(self) -> str:
        return f"{super()._outline()} in {len(self._latent):,} groups"

    def _standard_draws(self, n: int, rng: Draws) -> Floats:
        groups, count = self._groups, len(self._latent)
        means = rng.standard_normal((n, count)) @ self._root
        noise = rng.standard_normal((n, len(groups)))
        cells = np.arange(n)[:, None] * count + groups
        noise_means = np.bincount(cells.ravel(), noise.ravel()).reshape(n, count) / self._sizes
        scores = means[:, groups] + self._spreads[groups] * (noise - noise_means[:, groups])
        return self._laws.distinct.at_scores(self._laws.which, scores)

    def _latent_among(self, members: Ints) -> Floats:
        latent: Floats = self._latent[np.ix_(self._groups[members], self._groups[members])]
        np.fill_diagonal(latent, 1)
        return latent

    def _correlation_among(self, members: Ints, kind: str) -> Floats:
        marginals = self._laws.standard_components(members)
        return GaussianCopula(marginals, self._latent_among(members)).correlation(kind)

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        return normal_copula(s, t, float(self._latent[self._groups[i], self._groups[j]]))

    def _log_chances(self, values: Floats, cells: Cells) -> Floats:
        boxes = list(zip(cells.lows, cells.highs, strict=True))
        if np.linalg.eigvalsh(self._latent)[0] >= -LATENT_ROUNDING and self._spreads.all():
            return np.array([self._over_factors(*box) for box in boxes])
        latent = self._latent_among(np.arange(min(len(self._laws), _MOST_IN_A_BOX)))
        if len(latent) < len(self._laws) or np.linalg.eigvalsh(latent)[0] < LATENT_ROUNDING:
            raise InputError(
                "These groups are not independent given common factors, as happens with a negative "
                "correlation within a group. Their probabilities are then computed only for a "
                f"definite latent matrix of at most {_MOST_IN_A_BOX} components."
            )
        found = [
            log_box_chances(latent[None], low[None], high[None], _POINTS) for low, high in boxes
        ]
        return np.concatenate(found)

    def _over_factors(self, lows: Floats, highs: Floats) -> float:
        """Given the groups' factors, the scores are independent. The factors are integrated out
        by importance sampling about the mode of the integrand, which is log-concave."""
        # A group's members share a law, so that few different cells occur.
        keys = np.column_stack([self._groups, lows.view(np.int64), highs.view(np.int64)])
        first, which = distinct_rows(keys)
        counts, groups = np.bincount(which), self._groups[first]
        slopes = _symmetric_root(self._latent)[groups] / self._spreads[groups, None]
        lows, highs = lows[first] / self._spreads[groups], highs[first] / self._spreads[groups]

        def log_integrand(factors: Floats) -> Floats:
            shifts = factors @ slopes.T
            given = log_normal_mass(lows - shifts, highs - shifts) @ counts
            return np.asarray(given + scipy.stats.norm.logpdf(factors).sum(axis=-1))

        def derivatives(factors: Floats) -> tuple[Floats, Floats]:
            """The gradient and the Hessian of minus that logarithm."""
            shifts = slopes @ factors
            means, variances = _truncated_moments(lows - shifts, highs - shifts)
            hessian = np.eye(len(factors)) + (slopes.T * counts * (1 - variances)) @ slopes
            return factors - (counts * means) @ slopes, hessian

        size = len(self._latent)
        mode = scipy.optimize.minimize(
            lambda factors: -log_integrand(factors),
            np.zeros(size),
            method="trust-exact",
            jac=lambda factors: derivatives(factors)[0],
            hess=lambda factors: derivatives(factors)[1],
        ).x
        spread = np.linalg.inv(np.linalg.cholesky(derivatives(mode)[1]))
        steps = scipy.stats.t.ppf(sobol_levels(_POINTS, size), _DEGREES)
        log_proposal = scipy.stats.t.logpdf(steps, _DEGREES).sum(axis=1)
        log_proposal -= np.log(np.diag(spread)).sum()
        parts = blocks(_POINTS, 2**20 // len(counts))
        logs = np.concatenate([log_integrand(mode + steps[part] @ spread) for part in parts])
        return float(scipy.special.logsumexp(logs - log_proposal) - np.log(_POINTS))


def is_block_semidefinite(latent: Floats, sizes: Ints) -> bool:
    """The J × J matrix has the eigenvalues 1 − r within the groups, and those of their means."""
    if not (np.abs(latent) <= 1).all() or not sizes.all():
        return False
    scaled = _covariance_of_means(latent, sizes) * np.sqrt(np.outer(sizes, sizes))
    eigenvalues = np.linalg.eigvalsh(scaled)
    # A singular matrix shows rounding in proportion to its largest eigenvalue.
    return bool(eigenvalues[0] >= -LATENT_ROUNDING * max(1, 1e-4 * eigenvalues[-1]))


def _covariance_of_means(latent: Floats, sizes: Ints) -> Floats:
    return np.asarray(latent + np.diag((1 - np.diag(latent)) / sizes))


def _symmetric_root(matrix: Floats) -> Floats:
    """This root is unique, so that a saved model draws alike on every machine."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.sqrt(np.maximum(eigenvalues, 0)) @ vectors.T)


def _truncated_moments(lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
    """Of a standard normal variable within each range, however far out."""
    log_masses = log_normal_mass(lows, highs)
    at_low, at_high = (np.exp(scipy.stats.norm.logpdf(end) - log_masses) for end in (lows, highs))
    means = at_low - at_high
    ends = np.nan_to_num(lows) * at_low - np.nan_to_num(highs) * at_high
    return means, np.clip(1 + ends - means**2, 0, 1)
