"""Rank correlations and continuous marginals: calibration, and sampling beside SciPy's `ppf`."""

from time import perf_counter

import numpy as np
from common import best_time, is_quick, nine_units, print_table
from scipy import special, stats

import extremal as ex


def mixed_marginals(size: int) -> list[object]:
    """All different: a quarter each are gamma, beta, Poisson and negative binomial."""
    makers = (
        stats.gamma,
        lambda x: stats.beta(x, 3),
        ex.Poisson,
        lambda x: ex.NegativeBinomial(x, 3 * x),
    )
    return [makers[j % 4](1 + 9 * j / size) for j in range(size)]


def calibration(size: int, kind: str) -> list[object]:
    loadings = np.random.default_rng(0).uniform(-0.4, 0.4, (size, 3)) * (
        0.7 if kind == "kendall" else 1
    )
    target = loadings @ loadings.T
    np.fill_diagonal(target, 1)
    laws, start = mixed_marginals(size), perf_counter()
    result = ex.calibrate(laws, target, kind=kind)
    return [kind, size, result.method, result.status, result.error, perf_counter() - start]


def sampling(name: str, laws: list[object], rows: int) -> list[object]:
    model = ex.calibrate(laws, 0.3, kind="spearman").model
    factor, rng = np.linalg.cholesky(model.latent_correlation), np.random.default_rng(0)

    def by_ppf() -> object:
        levels = special.ndtr(rng.standard_normal((rows, len(laws))) @ factor.T)
        return [law.ppf(column) for law, column in zip(laws, levels.T, strict=True)]

    ours, theirs = best_time(lambda: model.sample(rows, rng=rng)), best_time(by_ppf, 1)
    return [name, ours, theirs, theirs / ours]


if __name__ == "__main__":
    quick = is_quick(__doc__)
    ex.calibrate(*nine_units(), kind="spearman")
    sizes = {"spearman": 1000, "pearson": 1000, "kendall": 200}
    print_table(
        ["kind", "J", "family", "status", "error", "seconds"],
        (calibration(12 if quick else size, kind) for kind, size in sizes.items()),
    )
    shapes, rows = np.linspace(0.5, 9, 10), 2000 if quick else 200_000
    print_table(
        [f"{rows:,} vectors of ten", "seconds", "by ppf", "ratio"],
        [
            sampling("gamma", [stats.gamma(a) for a in shapes], rows),
            sampling("beta", [stats.beta(a, 3) for a in shapes], rows),
        ],
    )
