"""Programmes with structure, each beside a compact LP that is written by hand for SciPy's HiGHS.

Times include building the problem, and leave out imports and compiling. The whole run takes about
five minutes.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from time import perf_counter

import cvxpy as cp
import numpy as np
from common import is_quick, print_table
from scipy import optimize, sparse, stats

import extremal as ex

BASELINE_SECONDS = 60
CLASSES = (
    np.array([200, 100, 50]),
    np.array([0.005, 0.02, 0.08]),
    np.array([[0.02, 0.01, 0.015], [0.01, 0.05, 0.03], [0.015, 0.03, 0.1]]),
)


def event(chance: float) -> ex.Finite:
    return ex.Finite([0, 1], [1 - chance, chance])


def greatest(gains: np.ndarray, rows: object, right: np.ndarray) -> float:
    """By the interior-point method, which is the quicker of the two on the large ones."""
    options = {"time_limit": BASELINE_SECONDS}
    found = optimize.linprog(-gains, A_eq=rows, b_eq=right, method="highs-ipm", options=options)
    return -found.fun if found.success else math.nan


def classes(sizes: np.ndarray, chances: np.ndarray, matrix: np.ndarray, count: int, *, named: bool):
    labels = np.repeat(np.arange(len(sizes)), sizes)

    def ours() -> ex.Solution:
        laws = [event(chances[label]) for label in labels]
        programme = ex.Programme(laws, groups=labels if named else None)
        if named:
            known = programme.group_correlation == matrix
        else:
            whole = matrix[np.ix_(labels, labels)]
            np.fill_diagonal(whole, 1)
            known = programme.correlation == whole
        many = programme.expectation(lambda total: total >= count, of="total")
        return programme.solve(cp.Maximize(many), [known])

    def by_hand() -> float:
        """A variable for each vector of the classes' totals."""
        if math.prod(sizes + 1.0) > 2e6:
            return math.nan
        totals = np.indices(sizes + 1).reshape(len(sizes), -1)
        rows, right = [np.ones(totals.shape[1]), *totals / sizes[:, None]], [1, *chances]
        deviations = np.sqrt(chances * (1 - chances))
        for g, h in itertools.combinations_with_replacement(range(len(sizes)), 2):
            rows.append(totals[g] * (totals[h] - (g == h)) / sizes[g] / (sizes[h] - (g == h)))
            right.append(chances[g] * chances[h] + matrix[g, h] * deviations[g] * deviations[h])
        return greatest(1.0 * (totals.sum(axis=0) >= count), np.array(rows), np.array(right))

    return ours, by_hand


def alike(size: int, chance: float, correlation: float, count: int, *, named: bool = False):
    arrays = np.array([size]), np.array([chance]), np.array([[correlation]])
    return classes(*arrays, count, named=named)


def chain(laws: list[ex.Marginal], correlation: float | None, level: int, *, is_tail: bool):
    """The greatest P(total ≥ level), or E max(total − level, 0), given neighbours' correlations."""

    def ours() -> ex.Solution:
        programme, first = ex.Programme(laws), np.arange(len(laws) - 1)
        known = [programme.correlation[first, first + 1] == correlation] if correlation else []
        payoff = (lambda s: s >= level) if is_tail else (lambda s: np.maximum(s - level, 0))
        return programme.solve(cp.Maximize(programme.expectation(payoff, of="total")), known)

    def by_hand() -> float:
        """A flow through states (last value, total up to the level), with side constraints."""
        last, totals = np.zeros(1), np.zeros(1, dtype=int)
        blocks = [[None] * len(laws) for _ in range(3 * len(laws))]
        right, gains = [], []
        for j, law in enumerate(laws):
            chances = law.probabilities[law.probabilities > 1e-12]
            tails, values = np.divmod(np.arange(len(totals) * len(chances)), len(chances))
            scores = (values - law.mean) / math.sqrt(law.variance)
            reached, arcs, ones = totals[tails] + values, np.arange(len(tails)), 1.0 + 0 * tails
            blocks[3 * j][j] = sparse.csr_array((ones, (tails, arcs)))
            blocks[3 * j + 1][j] = sparse.csr_array((ones, (values, arcs)))
            blocks[3 * j + 2][j] = sparse.csr_array([last[tails] * scores * bool(correlation)])
            right += [np.full(len(totals), j == 0), chances / chances.sum()]
            right.append([correlation if j and correlation else 0])
            is_last = j == len(laws) - 1
            gains.append(
                (reached >= level) * is_last if is_tail else np.maximum(reached - level, 0)
            )

            keys = np.minimum(reached, level) * 100 + values * bool(correlation)
            _, some, heads = np.unique(keys, return_index=True, return_inverse=True)
            last, totals = scores[some], np.minimum(reached[some], level)
            if not is_last:
                blocks[3 * j + 3][j] = sparse.csr_array((-ones, (heads, arcs)))
        rows = sparse.block_array(blocks)
        return greatest(1.0 * np.concatenate(gains), rows, np.concatenate(right))

    return ours, by_hand


