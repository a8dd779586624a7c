import numpy as np
import pytest
from scipy import stats

import extremal as ex


def converted(law):
    return ex.extreme_measure([law], [0]).marginals[0]


@pytest.mark.parametrize(
    "law",
    [
        stats.binom(20, 0.2),
        stats.binom(10**8, 0.1),
        stats.poisson(3, loc=2),
        stats.poisson(mu=3),
        stats.nbinom(3, 0.4),
        stats.geom(0.01),
        stats.skellam(3, 4),
        stats.betabinom(50, 0.3, 0.2),
        stats.hypergeom(500, 50, 100),
        stats.logser(0.9),
        stats.bernoulli(1e-6),
        stats.rv_discrete(values=([0, 3, 900], [0.2, 0.3, 0.5])),
    ],
)
def test_table_agrees_with_scipy(law):
    table = converted(law)
    np.testing.assert_allclose(table.probabilities, law.pmf(table.values), rtol=1e-9, atol=1e-17)
    assert (table.mean, table.variance) == pytest.approx((law.mean(), law.var()))


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.zipf(1.05), r"X1: zipf\(a=1.05\) has infinite variance"),
        (stats.binom(5, 1), "zero variance"),
        (stats.poisson(-1), "NaN or out of range"),
        (stats.poisson(np.nan), "NaN or out of range"),
        (stats.poisson([1, 2]), "several laws"),
        (stats.poisson(3, loc=0.5), "not on the integers"),
        (stats.poisson, "needs its parameters"),
        (3.0, r"write Poisson\(rate\)"),
    ],
)
def test_unusable_laws_are_refused_by_name(law, message):
    with pytest.raises(ex.InputError, match=message):
        converted(law)
