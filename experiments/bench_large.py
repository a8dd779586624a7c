"""Calibration over extreme measures at large J, beside the listed LP.

Times include the pair bounds and the final recheck. Each case runs in a fresh process, whose peak
memory is reported. The whole run takes about five minutes.
"""

import itertools
from collections.abc import Iterator
from time import perf_counter

import numpy as np
from common import in_fresh_process, is_quick, print_table, sign_moments
from scipy import optimize

import extremal as ex
from extremal.studies import make_case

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


def build(kind: str, size: int, rates: tuple[int, int]) -> tuple[list[ex.Poisson], np.ndarray]:
    if kind != "broken_triangle":
        return make_case(size, rates, kind)
    # Three components, apart from the rest, whose sign moments sum to −1 − 0.001.
    marginals, target = make_case(size, rates)
    lower, upper = ex.correlation_bounds(marginals[:3])
    target[:3] = target[:, :3] = 0
    target[:3, :3] = (upper + lower) / 2 - (upper - lower) / 2 * 1.001 / 3
    return marginals, target


def ours(
    kind: str, size: int, rates: tuple[int, int], solver: str
) -> tuple[str, str, float, float]:
    # Small cases load the kernels and the modules.
    for small, its_kind in (8, "three_factor"), (30, "planted_few"), (30, "planted_many"):
        ex.calibrate(*make_case(small, kind=its_kind), solver="simplex")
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


def rows(quick: bool) -> Iterator[tuple[object, ...]]:
    for kind, size, rates, solver in [("three_factor", 8, LOW, "explicit")] if quick else CASES:
        found, gigabytes = in_fresh_process(ours, kind, size, rates, solver)
        baseline = listed_lp(sign_moments(*build(kind, size, rates)))
        yield kind, size, solver, *found, gigabytes, baseline


if __name__ == "__main__":
    headings = "target", "J", "solver", "method", "status", "error", "seconds", "GB"
    print_table([*headings, "listed LP"], rows(is_quick(__doc__)))
