import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import extremal as ex
from tests.helpers import (
    assert_correlation,
    assert_law,
    assert_mean,
    assert_separates,
    highest_over_joint_laws,
    poissons,
    symmetric,
)

COIN = ex.Finite([0, 1], [0.5, 0.5])
LAWS = {"a": ex.Poisson(0.7), "b": ex.NegativeBinomial(4, 9), "c": COIN}
BY_LAG = [
    symmetric(0.25, -0.2, 0.1),
    np.array([[0.4, 0.1, -0.05], [0.3, -0.3, 0], [-0.1, 0.1, 0.2]]),
    np.array([[0.1, 0, 0], [0.05, 0.2, 0], [0, -0.1, -0.15]]),
]


@pytest.fixture(scope="module")
def model():
    return ex.calibrate_series(LAWS, BY_LAG).model


def test_the_formula_meets_every_lag(model):
    for lag, wanted in enumerate(BY_LAG):
        np.testing.assert_allclose(model.correlation(lag=lag), wanted, rtol=0, atol=1e-8)


@pytest.mark.parametrize("first", [0, 7])
def test_samples_have_the_laws_and_the_correlations_from_the_first_period_on(model, first):
    drawn = model.sample(40_000, first + 4, rng=0)[:, first:]
    for j, law in enumerate(LAWS.values()):
        assert_law(drawn[:, 0, j], law.values, law.probabilities)
    for lag in 1, 2, 3:  # The third was not stated.
        now, across = model.correlation(), model.correlation(lag)
        expected = np.block([[now, across], [across.T, now]])
        assert_correlation(np.hstack([drawn[:, lag], drawn[:, 0]]), expected)


def test_one_long_series_has_the_correlations_too(model):
    drawn = model.sample(1, 400_000, rng=0)[0]
    now, across = model.correlation(), model.correlation(1)
    pairs = np.hstack([drawn[1::20], drawn[::20]])  # So far apart, they are all but independent.
    assert_correlation(pairs, np.block([[now, across], [across.T, now]]))


def test_a_coin_follows_the_arcsine_law_at_later_lags():
    model = ex.calibrate_series([COIN], [1, -0.5]).model
    latent = np.sin(np.pi / 2 * -0.5)
    for lag in range(1, 6):
        assert model.correlation(lag)[0, 0] == pytest.approx(2 / np.pi * np.arcsin(latent**lag))


def test_a_coin_that_forgets_too_fast_is_proved_infeasible():
    result = ex.calibrate_series([COIN], [1, 0.6, 0])
    assert result.status == "infeasible"
    highest = highest_over_joint_laws(result.marginals, result.certificate.weights)
    assert_separates(result.certificate, result.target, highest)
    with pytest.raises(ex.CalibrationError, match="No stationary series"):
        _ = result.model


def test_a_series_that_exists_but_is_not_gaussian_is_outside_the_family():
    # Blocks of two equal draws, at a random phase, have 0.5 at lag 1 and 0 at lag 2.
    law = ex.Finite([0, 1], [0.5, 0.5])
    assert ex.calibrate_series([law], [1, 0.5, 0, 0]).status == "outside_family"


def test_a_lag_beyond_its_bound_is_named():
    result = ex.calibrate_series({"claims": ex.Poisson(0.2)}, [1, -0.5])
    assert result.status == "infeasible"
    assert "(claims(t), claims(t-1))" in result.reason


def test_a_lag_on_its_bound_gives_a_series_that_alternates():
    drawn = ex.calibrate_series([COIN], [1, -1]).model.sample(50, 200, rng=0)
    assert (drawn[:, 1:] + drawn[:, :-1] == 1).all()


def test_own_memory_alone_leaves_the_other_lags_free():
    result = ex.calibrate_series(poissons(3, 5, 8), [0.7, [0.9, 0.8, 0.85], 0.7])
    assert result.status == "matched"
    np.testing.assert_allclose(np.diag(result.model.correlation(1)), [0.9, 0.8, 0.85], atol=1e-8)
    np.testing.assert_allclose(np.diag(result.model.correlation(2)), 0.7, atol=1e-8)


def test_labelled_matrices_are_aligned_by_name(model):
    frames = [pd.DataFrame(c, list(LAWS), list(LAWS)).iloc[::-1, [1, 2, 0]] for c in BY_LAG]
    found = ex.calibrate_series(LAWS, frames).model
    np.testing.assert_allclose(found.correlation(1), model.correlation(1), atol=1e-9)


def test_ranks_and_a_continuous_marginal():
    model = ex.calibrate_series([stats.expon()], [1, 0.6], kind="spearman").model
    drawn = stats.expon.cdf(model.sample(50_000, 2, rng=0)[:, :, 0])
    assert_correlation(drawn, symmetric(0.6))
    latent = 2 * np.sin(np.pi * 0.6 / 6)
    scores = stats.norm.ppf(stats.expon.cdf(model.sample(4000, 1, given=[3.0], rng=0)))
    assert_mean(scores.ravel(), latent * stats.norm.ppf(stats.expon.cdf(3)))


@pytest.mark.slow
@pytest.mark.parametrize("past", [[1], [0, 1], [1, 1, 0], [1, np.nan, 1, 1]])
def test_the_future_given_the_past_is_that_of_the_series_which_had_that_past(past):
    model = ex.calibrate_series([ex.Finite([0, 1], [0.7, 0.3])], [1, 0.55, 0.45]).model
    whole = model.sample(600_000, len(past) + 2, rng=0)[:, :, 0]
    had_it = ((whole[:, :-2] == past) | np.isnan(past)).all(axis=1)
    continued = model.sample(had_it.sum(), 2, given=past, rng=1)[:, :, 0]
    assert_mean(continued - whole[had_it, -2:], 0)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(0, 2))
def test_the_correlations_of_any_gaussian_series_are_met(seed, size, lags):
    rng = np.random.default_rng(seed)
    laws = poissons(*rng.uniform(0.3, 9, size))
    weights = rng.standard_normal((lags + 2, size, size))  # Of a moving average.
    scale = np.sqrt((weights**2).sum(axis=(0, 2)))
    by_lag = []
    for lag in range(lags + 1):
        covariance = sum(a @ b.T for a, b in zip(weights[lag:], weights, strict=False))
        latent, matrix = covariance / np.outer(scale, scale), np.eye(size)
        for i, j in itertools.product(range(size), repeat=2):
            if lag or i != j:
                pair = ex.GaussianCopula([laws[i], laws[j]], symmetric(latent[i, j]))
                matrix[i, j] = pair.correlation()[0, 1]
        by_lag.append(matrix)
    model = ex.calibrate_series(laws, by_lag).model
    np.testing.assert_allclose([model.correlation(k) for k in range(lags + 1)], by_lag, atol=1e-8)


@pytest.mark.parametrize(
    ("correlations", "message"),
    [
        (0.5, "a list with an entry for each lag"),
        ([0.5, 0.2], "Put 1 first"),
        ([1, [0.1, 0.2]], "at lag 1 have the shape"),
        ([1, 1.2], "no correlation lies outside"),
    ],
)
def test_bad_correlations(correlations, message):
    with pytest.raises(ex.InputError, match=message):
        ex.calibrate_series([COIN], correlations)


def test_a_past_that_the_law_never_gives_is_refused(model):
    with pytest.raises(ex.InputError, match="given has 2 for c"):
        model.sample(1, 1, given=[[0, 0, 2]])
    with pytest.raises(ex.InputError, match="3 columns"):
        model.sample(1, 1, given=[[0, 0]])
