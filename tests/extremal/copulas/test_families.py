from decimal import Decimal, getcontext

import numpy as np
import pytest
from scipy import stats

import extremal as ex
from extremal.copulas import Frank, Frechet, Mardia, Plackett
from tests.helpers import LEAST_P_VALUE, assert_copula_samples_follow

COPULAS = [
    *(Frechet(0.3, 0.5), Mardia(-0.6), Frank(0), Frank(4, dimension=4), Frank(2000, dimension=3)),
    *(Frank(theta) for theta in (-1e9, -800, -10, 1e-12, 0.5, 30, 1e9)),
    *(Plackett(theta) for theta in (1e-80, 0.05, 1, 7, 1e12, 1e80)),
]


@pytest.mark.parametrize("copula", COPULAS, ids=repr)
def test_samples_are_uniform_and_follow_the_cdf(copula):
    for column in copula.sample(20_000, rng=0).T:
        assert stats.kstest(column, "uniform").pvalue > LEAST_P_VALUE
    assert_copula_samples_follow(copula)


@pytest.mark.parametrize(
    "point", [(0.3, 0.8), (1e-12, 0.5), (0.6, 0.6), (0.999, 0.002), (1, 0.4), (0, 0.4)]
)
def test_cdfs_agree_with_the_printed_formulas_in_high_precision(point):
    getcontext().prec = 600
    u, v = map(Decimal, point)
    for theta in map(Decimal, (-900, -3, 1e-9, 3, 100, 900)):
        ratio = ((-theta * u).exp() - 1) * ((-theta * v).exp() - 1) / ((-theta).exp() - 1)
        expected = float(-(1 + ratio).ln() / theta)
        assert Frank(float(theta)).cdf(point) == pytest.approx(expected, rel=1e-11, abs=1e-300)
    for theta in map(Decimal, (1e-30, 0.2, 1 + 1e-9, 50, 1e30)):
        middle = 1 + (theta - 1) * (u + v)
        expected = float(
            (middle - (middle**2 - 4 * u * v * theta * (theta - 1)).sqrt()) / (2 * (theta - 1))
        )
        assert Plackett(float(theta)).cdf(point) == pytest.approx(expected, rel=1e-11, abs=1e-300)


def test_mardia_is_comonotone_at_one():
    np.testing.assert_allclose(
        [Mardia(theta).cdf([0.4, 0.7]) for theta in (1, 0, -1)], [0.4, 0.28, 0.1]
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Frechet(0.7, 0.7), "at most 1, not 1.4"),
        (lambda: Mardia(2), "between -1 and 1"),
        (lambda: Frank(-1, dimension=3), "needs theta ≥ 0"),
        (lambda: Plackett(0), "must be positive"),
        (lambda: Frank(1).cdf([0.5, 2]), "one is 2"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ex.InputError, match=message):
        make()
