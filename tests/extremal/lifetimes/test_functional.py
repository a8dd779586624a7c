import numpy as np
import pytest
from scipy import integrate, stats

from extremal.lifetimes import (
    CompoundPoissonSubordinator,
    ExponentialFunctional,
    LevyFrailty,
    PoissonSubordinator,
    StableSubordinator,
)

X = np.array([1e-6, 0.05, 0.6, 1, 2.5, 9])


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "decay"), [(8, 1), (0.5, 0.2), (2, 30)])
def test_exponential_jumps_give_a_gamma_law(rate, decay):
    limit = ExponentialFunctional(CompoundPoissonSubordinator(rate, stats.expon(scale=1 / decay)))
    gamma = stats.gamma(decay + 1, scale=1 / rate)
    x = X * gamma.mean()
    np.testing.assert_allclose(limit.survival(x), gamma.sf(x), atol=1e-9)
    np.testing.assert_allclose(limit.density(x), gamma.pdf(x), atol=1e-8)
    assert limit.moment(3) == pytest.approx(gamma.moment(3))
    assert limit.quantile([0.5, 0.99]) == pytest.approx(gamma.ppf([0.5, 0.99]))


def test_the_poisson_case_is_a_sum_of_exponentials():
    rates = np.exp(np.arange(40.0))
    shares = [
        np.prod([other / (other - rate) for other in rates if other != rate]) for rate in rates
    ]
    expected = np.exp(-np.outer(X, rates)) @ shares
    np.testing.assert_allclose(
        ExponentialFunctional(PoissonSubordinator(1)).survival(X), expected, atol=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.9])
def test_the_stable_case_has_its_moments_and_is_the_limit(alpha):
    subordinator = StableSubordinator(alpha)
    limit = ExponentialFunctional(subordinator)
    third = integrate.quad(lambda x: 3 * x**2 * limit.survival(x), 0, 40, points=[1, 2])[0]
    assert third == pytest.approx(6 ** (1 - alpha), abs=1e-7)
    gaps = [
        np.abs(LevyFrailty(subordinator, d).sum_survival(X * d) - limit.survival(X)).max()
        for d in (20, 400)
    ]
    assert gaps[1] < gaps[0] / 8
