import numpy as np
import pandas as pd
import pytest
from scipy import stats

import extremal as ex
from extremal import risk
from extremal.risk.yearly.quick import QuickYear
from extremal.support.display import supported
from tests.helpers import EXAMPLES, real_counts
from tests.made_up_logs import LAW, capital, made_up, true_capital

pytestmark = pytest.mark.slow


def mean_above(threshold):
    return LAW.mean() * stats.norm.sf(np.log(threshold / 1e4) / 1.2 - 1.2)


def holds(found, value):
    return found.interval[0] < value < found.interval[1]


def test_a_true_model_passes_and_its_interval_holds_the_truth():
    found = capital(made_up())
    assert found.checks.passed.all()
    assert found.summary().startswith("The model passes all 18 backtests")
    assert holds(found, true_capital())
    assert all(found.interval[0] <= var <= found.interval[1] for var in found.families.values())
    assert found.average_year == found.value_at_risk == found.distribution.value_at_risk(0.999)
    assert found.table().loc["total", "mean"] == found.mean


def test_capital_is_for_the_coming_year_and_the_old_figure_is_beside_it():
    log = made_up(trend=0.12)
    found, old = capital(log, families="lognormal"), capital(log, families="lognormal", trend=False)
    assert found.checks.passed.all()
    assert holds(found, true_capital())
    assert found.mean == pytest.approx(150 * LAW.mean(), rel=0.2)
    table = ex.read_counts(log)
    fitted = risk.fit_severity(log.amount, "lognormal")
    by_hand = risk.loss_distribution(ex.fit(table, "parametric").model, fitted, 12)
    assert found.average_year == old.value_at_risk == pytest.approx(by_hand.value_at_risk(0.999))
    assert not old.checks.passed["trend of the counts"]


def test_good_and_bad_years_are_kept():
    log = made_up(years=25, wobble=0.3)
    found, flat = capital(log), capital(log, trend=False)
    assert found.checks.passed["spread of the counts"]
    assert not flat.checks.passed["spread of the counts"]
    assert found.value_at_risk > 1.1 * flat.value_at_risk


def test_a_last_month_that_is_cut_short_is_not_taken_for_a_quiet_spell():
    log = made_up(rate=600, years=15, wobble=0.3)
    whole, cut = (log[log.date < end] for end in ("2019-12-01", "2019-12-03"))
    of_whole, of_cut = (capital(own, lags=1, trend=False, bootstrap=20) for own in (whole, cut))
    assert of_cut.mean == pytest.approx(of_whole.mean, rel=0.03)


@pytest.mark.parametrize("inflation", [0.12, {year: 1.12**year for year in range(2010, 2021)}])
def test_inflation_moves_the_amounts_and_the_threshold(inflation):
    log = made_up(400, inflation=0.12, threshold=3000)
    assert not capital(log).checks.passed["drift of the amounts"]
    found = capital(log, inflation=inflation)
    assert found.checks.passed.all()
    (law,) = found.severities.values()
    assert law.threshold == pytest.approx(3000 * 1.12)
    assert not found.settings["trend"]  # Fewer were recorded at first, but as many happened.
    assert found.mean == pytest.approx(400 * mean_above(law.threshold), rel=0.12)
    assert "prices of 2020" in " ".join(found.notes)


def test_inflation_in_a_short_log_of_whole_years():
    log = made_up(800, years=4, inflation=0.12, threshold=3000)
    found = capital(log.assign(date=log.date.dt.year), inflation=0.12, threshold=3000)
    assert found.mean == pytest.approx(800 * mean_above(3360), rel=0.12)


def test_a_threshold_that_was_lowered():
    log = made_up(400).assign(floor=lambda log: np.where(log.date < "2015", 15_000, 4000))
    log = log[log.amount >= log.floor].reset_index(drop=True)
    assert not capital(log).checks.passed["drift of the threshold"]
    for threshold in "floor", log.floor.to_numpy(), "each year":
        found = capital(log, threshold=threshold)
        assert found.checks.passed.all()
        assert found.mean == pytest.approx(400 * mean_above(4000), rel=0.1)


