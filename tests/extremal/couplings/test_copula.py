import numpy as np
import pandas as pd
import pytest
from scipy import stats

import extremal as ex
from extremal.copulas import Frank, Frechet, Plackett
from tests.helpers import assert_samples_follow, poissons, weighted_correlation

FAMILIES = ["frechet", "mardia", "frank", "plackett"]
LAWS = [ex.Poisson(1), ex.Finite([0, 1, 4], [0.5, 0.3, 0.2]), stats.binom(4, 0.6)]


@pytest.mark.parametrize(
    "copula", [Frechet(0.2, 0.5), Frank(-10), Plackett(9), Frank(3, 3)], ids=repr
)
def test_probabilities_give_the_marginals_and_the_correlation(copula):
    model = ex.CopulaCoupling(LAWS[: copula.dimension], copula)
    grids = np.meshgrid(*(law.values for law in model.marginals), indexing="ij")
    points = np.stack(grids, axis=-1).reshape(-1, copula.dimension)
    masses = np.array(list(map(model.probability, points)))
    np.testing.assert_allclose(np.bincount(points[:, 1], masses)[[0, 1, 4]], [0.5, 0.3, 0.2])
    np.testing.assert_allclose(
        model.correlation(), weighted_correlation(points, masses), atol=1e-12
    )
    assert_samples_follow(model)


@pytest.mark.parametrize("share", [-1, -0.9999, -0.3, 0, 1e-7, 0.8, 1])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_parameter_meets_every_attainable_correlation(family, share):
    laws = poissons(1, 2)
    target = abs(share) * ex.correlation_bounds(laws)[share > 0][0, 1]
    model = ex.CopulaCoupling.matching(laws, family, target)
    assert model.correlation()[0, 1] == pytest.approx(target, abs=1e-10)


def test_an_unattainable_correlation_names_the_bounds():
    with pytest.raises(ex.InputError, match=r"\[-0\.81189"):
        ex.CopulaCoupling.matching(poissons(1, 2), "frank", -0.9)


@pytest.mark.parametrize(("rate", "lower"), [(0.5, -0.5), (1, -0.7357589), (2, -0.8871527)])
def test_the_corner_rule_and_the_limits_give_the_published_lower_bounds(rate, lower):
    laws = poissons(rate, rate)
    routes = [ex.CopulaCoupling(laws, copula) for copula in (Frank(-1e12), Plackett(1e-40))]
    for route in [*routes, ex.transport_measure(laws, (0, 1), "northwest")]:
        assert route.correlation()[0, 1] == pytest.approx(lower, abs=1e-7)


def test_sums_follow_the_published_formula():
    """Pfeifer and Nešlehová (2004), section 3: (X + V + Z, Y + W + Z)."""
    opposed = ex.extreme_measure(poissons(2, 2), (0, 1))
    model = ex.PoissonSum(
        [opposed, ex.Independent(poissons(1, 3)), ex.CommonShock([[1, 1]], [0.5])]
    )
    expected = (2 * -0.8871527 + 0.5) / np.sqrt(3.5 * 5.5)
    assert model.correlation()[0, 1] == pytest.approx(expected, abs=1e-7)
    assert_samples_follow(model)
    with pytest.raises(ex.InputError, match="must be Poisson"):
        ex.PoissonSum([ex.Independent(LAWS)])


def test_a_labelled_point_is_read_by_name():
    model = ex.Independent({"a": ex.Poisson(1), "b": ex.Poisson(3)})
    expected = pytest.approx(np.exp(-4) * 4.5)
    assert model.probability({"b": 2, "a": 0}) == expected
    assert model.probability(pd.Series({"b": 2, "a": 0})) == expected
