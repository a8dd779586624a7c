"""Clusters, groups and factors: time and memory as J grows tenfold, beside a loop or a matrix.

Each row runs in a fresh process whose data may not pass 4 GB, and draws one sample. The compiled
kernels are loaded first, on a tiny case.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from common import in_fresh_process, is_quick, print_table
from scipy import stats

import extremal as ex

CAP_BYTES = 4 * 10**9
WITHIN = 0.4
GROUP_MATRIX = np.full((10, 10), 0.02) + np.diag(np.linspace(0.01, 0.08, 10))

#: The marginals, the structured target, and a function that writes out its matrix.
Case = tuple[Any, Any, Callable[[], Any]]


def clusters(size: int) -> Case:
    """Fours of negative binomials with the shape 2, and lognormal means about 3."""
    means = np.random.default_rng(0).lognormal(1, 0.5, size)
    labels = np.arange(size) // 4
    laws = stats.nbinom(2, 2 / (2 + means))
    return laws, ex.Clusters(labels, WITHIN), lambda: WITHIN * (labels[:, None] == labels)


def groups(size: int) -> Case:
    """Events in ten groups, with chances from 0.01 to 0.2."""
    chances = np.random.default_rng(0).uniform(0.01, 0.2, size)
    labels = np.arange(size) % 10
    target = ex.Groups(labels, GROUP_MATRIX)
    return stats.bernoulli(chances), target, lambda: GROUP_MATRIX[np.ix_(labels, labels)]


def factors(size: int) -> Case:
    """Poisson counts with means from 1 to 10, and three loadings from −0.2 to 0.45."""
    rng = np.random.default_rng(0)
    means, loadings = rng.uniform(1, 10, size), rng.uniform(-0.2, 0.45, (size, 3))
    return stats.poisson(means), ex.Factors(loadings), lambda: loadings @ loadings.T


def opposed(size: int) -> Case:
    """Events with the chance 0.3, and all pairs at −5 / J."""
    target = ex.Groups(np.zeros(size), -5 / size)
    return stats.bernoulli(np.full(size, 0.3)), target, lambda: np.full((size, size), -5 / size)


def finished(laws: Any, target: Any, method: str | None = None) -> tuple[str, float]:
    """Calibrate, and then draw a sample or check the proof."""
    result = ex.calibrate(laws, target, method)
    if result.status == "matched":
        result.model.sample(1, rng=0)
    elif result.certificate is None or not result.certificate.verify(laws, target):
        return "unproved", result.error
    return result.status, result.error


def by_structure(case: Case) -> tuple[str, float]:
    return finished(case[0], case[1])


def by_matrix(case: Case) -> tuple[str, float]:
    matrix = case[2]()
    np.fill_diagonal(matrix, 1)
    return finished(case[0], matrix, "smooth")


def by_loop(case: Case) -> tuple[str, float]:
    shape, chances = case[0].args
    fours = ([stats.nbinom(shape, p) for p in four] for four in chances.reshape(-1, 4))
    statuses, errors = zip(*(finished(laws, WITHIN, "smooth") for laws in fours), strict=True)
    return ", ".join(set(statuses)), max(errors)


def timed(state: Any, size: int, way: Any, is_capped: bool) -> tuple[str, float, float]:
    if is_capped:
        import resource  # Only Unix has it.

        resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
        way(state(20))
    start = time.perf_counter()
    status, error = way(state(size))
    return status, error, time.perf_counter() - start


def rows(quick: bool) -> Iterator[tuple[object, ...]]:
    plan = [
        (clusters, by_loop, 4000, 1_000_000),
        (groups, by_matrix, 1000, 1_000_000),
        (factors, by_matrix, 1000, 100_000),
        (opposed, by_matrix, 1000, 5000),
    ]
    for state, baseline, small, large in plan:
        runs = [(baseline, small), *((by_structure, J) for J in (small, large // 10, large))]
        if state is factors:
            runs.append((by_structure, 10 * large))
        for way, size in [(baseline, 20), (by_structure, 400)] if quick else runs:
            if quick:
                found, peak = timed(state, size, way, False), float("nan")
            else:
                found, peak = in_fresh_process(timed, state, size, way, True)
            yield state.__name__, way.__name__.removeprefix("by_"), f"{size:,}", *found, peak


if __name__ == "__main__":
    headings = ["case", "by", "J", "status", "error", "seconds", "peak GB"]
    print_table(headings, rows(is_quick(__doc__)))
