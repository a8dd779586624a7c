"""Logs of losses whose law is known."""

import numpy as np
import pandas as pd
from scipy import stats

import extremal as ex
from extremal import risk

LAW = stats.lognorm(1.2, scale=1e4)


def made_up(rate=150, years=10, trend=0.0, inflation=0.0, threshold=0.0, seed=0, wobble=0.0):
    """In the year that follows, 2020, losses have the law LAW and come at `rate`."""
    rng = np.random.default_rng(seed)
    ages = np.arange(years, 0, -1)
    means = rate * (1 + trend) ** -ages * np.exp(wobble * rng.standard_normal(years))
    ages = np.repeat(ages, rng.poisson(means))
    days = (2020 - ages).astype(str).astype("M8[D]") + rng.integers(365, size=len(ages))
    amounts = LAW.rvs(len(ages), random_state=rng) / (1 + inflation) ** ages
    return pd.DataFrame({"date": days, "amount": amounts})[amounts >= threshold].reset_index(
        drop=True
    )


def capital(log, **options):
    others = [name for name in log if name not in ("date", "amount", "kind")]
    table = ex.read_counts(log, time="date", amount="amount", ignore=others)
    return risk.capital(table, **{"bootstrap": 60} | options)


def true_capital(rate=150):
    return risk.loss_distribution(ex.Independent([ex.Poisson(rate)]), LAW).value_at_risk(0.999)
