"""Series: the speed of calibrating and sampling, and how well published series are fitted.

Give a folder that holds chickenpox.csv and influenza.txt for the second part.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
from common import EXAMPLES, best_time, parser, print_table

import extremal as ex


def stated(size: int) -> tuple[list[ex.Poisson], list[np.ndarray]]:
    rng = np.random.default_rng(0)
    loadings = rng.uniform(-0.6, 0.6, size)
    common, own = np.outer(loadings, loadings), np.diag(1 - loadings**2)
    by_lag = [0.7**lag * common + (-0.3) ** lag * own for lag in range(3)]
    return [ex.Poisson(rate) for rate in rng.uniform(2, 10, size)], by_lag


def sampling(name: str, model: ex.CountSeries, periods: int, values: float) -> list[object]:
    """Beside as many independent periods of a Gaussian copula with Poisson laws."""
    size = len(model.names)
    laws = [ex.Poisson(max(mean, 0.01)) for mean in model.mean(periods).mean(axis=0)]
    copula = ex.GaussianCopula(laws, 0.2 + 0.8 * np.eye(size))
    n = max(int(values / periods / size), 1)
    ours = best_time(partial(model.sample, n, periods, rng=0), 3)
    theirs = best_time(partial(copula.sample, n * periods, rng=0), 3)
    return [name, f"{n:,} × {periods:,} × {size}", ours, theirs, ours / theirs]


def lag_one(series: np.ndarray) -> np.ndarray:
    centred = series - series.mean(axis=-2, keepdims=True)
    squares = np.maximum((centred**2).sum(axis=-2), 1e-300)
    return np.asarray((centred[..., 1:, :] * centred[..., :-1, :]).sum(axis=-2) / squares)


def likeness(counts: np.ndarray, model: ex.CountSeries, n: int) -> Iterator[str]:
    both = np.concatenate([counts[None], model.sample(n, len(counts), rng=0)])
    totals = both.sum(axis=2)
    years = totals[:, : len(counts) // 52 * 52].reshape(n + 1, -1, 52).sum(axis=2)
    for figures, form in (lag_one(totals[..., None])[:, 0], ".3f"), (years.std(1, ddof=1), ",.0f"):
        low, high = np.quantile(figures[1:], [0.025, 0.975])
        yield f"{figures[0]:{form}} ({low:{form}} to {high:{form}})"
    own = lag_one(both).mean(axis=1)
    yield f"{own[1:].mean() - own[0]:+.3f}"


def coverage(counts: np.ndarray, season: tuple[float, ...], step: int) -> float:
    """Of 90% bands for the next week in the last two years, by randomised ranks."""
    model, rng = ex.fit_series(counts[:-104], season=season).model, np.random.default_rng(0)
    ranks = []
    for t in range(len(counts) - 104, len(counts), step):
        drawn = model.sample(1000, 1, t, given=counts[:t], rng=rng)[:, 0]
        ties = rng.random(counts.shape[1]) * (1 + (drawn == counts[t]).sum(axis=0))
        ranks.append(((drawn < counts[t]).sum(axis=0) + ties) / 1001)
    return float(np.mean(np.abs(np.array(ranks) - 0.5) < 0.45))


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("folder", nargs="?", type=Path)
    arguments = options.parse_args()
    quick, folder = arguments.quick, arguments.folder
    values = 1e5 if quick else 1e7

    laws, by_lag = stated(4 if quick else 20)
    seconds = best_time(partial(ex.calibrate_series, laws, by_lag), 3)
    result = ex.calibrate_series(laws, by_lag)
    print_table(["stated, two lags", "seconds", "error"], [[len(laws), seconds, result.error]])
    speeds = [sampling("stated", result.model, periods, values) for periods in (52, 25_000)]

    tables = {"calls": ex.read_counts(EXAMPLES / "calls.csv")}
    if folder:
        tables["chickenpox"] = ex.read_counts(folder / "chickenpox.csv")
        tables["influenza"] = ex.read_counts(folder / "influenza.txt", layout="wide", keep=["9764"])
    fits = []
    for name, table in tables.items():
        start = perf_counter()
        model = ex.fit_series(table).model
        seconds = perf_counter() - start
        covered = coverage(table.counts, model.season, 4 if quick else 1)
        fits.append([name, seconds, *likeness(table.counts, model, 50 if quick else 1000), covered])
        speeds.append(sampling(name, model, 52, values))
    headings = ["lag 1 of the total", "deviation of a year", "bias of own lag 1", "covered"]
    print_table(["table", "seconds", *headings], fits)
    print_table(["sampling", "shape", "seconds", "independent", "ratio"], speeds)
