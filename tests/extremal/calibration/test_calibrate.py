"""Partial targets and nearest models, for every family."""

import numpy as np
import pytest
from scipy import optimize, stats

import extremal as ex
from tests.helpers import (
    all_equal,
    assert_law,
    assert_samples_follow,
    assert_separates,
    extreme_correlations,
    full_lattice,
    poissons,
    symmetric,
)

FREE = np.nan
METHODS = ["auto", "extreme", "gaussian", "lattice", "common_shock"]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_free_pairs_take_whatever_value_is_needed(method):
    """With 0 for the free pair, this chain would not be semidefinite."""
    model = ex.calibrate(poissons(8, 9, 10), symmetric(0.8, FREE, 0.8), method).model
    assert model.correlation()[[0, 1], [1, 2]] == pytest.approx(0.8, abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_blocks_are_independent(method):
    target = np.full((5, 5), FREE)
    target[np.ix_([0, 3], [0, 3])] = target[np.ix_([1, 4], [1, 4])] = symmetric(0.5)
    target[2, 2] = 1
    model = ex.calibrate([ex.Poisson(1)] * 5, target, method).model
    np.testing.assert_allclose(model.correlation(), np.nan_to_num(target), atol=1e-8)
    zeros = model.sample(50_000, rng=0)[:, :3] == 0
    assert_law(zeros.sum(axis=1), np.arange(4), stats.binom.pmf(np.arange(4), 3, np.exp(-1)))


def test_a_proof_for_one_block_is_one_for_the_whole():
    target = symmetric(FREE, FREE, 0.99)
    result = ex.calibrate(poissons(1, 3, 5), target)
    assert result.status == "infeasible"
    assert_separates(
        result.certificate, target, ex.transport_measure(poissons(3, 5), (0, 0)).objective
    )


def test_a_cycle_with_no_semidefinite_completion_is_infeasible():
    target = symmetric(0.8, FREE, -0.8, 0.8, FREE, 0.8)
    result = ex.calibrate(poissons(50) * 4, target)
    weights = result.certificate.weights
    assert result.status == "infeasible"
    assert_separates(result.certificate, target, 4 * np.linalg.eigvalsh(weights)[-1] - 1e-6)


def projection(columns, target, rows, masses):
    """Least squares over listed columns, with equality constraints weighted heavily."""
    matrix, right = np.vstack([columns.T, 1e5 * rows]), np.concatenate([target, 1e5 * masses])
    return optimize.nnls(matrix, right)[0] @ columns


@pytest.mark.parametrize("method", ["auto", "lattice", "extreme"])
def test_nearest_is_the_projection(method):
    laws = [
        ex.Finite([0, 1, 3], [0.6, 0.3, 0.1]),
        *(ex.Finite([0, 1], [p, 1 - p]) for p in (0.3, 0.5, 0.8)),
    ]
    target, pairs = symmetric(0.9, -0.7, 0.5, 0.6, -0.8, 0.4), np.triu_indices(4, 1)
    if method == "extreme":
        columns, rows, masses = extreme_correlations(laws)[:, *pairs], np.ones((1, 8)), np.ones(1)
    else:
        _, scores, rows, masses = full_lattice(laws)
        columns = scores[:, pairs[0]] * scores[:, pairs[1]]
    result = ex.calibrate(laws, target, method, nearest=True)
    expected = projection(columns, target[pairs], rows, masses)
    assert result.status == "nearest"
    np.testing.assert_allclose(result.model.correlation()[pairs], expected, atol=1e-5)
    assert abs(result.moved[0].achieved - result.moved[0].target) == pytest.approx(result.error)
    assert_samples_follow(result.model)


@pytest.mark.parametrize(
    ("method", "laws", "nearest"),
    [("gaussian", [stats.bernoulli(0.5)] * 3, -1 / 3), ("common_shock", poissons(1, 2, 3), 0)],
)
def test_nearest_in_the_other_families(method, laws, nearest):
    result = ex.calibrate(laws, all_equal(3, -0.4), method, nearest=True)
    np.testing.assert_allclose(result.model.correlation(), all_equal(3, nearest), atol=1e-5)


def test_nearest_changes_nothing_for_an_attainable_target():
    result = ex.calibrate(poissons(3, 5), symmetric(0.3), nearest=True)
    assert (result.status, result.moved) == ("matched", ())


@pytest.mark.parametrize("targets", [(0.3, 0.9), (0.9, 0.3)])
def test_one_block_that_is_only_nearest_makes_the_whole_so(targets):
    """Coins with the chances 0.5 and 0.8 have a correlation of at most 0.5."""
    laws = [stats.bernoulli(0.5), stats.bernoulli(0.8)] * 2
    target = symmetric(targets[0], FREE, FREE, FREE, FREE, targets[1])
    result = ex.calibrate(laws, target, "extreme", nearest=True)
    assert (result.status, result.error) == ("nearest", pytest.approx(0.4))
