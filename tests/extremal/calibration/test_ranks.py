import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import extremal as ex
from tests.helpers import Z, all_equal, poissons, real_counts, solve_full_lattice, symmetric, tables

MARGINALS = {
    "sparse": poissons(0.1, 0.3, 0.2),
    "binary": [stats.bernoulli(p) for p in (0.3, 0.5, 0.6)],
    "continuous": [stats.gamma(2), stats.beta(0.5, 2), stats.norm()],
    "mixed": [stats.lognorm(0.5), ex.NegativeBinomial(3, 8), ex.Finite([0.5, 1.25], [0.4, 0.6])],
}
SCIPY = {"pearson": stats.pearsonr, "spearman": stats.spearmanr, "kendall": stats.kendalltau}


def assert_scipy_agrees(model, kinds=SCIPY):
    """The standard error is from twenty-five batches."""
    sample = model.sample(100_000, rng=3)
    for kind, (i, j) in itertools.product(kinds, itertools.combinations(range(sample.shape[1]), 2)):
        found = [SCIPY[kind](part[:, i], part[:, j])[0] for part in np.split(sample, 25)]
        whole = SCIPY[kind](sample[:, i], sample[:, j])[0]
        assert abs(whole - model.correlation(kind)[i, j]) <= Z * stats.sem(found) + 1e-9, (
            kind,
            i,
            j,
        )


@pytest.mark.slow
@pytest.mark.parametrize("marginals", MARGINALS)
@pytest.mark.parametrize(
    ("method", "kind"),
    [
        *itertools.product(["extreme", "gaussian", "lattice"], ["pearson", "spearman"]),
        ("gaussian", "kendall"),
    ],
)
def test_each_family_and_kind_against_scipy(marginals, method, kind):
    target = symmetric(0.45, 0.35, 0.4) if marginals == "sparse" else symmetric(0.4, -0.2, 0.1)
    result = ex.calibrate(MARGINALS[marginals], target, method, kind=kind)
    assert (result.status, result.kind, result.model.kind) == ("matched", kind, kind)
    assert kind == "pearson" or kind.title() in result.summary()
    np.testing.assert_allclose(result.model.correlation(kind), target, rtol=0, atol=1e-8)
    assert_scipy_agrees(result.model)


@pytest.mark.slow
def test_ranks_under_shocks_sums_copulas_and_tables():
    shocks = ex.CommonShock([[1, 1, 0], [0, 1, 1], [1, 0, 0]], [0.5, 2, 1])
    opposed = ex.extreme_measure(poissons(1, 2, 0.5), (0, 1, 0))
    assert_scipy_agrees(shocks)
    assert_scipy_agrees(ex.PoissonSum([shocks, opposed]))
    assert_scipy_agrees(ex.CopulaCoupling(shocks.marginals, ex.copulas.Frank(4, 3)))
    assert_scipy_agrees(ex.calibrate(MARGINALS["mixed"], -0.2, "lattice", "simplex").model)


@pytest.mark.parametrize("value", [-0.9, 0.3, 0.999, 1])
def test_the_normal_formulas_for_continuous_marginals(value):
    laws = [stats.cauchy(), stats.gamma(2)]
    latent = {"spearman": 2 * np.sin(np.pi * value / 6), "kendall": np.sin(np.pi * value / 2)}
    for kind, expected in latent.items():
        model = ex.calibrate(laws, value, kind=kind).model
        assert model.latent_correlation[0, 1] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("rho", [-0.9999, -0.96, 0.2, 0.88, 0.93, 0.999])
def test_kendall_for_coins_against_orthant_probabilities(rho):
    coin = stats.bernoulli(0.5)
    tau = ex.GaussianCopula(
        [coin, coin, stats.norm()], all_equal(3, abs(rho)) * np.outer(*[[1, np.sign(rho), 1]] * 2)
    ).correlation("kendall")
    assert tau[0, 1] == pytest.approx(2 / np.pi * np.arcsin(rho), abs=1e-10)
    assert tau[1, 2] == pytest.approx(
        2 * np.sqrt(2) / np.pi * np.arcsin(rho / np.sqrt(2)), abs=1e-10
    )


