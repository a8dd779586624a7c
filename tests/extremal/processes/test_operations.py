import numpy as np

import extremal as ex
from tests.helpers import assert_correlation, assert_mean, symmetric

LAWS = [ex.Poisson(3), ex.NegativeBinomial(5, 20)]
PROCESS = ex.BackwardProcess(ex.calibrate(LAWS, symmetric(-0.6)).model)


def test_the_parts_of_a_split_add_up_and_have_their_exact_correlations():
    split = ex.Splitting(PROCESS, keep=[0.3, 0.8])
    counts = split.simulate(50_000, until=1.5, rng=0).counts_at(1.5)
    whole = PROCESS.simulate(50_000, until=1.5, rng=0).counts_at(1.5)
    np.testing.assert_array_equal(counts[:, :2] + counts[:, 2:], whole)
    assert_mean(counts, 1.5 * np.array([0.9, 4, 2.1, 1]))
    assert_correlation(counts, split.correlation(1.5))
    assert abs(split.correlation(1.5)[0, 2]) < 1e-12  # The Poisson component's parts.


def test_a_burn_in_makes_the_correlation_nearly_constant():
    steady = ex.BurnIn(PROCESS, time=10)
    counts = steady.simulate(50_000, rng=0).counts_at([0, 0.5, 1])
    assert_mean(counts[:, 0], [30, 50])
    assert_correlation(counts[:, 1], steady.correlation(0.5))
    assert_correlation(counts[:, 2] - counts[:, 1], steady.window_correlation((0.5, 1), (0.5, 1)))
    found = [steady.correlation(t)[0, 1] for t in np.linspace(0.05, 2, 40)]
    np.testing.assert_allclose(found, -0.6, rtol=1 / 40)
