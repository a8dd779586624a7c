import numpy as np
import pytest

import extremal as ex
from extremal import lifetimes
from tests.helpers import assert_copula_samples_follow, assert_frequency, assert_mean

GAMMA = lifetimes.GammaSubordinator(2, 3)
DRIFT, KILLING = lifetimes.DriftSubordinator(0.5), lifetimes.KillingSubordinator(0.3)
EXPONENTS = {
    GAMMA: lambda x: 2 * np.log1p(x / 3),
    lifetimes.InverseGaussianSubordinator(2, 0.7): lambda x: 0.35 * (np.sqrt(1 + 8 * x / 0.7) - 1),
    DRIFT: lambda x: 0.5 * x,
    KILLING: lambda x: 0.3 * (x > 0),
    GAMMA + DRIFT + KILLING: lambda x: 2 * np.log1p(x / 3) + 0.5 * x + 0.3 * (x > 0),
    lifetimes.StableSubordinator(0.5) + lifetimes.PoissonSubordinator(1): (
        lambda x: np.sqrt(x) - np.expm1(-x)
    ),
}
each = pytest.mark.parametrize("subordinator", EXPONENTS, ids=repr)


@each
@pytest.mark.parametrize("size", [1, 5, 300])
def test_the_shock_rates_give_back_the_laplace_exponent(subordinator, size):
    k = np.arange(size + 1.0)
    expected = EXPONENTS[subordinator](k)
    np.testing.assert_allclose(subordinator.laplace_exponent(k), expected, rtol=1e-12)
    found = np.cumsum(lifetimes.LevyFrailty(subordinator, size).sequence)
    np.testing.assert_allclose(found, expected[1:], rtol=1e-9)


@each
def test_paths_have_independent_increments_with_that_exponent(subordinator):
    paths = subordinator.sample_paths(50_000, [0, 0.5, 2], rng=0)
    exponent = EXPONENTS[subordinator]
    assert not paths[:, 0].any()
    assert_mean(
        np.exp(-paths[:, 1] - 2 * paths[:, 2]), np.exp(-0.5 * exponent(3) - 1.5 * exponent(2))
    )


@pytest.mark.slow
@each
@pytest.mark.parametrize("method", ["exact", "grid", "compound_poisson"])
def test_three_samplers_agree_with_the_copula(subordinator, method):
    law = lifetimes.LevyFrailty(subordinator, 4)
    levels = np.exp(-law.marginal_rates * law.sample(20_000, rng=0, method=method, delta=0.01))
    assert_copula_samples_follow(law.copula, levels, slack=0.01 * (method != "exact"))


@pytest.mark.parametrize("subordinator", [*list(EXPONENTS)[:2], GAMMA + KILLING], ids=repr)
def test_the_mean_of_many_lifetimes_follows_the_exponential_functional(subordinator):
    limit = lifetimes.ExponentialFunctional(subordinator)
    means = lifetimes.LevyFrailty(subordinator, 500).sample(5000, rng=0).mean(axis=1)
    assert_frequency(means > limit.quantile(0.7), 0.3, slack=0.005)


def test_times_must_increase():
    with pytest.raises(ex.InputError, match="increasing order"):
        GAMMA.sample_paths(3, [1, 0.5])