@pytest.mark.parametrize("kind", ["pearson", "spearman"])
def test_three_uniforms_exist_beyond_the_gaussian_copula_but_not_beyond_a_half(kind):
    result = ex.calibrate([stats.uniform()] * 3, -0.499, kind=kind)
    assert [attempt.status for attempt in result.attempts] == ["outside_family", "matched"]
    totals = result.model.sample(100_000, rng=0).sum(axis=1)
    squares = (totals - 1.5) ** 2
    assert abs(squares.mean() - (3 - 6 * 0.499) / 12) < Z * stats.sem(squares)
    assert ex.calibrate([stats.uniform()] * 3, -0.51, kind=kind).status == "infeasible"


@pytest.mark.slow
def test_a_proof_beyond_semidefiniteness_holds_for_continuous_marginals():
    """Three exponentials cannot have a constant sum, nor one nearly so."""
    assert ex.calibrate([stats.expon()] * 3, -0.495).status == "infeasible"


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(tables(most=3), min_size=3, max_size=3), st.integers(0, 1000))
def test_the_spearman_verdict_agrees_with_the_full_lp(laws, seed):
    lower, upper = ex.correlation_bounds(laws, kind="spearman")
    target = symmetric(*np.random.default_rng(seed).uniform(lower, upper)[np.triu_indices(3, 1)])
    ranks = [
        ex.Finite(np.cumsum(law.probabilities) - law.probabilities / 2, law.probabilities)
        for law in laws
    ]
    exists = solve_full_lattice(ranks, target).status == 0
    status = ex.calibrate(laws, target, kind="spearman").status
    assert status == ("matched" if exists else "infeasible")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 4)), min_size=4, max_size=12))
def test_bounds_are_scipy_s_correlations_of_sorted_columns(rows):
    x, y = np.sort(np.array([*rows, (4, 5)]), axis=0).T
    laws = [
        ex.Finite(*np.unique(c, return_counts=True) / np.array([[1], [len(c)]])) for c in (x, y)
    ]
    for kind in "spearman", "kendall":
        lower, upper = ex.correlation_bounds(laws, kind=kind)
        assert upper[0, 1] == pytest.approx(SCIPY[kind](x, y)[0], abs=1e-12)
        assert lower[0, 1] == pytest.approx(SCIPY[kind](x, y[::-1])[0], abs=1e-12)


def test_kendall_claims_only_what_is_proved():
    coins = [stats.bernoulli(0.5), stats.bernoulli(0.8)]
    assert ex.calibrate(coins, 0.6, kind="kendall").status == "infeasible"
    beyond = ex.calibrate([stats.norm()] * 3, -0.4, kind="kendall")
    assert (beyond.status, beyond.method) == ("outside_family", "gaussian")
    assert "another joint law may match" in beyond.notes[0]
    nearest = ex.calibrate([stats.norm()] * 3, -0.4, kind="kendall", nearest=True)
    assert nearest.moved[0].achieved == pytest.approx(-1 / 3, abs=1e-6)
    with pytest.raises(ex.InputError, match="cannot calibrate to Kendall"):
        ex.calibrate(coins, 0.1, "lattice", kind="kendall")


@pytest.mark.slow
def test_verify_reach_and_nearest_follow_the_kind():
    laws = poissons(1, 2, 3)
    assert ex.verify(laws, kind="spearman").agrees
    solved = ex.transport_measure(laws[:2], (0, 1), kind="spearman")
    lower = ex.correlation_bounds(laws[:2], kind="spearman")[0][0, 1]
    assert -solved.objective == pytest.approx(lower, abs=1e-9)
    assert ex.reach(laws[:2], -0.5, kind="spearman").lower == pytest.approx(-2 * lower, abs=2e-4)
    nearest = ex.calibrate(laws[:2], -0.99, kind="spearman", nearest=True)
    assert nearest.moved[0].achieved == pytest.approx(lower, abs=1e-4)


