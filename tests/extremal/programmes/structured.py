"""Small random programmes of each structure, to be solved with and without listing."""

import itertools
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import extremal as ex

GRAPHS = ("none", "chain", "tree", "cycle", "alike", "classes", "nearly alike")


@dataclass
class Case:
    laws: list
    #: From a programme to an objective and constraints.
    state: object
    is_linear: bool


def random_law(rng):
    count = rng.integers(2, 5)
    values = np.sort(rng.choice(np.arange(-1, 6), count, replace=False)) * rng.choice([1, 1, 0.5])
    chances = rng.dirichlet(np.ones(count)) * rng.choice([1, 1, 1, 1e-3], count)
    return ex.Finite(values, chances / chances.sum())


def links_of(graph, size, rng):
    if graph == "tree":
        return [(int(rng.integers(j)), j) for j in range(1, size)]
    if graph in ("chain", "cycle"):
        order = rng.permutation(size).tolist()
        return list(itertools.pairwise(order + order[:1] * (graph == "cycle")))
    return [] if graph == "none" else list(itertools.combinations(range(size), 2))


def random_case(graph, seed):
    rng = np.random.default_rng([GRAPHS.index(graph), seed])
    size = int(rng.integers(4, 8))
    is_grouped = graph in GRAPHS[4:]
    labels = np.arange(size) if rng.random() < 0.7 else rng.integers(2, size=size)
    if is_grouped:
        labels = rng.integers(3 if graph == "classes" else 1, size=size)
    kinds = [random_law(rng) for _ in range(size)]
    laws = [kinds[label] for label in labels]
    weights = [np.ones(size), rng.integers(-1, 4, size), rng.uniform(0.5, 2, size).round(1)]
    weights = [*weights, rng.uniform(-1, 2, size)][rng.integers(4)][labels]

    links = links_of(graph, size, rng)
    first, second = np.array(links, dtype=int).reshape(-1, 2).T
    _, upper = ex.correlation_bounds(laws)
    target = rng.choice([0, 0.3, 0.6, 1, -0.1, -0.4]) * upper[first, second]
    if graph == "nearly alike":
        target[rng.integers(len(target))] += rng.choice([1e-9, 1e-5, 1e-2])
    middle = weights @ [law.mean for law in laws] + rng.uniform(-1, 3)
    functions = [
        lambda total: total >= middle,
        lambda total: np.maximum(total - middle, 0),
        lambda total: np.sin(total),
        lambda total: np.where(total > middle + 6, np.inf, np.abs(total - middle)),
    ]
    function, way, extra = functions[rng.integers(4)], rng.integers(4), rng.integers(5)
    sense = (cp.Maximize, cp.Minimize)[rng.integers(2)]

    def state(programme):
        mean = programme.expectation(function, of="total", weights=weights)
        constraints = []
        if links:
            misses = programme.correlation[first, second] - target
            ways = [misses == 0, misses >= 0, cp.abs(misses) <= 0.05, cp.norm(misses) <= 0.1]
            constraints.append(ways[way])
        if extra == 0:
            mean += programme.expectation(
                lambda x: np.cos(x[:, 0] * x[:, 1] - x[:, 2]), of=(2, 0, 3)
            )
        if extra == 1:
            independent = laws[1].probabilities[0] * laws[0].probabilities[-1]
            constraints.append(programme.table(1, 0)[0, -1] == independent)
        if extra == 2:
            constraints.append(programme.expectation(lambda t: t > middle, of="total") <= 0.7)
        return sense(mean), constraints

    return Case(laws, state, is_linear=way != 3 or not links)
