"""Capital from made-up logs: how often its interval and its backtests are right."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from common import is_quick, print_table
from scipy import stats

import extremal as ex
from extremal import risk
from extremal.risk.severity.laws import as_severity
from extremal.risk.severity.truncated import FromThreshold

LEVEL = 0.999
FITTED = [
    stats.lognorm(1.2),
    stats.lognorm(2),
    stats.genpareto(0.3),
    stats.genpareto(0.6),
    stats.weibull_min(0.5),
]
OTHERS = [
    stats.burr12(0.8, 3),
    stats.fisk(1.8),
    stats.invgamma(2.5),
    stats.invgauss(4),
    stats.loglaplace(2.2),
]


def made_up_log(
    laws: list[Any],
    rates: Any,
    years: int,
    threshold: float,
    rng: np.random.Generator,
    trend: float = 0.0,
    inflation: float = 0.0,
) -> ex.CountTable:
    """Events of each law come at its rate in the last year. Small ones go unrecorded."""
    parts = []
    for k, (law, rate) in enumerate(zip(laws, rates, strict=True)):
        ages = years * rng.random(rng.poisson(years * rate / law.sf(threshold)))
        amounts = law.rvs(len(ages), random_state=rng) / (1 + inflation) ** ages
        kept = (amounts >= threshold) & (rng.random(len(ages)) < (1 + trend) ** -ages)
        days = np.datetime64("2019-12-31") - (365.2 * ages[kept]).astype(int)
        parts.append(pd.DataFrame({"date": days, "kind": f"k{k}", "amount": amounts[kept]}))
    return ex.read_counts(
        pd.concat(parts, ignore_index=True), time="date", by="kind", amount="amount"
    )


def coverage(
    family: list[Any], seeds: range
) -> Iterator[tuple[int, bool, bool, float, bool, bool]]:
    """1, 3 or 8 components, with 3 to 40 losses a year each, over 5 to 15 years."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        size, law = (1, 3, 8)[seed % 3], family[seed % len(family)]
        laws = [law.dist(*law.args, scale=1e4 * np.exp(rng.normal(0, 0.5))) for _ in range(size)]
        rates = np.exp(rng.uniform(np.log(10 if size == 1 else 3), np.log(40), size))
        threshold = 5000.0 * (seed % 2)
        table = made_up_log(laws, rates, int(rng.integers(5, 16)), threshold, rng)
        recorded = [FromThreshold(as_severity(own, "A law"), threshold) for own in laws]
        counts = ex.Independent(list(map(ex.Poisson, rates)))
        truth = risk.loss_distribution(counts, recorded).value_at_risk(LEVEL)
        found = risk.capital(table, LEVEL)
        low, high = found.interval
        passed = found.checks.passed
        later = passed.filter(like="later year")
        yield size, low <= truth, truth <= high, high / low, passed.all(), later.all()


def caught(fault: str, seed: int) -> bool:
    """Ten years of three lognormal components, each with 30 losses a year from 5,000 up."""
    laws, rng = [stats.lognorm(1.5, scale=1e4)] * 3, np.random.default_rng(seed)
    planted = {"trend": {"trend": 0.08}, "inflation": {"inflation": 0.15}}.get(fault, {})
    table = made_up_log(laws, [30] * 3, 10, 5000, rng, **planted)
    found = risk.capital(table, bootstrap=0, threshold=2500 if fault == "threshold" else None)
    if fault == "trend":
        return bool(found.settings["trend"])
    check = "threshold" if fault == "threshold" else "drift of the amounts"
    return not found.checks.passed.get(check, True)


if __name__ == "__main__":
    logs, rows = 3 if is_quick(__doc__) else 100, []
    for name, family, first in ("that we fit", FITTED, 0), ("that we do not", OTHERS, 1500):
        found = np.array(list(coverage(family, range(first, first + logs))))
        for size in None, 1, 3, 8:
            _, above, below, widths, passed, later = found[
                found[:, 0] == size if size else slice(None)
            ].T
            shares = (above * below).mean(), 1 - below.mean(), np.median(widths), passed.mean()
            rows.append([name, size or "all", *shares, later.mean()])
    headings = ["covered", "truth above", "median high / low", "pass all backtests", "the holdout"]
    print_table(["laws", "components", *headings], rows)
    faults = {"trend": "8% a year", "inflation": "15% a year", "threshold": "half the true one"}
    print_table(
        ["planted", "size", "caught"],
        (
            [fault, size, np.mean([caught(fault, seed) for seed in range(logs // 2)])]
            for fault, size in faults.items()
        ),
    )
