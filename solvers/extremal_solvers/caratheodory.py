"""Carathéodory's reduction: the same weighted mean from linearly independent columns."""

import numpy as np
import scipy

from extremal_solvers.arrays import Floats, Ints, blocks
from extremal_solvers.clock import Clock
from extremal_solvers.column_generation import ColumnFamily, Mixture
from extremal_solvers.compiled import Kernel

_BLOCK = 192
_ROWS_PER_UPDATE = 1024
# Marks a place in the basis that still holds its artificial column.
_ARTIFICIAL = -1


def reduce_mixture(family: ColumnFamily, mixture: Mixture, clock: Clock) -> Mixture:
    """A basic solution with the same moments: at most one point more than the family has rows.

    These are simplex pivots on a dense inverse, from the basis of artificial columns. Each point in
    turn drives an artificial column out, if it can. If not, it hands its weight to the basis, and
    changes places with the first basic point whose weight reaches zero.
    """
    size = len(family.target) + 1
    by_weight = np.argsort(-mixture.weights, kind="stable")
    # The heaviest points make the first basis. Of the others, light ones need the fewest pivots.
    order = np.concatenate([by_weight[:size], by_weight[size:][::-1]])
    points, weights = mixture.points[order], mixture.weights[order].copy()

    def columns(which: Ints) -> Floats:
        return np.column_stack([family.columns(points[which]), np.ones(len(which))])

    # A column's coordinates in the basis are column @ inverse.
    basis, inverse, mean = np.full(size, _ARTIFICIAL), np.eye(size), np.zeros(size)
    for block in blocks(len(points), _BLOCK):
        clock.check()
        entering = np.arange(block.start, block.stop)
        tableau = columns(entering)
        mean += weights[entering] @ tableau
        # Pivots are applied to this block at once, and to the inverse together at its end.
        tableau = tableau @ inverse
        positions = _eliminate(tableau, entering, basis, weights)
        _update(inverse, tableau[positions >= 0], positions[positions >= 0])

    filled = basis != _ARTIFICIAL
    kept = basis[filled]
    # One step of iterative refinement takes out the rounding of all those pivots. If the mixture
    # all but met the target, it takes out that miss too.
    if np.abs(mean[:-1] - family.target).max(initial=0) < 1e-9:
        mean = np.append(family.target, 1)
    for block in blocks(len(kept), _BLOCK):
        mean -= weights[kept[block]] @ columns(kept[block])
    weights[kept] += (mean @ inverse)[filled]
    kept = kept[weights[kept] > 0]
    return Mixture(points[kept], weights[kept] / weights[kept].sum())


def _update(inverse: Floats, etas: Floats, positions: Ints) -> None:
    if not len(etas):
        return
    coupling = np.eye(len(etas)) + np.triu(etas[:, positions], 1)
    shares = scipy.linalg.solve_triangular(coupling, inverse[:, positions].T, trans="T").T
    for rows in blocks(len(inverse), _ROWS_PER_UPDATE):
        inverse[rows] -= shares[rows] @ etas


@Kernel
def _eliminate(tableau: Floats, entering: Ints, basis: Ints, weights: Floats) -> Ints:
    """Bring in or empty each entering column, and return where each entered the basis, or −1.

    The row of one that entered becomes its eta vector: coordinates x then turn into x − x[at]·eta.
    """
    count, size = tableau.shape
    positions = np.full(count, -1)
    for e in range(count):
        at, largest = -1, 1e-7 * max(np.abs(tableau[e]).max(), 1.0)
        for k in range(size):
            if basis[k] == _ARTIFICIAL and abs(tableau[e, k]) > largest:
                at, largest = k, abs(tableau[e, k])
        if at < 0:
            step = weights[entering[e]]
            for k in range(size):
                falls = basis[k] != _ARTIFICIAL and tableau[e, k] < -1e-9
                if falls and weights[basis[k]] < -step * tableau[e, k]:
                    step, at = max(-weights[basis[k]] / tableau[e, k], 0.0), k
            weights[entering[e]] -= step
            for k in range(size):
                if basis[k] != _ARTIFICIAL:
                    weights[basis[k]] += step * tableau[e, k]
            if at < 0:
                continue
            weights[basis[at]] = 0.0
        basis[at], positions[e] = entering[e], at
        pivot = tableau[e, at]
        tableau[e, at] -= 1
        eta = tableau[e] / pivot
        tableau[e] = eta
        for later in range(e + 1, count):
            row, share = tableau[later], tableau[later, at]
            for k in range(size):
                row[k] -= share * eta[k]
    return positions
