"""For each structured model, a bound on the miss of every pair, from what the model holds."""

import numpy as np

from extremal.calibration.structured_problem import StructuredProblem
from extremal.couplings.normal.pairs import NormalPairs
from extremal.couplings.structured.block_gaussian import BlockGaussian
from extremal.couplings.structured.factor_classes import FactorClasses, Knots
from extremal.couplings.structured.series import ClusterSeries
from extremal.marginals.arrays.laws import LawArray
from extremal.marginals.components import Components
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.clock import Clock

# How far the classes may mix from a marginal, relative to each value's probability.
_MARGINAL_ROUNDING = 1e-9


def cluster_misses(
    problem: StructuredProblem, members: Ints, factors: Floats, series: ClusterSeries
) -> Floats:
    """Of each cluster's Gaussian copula, with the most that the series can have left out."""
    i, j = np.triu_indices(members.shape[1], 1)
    latent = (factors @ factors.mT)[:, i, j]
    achieved, _ = series.at(latent)
    wanted = problem.correlations(members[:, i], members[:, j])
    return np.asarray((np.abs(achieved - wanted) + series.remainder(latent)).max(axis=1))


def block_miss(model: BlockGaussian, matrix: Floats, clock: Clock) -> float:
    """Every pair of two groups has the same laws and latent correlation, so one stands for all."""
    laws, groups = model._laws, model._groups
    _, examples = np.unique(groups, return_index=True)
    if not np.array_equal(laws.which, laws.which[examples][groups]):
        return np.inf
    g, h = np.nonzero(np.triu(has_pairs(groups, len(matrix))))
    achieved, _ = pairs_of_groups(laws, examples, clock).correlations(
        g, len(matrix) + h, model._latent[g, h]
    )
    return float(np.abs(achieved - matrix[g, h]).max(initial=0))


def pairs_of_groups(laws: LawArray, examples: Ints, clock: Clock) -> NormalPairs:
    """Components g and G + g both have the law of group g, so that it can be paired with itself."""
    marginals = laws.standard_components(examples).marginals
    return NormalPairs(Components(marginals * 2, kind=laws.kind), clock)


def has_pairs(groups: Ints, count: int) -> Floats:
    """Zero on the diagonal for a group of one, and otherwise 1."""
    return 1.0 - np.diag(np.bincount(groups, minlength=count) < 2)


def class_miss(model: FactorClasses, clock: Clock) -> float:
    """The most by which a correlation differs from the product of the model's own loadings.

    Let every mean score in a class be within e of l · F, and the second moments of F be I + D.
    With |l| ≤ 1, a pair is then within |D| + 2e (1 + |D|) + e² of its product.
    """
    factors = model._factors
    moments = factors.T @ factors / len(factors)
    drift = float(np.linalg.norm(moments - np.eye(len(moments)), 2))
    knots = Knots.of(model._loadings, factors)
    # A mean beyond the model's own knots is sampled as if it were on the last.
    knot_miss, mean_miss = np.abs(knots.places - model._knots).max(), 0.0
    for members, slots, tables, densities in model._densities(np.arange(len(model._laws))):
        clock.check()
        rows = model._rows[members]
        means = (densities @ (tables.probabilities * tables.scores)[:, :, None])[:, :, 0]
        mean_miss = np.maximum(mean_miss, np.abs(means[slots] - knots.places[rows]).max())
        mixed = (knots.weights[rows, None] @ densities[slots])[:, 0]
        if not (densities.min() >= 0 and np.abs(mixed - 1).max() <= _MARGINAL_ROUNDING):
            return np.inf
    e = mean_miss + knot_miss
    return float(drift + 2 * e * (1 + drift) + e**2)
