"""How often the bootstrap's 90% interval holds the true 99.9% VaR, over made-up five-year logs."""

import numpy as np
from common import is_quick, print_table
from scipy import stats

import extremal as ex
from extremal import risk
from extremal.risk.bootstrap import bootstrap_ratios, interval_of

LEVEL, MONTHS, REFITS = 0.999, 60, 40


def coverage(family: str, cells: int, losses: int, logs: int) -> list[object]:
    law = stats.genpareto(0.5) if family == "gpd" else stats.lognorm(1.5)
    true_counts = ex.Independent([ex.Poisson(losses / MONTHS)] * cells)
    truth = risk.loss_distribution(true_counts, law, 12).value_at_risk(LEVEL)
    held = []
    for rng in map(np.random.default_rng, range(logs)):
        counts = true_counts.sample(MONTHS, rng=rng)
        rates = list(map(ex.Poisson, counts.mean(axis=0)))
        fits = [risk.fit_severity(law.rvs(n, random_state=rng), family) for n in counts.sum(axis=0)]
        fitted = risk.loss_distribution(ex.Independent(rates), fits, 12).value_at_risk(LEVEL)
        ratios = bootstrap_ratios(counts, rates, fits, 12, LEVEL, REFITS, rng, None)
        intervals = interval_of(ratios, 0.9), np.quantile(ratios, [0.05, 0.95])
        held.append([low <= truth / fitted <= high for low, high in intervals])
    return [family, cells, losses, *np.mean(held, axis=0)]


if __name__ == "__main__":
    cases = [("lognormal", 1, 60), ("gpd", 1, 100), ("lognormal", 15, 30), ("gpd", 10, 60)]
    quick = is_quick(__doc__)
    print_table(
        ["family", "cells", "losses in each", "covered", "by the refits' quantiles alone"],
        (coverage(*case, 5 if quick else 100) for case in cases[: 1 if quick else 4]),
    )
