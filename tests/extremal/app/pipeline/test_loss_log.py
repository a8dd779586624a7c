import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import extremal as ex
from extremal import risk
from extremal.app.pipeline.log import model_of
from extremal.app.run_file import CapitalSettings, RunFile
from tests.helpers import EXAMPLES, assert_frequency, assert_mean, real_counts

QUICK = "[simulation]\nscenarios = 20_000\n[capital]\nbootstrap = 20\n"


def capital_of(run, tmp_path, log, keys=""):
    log.to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "job.toml").write_text(f'data = "log.csv"\n{QUICK}{keys}')
    done = run("run", "job.toml", "--json")
    assert done.code in (0, 5), done.err
    printed = json.loads(done.out)
    assert printed["capital"]["passed"] == (done.code == 0)
    return printed, pd.read_csv(tmp_path / "output" / "job" / "scenarios.csv")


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
    assert re.search(r"borrowed from the rest: [^.]*flood \(1 loss\)", cautions)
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
        ('families = "paretto"', "Did you mean 'pareto'"),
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
    page = (tmp_path / "output" / "job" / "report.html").read_text("utf-8")
    shown = re.search(r"After insurance it is about ([\d,]+),", page)[1].replace(",", "")
    assert float(shown) == pytest.approx(capital["layers"][-1]["value_at_risk"], rel=0.05)
    assert fits["errors"]["losses"] == ((log.type == "errors") & (log.amount >= 5000)).sum()
    assert fits["outages"]["threshold"] == 1000


def severity_of_one_cell(tmp_path, **keys):
    pd.read_csv(EXAMPLES / "losses.csv").query("type == 'errors'").to_csv(
        tmp_path / "log.csv", index=False
    )
    table = ex.read_counts(tmp_path / "log.csv")
    return model_of(RunFile(**keys), tmp_path / "job.toml", table, None).cells[0].severity


@pytest.mark.parametrize(
    ("family", "threshold"),
    [("lognormal", 1000), ("gamma", 0), ("weibull", 1000), ("gpd", 1000), ("pareto", 1000)],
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
        ({"distribution": "weibull", "shape": -1, "scale": 2}, "shape must be"),
    ],
)
def test_a_given_severity_that_cannot_be_meant_is_refused(entry, message, tmp_path):
    with pytest.raises(ex.InputError, match=message):
        severity_of_one_cell(tmp_path, severities={"default": entry})


@pytest.mark.slow
def test_a_failed_backtest_leads_and_makes_the_report_red(run, tmp_path):
    log = pd.read_csv(EXAMPLES / "losses.csv").query("type == 'fraud'")
    log.iloc[0, 2] = 1e9
    printed, _ = capital_of(run, tmp_path, log, 'families = "weibull"')
    assert not printed["capital"]["passed"]
    page = (tmp_path / "output" / "job" / "report.html").read_text("utf-8")
    first = page[page.index("<section") : page.index("</section>")]
    assert all(part in first for part in ("verdict failed", "Mean of the model", "<img", "To try"))


@pytest.mark.slow
def test_limits_an_index_and_annual_terms_in_a_run_file_that_is_repeated(run, tmp_path):
    log = pd.read_csv(EXAMPLES / "losses.csv").assign(limit=2e5)
    log["amount"] = log.amount.clip(upper=2e5)
    index = {year: 100 + 2 * (year - 2019) for year in range(2019, 2026)}
    listed = {"CPI": index.values(), "source": "made up", "year": index.keys()}
    pd.DataFrame(listed).to_csv(tmp_path / "cpi.csv", index=False)
    terms = {"deductible": 5e4, "limit": 1e5, "reinstatements": 2}
    keys = 'censored = "limit"\ninflation = "cpi.csv"\n[capital.layers]\n'
    keys += "\n".join(f"{key} = {value}" for key, value in terms.items())
    printed, years = capital_of(run, tmp_path, log, keys)
    found = printed["capital"]
    table = ex.read_counts(log, amount="amount", ignore=["limit"])
    script = risk.capital(table, censored="limit", inflation=index, layers=terms, bootstrap=20)
    assert found["value_at_risk"] == pytest.approx(script.value_at_risk)
    assert found["retained_interval"] == pytest.approx(script.retained_interval)
    assert years["ceded loss"].max() == 3e5
    assert_mean(years["ceded loss"], found["layers"][1]["mean"])
    np.testing.assert_allclose(years["ceded loss"] + years["retained loss"], years["total loss"])

    again = json.loads(run("run", "output/job/repeat.toml", "--json").out)
    assert again["capital"] | {"cautions": []} == found | {"cautions": []}


@pytest.mark.slow
@pytest.mark.parametrize("words", [["claims.csv"], ["calls.csv", "--series"]])
def test_any_run_can_be_repeated(run, tmp_path, words):
    assert run("run", EXAMPLES / words[0], *words[1:], "-o", "first").code == 0
    assert run("run", "first/repeat.toml", "-o", "second").code == 0
    for name in "model.npz", "scenarios.csv":
        assert (tmp_path / "first" / name).read_bytes() == (tmp_path / "second" / name).read_bytes()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,a,b\n2019,1,2\n2020,1,3\n", "two full columns"),
        ("i,year\n1.5,2019\n1.6,2019\n", "each year once"),
    ],
)
def test_a_bad_index_is_refused(run, tmp_path, text, message):
    (tmp_path / "cpi.csv").write_text(text)
    assert message in run("run", EXAMPLES / "losses.csv", "--inflation", "cpi.csv").err


@pytest.mark.slow
def test_the_danish_log_needs_no_options_and_keeps_its_old_figure(run):
    printed = json.loads(run("run", real_counts("danish_losses"), "--json").out)
    capital = printed["capital"]
    assert capital["threshold"] == 1
    # Its amounts were put in one year's prices after they were recorded.
    assert "drift of the threshold" in [
        row["name"] for row in printed["checks"] if not row["passed"]
    ]
    assert Path(printed["written"][-1]).name == "series.npz"
    assert ex.load(printed["written"][-1]).trend
    old = json.loads(run("run", real_counts("danish_losses"), "--no-trend", "--json").out)[
        "capital"
    ]
    assert old["value_at_risk"] == capital["average_year"]
    singly = json.loads(run("run", real_counts("danish_losses"), "--no-series", "--json").out)
    assert singly["capital"]["value_at_risk"] == capital["average_year"]
    total = pd.read_csv(real_counts("danish_losses")).Total.sum()
    assert old["mean"] == pytest.approx(total / 11, rel=0.03)


@pytest.mark.slow
def test_a_maximum_and_the_later_years_reach_the_terminal_and_the_files(run, tmp_path):
    done = run("run", EXAMPLES / "losses.csv", "--maximum", "2e6", "--output", "first")
    assert done.code == 0, done.err
    assert "capped at 2,000,000" in " ".join(done.out.split())
    assert "Of 3 later years" in done.out
    assert 'id="holdout"' in (tmp_path / "first" / "report.html").read_text(encoding="utf-8")
    again = json.loads(run("run", "first/repeat.toml", "--output", "again", "--json").out)
    assert all(fit["severity"].endswith("at most 2,000,000") for fit in again["capital"]["fits"])
    assert [row["year"] for row in again["capital"]["holdout"]] == [2022, 2023, 2024]
