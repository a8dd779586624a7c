import math
from decimal import Decimal, getcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import extremal as ex
from extremal.lifetimes import (
    CompoundPoissonSubordinator,
    ExchangeableMarshallOlkin,
    LevyFrailty,
    MarshallOlkin,
    PoissonSubordinator,
    StableSubordinator,
)
from tests.helpers import (
    assert_copula_samples_follow,
    assert_correlation,
    assert_frequency,
    assert_mean,
    assert_samples_follow,
    poissons,
)

GENERAL = MarshallOlkin([[1, 0, 0], [1, 1, 0], [0, 1, 1], [1, 1, 1]], [0.5, 1, 2, 0.3])
EXPONENTS = {
    StableSubordinator(0.02): lambda k: k**0.02,
    StableSubordinator(0.5): np.sqrt,
    StableSubordinator(0.99): lambda k: k**0.99,
    PoissonSubordinator(2, jump=0.3): lambda k: -2 * np.expm1(-0.3 * k),
    CompoundPoissonSubordinator(8, stats.expon()): lambda k: 8 * k / (1 + k),
    CompoundPoissonSubordinator(1, stats.gamma(0.3, scale=50)): lambda k: 1 - (1 + 50 * k) ** -0.3,
    CompoundPoissonSubordinator(3, stats.poisson(0.5)): lambda k: -3 * np.expm1(0.5 * np.expm1(-k)),
}


@pytest.mark.parametrize("law", [GENERAL, ExchangeableMarshallOlkin([0.3, 0, 0.2, 0.5])], ids=repr)
def test_samples_and_copula_follow_the_survival_function(law):
    points = np.random.default_rng(0).exponential(0.2, (10, law.dimension))
    assert_frequency(
        (law.sample(100_000, rng=1)[:, None] > points).all(axis=2), law.survival(points)
    )
    assert_copula_samples_follow(law.copula)


def test_lifetimes_are_the_first_arrivals_of_the_common_shock_process():
    model = ex.CommonShock(GENERAL.shocks, GENERAL.intensities)
    counts = ex.CommonShockProcess(model).simulate(100_000, rng=0).counts_at([0.5, 0.1, 0.3])
    assert_frequency(
        ~counts[:, [0, 1, 2], [0, 1, 2]].any(axis=1), GENERAL.survival([0.5, 0.1, 0.3])
    )


def test_the_copula_joins_counts_and_event_times():
    assert_samples_follow(ex.CopulaCoupling(poissons(1, 4, 9), GENERAL.copula))
    process = ex.SharedCountProcess(ex.Poisson(4), LevyFrailty(StableSubordinator(0.4), 3).copula)
    assert_correlation(process.simulate(50_000, rng=0).counts_at(0.3), process.correlation(0.3))


@given(st.lists(st.integers(0, 5), min_size=1, max_size=7).filter(any))
def test_conversions_keep_the_law(whole):
    law = ExchangeableMarshallOlkin(np.array(whole) / 7)
    point = np.linspace(0.01, 0.1, len(whole))
    np.testing.assert_allclose(
        ExchangeableMarshallOlkin.from_sequence(law.sequence).rates, law.rates, atol=1e-11
    )
    assert law.general().survival(point) == pytest.approx(law.survival(point))


@pytest.mark.slow
@pytest.mark.parametrize("subordinator", EXPONENTS, ids=repr)
@pytest.mark.parametrize("size", [1, 3, 1000])
def test_rates_give_back_the_laplace_exponent(subordinator, size):
    k = np.arange(1.0, size + 1)
    expected = EXPONENTS[subordinator](k)
    np.testing.assert_allclose(
        np.cumsum(LevyFrailty(subordinator, size).sequence), expected, rtol=1e-9
    )
    np.testing.assert_allclose(subordinator.laplace_exponent(k), expected, rtol=1e-9)


def test_rates_at_a_thousand_agree_with_the_alternating_sums_in_high_precision():
    getcontext().prec = 700
    rates, roots = (
        LevyFrailty(StableSubordinator(0.5), 1000).rates,
        [Decimal(k).sqrt() for k in range(1001)],
    )
    for size in 1, 2, 30, 500, 999, 1000:
        expected = sum(
            (-1) ** (i + 1) * math.comb(size, i) * roots[1000 - size + i] for i in range(size + 1)
        )
        assert rates[size - 1] == pytest.approx(float(expected), rel=1e-9, abs=0)


def test_the_exact_sampler_at_a_thousand():
    sample = LevyFrailty(StableSubordinator(0.5), 1000).sample(5000, rng=0)
    assert_mean(np.column_stack([sample[:, 0], sample[:, -1], sample.min(axis=1) * 1000**0.5]), 1)
    assert_mean(sample.mean(axis=1) ** 2, 2**0.5 + (2 - 2**0.5) / 1000)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "grid", "compound_poisson"])
@pytest.mark.parametrize("subordinator", list(EXPONENTS)[:5], ids=repr)
def test_three_samplers_agree_with_the_copula_formula(subordinator, method):
    law, delta = LevyFrailty(subordinator, 4), 0.01
    exponent = EXPONENTS[subordinator](np.arange(5.0))
    levels = np.exp(-exponent[1] * law.sample(30_000, rng=0, method=method, delta=delta))
    point = np.array([0.2, 0.5, 0.7, 0.9])
    assert law.copula.cdf(point[::-1]) == pytest.approx(
        np.prod(point ** (np.diff(exponent) / exponent[1]))
    )
    assert_copula_samples_follow(law.copula, levels, slack=delta * (method != "exact"))


@pytest.mark.parametrize(
    ("alpha", "size", "delta"), [(0.25, 2, 0.05), (0.5, 100, 1e-3), (0.9, 10, 1e-6)]
)
def test_the_cut_off_keeps_the_copula_within_delta(alpha, size, delta):
    drift, rate, draw = StableSubordinator(alpha)._as_compound_poisson(size, delta)
    cut, k = (
        2.0 ** np.floor(np.log2(draw((1000, 1000), np.random.default_rng(0)).min())),
        np.arange(1, size + 1),
    )
    # The Laplace transform of a Pareto jump.
    kept = np.exp(-cut * k) - (cut * k) ** alpha * special.gamma(1 - alpha) * special.gammaincc(
        1 - alpha, cut * k
    )
    t = np.geomspace(1e-3, 10, 400)[:, None]
    error = np.abs(np.exp(-t * (drift * k + rate * (1 - kept))) - np.exp(-t * k**alpha)).max()
    assert delta / 10 < error <= delta


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: StableSubordinator(1), "alpha must lie strictly between 0 and 1, not 1"),
        (
            lambda: ExchangeableMarshallOlkin.from_sequence([1, 0.9, 0.1]),
            "not 3-monotone: shocks of size 3",
        ),
        (lambda: ExchangeableMarshallOlkin.from_sequence(np.diff(np.arange(101) ** 0.5)), "swamps"),
        (lambda: ExchangeableMarshallOlkin([0.5, -0.1]), "not -0.1"),
        (lambda: ExchangeableMarshallOlkin([0, 0]), "not all zero"),
        (lambda: MarshallOlkin([[1, 0]], [1]), "No shock ever hits component 1"),
        (lambda: CompoundPoissonSubordinator(1, stats.norm()), "only rises"),
        (
            lambda: LevyFrailty(StableSubordinator(0.5), 3).sample(
                10**6, method="grid", delta=1e-8
            ),
            "larger delta",
        ),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ex.InputError, match=message):
        make()
