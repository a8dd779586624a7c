import numpy as np
import pytest
from scipy import stats

import extremal as ex
from extremal.copulas import Clayton, Gaussian, Gumbel, StudentT
from tests.helpers import assert_copula_samples_follow, assert_mean, assert_samples_follow, poissons

COPULAS = [
    (Gaussian(-0.6), 2 / np.pi * np.arcsin(-0.6)),
    (Gaussian(0.4, 3), 2 / np.pi * np.arcsin(0.4)),
    (StudentT(0.3, 4), 2 / np.pi * np.arcsin(0.3)),
    (StudentT(-0.5, 1), -1 / 3),
    (Clayton(2, 3), 0.5),
    (Clayton(300), 300 / 302),
    (Gumbel(1), 0),
    (Gumbel(2.5, 3), 0.6),
    (Gumbel(200), 0.995),
]


@pytest.mark.slow
@pytest.mark.parametrize(("copula", "tau"), COPULAS, ids=str)
def test_samples_follow_the_cdf_and_kendall_s_tau(copula, tau):
    assert_copula_samples_follow(copula)
    first, second = np.split(copula.sample(200_000, rng=1)[:, :2], 2)
    assert_mean(np.sign(first - second).prod(axis=1), tau)


@pytest.mark.parametrize("degrees", [1, 4, 60])
def test_student_s_copula_against_its_margins_its_centre_and_scipy(degrees):
    copula = StudentT(0.5, degrees)
    assert copula.cdf([[0.03, 1], [0.5, 0.5], [0, 0.4]]) == pytest.approx(
        [0.03, 1 / 3, 0], abs=1e-9
    )
    law = stats.multivariate_t(shape=copula.correlation, df=degrees, seed=0)
    assert copula.cdf([0.2, 0.9]) == pytest.approx(
        law.cdf(stats.t(degrees).ppf([0.2, 0.9]), maxpts=10**5), abs=1e-4
    )


@pytest.mark.parametrize(
    "copula", [Gaussian(0.5), StudentT(0.3, 4), Clayton(2), Gumbel(2)], ids=str
)
def test_each_couples_counts_and_is_saved(copula, tmp_path):
    model = ex.CopulaCoupling(poissons(2, 5), copula)
    assert_samples_follow(model)
    ex.save(model, tmp_path / "model")
    np.testing.assert_array_equal(
        ex.load(tmp_path / "model").sample(9, rng=0), model.sample(9, rng=0)
    )


def test_a_matrix_that_is_not_semidefinite_is_refused():
    with pytest.raises(ex.InputError, match=r"at least -0\.25"):
        Gaussian(-0.3, dimension=5)
