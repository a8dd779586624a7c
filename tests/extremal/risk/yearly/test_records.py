"""Limits, blanks, and the time that a log covers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import extremal as ex
from extremal.risk.severity.laws import as_severity
from extremal.risk.severity.sample import LossSample
from extremal.risk.yearly.limits import Limits, apparent_limit
from extremal.risk.yearly.records import records_of
from extremal.risk.yearly.settings import Settings
from tests.made_up_logs import LAW, capital, made_up

pytestmark = pytest.mark.slow


def test_each_component_may_show_its_own_limit():
    log = made_up(100, years=5).assign(kind=lambda log: np.where(log.index % 2, "a", "b"))
    limits = np.where(log.kind == "a", 40_000, 70_000)
    log = log.assign(amount=log.amount.clip(upper=limits), limit=limits)
    found = capital(log)
    assert found.value_at_risk == capital(log, censored="limit").value_at_risk
    assert "heap up at 40,000 and 70,000" in " ".join(found.notes)
    assert found.checks.passed.all()
    assert found.checks.observed["largest loss"] == 70_000
    assert found.checks.observed["mean total"] == pytest.approx(log.amount.sum() / 5)


def test_ties_from_rounding_are_no_limit():
    rng = np.random.default_rng(0)
    assert apparent_limit(rng.integers(1, 20, 500).astype(float)) == np.inf
    assert apparent_limit(np.full(50, 250.0)) == np.inf
    assert apparent_limit(LAW.rvs(500, random_state=rng).round(-3).clip(max=5e4)) == 5e4


def test_the_law_of_what_is_recorded_under_several_limits():
    rng, size = np.random.default_rng(0), 20_000
    whole, limits = LAW.rvs(size, random_state=rng), rng.choice([2e4, 6e4, np.inf], size)
    recorded = np.minimum(whole, limits)
    found, law = Limits(LossSample.of(recorded, 0.0, whole >= limits)), as_severity(LAW, "It")
    quantiles = found.recorded_isf(law, (np.arange(size, 0, -1) - 0.5) / size)
    for mean in found.recorded_mean(law), quantiles.mean():
        assert mean == pytest.approx(recorded.mean(), abs=4 * stats.sem(recorded))


def test_nothing_observed_is_drawn_for_a_blank():
    log = made_up(40)
    log.loc[np.random.default_rng(1).random(len(log)) < 0.65, "amount"] = np.nan
    found = capital(log)
    by_year = log.groupby(log.date.dt.year).amount.sum()
    assert found.checks.passed.all()
    assert found.checks.observed["largest loss"] == log.amount.max()
    assert found.checks.observed["worst year"] == pytest.approx(by_year.max())
    assert found.holdout.observed.tolist() == pytest.approx(by_year[found.holdout.index].tolist())


@pytest.mark.parametrize("threshold", [None, 5000])
def test_blanks_are_zero_or_small_as_often_as_the_known_amounts(threshold):
    log, rng = made_up(200, years=5), np.random.default_rng(1)
    log.loc[rng.random(len(log)) < 0.7, "amount"] = 0
    log.loc[rng.random(len(log)) < 0.45, "amount"] = np.nan
    known = log.amount.dropna()
    known = known.where(known >= (threshold or 0), 0)
    found = capital(log, threshold=threshold, trend=False)
    assert found.mean == pytest.approx(len(log) / 5 * known.mean(), abs=200 * stats.sem(known))
    assert "picked at random" in " ".join(found.notes)


@pytest.mark.parametrize("rate", [400, 12_000])
def test_a_last_month_of_two_days_is_no_stop_and_no_fall(rate):
    log = made_up(rate, years=5).assign(kind=lambda log: np.where(log.index % 6, "a", "b"))
    log = log[log.date < "2019-01-03"]
    if rate < 1000:  # So few losses may well be all of one kind.
        log = log.assign(kind=log.kind.where(log.date < "2019", "b"))
    found, whole = capital(log), capital(log[log.date < "2019"])
    assert found.checks.passed.all(), found
    assert found._model.rates == pytest.approx(whole._model.rates)
    assert "covers only part of 2019-01" in " ".join(found.notes)


@pytest.mark.parametrize("day", [pd.offsets.MonthEnd(0), pd.offsets.MonthBegin(0)])
def test_dates_that_name_a_month_do_not_cut_it_short(day):
    log = made_up(600, years=3)
    table = ex.read_counts(log.assign(date=log.date + day), time="date", amount="amount")
    assert (records_of(table, Settings()).coverage == 1).all()


def test_the_rate_of_a_thin_log_is_not_overstated():
    rng, rates, as_read = np.random.default_rng(0), [], []
    for _ in range(300):
        days = np.datetime64("2000-01-01") + rng.integers(7305, size=10)
        log = pd.DataFrame({"date": days, "amount": LAW.rvs(10, random_state=rng)})
        table = ex.read_counts(log, time="date", amount="amount", period="month")
        rates.append(12 * records_of(table, Settings()).counts().mean())
        as_read.append(12 * table.counts.mean())
    assert np.mean(rates) == pytest.approx(0.5, abs=4 * stats.sem(rates))
    assert np.mean(as_read) > 0.5 + 4 * stats.sem(as_read)
    found = capital(log, trend=False)
    assert found._model.rates.sum() == pytest.approx(rates[-1])
    assert "not to overstate the rate" in " ".join(found.notes)
