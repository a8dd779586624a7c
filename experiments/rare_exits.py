"""How often the 95% interval covers the chance that a Kou process passes a level within a year.

The chances are by Laplace inversion. The volatility is 0.2, and half of the jumps go up.
"""

from collections.abc import Iterator
from time import perf_counter

import numpy as np
from common import is_quick, print_table

from extremal.passage import JumpDiffusion, double_exponential

# Drift, jump rate, up and down rates, level, chance.
CASES = [
    (0.1, 3, (50, 100 / 3), 0.3, 0.255843),
    (0.1, 3, (50, 100 / 3), 1.1, 1.1038e-6),
    (0.1, 3, (50, 100 / 3), 1.38, 6.458e-10),
    (0.03, 2, (5, 5), 4.5, 3.4996e-8),
]


def rows(seeds: int) -> Iterator[tuple[object, ...]]:
    for drift, rate, sizes, level, chance in CASES:
        process, start = (
            JumpDiffusion(drift, 0.2, rate, double_exponential(0.5, *sizes)),
            perf_counter(),
        )
        runs = [process.exit_probabilities(-np.inf, level, 1, rng=seed) for seed in range(seeds)]
        _, values, _, errors = np.transpose(runs)
        covered = np.mean(np.abs(values - chance) <= 1.96 * errors)
        yield (
            level,
            chance,
            values.mean(),
            covered,
            errors.max() / chance,
            (perf_counter() - start) / seeds,
        )


if __name__ == "__main__":
    headings = "level", "chance", "mean estimate", "covered", "largest relative error", "seconds"
    print_table(headings, rows(2 if is_quick(__doc__) else 200))
