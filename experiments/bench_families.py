"""Gaussian and lattice calibration, beside plainer ways to do the same.

    python experiments/bench_families.py [COUNTS.csv ...]

Each file of counts is calibrated from its empirical marginals and sample correlations alone.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import (
    EXAMPLES,
    best_time,
    nine_units,
    parser,
    print_table,
)
from scipy import optimize, stats

import extremal as ex
from extremal.studies import make_case


def pair_by_pair(marginals: list[ex.Poisson], target: np.ndarray) -> None:
    """The textbook way: a root search on SciPy's bivariate normal cdf for each pair, to 1e-8."""
    levels = [np.cumsum(law.probabilities)[:-1] for law in marginals]
    levels = [level[(level > 1e-10) & (level < 1 - 1e-10)] for level in levels]

    def miss(rho: float, i: int, j: int) -> float:
        grid = np.stack(np.meshgrid(levels[i], levels[j]), axis=-1).reshape(-1, 2)
        joint = stats.multivariate_normal.cdf(stats.norm.ppf(grid), cov=[[1, rho], [rho, 1]])
        spread = np.sqrt(marginals[i].variance * marginals[j].variance)
        return float((joint - grid.prod(axis=1)).sum() / spread - target[i, j])

    for pair in zip(*np.triu_indices(len(target), 1), strict=True):
        optimize.brentq(miss, -0.99, 0.99, args=pair, xtol=1e-8)


def gaussian_rows(quick: bool) -> Iterator[tuple[object, ...]]:
    marginals, target = nine_units()
    if quick:
        marginals, target = marginals[:2], target[:2, :2]
    ours = best_time(lambda: ex.calibrate(marginals, target, "gaussian").model)
    yield f"{len(target)} units", ours, best_time(lambda: pair_by_pair(marginals, target), 1)
    size = 30 if quick else 1000
    marginals, target = make_case(size)
    ours = best_time(lambda: ex.calibrate(marginals, target, "gaussian").model, 1)
    yield f"three-factor, J = {size}", ours, "not run"


def data_rows(files: list[Path], limit: float) -> Iterator[tuple[object, ...]]:
    for file in files:
        counts = pd.read_csv(file).select_dtypes("number")
        result = ex.fit(counts)
        vertex = ex.fit(counts, method="lattice", solver="simplex", time_limit=limit)
        baseline = vertex.seconds if vertex.status == "matched" else f"over {vertex.seconds:.0f}"
        yield (
            file.stem,
            counts.shape[1],
            result.status,
            result.method,
            result.error,
            result.seconds,
            baseline,
        )


def main() -> None:
    options = parser(__doc__)
    options.add_argument("files", nargs="*", type=Path, default=[EXAMPLES / "claims.csv"])
    arguments = options.parse_args()
    print_table(["Gaussian copula", "seconds", "pair by pair"], gaussian_rows(arguments.quick))
    ex.fit([[0, 1], [1, 3], [2, 0]], method="lattice")  # Loads the compiled kernels.
    headings = "data", "J", "status", "family", "error", "seconds", "lattice by simplex"
    print_table(headings, data_rows(arguments.files, limit=60))


if __name__ == "__main__":
    main()
