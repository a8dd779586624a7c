"""Targets that are made from a joint law, and so must be matched."""

import numpy as np
import pytest
from scipy import stats

import extremal as ex
from tests.helpers import all_equal, poissons, weighted_correlation


def assert_matched(marginals, target, *method):
    result = ex.calibrate(marginals, target, *method)
    assert result.status == "matched"
    assert np.nanmax(np.abs(result.model.correlation() - target)) <= 1e-8
    return result.model


def planted_rows(size, rows, density):
    """Rows of 0 and 1 that leave no column empty, and a weight for each."""
    rng = np.random.default_rng(0)
    table = (rng.random((rows, size)) < density).astype(float)
    table[rng.integers(rows, size=size), np.arange(size)] = 1
    return table, rng.uniform(0.1, 1, rows)


def target_of_shocks(shocks, intensities, own_rates):
    covariance = shocks.T @ (shocks * intensities[:, None]) + np.diag(own_rates)
    rates = np.diag(covariance)
    return poissons(*rates), covariance / np.sqrt(np.outer(rates, rates))


@pytest.mark.slow
def test_a_chain_near_the_boundary_with_too_many_pairs_for_the_lp():
    # Coins (0, 1), (2, 3), ... equal in pairs, or else (1, 2), (3, 4), ..., would give 0.5.
    size = 64
    target = np.eye(size) + 0.494 * (np.eye(size, k=1) + np.eye(size, k=-1))
    assert_matched([stats.bernoulli(0.5)] * size, target)


@pytest.mark.slow
@pytest.mark.parametrize("size", [14, 15], ids=["by the LP", "by pursuit"])
def test_events_with_chances_of_one_in_a_million(size):
    table, weights = planted_rows(size, 40, 0.2)
    weights *= 1e-6 / (weights @ table).mean()
    with_zeros = np.vstack([table, np.zeros(size)])
    target = weighted_correlation(with_zeros, np.append(weights, 1 - weights.sum()))
    assert_matched([stats.bernoulli(chance) for chance in weights @ table], target)


@pytest.mark.slow
def test_one_large_shock_is_found_beyond_the_size_of_the_lp():
    model = assert_matched(poissons(*[10] * 109), all_equal(109, 0.1), "common_shock")
    assert model.intensities[model.shocks.all(axis=1)] == pytest.approx([1])


@pytest.mark.slow
def test_overlapping_shocks_with_unequal_rates_and_a_free_pair():
    shocks, intensities = planted_rows(109, 6, 0.4)
    marginals, target = target_of_shocks(shocks, intensities, np.linspace(0.5, 8, 109))
    target[0, 1] = target[1, 0] = np.nan
    assert_matched(marginals, target, "common_shock")


@pytest.mark.slow
def test_the_lp_still_proves_what_pursuit_cannot_match():
    # Shocks that hit the first component give it 0.6 with each of two that share none.
    target = np.eye(15)
    target[0, 1:3] = target[1:3, 0] = 0.6
    result = ex.calibrate(poissons(*[2] * 15), target, "common_shock")
    assert result.status == "outside_family"
    assert np.vdot(result.certificate.weights, target) > result.certificate.bound
