"""Ten million years of the nine-unit loss model, beside drawing its severities alone."""

from time import perf_counter

import numpy as np
from common import NINE_RATES, in_fresh_process, is_quick, nine_units, print_table
from scipy import stats

import extremal as ex
from extremal import risk

SEVERITIES = [stats.lognorm(shape, scale=10) for shape in np.linspace(0.8, 1.6, 9)]


def whole_job(years: int, workers: int | None) -> float:
    model = ex.calibrate(*nine_units()).model
    risk.simulate_losses(model, SEVERITIES, 1000, rng=0)  # Loads the compiled kernels.
    start = perf_counter()
    risk.simulate_losses(model, SEVERITIES, years, rng=1, workers=workers).table(0.999)
    return perf_counter() - start


def severities_alone(years: int) -> float:
    rng, start = np.random.default_rng(1), perf_counter()
    for law, rate in zip(SEVERITIES, NINE_RATES, strict=True):
        for _ in range(years // 10_000):
            law.rvs(size=rate * 10_000, random_state=rng)
    return perf_counter() - start


if __name__ == "__main__":
    quick = is_quick(__doc__)
    years = 20_000 if quick else 10**7
    jobs = {
        "severities alone, one core": (severities_alone, years),
        f"{years:,} years, one core": (whole_job, years, 1),
        f"{years:,} years, all cores": (whole_job, years, None),
    }
    # Taking turns, and then the best of each, evens out a machine whose speed drifts.
    rounds = [[in_fresh_process(*job) for job in jobs.values()] for _ in range(1 if quick else 3)]
    best = [min(runs) for runs in zip(*rounds, strict=True)]
    rows = [(name, *run, run[0] / best[0][0]) for name, run in zip(jobs, best, strict=True)]
    print_table(["job", "seconds", "peak GB", "ratio"], rows)
