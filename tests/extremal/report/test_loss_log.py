import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import extremal as ex
from extremal import risk
from extremal.io.run_file import CapitalSettings, RunFile
from extremal.report.loss_log import fit_log
from extremal.report.sensitivity import on_capital
from tests.helpers import EXAMPLES, assert_frequency, real_counts

QUICK = "[simulation]\nscenarios = 20_000\n[capital]\nbootstrap = 20\n"


def capital_of(run, tmp_path, log, keys=""):
    log.to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "job.toml").write_text(f'data = "log.csv"\n{QUICK}{keys}')
    done = run("run", "job.toml", "--json")
    assert done.code == 0, done.err
    return json.loads(done.out), pd.read_csv(tmp_path / "output" / "job" / "scenarios.csv")


@pytest.mark.slow
def test_capital_is_that_of_the_fits_and_of_the_scenarios(run, tmp_path):
    log = pd.read_csv(EXAMPLES / "losses.csv")
    keys = (
        'threshold = 2000\nfamilies = "lognormal"\nlayers.fraud = { deductible = 5e4, limit = 1e6 }'
    )
    printed, years = capital_of(run, tmp_path, log, keys)
    capital, model = printed["capital"], ex.load(tmp_path / "output" / "job" / "model.npz")
    kept = log[log.amount >= 2000].groupby("type").amount
    assert [12 * law.mean for law in model.marginals] == pytest.approx(kept.size() / 6)
    fits = {name: risk.fit_severity(amounts, "lognormal", 2000) for name, amounts in kept}
    exact = risk.loss_distribution(model, fits, periods=12)
    assert capital["value_at_risk"] == pytest.approx(exact.value_at_risk(0.999))
    assert [row["allocation"] for row in capital["components"]] == pytest.approx(
        exact.allocation(0.999)
    )
    assert_frequency(years["total loss"] > exact.value_at_risk(0.99), 0.01)
    low, high = capital["value_at_risk_interval"]
    assert low < capital["value_at_risk"] < high
    _, ceded, retained = (row["mean"] for row in capital["layers"])
    assert ceded == pytest.approx(
        kept.size().fraud / 6 * risk.Layer(fits["fraud"], 5e4, 1e6).mean()
    )
    assert ceded + retained == pytest.approx(exact.mean())
    order = [
        printed["total"][name]["value_at_risk"]
        for name in ("independence", "Gaussian totals", "t(4) totals")
    ]
    assert sorted([*order, capital["sum_of_stand_alone"]]) == [
        *order,
        capital["sum_of_stand_alone"],
    ]


@pytest.mark.slow
def test_a_thin_cell_is_kept_and_named(run, tmp_path):
    log = pd.read_csv(EXAMPLES / "losses.csv")
    log = log[log.date < "2020"].copy()
    log.loc[[5, 9], "type"], log.loc[9, "amount"] = ["flood", "graffiti"], 3.5
    printed, _ = capital_of(run, tmp_path, log, "threshold = 1000")
    cautions = " ".join(printed["capital"]["cautions"])
    assert "flood" in printed["names"]
    assert "borrowed from the rest: flood (1 loss)" in cautions
    assert "No capital is held for graffiti" in cautions
    assert "from only 12 months" in cautions


@pytest.mark.slow
def test_the_amounts_of_one_event_stay_dependent(run, tmp_path):
    rng = np.random.default_rng(0)
    days = np.datetime64("2010-01-01") + np.sort(rng.integers(3652, size=1500))
    whole, share = rng.lognormal(5, 1.2, 1500), np.where(rng.random(1500) < 0.3, 1, 0.6)
    log = pd.DataFrame({"date": days, "walls": whole * share, "stock": whole * (1 - share)})
    printed, years = capital_of(
        run, tmp_path, log.round(dict.fromkeys(log.columns[1:], 2)), 'families = "lognormal"'
    )
    capital = printed["capital"]
    low, high = capital["value_at_risk_interval"]
    truth = risk.loss_distribution(
        ex.Independent([ex.Poisson(150)]), stats.lognorm(1.2, scale=np.exp(5))
    )
    assert low < truth.value_at_risk(0.999) < high
    # With independent amounts it would be 0.2.
    assert years["walls loss"].corr(years["stock loss"]) > 0.6
    assert_frequency(years["total loss"] > capital["value_at_risk"], 0.001)
    walls, stock = (row["allocation"] for row in capital["components"])
    assert walls + stock == pytest.approx(capital["expected_shortfall"])
    assert stock / (walls + stock) == pytest.approx(0.28, abs=0.06)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('families = { frod = "gpd" }', "Did you mean 'fraud'"),
        ('families = "pareto"', "Did you mean 'gpd'"),
        ("bootstrap = 1", "20 refits"),
        ("layers.fraud = { limt = 5 }", "Did you mean 'limit'"),
        ("threshold = 1e12", "no loss of"),
    ],
)
def test_faults_in_the_run_file_are_named(run, tmp_path, keys, message):
    (tmp_path / "job.toml").write_text(f"data = '{EXAMPLES / 'losses.csv'}'\n[capital]\n{keys}")
    done = run("run", "job.toml")
    assert (done.code, message in done.err) == (2, True), done.err


