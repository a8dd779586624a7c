"""Cases and timing shared by the scripts in this folder."""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import extremal as ex

EXAMPLES = Path(__file__).parent.parent / "examples"
NINE_RATES = (3, 5, 7, 2, 10, 4, 6, 8, 5)


def parser(description: str | None) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--quick", action="store_true", help="small cases only, as in the tests")
    return options


def is_quick(description: str | None) -> bool:
    return bool(parser(description).parse_args().quick)


def poisson_marginals(
    size: int, rates: tuple[float, float], rng: np.random.Generator
) -> list[ex.Poisson]:
    return [ex.Poisson(rate) for rate in np.exp(rng.uniform(*np.log(rates), size))]


def three_factor(size: int, rng: np.random.Generator) -> NDArray[np.float64]:
    loadings = rng.standard_normal((size, 3))
    loadings *= np.sqrt(rng.uniform(0.15, 0.5, size) / (loadings**2).sum(axis=1))[:, None]
    return np.where(np.eye(size), 1, loadings @ loadings.T)


def nine_units() -> tuple[list[ex.Poisson], NDArray[np.float64]]:
    """The matrix of Kreinin (2016), section 9.2.4, with illustrative rates."""
    target = np.genfromtxt(EXAMPLES / "oprisk_correlation.csv", delimiter=",")[1:, 1:]
    return [ex.Poisson(rate) for rate in NINE_RATES], target


def best_time(job: Callable[[], object], repeats: int = 5) -> float:
    """The least of several runs, after one that loads the compiled kernels."""
    job()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, a row at a time."""
    print(f"\n| {' | '.join(headings)} |\n|{' --- |' * len(headings)}")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
