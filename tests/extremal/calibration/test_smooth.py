"""The method whose samples look like data, and the notes that lead users to it."""

import numpy as np
import pytest
from scipy import stats

import extremal as ex
from tests.helpers import (
    LEAST_P_VALUE,
    NINE_RATES,
    NINE_TARGET,
    all_equal,
    poissons,
    symmetric,
)


def assert_independent(first, second):
    cells = [np.searchsorted(np.quantile(x, [0.1, 0.35, 0.65, 0.9]), x) for x in (first, second)]
    assert stats.chi2_contingency(stats.contingency.crosstab(*cells).count).pvalue > LEAST_P_VALUE


def test_zero_correlation_is_independence():
    model = ex.calibrate(poissons(100, 100), np.eye(2), "smooth").model
    assert_independent(*model.sample(100_000, rng=0).T)


def test_so_it_is_beside_a_group_that_needs_the_lattice():
    target = np.eye(4)
    target[:3, :3] = symmetric(-0.4, 0.2, 0.8)
    result = ex.calibrate([stats.randint(0, 20)] * 4, target, "smooth")
    assert [attempt[:2] for attempt in result.attempts] == [
        ("gaussian", "outside_family"),
        ("lattice", "matched"),
    ]
    sample = result.model.sample(200_000, rng=0)
    assert_independent(sample[:, :3].sum(axis=1), sample[:, 3])


@pytest.mark.slow
@pytest.mark.parametrize(
    "laws",
    [poissons(*NINE_RATES), [ex.NegativeBinomial(rate, 4 * rate) for rate in NINE_RATES]],
    ids=["Poisson", "overdispersed"],
)
def test_the_tail_does_not_jump_where_the_lattice_takes_over(laws):
    def scaled(t):
        return np.eye(9) + t * (NINE_TARGET - np.eye(9))

    inside, outside = 1.0, 1.3
    for _ in range(10):
        t = (inside + outside) / 2
        matched = ex.calibrate(laws, scaled(t), "gaussian").status == "matched"
        inside, outside = (t, outside) if matched else (inside, t)
    results = [ex.calibrate(laws, scaled(t), "smooth") for t in (inside, outside)]
    assert [result.method for result in results] == ["gaussian", "lattice"]
    before, after = (
        np.quantile(result.model.sample(500_000, rng=0).sum(axis=1), [0.99, 0.999])
        for result in results
    )
    np.testing.assert_allclose(after, before, rtol=0.03)


def test_an_extreme_mixture_comes_with_a_note_unless_it_was_asked_for():
    case = poissons(100, 100), np.eye(2)
    (note,) = ex.calibrate(*case).notes
    assert "extreme together" in note
    assert "method='smooth'" in note
    assert note in ex.calibrate(*case).summary()
    for options in {"method": "extreme"}, {"solver": "explicit"}, {"method": "smooth"}:
        assert ex.calibrate(*case, **options).notes == ()
    assert ex.calibrate(poissons(1) * 3, all_equal(3, -0.9)).notes == ()


def test_the_nearest_model_keeps_uncorrelated_groups_independent():
    target = np.eye(4)
    target[:3, :3] = all_equal(3, -0.6)
    result = ex.calibrate(poissons(3, 3, 3, 30), target, "smooth", nearest=True)
    assert result.status == "nearest"
    sample = result.model.sample(200_000, rng=0)
    assert_independent(sample[:, 0], sample[:, 3])


@pytest.mark.parametrize(("method", "slack"), [("gaussian", 0.005), ("lattice", 0.03)])
def test_the_free_pairs_of_a_chain_decay_as_in_a_markov_chain(method, slack):
    distances = np.abs(np.subtract.outer(range(5), range(5)))
    target = np.where(distances <= 1, 0.8**distances, np.nan)
    found = ex.calibrate(poissons(300) * 5, target, method).model.correlation()
    np.testing.assert_allclose(found, 0.8**distances, rtol=0, atol=slack)
