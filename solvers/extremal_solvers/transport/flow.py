"""The two-marginal transport problem as a minimum-cost flow, in exact integers."""

import numpy as np

from extremal_solvers.arrays import Floats, Ints
from extremal_solvers.transport.problem import TransportProblem

# Network simplex is only reliable on integers, and Python's have no ceiling.
MASS_UNIT = 2**120
_SCORE_UNIT = 2**60


def solve_as_flow(problem: TransportProblem) -> tuple[Ints, Floats, Floats]:
    """Points, their masses, and the duals."""
    import networkx as nx

    left, right = ([round(y * _SCORE_UNIT) for y in table.tolist()] for table in problem.scores)
    supply, demand = map(whole_units, problem.masses)
    sinks = range(len(left), len(left) + len(right))
    graph = nx.DiGraph()
    graph.add_nodes_from((i, {"demand": -mass}) for i, mass in enumerate(supply))
    graph.add_nodes_from((k, {"demand": mass}) for k, mass in zip(sinks, demand, strict=True))
    graph.add_weighted_edges_from(
        (i, k, -x * y) for i, x in enumerate(left) for k, y in zip(sinks, right, strict=True)
    )
    _, flow = nx.network_simplex(graph)
    used = [(i, k) for i in range(len(left)) for k in sinks if flow[i][k]]
    masses = np.array([flow[i][k] / MASS_UNIT for i, k in used])

    # NetworkX returns no potentials, but distances in the residual network are such.
    graph.add_weighted_edges_from([(k, i, -graph[i][k]["weight"]) for i, k in used])
    graph.add_weighted_edges_from(("root", i, 0) for i in range(len(left)))
    distance = nx.single_source_bellman_ford_path_length(graph, "root")
    duals = [distance[i] for i in range(len(left))] + [-distance[k] for k in sinks]
    points = np.array(used) - [0, len(left)]
    return points, masses, np.array([dual / _SCORE_UNIT**2 for dual in duals])


def whole_units(masses: Floats) -> list[int]:
    units = [round(mass * MASS_UNIT) for mass in masses.tolist()]
    # The floats sum to 1 only up to rounding, and a flow must balance exactly.
    units[int(np.argmax(masses))] += MASS_UNIT - sum(units)
    return units
