import numpy as np
import pytest
from scipy import stats

from tests.made_up_logs import LAW, capital, made_up

pytestmark = pytest.mark.slow


def test_a_year_is_held_against_the_capital_of_the_years_before_it():
    log = made_up(60)
    found = capital(log, trend=False)
    earlier = capital(log[log.date < "2017"], trend=False)
    row, total = found.holdout.loc[2017], log.amount[log.date.dt.year == 2017].sum()
    assert found.holdout.index.tolist() == list(range(2013, 2020))
    assert row.observed == pytest.approx(total)
    # The quick transform is good to about a percent.
    assert row.value_at_risk == pytest.approx(earlier.value_at_risk, rel=0.02)
    assert earlier.distribution.value_at_risk(row.percentile / 100) == pytest.approx(
        total, rel=0.02
    )


def test_a_year_that_the_earlier_ones_did_not_foresee_fails_the_model():
    log = made_up(40)
    log["amount"] = np.random.default_rng(0).gamma(8, 1000, len(log))
    log.loc[log.date.dt.year == 2017, "amount"] *= 2.5
    found = capital(log)
    assert found.holdout.index[~found.holdout.passed].tolist() == [2017]
    assert not found.checks.passed["worst later year"]
    assert found.summary().startswith("The model fails")
    assert "The worst was 2017" in found.summary()


def test_a_short_log_or_a_part_of_a_year_is_not_held_out():
    short = capital(made_up(years=3))
    assert short.holdout.empty
    assert "later years" not in short.checks.index
    assert capital(made_up(years=5).query("date < '2019-08'")).holdout.index.tolist() == [2018]


def test_the_p_values_of_a_true_model_are_uniform():
    found = [capital(made_up(40, seed=seed), severities=LAW, bootstrap=0) for seed in range(12)]
    p_values = np.concatenate([own.holdout.p_value for own in found])
    assert stats.kstest(p_values, "uniform").pvalue > 0.001