def test_a_stated_threshold_that_is_too_low_is_caught():
    found = capital(made_up(threshold=8000), threshold=2000)
    assert found.checks.loc["threshold", ["observed", "passed"]].tolist() == [8000, False]
    assert found.summary().startswith("The model fails")


def test_censoring_from_flags_from_limits_or_from_one_limit():
    log = made_up().assign(limit=50_000)
    log = log.assign(
        capped=np.where(log.amount >= 50_000, "yes", "no"), amount=log.amount.clip(upper=50_000)
    )
    found = [
        capital(log, censored=own, families="lognormal") for own in ("capped", "limit", 50_000)
    ]
    assert len({own.value_at_risk for own in found}) == 1
    assert found[0].checks.passed.all()
    assert found[0].value_at_risk == pytest.approx(true_capital(), rel=0.2)
    assert capital(log, families="lognormal").value_at_risk == found[0].value_at_risk
    assert not capital(log, families="lognormal", censored=False).checks.passed.all()


def test_a_wrong_family_fails_in_the_tail_and_a_given_law_is_tested_too():
    log = made_up()
    assert not capital(log, families="gamma").checks.passed["tail of events"]
    assert capital(log, severities=LAW).checks.passed.all()
    assert not capital(log, severities=stats.lognorm(2, scale=1e4)).checks.passed["largest losses"]
    assert not capital(log, severities=stats.pareto(0.9, scale=4e3)).checks.passed[
        "mean of the model"
    ]


def test_a_thin_component_borrows_its_tail_and_says_so():
    log = made_up(60).assign(kind=lambda log: np.array(["a", "b", "c"])[log.index % 3])
    log.loc[:3, ["kind", "amount"]] = [["thin", x] for x in (37_200.0, 862_000.0, 3500.0, 1500.0)]
    found, alone = capital(log), capital(log, families="lognormal", borrow=False)
    assert 1.2 < found.severities["thin"].parameters["sigma"] < 1.8
    assert alone.severities["thin"].parameters["sigma"] > 2.4
    assert any("borrowed" in note and "thin (4 losses)" in note for note in found.notes)
    assert next(iter(found.drivers)) == "thin"


def test_the_interval_after_insurance():
    found = capital(made_up(), layers={"deductible": 50_000, "limit": 1e9}, bootstrap=200)
    kept = risk.Layer(LAW, 50_000, 1e9).retained
    truth = risk.loss_distribution(ex.Independent([ex.Poisson(150)]), kept).value_at_risk(0.999)
    low, high = found.retained_interval
    assert low < truth < high
    assert low < found.insurance.value_at_risk.retained < high
    assert high / low < found.interval[1] / found.interval[0]


@pytest.mark.parametrize(("rate", "mixing", "sigma"), [(0.5, 0, 2), (100, 0, 2), (3000, 0.01, 1)])
def test_the_quick_figure_is_near_the_exact_one(rate, mixing, sigma):
    law, year = stats.lognorm(sigma), QuickYear(1e-4, 1e9, 0.999, rate, mixing)
    count = ex.NegativeBinomial(rate, rate + mixing * rate**2) if mixing else ex.Poisson(rate)
    exact = risk.loss_distribution(ex.Independent([count]), law).value_at_risk(0.999)
    assert year.value_at_risk(rate * law.sf(year.amounts)) == pytest.approx(exact, rel=0.01)


def test_its_settings_give_the_same_figures():
    table = ex.read_counts(made_up(trend=0.1, threshold=5000))
    found = risk.capital(table, 0.99, bootstrap=30, rng=np.random.default_rng(0))
    again = risk.capital(table, **found.settings)
    assert (again.value_at_risk, again.interval) == (found.value_at_risk, found.interval)


def test_the_lower_end_rises_with_the_level():
    log = made_up(30)
    lows = [capital(log, level=level, bootstrap=200).interval[0] for level in (0.99, 0.999, 0.9999)]
    assert lows == sorted(lows)