def test_amounts_in_several_currencies_are_refused(run, tmp_path):
    log = pd.read_csv(EXAMPLES / "losses.csv")
    log.assign(ccy=np.where(log.index % 3, "EUR", "JPY")).to_csv("log.csv", index=False)
    assert "several currencies" in run("run", "log.csv").err


@pytest.mark.slow
def test_a_given_severity_replaces_its_fit_and_the_figures_stay_yearly(run, tmp_path):
    log = pd.read_csv(EXAMPLES / "losses.csv")
    keys = """threshold = { default = 1000, errors = 5000 }
    layers = { deductible = 1e6 }
    [severities]
    fraud = { distribution = "expon", scale = 1e4 }"""
    capital = capital_of(run, tmp_path, log, keys)[0]["capital"]
    fits, rows = ({row["name"]: row for row in capital[key]} for key in ("fits", "components"))
    # The exponential law has no memory, so a loss that reaches 1,000 has a mean of 11,000.
    assert rows["fraud"]["mean"] == pytest.approx(11_000 * (log.type == "fraud").sum() / 6)
    assert any("from the threshold up" in caution for caution in capital["cautions"])
    gross, _, retained = (f"{row['value_at_risk']:,.0f}" for row in capital["layers"])
    page = (tmp_path / "output" / "job" / "report.html").read_text()
    assert f"{gross} before insurance, and {retained} after" in page
    assert fits["errors"]["losses"] == ((log.type == "errors") & (log.amount >= 5000)).sum()
    assert fits["outages"]["threshold"] == 1000


def severity_of_one_cell(tmp_path, **keys):
    pd.read_csv(EXAMPLES / "losses.csv").query("type == 'errors'").to_csv(
        tmp_path / "log.csv", index=False
    )
    table = ex.read_counts(tmp_path / "log.csv")
    return fit_log(table, RunFile(**keys)).cells[0].severity


@pytest.mark.parametrize(
    ("family", "threshold"), [("lognormal", 1000), ("gamma", 0), ("weibull", 1000), ("gpd", 1000)]
)
def test_a_fit_typed_back_as_a_given_severity_is_the_same_law(family, threshold, tmp_path):
    capital = CapitalSettings(families=family, threshold=threshold)
    fitted = severity_of_one_cell(tmp_path, capital=capital)
    entry = {"distribution": family, **fitted.parameters}
    given = severity_of_one_cell(tmp_path, capital=capital, severities={"default": entry})
    sizes = np.geomspace(500, 1e7, 20)
    assert given.sf(sizes) == pytest.approx(fitted.sf(sizes), rel=1e-8)
    assert given.mean() == pytest.approx(fitted.mean(), rel=1e-6)


@pytest.mark.parametrize(
    ("entry", "whole"),
    [
        ({"distribution": "lognormal", "mu": 6, "sigma": 1}, stats.lognorm(1, scale=np.exp(6))),
        ({"distribution": "expon", "scale": 200}, stats.expon(scale=200)),
        ({"distribution": "poisson", "mu": 990}, stats.poisson(990)),
    ],
)
def test_a_given_severity_holds_no_loss_below_the_threshold(entry, whole, tmp_path):
    given = severity_of_one_cell(tmp_path, severities={"default": entry})
    assert given.mean() == pytest.approx(whole.expect(lb=1000, conditional=True), rel=1e-6)
    drawn = given.rvs(20_000, rng=0)
    assert drawn.min() >= 1000
    assert given.ppf(0) == pytest.approx(1000)
    assert_frequency(drawn > 1020, whole.sf(1020) / whole.sf(1000 - 1e-9))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"distribution": "expon", "scale": 2}, "units of the log"),
        ({"distribution": "lognormal", "s": 2}, "takes mu and sigma"),
        ({"distribution": "lognormal", "mu": 2e4, "sigma": 2}, "mean of the logarithm"),
        ({"distribution": "weibull", "shape": -1, "scale": 2}, "shape"),
    ],
)
def test_a_given_severity_that_cannot_be_meant_is_refused(entry, message, tmp_path):
    with pytest.raises(ex.InputError, match=message):
        severity_of_one_cell(tmp_path, severities={"default": entry})


@pytest.mark.parametrize(
    ("family", "largest", "caution"),
    [
        ("gpd", None, "largest of the 92 recorded"),
        ("gpd", None, "(lognormal)"),
        ("gamma", 1e9, "more than the capital"),
    ],
)
def test_capital_is_held_against_the_log(family, largest, caution, tmp_path):
    log = pd.read_csv(EXAMPLES / "losses.csv").query("type == 'fraud'")
    log.iloc[0, 2] = largest or log.iloc[0, 2]
    log.to_csv(tmp_path / "log.csv", index=False)
    table = ex.read_counts(tmp_path / "log.csv")
    fitted = fit_log(table, RunFile(capital=CapitalSettings(families=family)))
    (cell,) = fitted.cells
    year = risk.loss_distribution(ex.Independent([cell.frequency]), cell.severity, 12)
    assert caution in " ".join(on_capital(fitted, year.value_at_risk(0.999), 0.999))


@pytest.mark.slow
def test_the_danish_log_needs_no_options(run):
    capital = json.loads(run("run", real_counts("danish_losses"), "--json").out)["capital"]
    assert capital["threshold"] == 1
    assert capital["mean"] == pytest.approx(
        pd.read_csv(real_counts("danish_losses")).Total.sum() / 11, rel=0.03
    )
