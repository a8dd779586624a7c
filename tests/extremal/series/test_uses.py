"""Losses, checks, files and commands, with a series as the model."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import extremal as ex
from tests.helpers import EXAMPLES, ROOT, Z, assert_frequency, assert_mean
from tests.made_up_series import counts_about, true_means

FIXTURES = ROOT / "tests" / "fixtures" / "model-v3"
CALLS = EXAMPLES / "calls.csv"


@pytest.fixture(scope="module")
def table():
    means = true_means(144, season=0.7, trend=0.9)
    return counts_about(means, np.random.default_rng(0), 2, memory=0.7).assign(never=0)


@pytest.fixture(scope="module")
def model(table):
    return ex.fit_series(table).model


@pytest.mark.slow
def test_losses_are_those_of_the_periods_that_follow_the_data(model):
    severities = {"c0": stats.expon(), "c1": stats.expon(), "never": stats.expon(scale=9)}
    exact = ex.risk.loss_distribution(model, severities, periods=5)
    simulated = ex.risk.simulate_losses(model, severities, 100_000, periods=5, rng=0)
    assert (exact.names, exact.periods) == (("c0", "c1"), 5)
    rng = np.random.default_rng(1)
    counts = model.sample(200_000, 5, start=144, rng=rng).sum(axis=1)
    for component, events in (None, counts.sum(axis=1)), ("c1", counts[:, 1]):
        losses = rng.gamma(events)
        assert_mean(losses, exact.mean(component))
        for level in 0.1, 0.9, 0.995:
            assert_frequency(losses <= exact.value_at_risk(level, component), level)
        assert_frequency(losses <= simulated.value_at_risk(0.9, component), 0.9, Z * 1e-3)
    total = rng.gamma(counts.sum(axis=1))
    assert_mean((total - exact.mean()) ** 2, simulated.table(0.9).exact_variance["total"])
    joined = exact.join_totals(ex.copulas.Gaussian(0.0, 2), 20_000, rng=0)
    assert joined.value_at_risk(0.99, 1) == pytest.approx(exact.value_at_risk(0.99, 1), rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("memory", [-0.6, 0.0])
def test_losses_of_a_stated_series(memory):
    model = ex.calibrate_series([ex.Poisson(2)], [1, memory]).model
    exact = ex.risk.loss_distribution(model, stats.gamma(20), periods=6)
    var = exact.value_at_risk(0.99)
    if memory:
        counts = model.sample(200_000, 6, rng=0).sum(axis=(1, 2))
        assert_frequency(np.random.default_rng(0).gamma(20 * counts) <= var, 0.99)
    else:
        closed = ex.risk.loss_distribution(ex.Independent([ex.Poisson(12)]), stats.gamma(20))
        assert var == pytest.approx(closed.value_at_risk(0.99), abs=exact.value_at_risk_error(0.99))


@pytest.mark.slow
def test_a_true_model_passes_all_checks_19_times_in_20(model):
    drawn = model.sample(20, 72, rng=3)
    passed = [ex.diagnose(model, series, rng=0).passed.all() for series in drawn]
    assert np.mean(passed) >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stated", "check"),
    [
        ({"lags": 0}, "own memory"),
        ({"season": False, "lags": 1}, "seasonal profile"),
        ({"trend": False, "lags": 0}, "spread of yearly totals"),
    ],
)
def test_what_a_model_lacks_is_caught(table, stated, check):
    checks = ex.diagnose(ex.fit_series(table, **stated).model, table, rng=0)
    assert not checks.passed[check]
    assert ex.plots.check(checks, check).has_data()


def test_peaks_that_are_too_high_are_caught(model, table):
    spiked = table.copy()
    spiked.iloc[3::12, 0] += 150
    assert not ex.diagnose(model, spiked, rng=0).passed["peaks"]


def test_later_data_is_checked_at_its_own_dates(model, table):
    assert ex.diagnose(model, table[78:], rng=0).passed.all()
    assert not ex.diagnose(model, table[78:].to_numpy(), rng=0).passed["seasonal profile"]


def test_a_saved_series_gives_the_same_samples(model, table, tmp_path):
    ex.save(model, tmp_path / "m.npz")
    drawn = (
        own.sample_frame(3, 4, given=table, rng=1) for own in (model, ex.load(tmp_path / "m.npz"))
    )
    pd.testing.assert_frame_equal(*drawn)


@pytest.mark.parametrize("name", ["stated", "fitted"])
def test_a_released_file_opens(name):
    model = ex.load(FIXTURES / f"{name}.npz")
    expected = json.loads((FIXTURES / "expected.json").read_text("utf-8"))[name]
    assert model.sample(2, 5, start=model.span, rng=1).tolist() == expected["sample"]
    np.testing.assert_allclose(model.correlation(1), expected["lag 1"], atol=1e-6)


@pytest.mark.slow
def test_a_run_says_first_that_periods_are_not_independent(run):
    first = run("run", CALLS).out.splitlines()[0]
    assert first.startswith("The periods are not independent")
    assert "--series" in first


def test_rows_without_dates_get_a_caution(run, tmp_path):
    pd.read_csv(CALLS, index_col=0).to_csv(tmp_path / "bare.csv", index=False)
    assert "If the rows are periods in order" in run("calibrate", "--data", "bare.csv").out


@pytest.mark.slow
def test_a_run_of_a_series(run, tmp_path):
    (tmp_path / "job.toml").write_text(
        f"data = '{CALLS.as_posix()}'\n[series]\nlags = 2\nperiods = 8\n"
        "[severities]\ndefault = {distribution = 'expon', scale = 3}\n"
    )
    found = json.loads(run("run", "job.toml", "--no-trend", "--json").out)
    assert (found["series"]["lags"], found["series"]["trend"]) == (2, False)
    model = ex.load("output/job/model.npz")
    scenarios = pd.read_csv("output/job/scenarios.csv")
    assert_mean(scenarios["total loss"], 3 * model.mean(8, model.span).sum())
    page = (tmp_path / "output/job/report.html").read_text("utf-8")
    for section in "checks", "series", "memory", "forecast":
        assert f'id="{section}"' in page


@pytest.mark.slow
def test_calibrate_and_simulate_are_the_scripts_calls(run):
    assert run("calibrate", "--data", CALLS, "--series", "-o", "m.npz").code == 0
    flags = "-n", 3, "--periods", 4, "--seed", 1, "--given", CALLS, "--counts", "s.csv"
    assert run("simulate", "m.npz", *flags).code == 0
    table = ex.read_counts(CALLS)
    expected = ex.fit_series(table).model.sample_frame(3, 4, given=table, rng=1)
    written = pd.read_csv("s.csv", index_col=[0, 1], parse_dates=[1])
    assert written.index.tolist() == expected.index.tolist()
    np.testing.assert_array_equal(written, expected)
    assert "has periods and no event times" in run("simulate", "m.npz", "--until", 2).err


def test_flags_that_do_not_go_with_a_series(run):
    assert "takes only" in run("calibrate", "--data", CALLS, "--series", "--nearest").err
    assert "not a series" in run("run", CALLS, "--series", "--shrink", 0.1).err
    ex.save(ex.Independent([ex.Poisson(1)]), "one.npz")
    assert "are for a series" in run("simulate", "one.npz", "--periods", 3).err
