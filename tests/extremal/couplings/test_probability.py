import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import extremal as ex
from extremal.ejd.implicit import ClassMixture, ImplicitMixture
from tests.helpers import all_equal, assert_law, neutral, poissons, symmetric, weighted_correlation

LAWS = [stats.binom(2, 0.4), ex.Finite([0.5, 1, 4], [0.5, 0.3, 0.2]), stats.bernoulli(0.3)]
TARGET = symmetric(0.4, -0.2, 0.1)
MODELS = {
    "independent": lambda: ex.Independent(LAWS),
    "measure": lambda: ex.extreme_measure(LAWS, (0, 1, 0)),
    "mixture": lambda: ex.calibrate(LAWS, TARGET, "extreme").model,
    "implicit": lambda: ImplicitMixture(LAWS, TARGET),
    "sign classes": lambda: ClassMixture(LAWS, [[0.9, -0.5, 0.2], [-1, 0.7, 0]]),
    "gaussian": lambda: ex.GaussianCopula(LAWS, TARGET),
    "singular": lambda: ex.GaussianCopula(LAWS, symmetric(-1, 0.5, -0.5)),
    "classes": lambda: ex.calibrate(LAWS, TARGET, "lattice").model,
    "table": lambda: ex.calibrate(LAWS, TARGET, "lattice", "simplex").model,
    "markov tree": lambda: neutral(LAWS, TARGET),
    "blocks": lambda: ex.calibrate(LAWS, symmetric(np.nan, 0.4, np.nan), "lattice").model,
    "copula": lambda: ex.CopulaCoupling(LAWS, ex.copulas.Frank(3, 3)),
}


@pytest.mark.parametrize("name", MODELS)
def test_probabilities_give_the_correlations_and_the_samples(name):
    model = MODELS[name]()
    points = np.array(list(itertools.product(*(law.values for law in model.marginals))))
    chances = np.array(list(map(model.probability, points)))
    assert chances.sum() == pytest.approx(1, abs=1e-9)
    np.testing.assert_allclose(
        weighted_correlation(points, chances), model.correlation(), atol=1e-9
    )
    rows, cells = np.nonzero((model.sample(50_000, rng=0)[:, None] == points).all(axis=2))
    assert len(rows) == 50_000
    assert_law(cells, np.flatnonzero(chances), chances[chances > 0])
    assert model.probability([0, 0.75, 0]) == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "accuracy"), [(2, 1e-9), (3, 1e-9), (4, 1e-5), (9, 1e-3), (30, 1e-3)]
)
@pytest.mark.parametrize("rho", [0.3, 0.8])
def test_a_gaussian_copula_against_its_one_factor_integral(size, accuracy, rho):
    point = np.arange(size) % 4 + 1
    low, high = stats.norm.ppf(stats.poisson(2).cdf([point - 1, point]))

    def given(factor):
        each = stats.norm(np.sqrt(rho) * factor, np.sqrt(1 - rho))
        return stats.norm.pdf(factor) * np.prod(each.cdf(high) - each.cdf(low))

    expected = integrate.quad(given, -6, 6, points=[0, 0.5], epsabs=0, epsrel=1e-11)[0]
    model = ex.GaussianCopula(poissons(*[2] * size), all_equal(size, rho))
    assert model.probability(point) == pytest.approx(expected, rel=accuracy, abs=0)


def test_shocks_and_their_sums_against_the_sum_over_shared_shocks():
    model = ex.CommonShock([[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 1]], [1, 2, 0.5, 3])

    def expected(scale):
        shared, pmf = np.arange(3), stats.poisson.pmf
        pair = pmf(shared, 0.5 * scale) * pmf(2 - shared, scale) * pmf(3 - shared, 2 * scale)
        return pair.sum() * pmf(1, 3 * scale)

    assert model.probability([2, 3, 1]) == pytest.approx(expected(1), rel=1e-12)
    assert ex.PoissonSum([model] * 2).probability([2, 3, 1]) == pytest.approx(
        expected(2), rel=1e-12
    )
    assert model.probability([0, 0, 0]) == pytest.approx(np.exp(-6.5), rel=1e-12)


def test_a_continuous_component_is_refused_by_name():
    with pytest.raises(ex.InputError, match="X2 is gamma"):
        ex.Independent([ex.Poisson(1), stats.gamma(2)]).probability([0, 1])
