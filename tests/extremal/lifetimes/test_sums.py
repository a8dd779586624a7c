"""The law of the weighted sum against the closed forms of Fernández (2015), chapter 4.

They are evaluated with 200 digits and nudged by 1e-40, which takes the limit at a singular point.
"""

from decimal import Decimal, getcontext

import numpy as np
import pytest
from scipy import integrate, stats

import extremal as ex
from extremal.lifetimes import (
    ExchangeableMarshallOlkin,
    LevyFrailty,
    MarshallOlkin,
    StableSubordinator,
)
from tests.helpers import assert_frequency, assert_mean


def precise(*numbers):
    getcontext().prec, getcontext().Emax, getcontext().Emin = 200, 10**12, -(10**12)
    return [Decimal(x) + Decimal("1e-40") * (k + 1) ** 2 for k, x in enumerate(numbers)]


def weighted_pair(x, a, b, one, two, both):
    """Equation 4.1."""
    total = (-(one + two + both) * x / (a + b)).exp()
    for first, other, p, q in (one, two, a, b), (two, one, b, a):
        gap = first - (other + both) * p / q
        total += first / gap * (-(other + both) * x / q).exp() * (1 - (-gap * x / (a + b)).exp())
    return total


def exchangeable_two(x, a, b):
    """Equation 4.7."""
    return 2 * a * (-(a + b) * x).exp() / b * ((b * x / 2).exp() - 1) + (-(2 * a + b) * x / 2).exp()


def exchangeable_three(x, a, b, c):
    """Equation 4.8."""
    second = 6 * a * (2 * a + 3 * b + c) / ((3 * b + c) * (b + c))
    third = (3 * b * (b + c) - 6 * a * (a + b)) / ((b + c) * (3 * b + 2 * c))
    return (
        (-(3 * a + 3 * b + c) * x / 3).exp()
        + second * (-(2 * a + 3 * b + c) * x / 2).exp() * (((3 * b + c) * x / 6).exp() - 1)
        + third * (-(a + 2 * b + c) * x).exp() * (((3 * b + 2 * c) * x / 3).exp() - 1)
    )


def exchangeable_four(x, a, b, c, d):
    """Equation 4.9."""
    f1, f2, f3 = 4 * a + 6 * b + 4 * c + d, 6 * b + 4 * c + d, 3 * a + 6 * b + 4 * c + d
    f4, f5, f6 = 4 * b + 4 * c + d, 6 * b + 8 * c + 3 * d, b + 2 * c + d
    f7, f8, f9 = 3 * b + 4 * c + d, 3 * b + 5 * c + 2 * d, 2 * a + 5 * b + 4 * c + d
    f10, f11 = a + 3 * b + 3 * c + d, a + 2 * b + c
    e4, e3, e2, e1 = ((-rate * x).exp() for rate in (f1 / 4, f3 / 3, f9 / 2, f10))
    p1 = (
        32 * e4 / (f1 * f2 * f4 * f5) - 27 * e3 / (f2 * f3 * f7 * f8) + 4 * e2 / (f4 * f6 * f7 * f9)
    )
    p1 = a * (a + b) * f11 * (f10 * p1 - e1 / (f5 * f6 * f8))
    p2 = (
        a
        * (a + b)
        * f6
        * (8 * e4 / (f1 * f2 * f4) - 9 * e3 / (f2 * f3 * f7) + 2 * e2 / (f4 * f7 * f9))
    )
    p3 = a * (b + c) * (f10 / f2 * (16 * e4 / (f1 * f5) - 9 * e3 / (f3 * f8)) + e1 / (f5 * f8))
    p4 = b * f11 * (2 * f10 / (f4 * f6 * f9) * (e4 - e2) + (e1 - e4) / (f5 * f6) + e4 / (f1 * f9))
    p5 = c * (4 * f10 * e4 / (f1 * f5) - e1 / f5)
    p6 = a * (c + d) / f2 * (4 * e4 / f1 - 3 * e3 / f3)
    p7 = b * f6 / f4 * (2 * e4 / f1 - e2 / f9)
    return 24 * p1 + 12 * (p2 + p3 + p4) + 4 * (p5 + p6) + 6 * p7 + d * e4 / f1


