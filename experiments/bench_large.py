"""Calibration over extreme measures at large J, beside the listed LP and plain column generation.

Times include the pair bounds and the final recheck. Each case runs in a fresh process, whose peak
memory is reported. The whole run takes about twelve minutes.
"""

import itertools
from collections.abc import Iterator
from time import perf_counter

import numpy as np
from common import in_fresh_process, is_quick, print_table
from scipy import optimize

import extremal as ex
from extremal.studies import make_case
from extremal_solvers.clock import Clock, OutOfTime
from extremal_solvers.column_generation import generate_columns
from extremal_solvers.cut.family import CutFamily
from extremal_solvers.simplex_master import SimplexMaster

LOW, HIGH = (20, 200), (200, 2000)
CASES = [
    *(("three_factor", size, LOW, "explicit") for size in (15, 51, 100, 200)),
    ("three_factor", 400, HIGH, "explicit"),
    *(("three_factor", size, HIGH, "implicit") for size in (400, 1000, 2000)),
    ("decay", 1000, HIGH, "implicit"),
    *(("three_factor", size, LOW, "simplex") for size in (15, 30, 51, 100)),
    *(
        (kind, size, LOW, "explicit")
        for kind in ("planted_few", "planted_many")
        for size in (30, 51)
    ),
    ("broken_triangle", 100, LOW, "explicit"),
]
BASELINE_SECONDS = 20


def build(kind: str, size: int, rates: tuple[int, int]) -> tuple[list[ex.Poisson], np.ndarray]:
    if kind != "broken_triangle":
        return make_case(size, rates, kind)
    # Three components, apart from the rest, whose sign moments sum to −1 − 0.001.
    marginals, target = make_case(size, rates)
    lower, upper = ex.correlation_bounds(marginals[:3])
    target[:3] = target[:, :3] = 0
    target[:3, :3] = (upper + lower) / 2 - (upper - lower) / 2 * 1.001 / 3
    return marginals, target


def sign_moments(marginals: list[ex.Poisson], target: np.ndarray) -> np.ndarray:
    lower, upper = ex.correlation_bounds(marginals)
    identity = np.eye(len(target))
    return (2 * target - upper - lower + identity) / (upper - lower + identity)


def ours(
    kind: str, size: int, rates: tuple[int, int], solver: str
) -> tuple[str, str, float, float]:
    ex.calibrate(*make_case(30, kind="planted_many"), solver="simplex")  # Loads the kernels.
    ex.calibrate(*make_case(4), "lattice")
    result = ex.calibrate(*build(kind, size, rates), "extreme", solver)
    # The solver's name does not say which method ran, and its history does.
    stages = ", ".join(dict.fromkeys(step.stage for step in result.history))
    return stages or "closed form", result.status, result.error, result.seconds


def listed_lp(moments: np.ndarray) -> float | str:
    if len(moments) > 15:
        return "too large"
    start, (first, second) = perf_counter(), np.triu_indices(len(moments))
    signs = np.array([(1, *rest) for rest in itertools.product((1, -1), repeat=len(moments) - 1)])
    rows = (signs[:, first] * signs[:, second]).T
    assert optimize.linprog(np.zeros(len(signs)), A_eq=rows, b_eq=moments[first, second]).success
    return perf_counter() - start


def plain_column_generation(moments: np.ndarray) -> float | str:
    """Phase one in HiGHS from a single column, with no seeding and no smoothing."""
    if len(moments) > 51:
        return "too large"
    clock = Clock(BASELINE_SECONDS)
    family = CutFamily(moments, np.ones_like(moments), clock)
    master = SimplexMaster(family, np.ones((1, len(moments)), dtype=np.int8))
    master.swings = False
    try:
        outcome = generate_columns(
            family, master, tol=1e-8, clock=clock, rng=np.random.default_rng(0)
        )
    except OutOfTime:
        return f"over {BASELINE_SECONDS}"
    return clock.elapsed if outcome.error <= 1e-8 else "stalled"


def rows(quick: bool) -> Iterator[tuple[object, ...]]:
    baselines: dict[tuple[str, int], tuple[float | str, ...]] = {}
    for kind, size, rates, solver in [("three_factor", 8, LOW, "explicit")] if quick else CASES:
        found, gigabytes = in_fresh_process(ours, kind, size, rates, solver)
        if (kind, size) not in baselines:
            moments = sign_moments(*build(kind, size, rates))
            baselines[kind, size] = listed_lp(moments), plain_column_generation(moments)
        yield kind, size, solver, *found, gigabytes, *baselines[kind, size]


if __name__ == "__main__":
    headings = "target", "J", "solver", "method", "status", "error", "seconds", "GB"
    print_table([*headings, "listed LP", "plain column generation"], rows(is_quick(__doc__)))
