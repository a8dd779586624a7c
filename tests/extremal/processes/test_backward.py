import numpy as np
import pytest
from scipy import stats

import extremal as ex
from tests.helpers import LEAST_P_VALUE, assert_correlation, assert_law, poissons, symmetric

LAWS = {"a": ex.Poisson(3), "b": ex.NegativeBinomial(5, 12), "c": ex.Poisson(7)}
MODEL = ex.calibrate(LAWS, symmetric(-0.7, -0.5, 0.5)).model


@pytest.fixture(scope="module")
def process():
    return ex.BackwardProcess(MODEL, horizon=2.0)


@pytest.fixture(scope="module")
def paths(process):
    return process.simulate(60_000, until=5.0, rng=1)


@pytest.mark.parametrize("t", [0.3, 1.0, 2.0, 2.8, 4.0, 5.0])
def test_exact_correlation_agrees_with_simulation(process, paths, t):
    assert_correlation(paths.counts_at(t), process.correlation(t))


def test_poisson_correlation_follows_the_published_formula(process):
    """Chiu, Jackson and Kreinin (2017), section 6."""
    for whole, part in (0, 0.25), (1, 0.5), (3, 0.0), (7, 0.9):
        expected = -0.5 * (whole + part**2) / (whole + part)
        assert process.correlation(2 * (whole + part))[0, 2] == pytest.approx(expected, abs=1e-8)


def test_poisson_increments_have_their_law_and_are_uncorrelated(paths):
    edges = [0, 0.7, 1.5, 2.6, 4.4, 5]
    increments = np.diff(paths.counts_at(edges)[:, :, 0], axis=1)
    for column, length in zip(increments.T, np.diff(edges), strict=True):
        assert_law(column, np.arange(40), stats.poisson.pmf(np.arange(40), 1.5 * length))
    assert_correlation(increments, np.eye(5))


def test_negative_binomial_stays_so_inside_the_first_period(paths):
    law = stats.nbinom(25 / 7, 1 / (1 + 0.4 * 1.4))
    assert_law(paths.counts_at(0.8)[:, 1], np.arange(80), law.pmf(np.arange(80)))


def test_times_are_sorted_uniform_and_within_range(paths):
    falls = np.flatnonzero(np.diff(paths.times) < 0) + 1
    assert np.isin(falls, paths.offsets).all()
    assert 0 <= paths.times.min() < paths.times.max() <= 5
    frame = paths.to_frame()
    times = frame.time[frame.component == "c"]
    assert stats.kstest(times, stats.uniform(0, 5).cdf).pvalue > LEAST_P_VALUE


def test_frame_arrivals_and_counts_tell_the_same_story(process):
    paths = process.simulate(20, rng=2)
    frame = paths.to_frame()
    own = frame[(frame.path == 7) & (frame.component == "c")].time
    np.testing.assert_array_equal(own, paths.arrivals(7, "c"))
    assert paths.counts_at(own.to_numpy())[7, :, 2].tolist() == list(range(1, len(own) + 1))
    np.testing.assert_array_equal(paths.counts_at(2.0), MODEL.sample(20, rng=2))


def test_no_paths_and_a_horizon_that_floats_miss():
    process = ex.BackwardProcess(ex.extreme_measure(poissons(1, 2), (0, 1)), horizon=0.1)
    assert process.simulate(0).counts_at([0.1]).shape == (0, 1, 2)
    assert process.simulate(0).to_frame().empty
    np.testing.assert_allclose(process.correlation(0.3), process.correlation(0.1), rtol=1e-15)


def test_bad_requests(process, paths):
    for call, message in [
        (lambda: paths.counts_at([6]), "leaves out the time 6"),
        (lambda: paths.arrivals(0, 3), "no component 3"),
        (lambda: process.simulate(1, until=-1), "until must be positive"),
        (lambda: process.simulate(10**12), "GB of memory"),
        (lambda: process.correlation(0), "t must be positive"),
        (lambda: ex.BackwardProcess(ex.calibrate(poissons(1), [[1]])), r"pass its `\.model`"),
        (lambda: ex.BackwardProcess(ex.extreme_measure([stats.skellam(1, 1)], [0])), "negative"),
    ]:
        with pytest.raises(ex.InputError, match=message):
            call()
