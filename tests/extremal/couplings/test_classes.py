import numpy as np
import pytest
from scipy import stats

import extremal as ex
from extremal.couplings import class_lookup
from extremal.couplings.class_balance import _pivotal_tosses
from extremal.couplings.classes import LatentClasses
from tests.helpers import (
    NINE_RATES,
    NINE_TARGET,
    Z,
    assert_correlation,
    assert_frequency,
    assert_law,
    assert_mean,
    poissons,
)


def few_classes():
    """Twelve classes, each of which holds many values."""
    return ex.fit(np.arange(36).reshape(12, 3) ** 2 % 7, shrink=0.5, time_limit=1e-9).model


@pytest.mark.parametrize(
    "laws",
    [
        poissons(0.05, 3, 40),
        [*poissons(1, 2), ex.Finite([3, 70_000, 2**40], [0.2, 0.5, 0.3])],
        [ex.NegativeBinomial(5, 100), *poissons(5, 300)],
    ],
    ids=["poisson", "huge values", "long tails"],
)
def test_the_lookup_gives_the_values_of_the_windows(laws):
    model, rng = ex.calibrate(laws, 0.2, "lattice").model, np.random.default_rng(0)
    assert model._lookup.saves_time
    classes = np.tile(np.arange(model._classes), 3)
    switches = model._sampler.first_shares()[classes]
    slot = 1 / class_lookup._SLOTS
    anywhere = rng.random(switches.shape)
    near_a_switch = np.clip(switches + slot * rng.uniform(-2, 2, switches.shape), 0, 1 - 1e-16)
    near_an_end = rng.choice([0, 1e-14, slot, 1 - slot, 1 - 1e-16], switches.shape)
    for uniforms in anywhere, near_a_switch, near_an_end:
        found = np.empty(uniforms.shape, dtype=np.int64)
        model._lookup.fill(found, classes, uniforms)
        np.testing.assert_array_equal(found, model._values_at(classes, uniforms))


@pytest.mark.slow
def test_pivotal_tosses_keep_their_chances_and_their_sum():
    chances = np.array([0, 0.3, 1, 0.9, 0.05, 0.5, 0.5, 0.7])
    jumps = np.array([0, 2, 0, 0.5, 7, 1, 1, 3])
    uniforms = np.random.default_rng(0).random((40_000, len(chances)))
    wins = np.array([_pivotal_tosses(chances, jumps, row) for row in uniforms])
    assert_frequency(wins, chances)
    assert np.abs((wins - chances) @ jumps).max() < jumps.max()


@pytest.mark.slow
@pytest.mark.parametrize("sampling", ["stratified", "sobol"])
def test_one_row_of_a_balanced_sample_has_the_law_of_the_model(sampling):
    model = few_classes()
    assert isinstance(model, LatentClasses)
    rows = np.array([model.sample(4, rng=seed, sampling=sampling)[0] for seed in range(1500)])
    for column, law in zip(rows.T, model.marginals, strict=True):
        assert_law(column, law.values, law.probabilities)
    assert_correlation(rows, model.correlation())


@pytest.mark.slow
def test_balanced_samples_of_continuous_marginals_are_unbiased():
    laws = [stats.gamma(2), stats.lognorm(0.5), ex.Finite([0.5, 2], [0.4, 0.6])]
    model = ex.calibrate(laws, 0.3, "lattice").model
    samples = np.array([model.sample(512, rng=seed, sampling="sobol") for seed in range(60)])
    assert_mean(samples.mean(axis=1), [2, np.exp(0.125), 1.4])
    assert_correlation(samples.reshape(-1, 3), model.correlation())
    totals = samples.sum(axis=2)
    assert totals.mean(axis=1).var() < 0.05 * totals.var() / 512


@pytest.mark.slow
def test_sobol_points_cut_the_variance_of_the_mean_total_a_thousandfold():
    model = ex.calibrate(poissons(*NINE_RATES), NINE_TARGET, "lattice").model
    n, repeats = 4096, 250
    means = [model.sample(n, rng=seed, sampling="sobol").sum() / n for seed in range(repeats)]
    assert_mean(means, sum(NINE_RATES))
    deviations = np.sqrt(NINE_RATES)
    plain = deviations @ NINE_TARGET @ deviations / n
    relative_error = np.sqrt(2 / repeats)
    assert np.var(means) * (1 + Z * relative_error) < plain / 1000
