"""Targets whose verdict is known beforehand, and which a search finds hard.

    python experiments/bench_known.py

The first three have a joint law by construction. The last has none: its total would have a variance
of 0.12, and an integer with a mean of 7.5 has one of at least 0.25. Each runs on three seeds.
"""

from collections.abc import Iterator

import numpy as np
from common import is_quick, print_table
from scipy import stats

import extremal as ex

TIME_LIMIT = 120

Case = tuple[list[object], np.ndarray | float, str]


def chain(size: int) -> Case:
    """Coins (0, 1), (2, 3), ... equal in pairs, or else (1, 2), (3, 4), ..., would give 0.5."""
    neighbours = np.eye(size, k=1) + np.eye(size, k=-1)
    return [stats.bernoulli(0.5)] * size, np.eye(size) + 0.49 * neighbours, "auto"


def rare_events(size: int, rows: int, density: float) -> Case:
    """Random rows of 0 and 1 with tiny weights. The rest of the mass is on the row of zeros."""
    rng = np.random.default_rng(0)
    table = rng.random((rows, size)) < density
    table[rng.integers(rows, size=size), np.arange(size)] = True  # No column stays empty.
    weights = rng.random(rows)
    weights *= 1e-6 / (weights @ table).mean()
    chances = weights @ table
    covariance = table.T @ (table * weights[:, None]) - np.outer(chances, chances)
    deviations = np.sqrt(np.diag(covariance))
    target = covariance / np.outer(deviations, deviations)
    return [stats.bernoulli(chance) for chance in chances], target, "auto"


def one_shock(size: int) -> Case:
    """One shock of rate 1 hits every component."""
    return [ex.Poisson(10)] * size, 0.1, "common_shock"


def cases(quick: bool) -> dict[str, Case]:
    if quick:
        return {"chain": chain(8), "one shock": one_shock(16)}
    return {
        "chain of coins, neighbours 0.49": chain(100),
        "rare events, 40 sparse rows": rare_events(20, 40, 0.15),
        "rare events, 100 sparse rows": rare_events(20, 100, 0.2),
        "rare events, 25 dense rows": rare_events(20, 25, 0.5),
        "Poisson(10), all pairs 0.1, by common shocks": one_shock(100),
        "Bernoulli(0.3), all pairs -0.0407": ([stats.bernoulli(0.3)] * 25, -0.0407, "auto"),
    }


def rows(quick: bool) -> Iterator[tuple[object, ...]]:
    for name, (marginals, target, method) in cases(quick).items():
        for seed in range(1 if quick else 3):
            result = ex.calibrate(marginals, target, method, time_limit=TIME_LIMIT, rng=seed)
            yield name, len(marginals), seed, result.status, result.error, result.seconds


if __name__ == "__main__":
    print_table(("case", "J", "seed", "status", "error", "seconds"), rows(is_quick(__doc__)))