def euler_flow(count: int):
    """Six times. Each step, and the way from the last place to the mirror of the first, costs."""
    places = np.arange(count)

    def ours() -> ex.Solution:
        programme = ex.Programme([ex.Finite(places, np.full(count, 1 / count))] * 6)
        cost = programme.expectation(lambda x: (count - 1 - x.sum(axis=1)) ** 2, of=(0, 5))
        for t in range(5):
            cost += programme.expectation(lambda x: (x[:, 0] - x[:, 1]) ** 2, of=(t, t + 1))
        return programme.solve(cp.Minimize(cost / count**2))

    def by_hand() -> float:
        """A law for each triple (0, t, t + 1). Neighbours agree on the pair they share."""
        first, now, then = np.indices([count] * 3).reshape(3, -1)

        def margin(keys: np.ndarray) -> object:
            return sparse.csr_array((np.ones(len(keys)), (keys, np.arange(len(keys)))))

        def row(parts: dict[int, object]) -> list[object]:
            return [parts.get(t) for t in range(4)]

        rows = [row({0: margin(first)}), row({0: margin(now)})]
        rows += [row({t: margin(then)}) for t in range(4)]
        leaving, coming = margin(first * count + then), margin(first * count + now)
        rows += [row({t: leaving, t + 1: -coming}) for t in range(3)]
        costs = [(now - then) ** 2 for _ in range(4)]
        costs[0] += (first - now) ** 2
        costs[3] += (count - 1 - first - then) ** 2
        right = np.append(np.full(6 * count, 1 / count), np.zeros(3 * count**2))
        return -greatest(-np.concatenate(costs) / count**2, sparse.block_array(rows), right)

    return ours, by_hand


def fixed_total(size: int, total: int):
    """Its baseline is the entropy of the multinomial law."""

    def ours() -> ex.Solution:
        programme = ex.Programme([stats.binom(total, 1 / size)] * size)
        is_met = programme.expectation(lambda s: s == total, of="total")
        return programme.maximum_entropy([is_met == 1])

    return ours, lambda: float(stats.multinomial(total, [1 / size] * size).entropy())


def events(size: int):
    laws = [event(p) for p in np.linspace(0.01, 0.2, size)]
    return chain(laws, 0.2, 3 * size // 10, is_tail=True)


def rows(quick: bool) -> Iterator[tuple[object, ...]]:
    binomials = [ex.Discrete(stats.binom(5, p)) for p in np.linspace(0.2, 0.6, 20)]
    poissons = [list(map(ex.Poisson, np.linspace(1, top, 20))) for top in (6, 3)]
    loadings = np.linspace(0.1, 0.3, 10)
    ten = np.linspace(300, 50, 10).astype(int), np.geomspace(0.003, 0.1, 10)
    matrix = 0.7 * np.outer(loadings, loadings) + 0.3 * np.diag(loadings**2)
    hinge = partial(chain, correlation=0.3, level=50, is_tail=False)
    cases = [
        ("30 alike events", alike(30, 0.05, 0.1, 7)),
        ("30 events in a chain", events(30)),
        ("100 alike events", alike(100, 0.05, 0.1, 25)),
        ("1,000 alike events", alike(1000, 0.02, 0.05, 200)),
        ("the same, with groups", alike(1000, 0.02, 0.05, 200, named=True)),
        ("three classes", classes(*CLASSES, 50, named=True)),
        ("ten classes", classes(*ten, matrix, 100, named=True)),
        ("20 Poisson counts, a tail", chain(poissons[0], None, 110, is_tail=True)),
        ("20 binomials in a chain", hinge(binomials)),
        ("100 events in a chain", events(100)),
        ("20 Poisson counts in a chain", hinge(poissons[1])),
        ("Euler flow, 6 × 51", euler_flow(51)),
        ("18 binomials, greatest entropy", fixed_total(18, 720)),
    ]
    for name, (ours, by_hand) in cases[:2] if quick else cases:
        start = perf_counter()
        solution, middle = ours(), perf_counter()
        difference = abs(by_hand() / solution.value - 1)
        found = solution.status, f"{solution.value:.7g}", abs(solution.bound / solution.value - 1)
        yield name, *found, middle - start, perf_counter() - middle, difference


def growth(quick: bool) -> Iterator[tuple[object, ...]]:
    for size in (30,) if quick else (100, 200, 500, 1000):
        start = perf_counter()
        solution = events(size)[0]()
        seconds, arcs = perf_counter() - start, solution.history[0].columns
        yield size, solution.status, arcs, seconds, 1e6 * seconds / arcs


if __name__ == "__main__":
    quick = is_quick(__doc__)
    for compiles, _ in (alike(30, 0.05, 0.1, 7), events(30)):
        compiles()
    headings = ["problem", "status", "value", "relative gap", "seconds", "by hand: seconds"]
    print_table([*headings, "difference"], rows(quick))
    print_table(["events in a chain", "status", "arcs", "seconds", "µs an arc"], growth(quick))
