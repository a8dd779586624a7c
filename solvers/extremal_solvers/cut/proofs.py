"""Quick proofs that K is outside the cut polytope, cheapest first.

Each search returns W and b such that sᵀ W s ≤ b for all signs s, chosen for K to break if it can.
"""

import itertools

import numpy as np

from extremal_solvers.arrays import Floats, specified_pairs
from extremal_solvers.clock import Clock
from extremal_solvers.column_generation import Cutoff
from extremal_solvers.cut.family import CutFamily
from extremal_solvers.semidefinite import is_positive_definite, semidefinite_violation

_ODD_SUM_STARTS = 8


def quick_proof(family: CutFamily, tol: float, clock: Clock) -> Cutoff | None:
    """A proof that not even a matrix within `tol` of the target is inside."""
    if is_positive_definite(family.latent):
        return None  # The signs of that normal vector are a mixture that matches.
    # Where every pair is given, the triangles imply the longer cycles.
    last = _odd_cycle if np.isnan(family.given).any() else _odd_sum
    for find in semidefinite_violation, _triangle, last:
        if inequality := find(family.given, clock):
            weights, bound = inequality
            excess = np.vdot(weights, family.moments) - bound
            if excess > tol * np.abs(weights / family.scales).sum():
                return family.cutoff(weights, bound)
    return None


def _triangle(moments: Floats, clock: Clock) -> tuple[Floats, float]:
    """(±sᵢ ± sⱼ ± sₖ)² ≥ 1 for all signs s; this is the one that K breaks most."""
    size, worst, vector = len(moments), -np.inf, np.zeros(len(moments))
    for i in range(size - 2):
        clock.check()
        row, rest = moments[i, i + 1 :], moments[i + 1 :, i + 1 :]
        for sign in 1, -1:
            excess = np.abs(np.add.outer(row, sign * row)) - sign * rest
            excess[np.isnan(excess)] = -np.inf
            np.fill_diagonal(excess, -np.inf)
            j, k = np.unravel_index(np.argmax(excess), excess.shape)
            if excess[j, k] > worst:
                worst, vector = excess[j, k], np.zeros(size)
                vector[i] = -1 if row[j] + sign * row[k] > 0 else 1
                vector[[i + 1 + j, i + 1 + k]] = 1, sign
    return _square_is_at_least_one(vector)


def _odd_sum(moments: Floats, clock: Clock) -> tuple[Floats, float]:
    """(b · s)² ≥ 1 for integers b with an odd sum. Descend from rounded low eigenvectors."""
    found = []
    for vector in np.linalg.eigh(moments)[1].T[:_ODD_SUM_STARTS]:
        for scale in 0.7, 1.0, 1.4, 2.4:
            clock.check()
            scaled = scale * vector / np.abs(vector).max()
            b = np.round(scaled)
            if b.sum() % 2 == 0:
                j = np.argmax(np.abs(scaled - b))
                b[j] += 1 if scaled[j] > b[j] else -1
            found.append(_descend(moments, b))
    return _square_is_at_least_one(
        min(found, key=lambda b: b @ moments @ b if abs(b).sum() > 1 else 2)
    )


def _descend(moments: Floats, b: Floats) -> Floats:
    """Lower bᵀ K b by changing two entries at a time, which keeps the sum odd."""
    for _ in range(len(b)):
        field, best, move = moments @ b, -1e-12, None
        for first, second in (1, 1), (1, -1), (-1, -1):
            rise = np.add.outer(first * field, second * field) + 1 + first * second * moments
            i, j = np.unravel_index(np.argmin(rise), rise.shape)
            if rise[i, j] < best:
                best, move = rise[i, j], (i, first, j, second)
        if move is None:
            break
        b[move[0]] += move[1]
        b[move[2]] += move[3]
    return b


def _square_is_at_least_one(vector: Floats) -> tuple[Floats, float]:
    weights = -np.outer(vector, vector)
    np.fill_diagonal(weights, 0)
    return weights, float(vector @ vector) - (1 if vector.any() else 0)


def _odd_cycle(moments: Floats, clock: Clock) -> tuple[Floats, float] | None:
    """Round a cycle, an even number of pairs disagree (Barahona and Mahjoub 1986).

    So any guess that an odd number of them disagree is wrong about at least one. The likeliest
    guess is a shortest path between two copies of a node; a disagreement changes copy.
    """
    import networkx as nx

    graph = nx.Graph()
    for i, j in np.transpose(specified_pairs(moments)).tolist():
        for side, sign in itertools.product((1, -1), repeat=2):
            graph.add_edge((i, side), (j, side * sign), weight=(1 - sign * moments[i, j]) / 2)
    shortest, walk = 1.0, []
    for i in sorted({node for node, _ in graph}):
        clock.check()
        try:
            length, path = nx.single_source_dijkstra(graph, (i, 1), (i, -1), cutoff=shortest)
        except nx.NetworkXNoPath:
            length = np.inf
        if length < shortest:
            shortest, walk = length, path
        graph.remove_nodes_from([(i, 1), (i, -1)])
    if not walk:
        return None
    weights = np.zeros_like(moments)
    for (i, side), (j, next_side) in itertools.pairwise(walk):
        weights[i, j] += side * next_side
    return weights + weights.T, 2.0 * (len(walk) - 3)
