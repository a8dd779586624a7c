import numpy as np
import pytest
from scipy import stats

import extremal as ex
from extremal.marginals.tables import as_marginal
from tests.helpers import LEAST_P_VALUE, assert_correlation, assert_frequency

GAPPED = stats.rv_histogram(([3, 0, 5, 1], np.arange(5.0)), density=False)
LAWS = [
    stats.gamma(0.05),
    stats.beta(0.5, 300),
    stats.cauchy(),
    stats.pareto(0.3),
    stats.triang(0.3),
    stats.invgauss(0.15),
    stats.foldnorm(2),
    stats.norm(0, 1e-30),
    GAPPED(),
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.dist.name)
def test_quantiles_are_within_the_stated_error_in_probability(law):
    levels = np.append(np.random.default_rng(0).random(2000), [1e-9, 1e-5, 1 - 1e-5])
    values = as_marginal(law).curve(stats.norm.ppf(levels))
    assert np.abs(law.cdf(values) - levels).max() < 1e-10


@pytest.mark.parametrize(("a", "b"), [(1, 1), (0.5, 2), (1, 3), (0.01, 1)])
def test_lognormal_pairs_against_their_closed_forms(a, b):
    laws = [stats.lognorm(a), stats.lognorm(b, scale=40)]

    def exact(rho):
        return np.expm1(rho * a * b) / np.sqrt(np.expm1(a * a) * np.expm1(b * b))

    lower, upper = ex.correlation_bounds(laws)
    model = ex.calibrate(laws, exact(0.7)).model
    error = sum(law.truncation_error for law in model.marginals)
    assert max(abs(lower[0, 1] - exact(-1)), abs(upper[0, 1] - exact(1))) <= error < 1e-8
    assert model.latent_correlation[0, 1] == pytest.approx(0.7, abs=1e-9)
    assert ex.calibrate(laws, exact(-1) - 1e-6).status == "infeasible"


def test_bounds_beside_a_count_and_for_laws_with_kinks():
    lower, upper = ex.correlation_bounds([stats.norm(), stats.bernoulli(0.2), stats.expon()])
    assert upper[0, 1] == pytest.approx(stats.norm.pdf(stats.norm.ppf(0.2)) / 0.4, abs=1e-12)
    assert upper[1, 2] == pytest.approx(-0.2 * np.log(0.2) / 0.4, abs=1e-12)
    assert lower[1, 2] == pytest.approx(0.8 * np.log(0.8) / 0.4, abs=1e-12)
    # E[U · X] = E[max(X, X′)] / 2, and the mean difference of the Laplace law is 3/2.
    bound = ex.correlation_bounds([stats.uniform(), stats.laplace()])[1][0, 1]
    assert bound == pytest.approx(1.5 / 4 * np.sqrt(6), abs=1e-10)


@pytest.mark.parametrize("method", ["gaussian", "extreme", "lattice"])
def test_samples_are_continuous_and_follow_their_laws(method):
    laws = [
        stats.gamma(2),
        GAPPED(),
        stats.Normal(mu=3, sigma=2),
        ex.Finite([0.5, 2.25], [0.3, 0.7]),
    ]
    sample = ex.calibrate(laws, 0.3, method).model.sample(50_000, rng=1)
    for column, law in zip(sample.T, laws[:3], strict=False):
        assert len(np.unique(column)) == len(column)
        assert stats.kstest(column, law.cdf).pvalue > LEAST_P_VALUE
    assert not ((sample[:, 1] > 1) & (sample[:, 1] < 2)).any()
    assert set(sample[:, 3]) == {0.5, 2.25}
    assert_frequency(sample[:, 3] == 0.5, 0.3)
    assert_correlation(sample, np.full((4, 4), 0.3))


def test_a_copula_over_continuous_marginals():
    model = ex.CopulaCoupling([stats.cauchy(), stats.expon()], ex.copulas.Plackett(4))
    assert model.correlation("spearman")[0, 1] == pytest.approx(5 / 3 - 8 * np.log(4) / 9, abs=1e-8)


@pytest.mark.parametrize(
    "use",
    [
        ex.BackwardProcess,
        lambda model: ex.risk.simulate_losses(model, stats.expon(), 10),
        lambda model: ex.risk.tail_range(
            dict(zip(model.names, model.marginals, strict=True)), 0.2, 5
        ),
    ],
)
@pytest.mark.parametrize("law", [stats.gamma(2), ex.Finite([0, 0.5], [0.5, 0.5]), stats.zipf(2)])
def test_what_needs_counts_refuses_others_by_name(use, law):
    with pytest.raises(ex.InputError, match="rain"):
        use(ex.Independent({"claims": ex.Poisson(2), "rain": law}))


@pytest.mark.parametrize("law", [stats.cauchy(), stats.pareto(1.5), stats.zipf(2), stats.zipf(3.5)])
def test_pearson_needs_a_variance_and_ranks_do_not(law):
    with pytest.raises(ex.InputError, match=r"Marginal X1: .*kind='spearman'"):
        ex.calibrate([law, ex.Poisson(2)], 0.3)
    result = ex.calibrate([law, ex.Poisson(2)], 0.3, kind="spearman")
    sample = result.model.sample(200_000, rng=0)[:, 0]
    assert "truncated" not in result.reason
    for value in 2, 30:
        assert_frequency(sample > value, law.sf(value))


def test_a_heavy_count_is_not_cut_off():
    law = stats.yulesimon(0.5)
    sample = ex.Independent([law]).sample(400_000, rng=0)[:, 0]
    for value in 10**3, 10**5, 10**7:
        assert_frequency(sample > value, law.sf(value))


def test_probabilities_are_rescaled_only_where_rounding_explains_their_sum():
    law = ex.Finite([0, 1, 2], [0.333333] * 3)
    assert law.mean == pytest.approx(1, abs=1e-15)
    assert repr(law).endswith("rescaled from a sum of 0.999999)")
    assert "rescaled" not in repr(ex.Finite([0, 1, 2], [0.1, 0.2, 0.7]))
    for wrong in [0.33, 0.33, 0.32], [0.3, 0.3, 0.3], [0.333333, 0.333333, 0.3333]:
        with pytest.raises(ex.InputError, match="sum to"):
            ex.Finite([0, 1, 2], wrong)
