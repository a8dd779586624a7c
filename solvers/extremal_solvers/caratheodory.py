"""Carathéodory's reduction: the same weighted mean from linearly independent columns."""

import numpy as np
import scipy

from extremal_solvers.arrays import Floats, Ints, blocks
from extremal_solvers.clock import Clock
from extremal_solvers.column_generation import ColumnFamily, Mixture
from extremal_solvers.compiled import Kernel

_BLOCK = 64


def reduce_mixture(family: ColumnFamily, mixture: Mixture, clock: Clock) -> Mixture:
    """A basic solution with the same moments: at most one point more than the family has rows.

    Each column outside the basis hands its weight to the basis. If a basic weight reaches zero
    first, the two change places, as in the simplex method.
    """
    order = np.argsort(-mixture.weights, kind="stable")
    points, weights = mixture.points[order], mixture.weights[order].copy()

    def columns(which: Ints) -> Floats:
        return np.column_stack([family.columns(points[which]), np.ones(len(which))])

    basis, rows = clock.run(lambda: _first_basis(family, points, clock))
    # A column's coordinates in the basis are column[rows] @ inverse.
    inverse = clock.run(lambda: np.linalg.inv(columns(basis)[:, rows]))
    others = np.setdiff1d(np.arange(len(points)), basis)[::-1]
    for block in blocks(len(others), _BLOCK):
        clock.check()
        entering = others[block]
        # Pivots are applied to this block at once, and to the inverse together at its end.
        tableau = columns(entering)[:, rows] @ inverse
        positions = _eliminate(tableau, entering, basis, weights)
        if (swapped := positions >= 0).any():
            etas, at = tableau[swapped], positions[swapped]
            coupling = np.eye(len(at)) + np.triu(etas[:, at], 1)
            shares = scipy.linalg.solve_triangular(coupling, inverse[:, at].T, trans="T")
            inverse -= shares.T @ etas
    kept = basis[weights[basis] > 0]
    return Mixture(points[kept], weights[kept] / weights[kept].sum())


def _first_basis(family: ColumnFamily, points: Ints, clock: Clock) -> tuple[Ints, Ints]:
    """Independent columns, heavy ones where possible, and rows on which they are independent."""
    size = len(family.target) + 1
    for count in size + size // 8 + 8, len(points):
        clock.check()
        matrix = np.column_stack([family.columns(points[:count]), np.ones(min(count, len(points)))])
        if len(matrix) > size:
            # LU is much faster than pivoted QR, and enough when the rank is full.
            order, _, upper = scipy.linalg.lu(matrix, p_indices=True)
            if np.abs(np.diag(upper)).min() > 1e-7:
                return np.argsort(order)[:size], np.arange(size)
    upper, order = scipy.linalg.qr(matrix.T, mode="r", pivoting=True)
    basis = order[: np.count_nonzero(np.abs(np.diag(upper)) > 1e-10 * abs(upper[0, 0]))]
    rows = scipy.linalg.qr(matrix[basis], mode="r", pivoting=True)[1][: len(basis)]
    return basis.astype(np.int64), rows


@Kernel
def _eliminate(tableau: Floats, entering: Ints, basis: Ints, weights: Floats) -> Ints:
    """Empty each entering column in turn, and return where each entered the basis, or −1.

    The row of one that entered becomes its eta vector: coordinates x then turn into x − x[at]·eta.
    """
    count, size = tableau.shape
    positions = np.full(count, -1)
    for e in range(count):
        step, at = weights[entering[e]], -1
        for k in range(size):
            if tableau[e, k] < -1e-9 and weights[basis[k]] < -step * tableau[e, k]:
                step, at = max(-weights[basis[k]] / tableau[e, k], 0.0), k
        weights[entering[e]] -= step
        for k in range(size):
            weights[basis[k]] += step * tableau[e, k]
        if at < 0:
            continue
        weights[basis[at]] = 0.0
        basis[at], positions[e] = entering[e], at
        pivot = tableau[e, at]
        tableau[e, at] -= 1
        for k in range(size):
            tableau[e, k] /= pivot
        for later in range(e + 1, count):
            share = tableau[later, at]
            for k in range(size):
                tableau[later, k] -= share * tableau[e, k]
    return positions