def test_a_thin_or_short_log_never_settles_the_capital():
    for log in made_up(0.4, years=25, seed=3), made_up(2000, years=1):
        assert "does not settle" in capital(log, level=0.9).summary().splitlines()[0]


@pytest.mark.parametrize("start", [True, False])
def test_a_component_that_started_or_stopped_is_named(start):
    log = made_up(60).assign(kind=lambda log: np.where(log.index % 2, "a", "b"))
    log = log[(log.kind == "a") | (log.date > "2018" if start else log.date < "2017")]
    found = capital(log.reset_index(drop=True))
    assert not found.checks.passed["start and end"]
    assert (
        f"b should have had {'before its first' if start else 'after its last'}" in found.summary()
    )


def test_a_last_year_that_is_cut_short_and_a_heap_at_a_limit_get_notes():
    log = made_up().query("date < '2019-03-15'")
    log = log.assign(date=log.date.dt.year, amount=log.amount.clip(upper=80_000))
    notes = " ".join(capital(log).notes)
    assert "last year, 2019, has only" in notes
    assert "taken as a limit" in notes
    with pytest.raises(ex.InputError, match="cannot go past them"):
        capital(log, censored=80_000, families="empirical")


def test_digits_follow_the_interval():
    assert supported(6_123_456, (2.8e6, 14.6e6)) == "6,100,000"
    assert supported(6_123_456, (6.1e6, 6.2e6)) == "6,120,000"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inflation": 3}, "Give 3% a year as 0.03"),
        ({"inflation": {2019: 100}}, "no value for 2020"),
        ({"inflation": {2019: 0.03, 2020: 0.02}}, "price levels"),
        ({"censored": 100}, "but a loss is"),
        ({"maximum": 100}, "maximum is 100, but a loss is"),
        ({"maximum": -1}, "maximum"),
        ({"censored": "limit"}, "no spare column"),
        ({"threshold": [1, 2]}, "has 2 values"),
        ({"families": {"frod": "gpd"}}, "Did you mean 'fraud'"),
        ({"bootstrap": 5}, "20 refits"),
        ({"level": 99.9}, "level"),
        ({"counts": {"shrnk": 1}}, "Did you mean 'shrink'"),
    ],
)
def test_faults_are_named(options, message):
    with pytest.raises(ex.InputError, match=message):
        risk.capital(ex.read_counts(EXAMPLES / "losses.csv"), **options)


def test_only_a_log_will_do():
    with pytest.raises(ex.InputError, match="needs a log"):
        risk.capital(ex.read_counts(EXAMPLES / "claims.csv"))


def test_the_us_disasters_have_one_threshold_a_trend_and_room_for_the_lognormal():
    roles = {"time": "Begin Date", "by": "Disaster", "amount": "CPI-Adjusted Cost"}
    found = risk.capital(ex.read_counts(real_counts("us_disasters"), **roles))
    assert found.checks.passed.all()
    assert set(found.settings["threshold"].values()) == {1000}
    assert found.value_at_risk > 1.2 * found.average_year
    assert holds(found, 2.2e6)
    assert next(iter(found.drivers)) == "Tropical Cyclone"


def test_the_australian_mean_year_is_within_the_band():
    roles = {"time": "FirstDay", "by": "Type", "amount": "OriginalCost"}
    table = ex.read_counts(real_counts("australian_catastrophes"), **roles)
    checks = risk.capital(table, bootstrap=0).checks
    assert round(checks.observed["mean total"]) == 448
    assert checks.index[~checks.passed].tolist() == ["drift of the amounts", "later years"]


def test_the_secura_premium_and_the_norwegian_index():
    (law,) = risk.capital(ex.read_counts(real_counts("secura")), bootstrap=0).severities.values()
    assert 30_000 < risk.Layer(law, 5e6).mean() < 50_000
    fires = pd.read_csv(real_counts("norwegian_fire"))
    index = (100 * fires.Loss / fires.Loss2012).groupby(fires.Year).median()
    table = ex.read_counts(fires, amount="Loss")
    assert risk.capital(table, inflation=index, bootstrap=0).checks.passed.all()
