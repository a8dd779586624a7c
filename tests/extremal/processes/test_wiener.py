import numpy as np
import pytest
from scipy import stats

import extremal as ex
from tests.helpers import LEAST_P_VALUE, assert_correlation, assert_mean, poissons, symmetric

TARGET = symmetric(-0.4, 0.6, -0.2, -0.5, 0.3, -0.4)
GRID = np.array([0, 0.5, 1.3, 2, 3.1, 5])


@pytest.fixture(scope="module")
def simulated():
    process = ex.PoissonWienerProcess([ex.Poisson(3), ex.NegativeBinomial(5, 12)], TARGET, 2)
    return process, process.simulate(40_000, grid=GRID, rng=0)


def test_bounds_of_proposition_9_6():
    found = ex.wiener_bounds(poissons(0.1, 1, 3, 10))
    np.testing.assert_allclose(found, [0.580198, 0.912754, 0.974485, 0.992909], atol=1e-6)


def test_correlations_at_several_times(simulated):
    process, paths = simulated
    np.testing.assert_allclose(process.correlation(2), TARGET, atol=1e-9)
    assert process.correlation(0.5)[0, 2] == pytest.approx(0.6 / 4)
    for k, t in list(enumerate(GRID))[1:]:
        assert_correlation(
            np.hstack([paths.counts_at(t), paths.wiener[:, k]]), process.correlation(t)
        )


def test_the_bridges_make_a_brownian_motion(simulated):
    steps = np.diff(simulated[1].wiener[:, :, 1]) / np.sqrt(np.diff(GRID))
    assert not simulated[1].wiener[:, 0].any()
    assert_correlation(steps, np.eye(5))
    assert_mean(steps**2, 1)
    assert stats.kstest(steps.ravel(), "norm").pvalue > LEAST_P_VALUE


def test_the_bound_is_attained_and_no_more():
    bound = ex.wiener_bounds(poissons(0.1))[0]
    paths = ex.PoissonWienerProcess(poissons(0.1), symmetric(bound)).simulate(50_000, rng=0)
    assert_correlation(np.hstack([paths.counts_at(1), paths.wiener[:, 0]]), symmetric(bound))
    with pytest.raises(ex.CalibrationError, match=r"\(X1, W1\) is 0\.6, but this pair allows"):
        ex.PoissonWienerProcess(poissons(0.1), symmetric(0.6))
    with pytest.raises(ex.CalibrationError, match="another joint law may"):
        ex.PoissonWienerProcess(poissons(0.1), symmetric(0.5, 0.5, 0))
