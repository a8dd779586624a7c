"""Sampling and paths on the nine-unit model, beside NumPy's own generators; and start-up time."""

import subprocess
import sys

import numpy as np
from common import NINE_RATES, best_time, is_quick, nine_units, print_table

import extremal as ex


def start_up(*arguments: str) -> float:
    command = [sys.executable, *arguments]
    return best_time(lambda: subprocess.run(command, check=True, capture_output=True), repeats=2)


def main() -> None:
    n = 10_000 if is_quick(__doc__) else 1_000_000
    model = ex.calibrate(*nine_units(), method="extreme").model
    classes = ex.calibrate(*nine_units(), method="lattice").model
    process, rng = ex.BackwardProcess(model), np.random.default_rng(0)
    events = len(process.simulate(n, rng=1).times)
    independent = "`rng.poisson`, independent", best_time(lambda: rng.poisson(NINE_RATES, (n, 9)))
    timings = [
        (
            f"{n:,} count vectors, extreme mixture",
            best_time(lambda: model.sample(n, rng=1)),
            *independent,
        ),
        (
            f"{n:,} count vectors, latent classes",
            best_time(lambda: classes.sample(n, rng=1)),
            *independent,
        ),
        (
            f"{n:,} paths, {events:,} events",
            best_time(lambda: process.simulate(n, rng=1)),
            "`rng.random`, one an event",
            best_time(lambda: rng.random(events)),
        ),
        (
            "`from extremal import calibrate`",
            start_up("-c", "from extremal import calibrate"),
            "`import numpy`",
            start_up("-c", "import numpy"),
        ),
        (
            "`extremal --help`",
            start_up("-m", "extremal", "--help"),
            "`import typer`",
            start_up("-c", "import typer"),
        ),
    ]
    headings = "job", "seconds", "baseline", "seconds", "ratio"
    print_table(headings, [(*row, row[1] / row[3]) for row in timings])


if __name__ == "__main__":
    main()
