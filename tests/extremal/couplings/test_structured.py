"""The couplings of structured targets do what every coupling does."""

import functools
import itertools

import numpy as np
import pytest
from scipy import integrate, special, stats

import extremal as ex
from tests.helpers import Z, assert_correlation

SIZES = [2, 1, 2, 3]
OWN, SHARED = stats.binom(SIZES, [0.3, 0.4, 0.5, 0.35]), stats.binom([2, 2, 3, 3], 0.4)
MATRIX = np.array([[0.3, -0.1], [-0.1, 0.2]])
CASES = {
    "clusters": (OWN, ex.Clusters([0, 1, 0, 0], 0.3)),
    "singular cluster": (stats.bernoulli([0.5] * 4), ex.Clusters([0, 0, 0, 1], -1 / 3)),
    "blocks": (SHARED, ex.Groups([0, 0, 1, 1], MATRIX)),
    "negative blocks": (SHARED, ex.Groups([0, 0, 1, 1], -MATRIX)),
    "classes": (OWN, ex.Groups([0, 0, 1, 1], MATRIX)),
    "classes of events": (stats.bernoulli([0.2, 0.3, 0.4, 0.5]), ex.Factors([0.5, 0.4, -0.3, 0])),
}
pytestmark = pytest.mark.slow


@functools.cache
def model_of(case):
    return ex.calibrate(*CASES[case]).model


@pytest.mark.parametrize("case", CASES)
def test_probabilities_add_up_to_the_moments_and_match_samples(case):
    model = model_of(case)
    points = np.array(list(itertools.product(*(law.values for law in model.marginals))))
    chances = np.exp(model.log_probability(points))
    assert chances.sum() == pytest.approx(1, abs=2e-3)
    covariance = np.cov(points.T, aweights=chances, ddof=0)
    deviations = np.sqrt(np.diag(covariance))
    found = covariance / np.outer(deviations, deviations)
    np.testing.assert_allclose(found, model.correlation(), atol=2e-3)
    sample = model.sample(50_000, rng=0)
    shares = (sample[:, None] == points).all(axis=2).mean(axis=0)
    assert (np.abs(shares - chances) <= Z * np.sqrt(chances / 50_000) + 4e-5).all()
    assert model.probability(points[1]) == pytest.approx(chances[1])
    impossible = [[9, 0, 0, 0], [0.5, 0, 0, 0], [-1, 0, 0, 0]]
    assert (model.log_probability(impossible) == -np.inf).all()


@pytest.mark.parametrize("laws", [stats.poisson([0.4, 2]), [ex.Poisson(0.4), ex.Poisson(2)]])
@pytest.mark.parametrize(
    "target", [ex.Clusters([0, 0], 0), ex.Groups([0, 1], 0), ex.Factors([0, 0])]
)
def test_independence_far_out_in_the_tails(laws, target):
    rows = np.array([[19, 1], [300, 0], [0, 400]])
    exact = stats.poisson([0.4, 2]).logpmf(rows).sum(axis=1)
    found = ex.calibrate(laws, target).model.log_probability(rows)
    np.testing.assert_allclose(found, exact, atol=0.01)


def over_one_factor(latent, law, row):
    """An exchangeable Gaussian copula's log-probability, by quadrature on a fine grid."""
    factor = np.linspace(-15, 15, 60_001)[:, None]
    values, counts = np.unique(row, return_counts=True)
    low, high = (stats.norm.isf(law.sf(values + shift)) for shift in (-1, 0))
    low, high = ((end - np.sqrt(latent) * factor) / np.sqrt(1 - latent) for end in (low, high))
    masses = np.where(
        low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low)
    )
    logs = np.log(np.maximum(masses, 1e-300)) @ counts + stats.norm.logpdf(factor[:, 0])
    return logs.max() + np.log(integrate.trapezoid(np.exp(logs - logs.max()), factor[:, 0]))


@pytest.mark.parametrize(
    ("state", "size", "error"), [(ex.Clusters, 4, 0.01), (ex.Groups, 3000, 0.01)]
)
def test_gaussian_probabilities_against_quadrature(state, size, error):
    law = stats.poisson(2)
    model = ex.calibrate(stats.poisson(np.full(size, 2)), state(np.zeros(size), 0.4)).model
    latent = ex.calibrate([law] * 2, 0.4, "gaussian").model.latent_correlation[0, 1]
    rows = model.sample(4, rng=0)
    rows[0, :4], rows[1, :4] = [30, 0, 2, 1], [25, 28, 22, 26]
    exact = [over_one_factor(latent, law, row) for row in rows]
    np.testing.assert_allclose(model.log_probability(rows), exact, rtol=0, atol=error)


@pytest.mark.parametrize("case", CASES)
def test_it_drives_processes_and_losses(case):
    model = model_of(case)
    process = ex.BackwardProcess(model, time_copula=ex.copulas.Frank(5, dimension=4))
    assert_correlation(process.simulate(20_000, rng=0).counts_at(0.5), process.correlation(0.5))
    totals = ex.risk.simulate_losses(model, stats.expon(), 20_000, rng=0)
    computed = ex.risk.loss_distribution(model, stats.expon())
    assert totals.value_at_risk(0.9) == pytest.approx(computed.value_at_risk(0.9), rel=0.04)


@pytest.mark.parametrize("case", CASES)
def test_other_ways_to_sample(case):
    model = model_of(case)
    assert model.sample(0).shape == (0, 4)
    assert_correlation(model.sample(2**13, rng=0, sampling="sobol"), model.correlation())
    assert (model.sample_frame(20, rng=0, given={"X1": 1}).X1 == 1).all()


@pytest.mark.parametrize("case", ["clusters", "blocks", "classes"])
def test_kendalls_tau(case):
    sample = model_of(case).sample(40_000, rng=0)
    # Tau's standard error is at most √(2 / n).
    found = stats.kendalltau(sample[:, 2], sample[:, 3]).statistic
    exact = model_of(case).correlation("kendall", of=[2, 3])[0, 1]
    assert found == pytest.approx(exact, abs=Z * np.sqrt(2 / 40_000))


@pytest.mark.parametrize("model", [*CASES, "ordinary"])
def test_a_part_of_the_matrix(model):
    model = model_of(model) if model in CASES else ex.calibrate(OWN, 0.2).model
    part = model.correlation()[np.ix_([3, 0, 3], [3, 0, 3])]
    np.testing.assert_allclose(model.correlation(of=[3, "X1", 3]), part, atol=1e-12)
    for of, message in ([4], "no component 4"), (["X5"], "named 'X5'"), (2, "must list"):
        with pytest.raises(ex.InputError, match=message):
            model.correlation(of=of)


@pytest.mark.parametrize("case", CASES)
def test_a_loaded_model_has_the_same_probabilities(case, tmp_path):
    model = model_of(case)
    ex.save(model, tmp_path / "model.npz")
    loaded, rows = ex.load(tmp_path / "model.npz"), model.sample(20, rng=0)
    np.testing.assert_array_equal(loaded.sample(20, rng=0), rows)
    np.testing.assert_array_equal(loaded.log_probability(rows), model.log_probability(rows))


def test_rows_of_the_wrong_shape_are_refused():
    with pytest.raises(ex.InputError, match="n × 4"):
        model_of("clusters").log_probability([0, 1, 0, 0])