def test_new_kinds_of_input_default_to_smooth_and_auto_stays_as_it_was():
    counts, mixed = poissons(3, 5), [stats.gamma(2), ex.Poisson(2)]
    assert ex.calibrate(counts, 0.3).method == ex.calibrate(mixed, 0.3, "auto").method == "extreme"
    ranked = ex.calibrate(counts, 0.3, kind="spearman")
    assert ranked.method == ex.calibrate(mixed, 0.3).method == "gaussian"
    assert ranked.model.sample(5, rng=0).dtype == np.int64


GAPPY = pd.DataFrame(
    np.random.default_rng(1).poisson([2, 4, 1], (60, 3)) + np.arange(60)[:, None] % 3,
    columns=list("abc"),
).mask(np.arange(180).reshape(60, 3) % 11 == 0)


@pytest.mark.parametrize("kind", SCIPY)
@pytest.mark.parametrize(
    ("missing", "rows"), [("drop", GAPPY.dropna()), ("zero", GAPPY.fillna(0)), ("pairwise", GAPPY)]
)
def test_missing_values(kind, missing, rows):
    result = ex.fit(GAPPY, kind=kind, missing=missing)
    expected = SCIPY[kind](*rows[["a", "c"]].dropna().to_numpy().T)[0]
    assert result.model.correlation(kind)[0, 2] == pytest.approx(expected, abs=1e-8)
    assert result.marginals[1].mean == pytest.approx(rows.b.mean())
    assert result.notes
    from_table = ex.fit(ex.read_counts(GAPPY, missing=missing), kind=kind)
    np.testing.assert_allclose(from_table.target, result.target, rtol=0, atol=1e-14)


def test_an_unattainable_pairwise_matrix_points_to_nearest():
    gap = np.nan
    rows = [row for k in range(4) for row in ([k, k, gap], [gap, k, k], [k, gap, 3 - k])]
    with pytest.raises(ex.InputError, match=r"is missing.*'pairwise'"):
        ex.fit(rows)
    result = ex.fit(rows, missing="pairwise")
    assert result.status == "infeasible"
    assert "nearest=True" in result.notes[-1]
    assert ex.fit(rows, missing="pairwise", nearest=True).status == "nearest"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("seizures", {"marginals": "negative_binomial"}),
        ("bfi", {"missing": "pairwise"}),
        ("scrna", {}),
    ],
)
def test_published_tables_match_their_spearman_matrices(name, options):
    frame = pd.read_csv(real_counts(name))
    result = ex.fit(frame, kind="spearman", **options)
    expected = frame.corr("spearman")
    np.testing.assert_allclose(result.model.correlation("spearman"), expected, rtol=0, atol=1.1e-8)
    assert not any("built from" in note for note in result.notes)


@pytest.mark.slow
def test_from_files_to_a_model_samples_and_a_report(run, tmp_path):
    (tmp_path / "m.csv").write_text(
        "name,distribution,mean,variance,parameters\n"
        "claims,poisson,2,,\ncost,lognormal,5,9,\nshock,cauchy,,,\nshare,beta,,,a=2 b=5\n"
    )
    words = "calibrate", "m.csv", "-0.2", "--kind", "spearman", "-o", "model.npz", "--json"
    printed = json.loads(run(*words).out)
    assert (printed["kind"], printed["method"]) == ("spearman", "gaussian")
    assert printed["read"]["components"][1]["variance"] == pytest.approx(9)
    assert (
        "Spearman correlations"
        in run("simulate", "model.npz", "--counts", "n.csv", "--seed", 1).out
    )
    assert pd.read_csv("n.csv").corr("spearman").cost.shock == pytest.approx(-0.2, abs=Z / 100)
    assert "cost is lognorm" in run("simulate", "model.npz", "--events", "e.csv").err
    assert (
        json.loads(run("bounds", "m.csv", "--kind", "kendall", "--json").out)["lower"][1][2] == -1
    )
    (tmp_path / "job.toml").write_text(
        'marginals = "m.csv"\ncorrelation = 0\nkind = "kendall"\n[simulation]\nscenarios = 500\n'
    )
    assert run("run", "job.toml").code == 0
    report = (tmp_path / "output" / "job" / "report.html").read_text("utf-8")
    assert "simulated Kendall correlations" in report
    assert 'id="losses"' not in report
