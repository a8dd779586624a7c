"""Calibration of a Gaussian copula, beside a root search for each pair."""

from collections.abc import Iterator

import numpy as np
from common import best_time, is_quick, nine_units, print_table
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


if __name__ == "__main__":
    print_table(["Gaussian copula", "seconds", "pair by pair"], gaussian_rows(is_quick(__doc__)))
