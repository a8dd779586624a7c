"""Cases and timing shared by the scripts in this folder."""

import argparse
import re
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import loky
import numpy as np
from numpy.typing import NDArray

import extremal as ex

if TYPE_CHECKING:
    from matplotlib.figure import Figure

R = TypeVar("R")

OUTPUT = Path("output")
EXAMPLES = Path(__file__).parent.parent / "examples"
NINE_RATES = (3, 5, 7, 2, 10, 4, 6, 8, 5)


def parser(description: str | None) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--quick", action="store_true", help="small cases only, as in the tests")
    return options


def is_quick(description: str | None) -> bool:
    return bool(parser(description).parse_args().quick)


def nine_units() -> tuple[list[ex.Poisson], NDArray[np.float64]]:
    """The matrix of Kreinin (2016), section 9.2.4, with illustrative rates."""
    target = np.genfromtxt(EXAMPLES / "oprisk_correlation.csv", delimiter=",")[1:, 1:]
    return [ex.Poisson(rate) for rate in NINE_RATES], target


def sign_moments(marginals: list[ex.Poisson], target: NDArray[np.float64]) -> NDArray[np.float64]:
    """What E[s sᵀ] must be for a mixture of extreme measures to have these correlations."""
    lower, upper = ex.correlation_bounds(marginals)
    identity = np.eye(len(target))
    return (2 * target - upper - lower + identity) / (upper - lower + identity)


def best_time(job: Callable[[], object], repeats: int = 5) -> float:
    """The least of several runs, after one that loads the compiled kernels."""
    job()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def in_fresh_process(job: Callable[..., R], *arguments: object) -> tuple[R, float]:
    """The job's result, and the peak resident memory of its process in GB (NaN except on Linux)."""

    def measured() -> tuple[R, float]:
        result, status = job(*arguments), Path("/proc/self/status")
        peak = re.search(r"VmHWM:\s*(\d+) kB", status.read_text() if status.exists() else "")
        return result, int(peak[1]) * 1024 / 1e9 if peak else float("nan")

    with loky.ProcessPoolExecutor(1, env={"PYTHONPATH": str(Path(__file__).parent)}) as pool:
        return pool.submit(measured).result()


def save_figure(figure: "Figure", name: str) -> None:
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / f"{name}.png", dpi=90)
    print(f"\nWrote {OUTPUT / name}.png")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, a row at a time."""
    print(f"\n| {' | '.join(headings)} |\n|{' --- |' * len(headings)}")
    for row in rows:
        cells = (
            f"{cell:.3g}".replace("nan", "") if isinstance(cell, float) else str(cell)
            for cell in row
        )
        print(f"| {' | '.join(cells)} |", flush=True)
