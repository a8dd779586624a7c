"""The closed form of the extreme measures against transport LPs, across J, rates and tolerances.

The tolerance is that of the marginals' truncation. For J = 2, POT's `emd` is an outside check
(pip install pot). Each row is the structure 0, 1, 0, 1, ….
"""

import itertools
from collections.abc import Iterator
from time import perf_counter

import numpy as np
import ot
from common import is_quick, print_table

import extremal as ex

LARGEST_RATE = {2: 300, 3: 30, 4: 30, 6: 3, 9: 3}


def against_pot(laws: list[ex.Poisson]) -> tuple[float, float]:
    """Total variation from the antimonotone measure, and seconds."""
    (x, p), (y, q) = ((law.values, law.probabilities.copy()) for law in laws)
    start = perf_counter()
    plan = ot.emd(p, q, np.outer(x - x[0], y - y[0]).astype(float), numItermax=10**7)
    seconds, closed = perf_counter() - start, ex.extreme_measure(laws, (0, 1))
    plan[closed.support[:, 0] - x[0], closed.support[:, 1] - y[0]] -= closed.probabilities
    return float(np.abs(plan).sum() / 2), seconds


def rows(quick: bool) -> Iterator[tuple[object, ...]]:
    grid = ([2, 3], [3], [1e-4]) if quick else (LARGEST_RATE, [0.3, 3, 30, 300], [1e-4, 1e-10])
    for size, rate, tolerance in itertools.product(*grid):
        if rate > LARGEST_RATE[size]:
            continue
        rates = rate * np.linspace(1, 2, size)
        laws = [ex.Poisson(each, tolerance=tolerance) for each in rates]
        fine = [ex.Poisson(each, tolerance=1e-14) for each in rates]
        truncation = np.abs(
            np.subtract(ex.correlation_bounds(laws), ex.correlation_bounds(fine))
        ).max()
        case = size, rate, tolerance, float(truncation)
        for backend in ["highs", "cvxpy", *["networkx", "northwest"] * (size == 2)]:
            (row,) = ex.verify(laws, np.arange(size) % 2, backend=backend).comparisons
            errors = row.total_variation, row.correlation_difference, row.optimal
            yield *case, backend, *errors, row.closed_form_seconds, row.lp_seconds
        if size == 2:
            variation, seconds = against_pot(laws)
            yield *case, "POT", variation, "", "", "", seconds


if __name__ == "__main__":
    ex.verify([ex.Poisson(1)] * 2, backend="cvxpy")  # Keeps imports out of the times.
    headings = ["J", "lowest rate", "tolerance", "truncation moved a bound by", "solver"]
    headings += ["total variation", "correlation difference", "proved", "closed form, s", "LP, s"]
    print_table(headings, rows(is_quick(__doc__)))
