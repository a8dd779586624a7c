"""Each structured target beside its full matrix, which is written out here by plain formulas."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import extremal as ex
from extremal.calibration.structured import classes, clusters, gaussian_clusters
from tests.helpers import assert_correlation, assert_law

PATIENT = np.array(list("abcabcabd"))
MONTH = np.array([0, 0, 1, 1, 2, 2, 2, 1, 0])
MEANS = np.linspace(0.8, 6, 9)
CHANCES = np.linspace(0.2, 0.5, 9)
VISITS = np.array([[1, 0.4, -0.1], [0.4, 1, 0.2], [-0.1, 0.2, 1]])
RATING = np.array(list("BABABACCC"))
RATED = np.array([[0.2, 0.05, -0.03], [0.05, 0.1, 0.08], [-0.03, 0.08, 0.3]])
LOADINGS = np.random.default_rng(0).uniform(-0.2, 0.45, (9, 2))


def filled(entry, size=9):
    return np.array([[1 if i == j else entry(i, j) for j in range(size)] for i in range(size)])


def in_clusters(within, entry, **times):
    full = filled(lambda i, j: entry(i, j) if PATIENT[i] == PATIENT[j] else 0.0)
    return ex.Clusters(PATIENT, within, **times), full


def exchangeable(correlation):
    return in_clusters(correlation, lambda i, j: correlation)


def in_groups(matrix):
    at = ["ABC".index(label) for label in RATING]
    return ex.Groups(RATING, matrix), filled(lambda i, j: matrix[at[i], at[j]])


def on_factors(loadings):
    return ex.Factors(loadings), filled(lambda i, j: loadings[i] @ loadings[j])


FADING = in_clusters(0.7, lambda i, j: 0.7 ** abs(MONTH[i] - MONTH[j]), times=MONTH)
INDEXED = in_clusters(VISITS, lambda i, j: VISITS[MONTH[i], MONTH[j]], times=MONTH)
IN_ORDER = in_clusters(VISITS, lambda i, j: VISITS[i // 3, j // 3])
SHARED = np.array([3.0, 1, 3, 1, 3, 1, 5, 5, 5])
MIXED = [ex.Poisson(2), stats.gamma(2), ex.Finite([0, 1, 5], [0.5, 0.3, 0.2])] * 3
MATCHED = {
    "exchangeable": (stats.nbinom(2, 2 / (2 + MEANS)), *exchangeable(0.4)),
    "fading": (stats.poisson(MEANS), *FADING),
    "indexed": (stats.binom(12, CHANCES), *INDEXED),
    "in order": (stats.geom(CHANCES), *IN_ORDER),
    "continuous clusters": (stats.gamma(2, scale=MEANS), *exchangeable(0.5)),
    "on the boundary": (stats.bernoulli(np.full(9, 0.5)), *exchangeable(-1 / 3)),
    "groups of one law": (stats.poisson(SHARED), *in_groups(RATED)),
    "negative within": (stats.poisson(SHARED), *in_groups(np.diag([-0.3, -0.2, 0.4]))),
    "groups of events": (stats.bernoulli(CHANCES), *in_groups(RATED)),
    "groups of counts": (stats.poisson(MEANS), *in_groups(RATED)),
    "groups by their matrix": (stats.gamma(MEANS, 1, 2), *in_groups(np.diag([-0.3, 0.2, 0.4]))),
    "factors": (stats.poisson(MEANS), *on_factors(LOADINGS)),
    "factors of any laws": (MIXED, *on_factors(LOADINGS)),
}
INFEASIBLE = {
    "pair": (stats.bernoulli(np.geomspace(0.01, 0.6, 9)), *exchangeable(0.6), "cluster '"),
    "variance": (stats.poisson(MEANS + 9), *exchangeable(-0.6), "cluster '"),
    "whole sum": (stats.bernoulli(np.full(9, 0.5)), *exchangeable(-0.4), "cluster '"),
    "one group": (stats.poisson(SHARED), *in_groups(np.diag([0, 0, -0.6])), "group 'C'"),
    "factors": (stats.bernoulli(np.geomspace(0.01, 0.6, 9)), *on_factors(np.full((9, 1), 0.8)), ""),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", MATCHED)
def test_a_match_has_the_full_matrix_and_samples_confirm_it(case):
    laws, target, full = MATCHED[case]
    result = ex.calibrate(laws, target)
    assert result.status == ex.calibrate(laws, full, "smooth").status == "matched"
    # The model's matrix comes from truncated tables, which may move it by 2e-10.
    assert np.abs(result.model.correlation() - full).max() <= result.error + 3e-10 <= 1.1e-8
    sample = result.model.sample(60_000, rng=1)
    assert_correlation(sample, full)
    for column, law in zip(sample.T, ex.Independent(laws).marginals, strict=True):
        if law.values.dtype.kind == "i":
            assert_law(column.astype(int), law.values, law.probabilities)
        else:
            assert stats.kstest(column, law._law.cdf).pvalue > 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("case", ["fading", "groups of one law", "factors", "factors of any laws"])
def test_rank_correlations(case):
    laws, target, full = MATCHED[case]
    model = ex.calibrate(laws, target, kind="spearman").model
    np.testing.assert_allclose(model.correlation("spearman"), full, atol=1e-8)
    sample = model.sample(40_000, rng=2)
    assert_correlation(stats.rankdata(sample, axis=0), full)
    assert_correlation(sample, model.correlation())


@pytest.mark.parametrize("case", INFEASIBLE)
def test_a_refusal_is_that_of_the_full_matrix_and_verifies(case, tmp_path):
    laws, target, full, place = INFEASIBLE[case]
    result = ex.calibrate(laws, target)
    assert result.status == ex.calibrate(laws, full).status == "infeasible"
    assert place in result.reason
    ex.save(result.certificate, tmp_path / "proof.npz")
    proof = ex.load(tmp_path / "proof.npz")
    assert proof.verify(laws, target)
    assert proof.verify(laws, full)
    assert not proof.verify(laws, ex.Clusters(PATIENT, 0.0))


@pytest.mark.slow
def test_clusters_beyond_a_gaussian_copula_go_to_the_lattice():
    laws, target = stats.poisson(np.full(8, 3)), ex.Clusters([0, 1, 0, 1, 0, 1, 2, 2], -0.48)
    assert ex.calibrate(laws, target, "gaussian").status == "outside_family"
    result = ex.calibrate(laws, target)
    assert result.method == "gaussian, lattice"
    sample = result.model.sample(20_000, rng=0)
    assert_correlation(sample[:, [0, 2, 1]], np.array([[1, -0.48, 0], [0, 1, 0], [0, 0, 1]]))
    assert np.isfinite(result.model.log_probability(sample[:20])).all()


def test_the_one_cluster_at_fault_is_named_among_many():
    chances, labels = np.random.default_rng(0).uniform(0.3, 0.5, 4000), np.arange(4000) // 4
    target = ex.Clusters(labels, 0.4)
    assert ex.calibrate(stats.bernoulli(chances), target).status == "matched"
    spoilt = np.where(np.arange(4000) == 2801, 0.01, chances)
    result = ex.calibrate(stats.bernoulli(spoilt), target)
    assert result.reason.startswith("In the cluster 700: ")
    assert 2801 in result.certificate.evidence["part"]
    assert result.certificate.verify(stats.bernoulli(spoilt), target)
    assert not result.certificate.verify(stats.bernoulli(chances), target)
    assert not result.certificate.verify(stats.bernoulli(spoilt[:8]), ex.Clusters(labels[:8], 0.4))


@pytest.mark.parametrize(
    "state",
    [
        lambda rho: rho,
        lambda rho: ex.Groups(np.zeros(5000), [[rho]]),
        lambda rho: ex.Clusters(np.zeros(5000), rho),
    ],
)
def test_many_events_cannot_all_be_opposed(state):
    events = stats.bernoulli(np.full(5000, 0.3))
    result = ex.calibrate(events, state(-0.001))
    proof = result.certificate
    assert f"{5000 * 0.21 * (1 - 4999 * 0.001):.6g}" in result.reason
    assert proof.verify(events, state(-0.001))
    assert not proof.verify(events, state(-0.0002))
    assert not replace(proof, bound=proof.bound / 2).verify(events, state(-0.001))
    assert not replace(proof, weights=2 * proof.weights).verify(events, state(-0.001))
    assert ex.calibrate(events, state(-0.0001)).status == "matched"


def test_a_total_varies_at_least_as_a_whole_number_must():
    # The total has the mean 150.5, and so a variance of 1/4 or more. That needs −1/301.
    coins = stats.bernoulli(np.full(301, 0.5))
    target = ex.Groups(np.zeros(301), (-1 / 300 - 1 / 301) / 2)
    assert ex.calibrate(coins, target).certificate.verify(coins, target)
    assert ex.calibrate(coins, ex.Groups(np.zeros(301), -1 / 301)).status != "infeasible"


def test_large_groups_at_fault_are_named():
    labels, events = np.repeat(list("xyz"), 400), stats.bernoulli(np.linspace(0.3, 0.4, 1200))
    target = ex.Groups(labels, [[0.1, 0, 0.3], [0, 0.1, 0], [0.3, 0, 0.1]])
    result = ex.calibrate(events, target)
    assert result.reason.startswith("In the groups 'x' and 'z': ")
    assert result.certificate.verify(events, target)


def test_a_pair_out_of_range_is_found_among_many_loadings():
    events = stats.bernoulli(np.append(np.full(999, 0.4), 0.001))
    target = ex.Factors(np.random.default_rng(0).uniform(0.3, 0.5, 1000))
    result = ex.calibrate(events, target)
    assert "X1000" in result.reason
    assert result.certificate.verify(events, target)


@pytest.mark.slow
def test_many_events_with_their_own_chances_and_one_correlation():
    chances = np.linspace(0.15, 0.4, 1200)
    model = ex.calibrate(stats.bernoulli(chances), 0.33).model
    sample = model.sample(4000, rng=0)
    assert_correlation(sample[:, ::200], np.full((6, 6), 0.33))
    # Two classes would leave most tenths of the range of the total empty.
    assert np.histogram(sample.sum(axis=1), bins=10)[0].min() > 40


def test_the_diagonal_of_a_group_of_one_is_ignored():
    target = ex.Groups([0] * 300 + [1, 2], [[0.1, 0.05, 0], [0.05, 1, 0.02], [0, 0.02, np.nan]])
    model = ex.calibrate(stats.bernoulli(np.linspace(0.1, 0.2, 302)), target).model
    np.testing.assert_allclose(model.correlation(of=[0, 300, 301])[1], [0.05, 1, 0.02], atol=1e-8)


@pytest.mark.slow
def test_many_groups():
    chances = np.random.default_rng(0).uniform(0.05, 0.2, 700)
    target = ex.Groups(np.arange(700) % 70, 0.02 + 0.03 * np.eye(70))
    model = ex.calibrate(stats.bernoulli(chances), target).model
    np.testing.assert_allclose(model.correlation(of=[0, 1, 70])[0], [1, 0.02, 0.05], atol=1e-8)


def test_a_component_may_have_no_loadings():
    loadings = np.append([0, 1e-13, 1e-9, 1e-5], np.full(296, 0.5))
    model = ex.calibrate(stats.poisson(np.linspace(2, 3, 300)), ex.Factors(loadings)).model
    found = model.correlation(of=range(5))[4, :4]
    np.testing.assert_allclose(found, 0.5 * loadings[:4], atol=1e-10)


@pytest.mark.slow
def test_large_clusters_are_groups():
    labels, means = np.arange(600) // 150, np.tile(np.linspace(1, 4, 300), 2)
    model = ex.calibrate(stats.poisson(means), ex.Clusters(labels, 0.2)).model
    chosen = [0, 149, 150, 300, 301]
    wanted = np.where(labels[chosen][:, None] == labels[chosen], 0.2, 0) + 0.8 * np.eye(5)
    np.testing.assert_allclose(model.correlation(of=chosen), wanted, atol=1e-8)
    assert_correlation(model.sample(5000, rng=0)[:, chosen], wanted)


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["clusters", "groups", "factors"])
def test_no_matrix_and_no_object_for_each_component(structure, monkeypatch):
    size, rng = 20_000, np.random.default_rng(0)
    target = {
        "clusters": ex.Clusters(np.arange(size) // 4, 0.3),
        "groups": ex.Groups(np.arange(size) % 2, [[0.2, 0.1], [0.1, 0.3]]),
        "factors": ex.Factors(rng.uniform(0, 0.3, (size, 2))),
    }[structure]
    made, build = [], ex.Marginal.__init__
    monkeypatch.setattr(ex.Marginal, "__init__", lambda *a: made.append(1) or build(*a))
    tracemalloc.start()
    result = ex.calibrate(stats.poisson(rng.uniform(1, 3, size)), target)
    result.model.sample(1, rng=0)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(made) <= 200
    assert peak < size**2  # A byte for each pair.
    assert (result.names[-1], len(result.marginals)) == ("X20000", size)


@pytest.mark.parametrize("target", [ex.Factors(np.full(300, 0.5)), ex.Clusters([0] * 300, 0.2)])
def test_wrong_tilts_are_caught_by_the_recheck(target, monkeypatch):
    solve = classes.solve_tilts
    monkeypatch.setattr(classes, "solve_tilts", lambda *a: solve(*a) * (1 + 1e-6))
    assert ex.calibrate(stats.poisson(np.linspace(2, 3, 300)), target).status == "undecided"


def test_wrong_latent_correlations_are_caught_by_the_recheck(monkeypatch):
    solve = gaussian_clusters._latent_correlations
    monkeypatch.setattr(gaussian_clusters, "_latent_correlations", lambda *a: solve(*a) + 1e-7)
    monkeypatch.setattr(clusters, "_MOST_BY_MATRIX", 1)
    result = ex.calibrate(stats.poisson(MEANS), exchangeable(0.3)[0])
    assert (result.status, "too many" in result.reason) == ("undecided", True)


def test_a_time_limit_gives_undecided():
    assert ex.calibrate(stats.poisson(MEANS), FADING[0], time_limit=1e-9).status == "undecided"


def test_a_frame_is_aligned_by_label_and_may_have_unused_groups():
    frame = pd.DataFrame(RATED, index=list("ABC"), columns=list("ABC")).loc[::-1, ::-1]
    model = ex.calibrate(stats.poisson([2, 2, 3]), ex.Groups(list("CCA"), frame)).model
    np.testing.assert_allclose(model.correlation()[0], [1, 0.3, -0.03], atol=1e-8)


def test_a_vector_law_with_a_matrix_is_the_list_of_laws():
    listed = ex.calibrate([stats.binom(12, p) for p in CHANCES], FADING[1], "smooth").model
    vector = ex.calibrate(stats.binom(12, CHANCES), FADING[1], "smooth").model
    np.testing.assert_array_equal(vector.sample(50, rng=0), listed.sample(50, rng=0))


def odds_ratio(model, i, j):
    points = np.array(list(itertools.product([0, 1], repeat=len(model.names))))
    table = np.zeros((2, 2))
    np.add.at(table, (points[:, i], points[:, j]), list(map(model.probability, points)))
    return table[0, 0] * table[1, 1] / (table[0, 1] * table[1, 0])


def test_odds_ratios_in_a_matrix():
    pair = ex.calibrate(stats.bernoulli([0.3, 0.5]), 8 / 3, kind="odds_ratio").model
    assert pair.probability([1, 1]) == pytest.approx(0.2, abs=1e-9)
    ratios = [[np.nan, 0.2, np.nan], [0.2, 0, 30], [np.nan, 30, 1]]
    model = ex.calibrate(stats.bernoulli([0.9, 0.5, 0.1]), ratios, kind="odds_ratio").model
    assert [odds_ratio(model, 0, 1), odds_ratio(model, 1, 2)] == pytest.approx([0.2, 30], rel=1e-5)


def test_odds_ratios_in_clusters():
    events, target = stats.bernoulli([0.1, 0.7, 0.4, 0.2]), ex.Clusters([0, 0, 1, 1], 4)
    model = ex.calibrate(events, target, kind="odds_ratio").model
    found = [odds_ratio(model, *pair) for pair in ((0, 1), (2, 3), (1, 2))]
    assert found == pytest.approx([4, 4, 1], rel=0.02)
    ordinary = ex.calibrate(stats.bernoulli([0.1, 0.7]), 4, kind="odds_ratio").model
    np.testing.assert_allclose(model.correlation(of=[0, 1]), ordinary.correlation(), atol=1e-8)


@pytest.mark.parametrize("state", [lambda ratio: ratio, lambda ratio: ex.Clusters([7] * 3, ratio)])
def test_a_proof_about_odds_ratios_verifies_against_them(state):
    coins = stats.bernoulli([0.5] * 3)
    proof = ex.calibrate(coins, state(0.1), kind="odds_ratio").certificate
    assert (proof.verify(coins, state(0.1)), proof.verify(coins, state(0.3))) == (True, False)


THREE, LABELS = stats.poisson([1, 2, 3]), ["a", "a", "b"]
COINS = stats.bernoulli([0.5] * 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ex.calibrate(THREE, ex.Clusters([0, 0], 0.1)), "2 labels, but there are 3"),
        (lambda: ex.calibrate(THREE, ex.Factors([0.1] * 4)), "4 rows of loadings, but there are 3"),
        (lambda: ex.calibrate(THREE, ex.Clusters(LABELS, 3)), "kind='odds_ratio'"),
        (lambda: ex.calibrate(THREE, ex.Clusters(LABELS, 0.1), nearest=True), "full matrix"),
        (lambda: ex.calibrate(THREE, ex.Clusters(LABELS, 0.1), kind="kendall"), "full matrix"),
        (lambda: ex.calibrate(THREE, 2, kind="odds_ratio"), "X1 is not a law on 0 and 1"),
        (lambda: ex.calibrate(COINS, -1, kind="odds_ratio"), "must be positive"),
        (lambda: ex.calibrate(COINS, ex.Groups(LABELS, 0.5), kind="odds_ratio"), "in Clusters"),
        (lambda: ex.calibrate(stats.poisson([1, -2]), 0.1), "X2: .* out of range"),
        (lambda: ex.calibrate(stats.poisson([1, 0, 2]), ex.Groups(LABELS, 0.1)), "X2: .* constant"),
        (lambda: ex.calibrate(stats.poisson(np.ones((2, 2))), 0.1), "ravel"),
        (lambda: ex.reach(THREE, ex.Clusters(LABELS, 0.1)), "Only calibrate"),
        (lambda: ex.Clusters(["a", None], 0.1), "position 1 is missing"),
        (lambda: ex.Clusters(LABELS, 0.1, times=[0, 1]), "3 labels, but the times"),
        (lambda: ex.Clusters(LABELS, 0.1, times=[1, 1, 1]), "'a' has the time 1 twice"),
        (lambda: ex.Clusters(LABELS, -0.1, times=[0, 0.5, 1]), "whole lags"),
        (lambda: ex.Clusters(LABELS, np.eye(2), times=[0, 2, 1]), "'a' has the time 2"),
        (lambda: ex.Clusters([0] * 3, np.eye(2)), "too many members"),
        (lambda: ex.Groups(LABELS, np.eye(3)), "there are 2 groups"),
        (lambda: ex.Groups(LABELS, [[0.1, 0.2], [0.3, 0.1]]), "not symmetric"),
        (lambda: ex.Groups(LABELS, [[1.2, 0], [0, 0]]), r"1.2 for \(a, a\)"),
        (lambda: ex.Groups(LABELS, [[0, np.nan], [np.nan, 0]]), "leave a pair free"),
        (lambda: ex.Groups(LABELS, pd.DataFrame(0.1, list("ac"), list("ac"))), "label 'b'"),
        (lambda: ex.Factors([[0.8, 0.8]]), "row 0 add up to 1.28"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ex.InputError, match=message):
        call()
