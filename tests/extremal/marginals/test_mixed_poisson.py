import numpy as np
import pytest
from scipy import integrate, stats

import extremal as ex


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "scale"), [(1, 1e-6), (0.01, 100), (0.3, 10), (4, 2), (500, 2), (5e6, 2)]
)
def test_gamma_structure_gives_the_negative_binomial(shape, scale):
    law = ex.MixedPoisson(stats.gamma(shape, scale=scale))
    expected = stats.nbinom(shape, 1 / (1 + scale)).pmf(law.values[1:-1])
    np.testing.assert_allclose(law.probabilities[1:-1], expected, rtol=1e-7)


@pytest.mark.parametrize(
    "structure",
    [stats.lognorm(0.5, scale=3), stats.triang(0.3, scale=20), stats.beta(0.5, 0.5, scale=10)],
)
def test_continuous_structures_agree_with_quadrature_over_their_quantiles(structure):
    law = ex.MixedPoisson(structure)
    for k in 0, 2, 9:
        expected, _ = integrate.quad(lambda u, k=k: stats.poisson.pmf(k, structure.ppf(u)), 0, 1)
        assert law.probabilities[k] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("structure", "rates"),
    [
        (stats.rv_discrete(values=([0, 3.5, 900], [0.2, 0.3, 0.5])), [0, 3.5, 900]),
        (stats.poisson(3), np.arange(60)),
    ],
)
def test_discrete_structures_agree_with_the_sum(structure, rates):
    law = ex.MixedPoisson(structure)
    expected = stats.poisson.pmf(law.values[:, None], rates) @ structure.pmf(rates)
    np.testing.assert_allclose(law.probabilities[:-1], expected[:-1], rtol=1e-9, atol=1e-18)


@pytest.mark.parametrize(
    ("structure", "message"),
    [(stats.norm(5), "cannot be negative"), (stats.pareto(1.5), "infinite variance")],
)
def test_unusable_structures_are_refused(structure, message):
    with pytest.raises(ex.InputError, match=message):
        ex.correlation_bounds([ex.MixedPoisson(structure)])


def test_a_histogram_with_many_jumps():
    heights, edges = np.tile([1, 0, 5, 2], 25), np.linspace(0, 4, 101)
    law = ex.MixedPoisson(stats.rv_histogram((heights, edges)))
    expected = heights @ -np.diff(np.exp(-edges)) / (heights.sum() * 0.04)
    assert law.probabilities[0] == pytest.approx(expected, rel=1e-8)
