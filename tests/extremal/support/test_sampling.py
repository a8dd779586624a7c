import numpy as np
import pytest

import extremal as ex
from tests.helpers import all_equal, assert_correlation, assert_mean, poissons, symmetric

LAWS = poissons(3, 5, 7)


@pytest.mark.slow
@pytest.mark.parametrize("sampling", ["stratified", "sobol"])
@pytest.mark.parametrize("method", ["extreme", "gaussian", "lattice", "common_shock"])
def test_designs_are_unbiased_and_cut_the_variance(method, sampling):
    model = ex.calibrate(LAWS, all_equal(3, 0.4), method).model
    samples = np.array([model.sample(512, rng=seed, sampling=sampling) for seed in range(40)])
    assert_mean(samples.mean(axis=1), [3, 5, 7])
    assert_correlation(samples.reshape(-1, 3), model.correlation())
    totals = samples.sum(axis=2)
    assert totals.mean(axis=1).var() < 0.4 * totals.var() / 512


def test_periods_of_a_path_stay_independent():
    model = ex.calibrate(LAWS, symmetric(-0.8, -0.5, 0.5)).model
    paths = ex.BackwardProcess(model, sampling="sobol").simulate(2**14, until=2, rng=0)
    assert_correlation(np.diff(paths.counts_at([0, 1, 2])[:, :, 0]), np.eye(2))


@pytest.mark.parametrize("sampling", ["stratified", "sobol"])
def test_a_design_depends_on_the_state_of_its_generator_alone(sampling):
    def draw(rng):
        return ex.Independent(LAWS).sample(64, rng=rng, sampling=sampling)

    first, second = np.random.default_rng(1), np.random.default_rng(2)
    second.bit_generator.state = first.bit_generator.state
    np.testing.assert_array_equal(sample := draw(first), draw(second))
    np.testing.assert_array_equal(sample, draw(1))
    assert (draw(first) != sample).any()
    keyed = [draw(np.random.Generator(np.random.Philox(key=1))) for _ in range(2)]
    np.testing.assert_array_equal(*keyed)
