"""Positive semidefinite matrices with a unit diagonal, some of whose entries may be free (NaN)."""

import math

import numpy as np
import scipy

from extremal_solvers.arrays import Floats
from extremal_solvers.clock import Clock


def is_positive_definite(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def square_root(matrix: Floats) -> Floats:
    """F with F Fᵀ = matrix, after any negative eigenvalues are raised to zero."""
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        eigenvalues, vectors = np.linalg.eigh(matrix)
        factor: Floats = vectors * np.sqrt(np.maximum(eigenvalues, 0))
        return factor


def complete(matrix: Floats, clock: Clock) -> Floats:
    """Fill the free entries to make the matrix semidefinite, or as nearly so as can be."""
    free = np.nonzero(np.triu(np.isnan(matrix)))
    filled: Floats = np.nan_to_num(matrix)
    if not len(free[0]):
        return filled

    def shortfall(entries: Floats, floor: float) -> tuple[float, Floats]:
        clock.check()
        filled[free] = filled.T[free] = entries
        part = _part_below(filled, floor)
        return float(np.vdot(part, part)) / 2, -2 * part[free]

    # Aiming at a positive floor first ends well inside the cone, where there is room.
    for floor in 0.05, 1e-3, 1e-6, 0.0:
        if is_positive_definite(filled):
            break
        options = {"maxiter": 300, "ftol": 0, "gtol": 1e-14}
        found = scipy.optimize.minimize(
            shortfall, filled[free], (floor,), "L-BFGS-B", jac=True, options=options
        )
        filled[free] = filled.T[free] = found.x
    return filled


def complete_plausibly(matrix: Floats, clock: Clock) -> Floats:
    """As `complete`, but where zeros will not do, with about the greatest determinant.

    That adds the least dependence: under a normal law, a free pair is independent given the rest.
    """
    filled, free = complete(matrix, clock), np.isnan(matrix)
    if not filled[free].any() or not is_positive_definite(filled):
        return filled
    known = ~free & ~np.eye(len(matrix), dtype=bool)
    rows = np.flatnonzero(free.any(axis=1))
    work = float((known[rows].sum(axis=1) ** 3.0).sum()) + 1e6 * len(rows)
    for _ in range(int(min(100, 2e10 / work))):
        before = filled.copy()
        for j in rows:
            clock.check()
            # Given the other rows, the determinant is greatest at this regression.
            slopes = np.linalg.solve(filled[np.ix_(known[j], known[j])], filled[known[j], j])
            filled[j, free[j]] = filled[free[j], j] = filled[np.ix_(free[j], known[j])] @ slopes
        if np.abs(filled - before).max() < 1e-6:
            break
    return filled


def semidefinite_violation(matrix: Floats, clock: Clock) -> tuple[Floats, float] | None:
    """W and b with ⟨W, X⟩ ≤ b for every correlation matrix X, chosen for `matrix` to break.

    W is zero on the diagonal and wherever `matrix` is free. The caller checks by how much the
    inequality is broken, if at all.
    """
    filled, free = complete(matrix, clock), np.isnan(matrix)
    if is_positive_definite(filled):
        return None
    if free.any():
        witness = np.where(free, 0, _part_below(filled, 0))
    else:
        vector = np.linalg.eigh(filled)[1][:, 0]
        witness = np.outer(vector, vector)
    weights = np.diag(np.diag(witness)) - (witness + witness.T) / 2
    if not weights.any():
        return None
    # ⟨witness, X⟩ ≥ J · (its least eigenvalue), which is zero but for the entries just cleared.
    deficit = -min(np.linalg.eigvalsh(witness)[0], 0) * len(matrix) if free.any() else 0
    scale = np.trace(witness)
    return weights / scale, float(1 + deficit / scale)


def search_box(lower: Floats, upper: Floats, start: Floats, clock: Clock) -> Floats:
    """The matrix between two bounds that is nearest to semidefinite, by accelerated projections.

    It stops early once `negative_part_violation` of the matrix rules out the whole box.
    """
    now = ahead = np.clip(start, lower, upper)
    steps_since_restart = 0
    for _ in range(int(np.clip(2e9 / len(start) ** 3, 30, 5000))):
        clock.check()
        part = _part_below(ahead, 0)
        new = np.clip(ahead + part, lower, upper)
        # Every semidefinite X has ⟨part, X⟩ ≥ 0.
        if np.maximum(part * lower, part * upper).sum() < -0.5 * np.vdot(part, part):
            return ahead
        if np.trace(part) < 1e-12:
            return new
        uphill = np.vdot(new - ahead, new - now) < 0
        steps_since_restart = 0 if uphill else steps_since_restart + 1
        now, ahead = new, new + steps_since_restart / (steps_since_restart + 3) * (new - now)
    return now


def negative_part_violation(matrix: Floats) -> tuple[Floats, float] | None:
    """As `semidefinite_violation` for a full matrix, but from all its negative eigenvalues."""
    witness = _part_below(matrix, 0)
    weights = np.diag(np.diag(witness)) - (witness + witness.T) / 2
    return (weights / np.trace(witness), 1.0) if weights.any() else None


def relaxation_bound(matrix: Floats, clock: Clock) -> float:
    """An upper bound on ⟨Y, X⟩ over correlation matrices X, from the dual of that SDP.

    Any diagonal d gives the bound Σ d + J · λmax(Y − diag d), so the search need not be trusted. It
    maximises over X = V Vᵀ, for V with unit rows, and at the optimum d is the diagonal of Y X.
    """
    size, scale = len(matrix), float(np.abs(matrix).max()) or 1.0
    shape = size, min(size, math.isqrt(2 * size) + 2)  # Some optimum has no higher rank.

    def pulls(flat: Floats) -> tuple[Floats, Floats]:
        """The diagonal of Y X, and the gradient of ⟨Y, X⟩ in the unscaled rows."""
        clock.check()
        lengths = np.linalg.norm(flat.reshape(shape), axis=1, keepdims=True)
        rows = flat.reshape(shape) / lengths
        fields = matrix @ rows / scale
        diagonal = (fields * rows).sum(axis=1)
        return diagonal, 2 * (fields - diagonal[:, None] * rows).ravel() / lengths.repeat(shape[1])

    def loss(flat: Floats) -> tuple[float, Floats]:
        diagonal, gradient = pulls(flat)
        return -float(diagonal.sum()), -gradient

    # The cosines keep a row of the leading eigenvectors from being zero.
    start = np.linalg.eigh(matrix)[1][:, -shape[1] :].ravel() + 0.01 * np.cos(
        np.arange(math.prod(shape))
    )
    options = {"maxiter": 2000, "ftol": 0, "gtol": 1e-10}
    found = scipy.optimize.minimize(loss, start, method="L-BFGS-B", jac=True, options=options)
    shift = scale * pulls(found.x)[0]
    return float(shift.sum() + size * np.linalg.eigvalsh(matrix - np.diag(shift))[-1])


def _part_below(matrix: Floats, floor: float) -> Floats:
    """What must be added to raise every eigenvalue to the floor."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    low = eigenvalues < floor
    part: Floats = (vectors[:, low] * (floor - eigenvalues[low])) @ vectors[:, low].T
    return part
