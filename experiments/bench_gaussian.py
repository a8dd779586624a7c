"""A wide Gaussian copula, calibrated and sampled, beside the plain one that skips calibration.

The plain copula takes the target as its latent matrix and inverts by SciPy, so its correlations
are off. Each run has a fresh process, whose peak memory is reported. Times include loading the
compiled loops. The whole run takes about six minutes.
"""

from collections.abc import Iterator
from time import perf_counter, process_time

import numpy as np
from common import in_fresh_process, is_quick, print_table
from scipy import special

import extremal as ex
from extremal.studies import make_case

Case = tuple[int, tuple[float, float], str]

# At low rates, no Gaussian copula has a wide three-factor target.
CASES = [
    (size, rates, kind)
    for size in (1000, 3000)
    for rates, kind in [((20, 200), "three_factor"), ((0.5, 5), "decay")]
]
SAMPLES = 10_000
# SciPy's quantiles are slow, so they are timed on one row in this many.
THINNING = 20


def ours(case: Case, seed: int, n: int) -> tuple[float, float, float]:
    marginals, target = make_case(*case, rng=seed)
    start, start_cpu = perf_counter(), process_time()
    result = ex.calibrate(marginals, target, "gaussian")
    del target  # The result has its own copy.
    result.model.sample(n, rng=1)
    return perf_counter() - start, process_time() - start_cpu, result.error


def plain(case: Case, seed: int, n: int) -> tuple[float, float]:
    from scipy import stats  # Not at the top, where it would add to the memory of `ours`.

    marginals, target = make_case(*case, rng=seed)
    start = perf_counter()
    scores = np.random.default_rng(1).standard_normal((n, len(target)))
    levels = special.ndtr(scores @ np.linalg.cholesky(target).T)
    drawn = perf_counter()
    stats.poisson.ppf(levels[::THINNING], [law.mean for law in marginals])
    seconds = drawn - start + THINNING * (perf_counter() - drawn)
    achieved = ex.GaussianCopula(marginals, target).correlation()
    return seconds, float(np.abs(achieved - target).max())


def rows(quick: bool) -> Iterator[tuple[object, ...]]:
    cases = [(10, (20, 200), "three_factor")] if quick else CASES
    seeds, n = ([0], 100) if quick else ([0, 1, 2], SAMPLES)
    for case in cases:
        for seed in seeds:
            found, gigabytes = in_fresh_process(ours, case, seed, n)
            yield *case, seed, *found, gigabytes, *plain(case, seed, n)


if __name__ == "__main__":
    headings = "J", "rates", "target", "seed", "seconds", "CPU seconds", "error", "GB"
    print_table([*headings, "plain seconds", "plain error"], rows(is_quick(__doc__)))