@pytest.mark.parametrize(
    ("rates", "x", "expected"),
    [
        ((0.6, 0.4), 2, 0.401580222),
        ((0.1, 0.2, 0.5), 3, 0.394448248),
        ((0.05, 0.1, 0.15, 0.2), 4, 0.401930515),
    ],
)
def test_reference_values(rates, x, expected):
    assert ExchangeableMarshallOlkin(rates).sum_survival(x) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("shared", [0, 1e-13, 1e-8, 1e-4, 0.3, 5])
@pytest.mark.parametrize("closed_form", [exchangeable_two, exchangeable_three, exchangeable_four])
def test_exchangeable_forms_which_are_singular_at_independence(closed_form, shared):
    rates = [0.7, shared, 2 * shared, shared / 3][: closed_form.__code__.co_argcount - 1]
    law = ExchangeableMarshallOlkin(rates)
    for x in 0.01, 3, 20:
        expected = float(closed_form(*precise(x, *rates)))
        for route in law, law.general():
            assert route.sum_survival(x) == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("gap", [0, 1e-14, -1e-9, 1e-5, 2, 1e7])
def test_the_weighted_pair_at_and_near_its_singular_point(gap):
    """λ₁ = (λ₂ + λ₁₂)·a/b. The last case has rates too unequal for plain uniformisation."""
    rates = [0.5 * 0.25 / 0.75 + gap, 0.3, 0.2]
    law = MarshallOlkin([[1, 0], [0, 1], [1, 1]], rates)
    for x in 0.1, 2, 9:
        expected = float(weighted_pair(*precise(x, 0.25, 0.75, *rates)))
        assert law.sum_survival(x, [0.25, 0.75]) == pytest.approx(expected, abs=1e-12)


def test_independent_lifetimes_sum_to_a_gamma():
    law, x = ExchangeableMarshallOlkin([2] + [0] * 299), np.array([100.0, 150, 250])
    np.testing.assert_allclose(law.sum_survival(x), stats.gamma.sf(x, 300, scale=0.5), rtol=1e-10)
    np.testing.assert_allclose(law.sum_density(x), stats.gamma.pdf(x, 300, scale=0.5), rtol=1e-10)
    assert law.sum_quantile(0.999) == pytest.approx(
        stats.gamma.ppf(0.999, 300, scale=0.5), rel=1e-10
    )
    assert law.sum_laplace(0.1) == pytest.approx(1.05**-300, rel=1e-10)
    assert law.sum_survival([-1, 0, 1e9, np.inf]).tolist() == [1, 1, 0, 0]


def test_fifty_components_against_simulation():
    law = LevyFrailty(StableSubordinator(0.5), 50)
    sums, levels = law.sample(100_000, rng=0).sum(axis=1), np.array([0.01, 0.3, 0.8, 0.999])
    assert_frequency(sums[:, None] <= law.sum_quantile(levels), levels)
    assert_mean(np.exp(-0.05 * sums), law.sum_laplace(0.05))
    assert integrate.quad(law.sum_density, 20, np.inf)[0] == pytest.approx(law.sum_survival(20))


def test_unequal_and_zero_weights_against_simulation():
    law, weights = ExchangeableMarshallOlkin([0.3, 0.1, 0, 0.05, 0.2]), [1, 0, 2.5, 0.1, 1]
    sums = law.sample(100_000, rng=0) @ weights
    assert_frequency(sums[:, None] > [1, 4, 12], law.sum_survival([1, 4, 12], weights))


def test_too_many_sets_of_survivors_are_refused():
    with pytest.raises(ex.InputError, match="sets of survivors"):
        MarshallOlkin(np.eye(40), np.arange(1, 41)).sum_survival(1)
