"""Hermite coefficients and Mehler's series, against quadrature and SciPy's bivariate normal law."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from extremal.couplings.normal.group_series import GroupSeries
from extremal.couplings.normal.hermite import step_coefficients
from extremal.couplings.normal.mehler import mehler_series
from tests.helpers import symmetric

# Each is a step function's thresholds, and its steps there.
RISING = np.array([-1.2, 0.3, 2.5]), np.array([1.0, 0.5, 4.0])
UNEVEN = np.array([-0.4, 1.1]), np.array([2.0, -0.7])
CONSTANT = np.array([]), np.array([])


def coefficients_of(functions, terms):
    """Terms × functions."""
    thresholds, steps = map(np.concatenate, zip(*functions, strict=True))
    lengths = np.array([len(own) for own, _ in functions])
    return np.array(list(itertools.islice(step_coefficients(thresholds, steps, lengths), terms)))


def covariance_and_slope(first, second, rho):
    """Step by step, from Φ₂ and its slope in ρ, which is φ₂."""
    law = stats.multivariate_normal(cov=symmetric(rho))
    corners = np.array(list(itertools.product(first[0], second[0])))
    heights = np.outer(first[1], second[1]).ravel()
    covariances = law.cdf(corners) - stats.norm.cdf(corners).prod(axis=1)
    return heights @ covariances, heights @ law.pdf(corners)


@pytest.mark.parametrize("n", [1, 2, 3, 8, 15])
def test_coefficients_against_quadrature(n):
    def integrand(z):
        return special.eval_hermitenorm(n, z) * np.exp(-(z**2) / 2)

    functions = [CONSTANT, RISING, CONSTANT, UNEVEN, CONSTANT]
    scale = math.sqrt(2 * math.pi * math.factorial(n))
    expected = [
        steps @ [integrate.quad(integrand, t, 14)[0] for t in thresholds] / scale
        for thresholds, steps in functions
    ]
    np.testing.assert_allclose(coefficients_of(functions, n)[-1], expected, rtol=0, atol=1e-12)


def test_the_series_and_its_slope_against_the_bivariate_normal_law():
    rho = np.array([[-0.95, -0.3, 0], [0.1, 0.6, 0.95]])
    products = coefficients_of([RISING, UNEVEN], 700).prod(axis=1)
    values, slopes = mehler_series(products[:, None, None], rho)
    for at in np.ndindex(rho.shape):
        expected = covariance_and_slope(RISING, UNEVEN, rho[at])
        assert (values[at], slopes[at]) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("terms", [1, 2, 3, 12, 17])
def test_every_term_of_a_short_series_counts(terms):
    products = np.random.default_rng(0).standard_normal(terms)
    rho = np.array([-1, -0.8, 0.9, 1])
    polynomial = np.polynomial.Polynomial([0, *products])
    values, slopes = mehler_series(products[:, None], rho)
    np.testing.assert_allclose(values, polynomial(rho), rtol=1e-12)
    np.testing.assert_allclose(slopes, polynomial.deriv()(rho), rtol=1e-12)


@pytest.mark.parametrize("rho", [-0.95, 0, 0.4, 0.95])
def test_the_compiled_series_of_a_group_against_the_bivariate_normal_law(rho):
    laws, scores = [], []
    for thresholds, steps in RISING, UNEVEN:
        law = np.diff(stats.norm.cdf(thresholds), prepend=0, append=1)
        values = np.cumsum([0, *steps])
        laws.append(law[None])
        scores.append(values - law @ values)
    covariance = GroupSeries(np.ones(1), laws, scores).covariance(symmetric(rho)[None])
    expected_covariance, _ = covariance_and_slope(RISING, UNEVEN, rho)
    assert covariance[0, 1] == pytest.approx(expected_covariance, abs=1e-10)
