"""SciPy's newer random variables, and the corners of its older laws."""

import pickle

import numpy as np
import pytest
from scipy import stats

import extremal as ex
from extremal import lifetimes, passage, risk
from extremal.marginals.scipy_laws import freeze, moments
from tests.helpers import Z, assert_mean

GAMMA = stats.make_distribution(stats.gamma)
COUNTS = ex.Independent([ex.Poisson(2)])
SEVERITIES = {
    "made": (2 * GAMMA(a=3), 6),
    "mixture": (stats.Mixture([GAMMA(a=1), GAMMA(a=5)], weights=[0.75, 0.25]), 2),
    "truncated": (stats.truncate(stats.Normal(), lb=0), np.sqrt(2 / np.pi)),
    "discrete": (stats.Binomial(n=10, p=0.3), 3),
    "fractional loc": (stats.poisson(3, loc=0.5), 3.5),
    "fractional loc, by position": (stats.geom(0.5, -0.25), 1.75),
}


@pytest.mark.parametrize(
    ("variable", "frozen"),
    [
        (stats.Binomial(n=20, p=0.2), stats.binom(20, 0.2)),
        (stats.make_distribution(stats.nbinom)(n=3, p=0.4), stats.nbinom(3, 0.4)),
    ],
)
def test_a_discrete_variable_is_a_marginal(variable, frozen):
    model = ex.calibrate([variable, frozen], np.ones((2, 2))).model
    assert model.marginals[0].variance == pytest.approx(frozen.var())
    np.testing.assert_array_equal(*model.sample(1000, rng=0).T)


@pytest.mark.parametrize("name", SEVERITIES)
def test_severities_keep_their_mean(name):
    law, mean = SEVERITIES[name]
    table = risk.simulate_losses(COUNTS, law, 20_000, rng=0).table(0.9).loc["total"]
    assert table.exact_mean == pytest.approx(2 * mean)
    assert abs(table.simulated_mean - 2 * mean) <= Z * np.sqrt(table.exact_variance / 20_000)
    paths = ex.BackwardProcess(COUNTS).simulate(5000, rng=0)
    assert_mean(risk.compound(paths, law, rng=1).amounts, mean)


@pytest.mark.slow
def test_rates_and_jumps_take_them_too():
    mixed = ex.MixedPoisson(GAMMA(a=3))
    expected = stats.nbinom.pmf(mixed.values[:20], 3, 0.5)
    np.testing.assert_allclose(mixed.probabilities[:20], expected, rtol=1e-9)
    rising = lifetimes.CompoundPoissonSubordinator(2, GAMMA(a=3))
    assert rising.laplace_exponent(1.0) == pytest.approx(2 * (1 - 0.5**3))
    process = ex.RandomIntensityProcess([GAMMA(a=1)] * 2, ex.copulas.Frechet(1, 0))
    assert process.correlation(1.0)[0, 1] == pytest.approx(0.5, abs=1e-4)
    new, old = (
        passage.Market(100, 0.05, 0.2, 2, law).first_touch(20, 120, 1, "lower", rng=0)
        for law in (stats.Normal(mu=0, sigma=0.1), stats.norm(0, 0.1))
    )
    assert new == pytest.approx(old, rel=1e-6)
    jumpy = passage.JumpDiffusion(0, 1, 1, stats.Normal())
    assert repr(pickle.loads(pickle.dumps(jumpy))) == repr(jumpy)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.Binomial, "needs its parameters"),
        (stats.Binomial(n=[3, 4], p=0.5), "several laws"),
        (stats.Binomial(n=3, p=1.5), "out of range"),
    ],
)
def test_bad_variables(law, message):
    with pytest.raises(ex.InputError, match=message):
        ex.Independent([law])


def test_listed_values_far_from_zero_keep_their_variance():
    law = stats.rv_discrete(values=(10**9 + np.arange(3), [0.5, 0.3, 0.2]))
    assert ex.Discrete(law).variance == pytest.approx(0.61)


def test_a_jump_keeps_a_fractional_loc():
    halves = stats.bernoulli(1e-12, loc=0.5)
    found = passage.JumpDiffusion(0, 0.1, 2, halves).expectation(
        lambda _, __, x: x, -1, 1, 1, rng=0
    )
    assert abs(found.value - 1) <= Z * found.standard_error


@pytest.mark.parametrize(
    ("variable", "expected"),
    [
        (stats.truncate(stats.Normal(mu=1e4, sigma=10), lb=0), (1e4, 100)),
        (2 * stats.truncate(stats.Normal(mu=500, sigma=1), lb=0) + 1, (1001, 4)),
        (
            stats.Mixture(
                [stats.truncate(stats.Normal(mu=mu, sigma=1), lb=0) for mu in (500, 900)]
            ),
            (700, 40_001),
        ),
        (stats.truncate(stats.make_distribution(stats.pareto)(b=1.5), lb=2), (6, float("inf"))),
    ],
)
def test_moments_hold_for_narrow_peaks_and_heavy_tails(variable, expected):
    assert moments(freeze(variable, "A severity")) == pytest.approx(expected, rel=1e-8)
