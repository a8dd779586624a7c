"""Marginals and a target, checked and aligned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, SupportsInt

import numpy as np
import scipy

from extremal.calibration.targets import Structure
from extremal.couplings.base import Coupling
from extremal.couplings.frechet import reach_towards
from extremal.ejd.pair_bounds import correlation_bounds
from extremal.errors import InputError
from extremal.marginals.components import Components, Marginals, as_components
from extremal.support import checks
from extremal_solvers.numerics.semidefinite import is_positive_definite
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, frozen, specified_pairs
from extremal_solvers.runtime.clock import Clock

SOLVERS = ("auto", "explicit", "implicit", "simplex", "phase_one")
#: These name a form of mixture, and so search the extreme family only.
EXTREME_SOLVERS = ("explicit", "implicit", "phase_one")
# What arithmetic, or printing to ten digits, can do to a correlation.
_ROUNDING = 1e-9
#: An eigenvalue of a correlation matrix that is this small is zero but for rounding.
ZERO_EIGENVALUE = 1e-9
# About how many J × J arrays are alive at once.
_MATRICES = 24


class EntryError(InputError):
    """A fault at one entry of the target, which a file reader can trace to its cell."""

    def __init__(self, row: SupportsInt, column: SupportsInt, message: str) -> None:
        super().__init__(message)
        self.row, self.column = int(row), int(column)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return InputError, self.args


class Observations(NamedTuple):
    """A table whose own marginals these are. The target is its matrix, shrunk by `shrink`."""

    counts: Ints
    shrink: float


@dataclass(frozen=True)
class Problem:
    components: Components
    target: Floats
    tol: float
    #: If there are any, a joint law is known to exist.
    observations: Observations | None = None

    @property
    def size(self) -> int:
        return len(self.components)

    @property
    def kind(self) -> str:
        return self.components.kind

    @property
    def pairs(self) -> tuple[Ints, Ints]:
        """The two components of each specified pair."""
        return specified_pairs(self.target)

    @cached_property
    def is_definite(self) -> bool:
        """Whether the target, with zeros for its free pairs, is positive definite beyond doubt."""
        lowered = np.where(np.isnan(self.target), 0, self.target)
        np.fill_diagonal(lowered, 1 - ZERO_EIGENVALUE)
        return is_positive_definite(lowered)

    def out_of_range(self, clock: Clock) -> list[int]:
        """The components of the pairs whose targets pass a bound by more than the tolerance."""
        first, second = self.pairs
        targets = self.target[first, second]
        excess = np.abs(targets) - reach_towards(self.components, first, second, targets, clock)
        beyond = excess > self.tol
        return [int(j) for j in np.union1d(first[beyond], second[beyond])]

    def misses(self, model: Coupling) -> Floats:
        """Achieved less target, with 0 for a free pair."""
        misses = model.correlation(self.kind) - self.target
        misses[np.isnan(self.target)] = 0
        return misses

    def error(self, model: Coupling) -> float:
        return float(np.abs(self.misses(model)).max())

    @property
    def accepted_error(self) -> float:
        """A bound of −0.025 is within 0.005 of a target of −0.03, however the floats round."""
        return self.tol * (1 + 1e-7)

    def accepts(self, error: float) -> bool:
        return error <= self.accepted_error

    def matches(self, model: Coupling) -> bool:
        return self.accepts(self.error(model))

    def distance(self, model: Coupling) -> float:
        """The root of the sum of squared misses over the pairs."""
        return float(np.linalg.norm(self.misses(model)) / np.sqrt(2))

    def select(self, members: Sequence[int]) -> "Problem":
        target = self.target[np.ix_(members, members)]
        seen = self.observations
        seen = seen and Observations(seen.counts[:, members], seen.shrink)
        return Problem(self.components.select(members), target, self.tol, seen)

    def blocks(self) -> list[list[int]]:
        """Groups of components with no specified pair between them."""
        return _connected(~np.isnan(self.target))

    def uncorrelated_groups(self) -> list[list[int]]:
        """Groups of components between which every specified correlation is zero."""
        return _connected(np.nan_to_num(self.target) != 0)


def _connected(linked: Mask) -> list[list[int]]:
    if linked.all(axis=1).any():
        return [list(range(len(linked)))]
    count, labels = scipy.sparse.csgraph.connected_components(linked, directed=False)
    return sorted(np.flatnonzero(labels == label).tolist() for label in range(count))


@dataclass(frozen=True)
class Search:
    """How to look. Without `persist`, another family is waiting and hard cases are given up."""

    solver: str
    clock: Clock
    rng: np.random.Generator
    persist: bool = True

    def with_share(self, fraction: float) -> "Search":
        """The same search, with a fraction of the time that is left."""
        return replace(self, clock=self.clock.share(fraction))


def check_class_memory(problem: Problem, classes: int) -> None:
    job = f"{classes:,} latent classes of {problem.size:,} components"
    checks.fits_in_memory(90.0 * classes * problem.size, job, "Use method='gaussian'.")


def matrix_bytes(size: int) -> float:
    return _MATRICES * 8.0 * size**2


def check_memory(size: int) -> None:
    remedy = "Split them into blocks, or state the target as Clusters, Groups or Factors."
    checks.fits_in_memory(matrix_bytes(size), f"Calibrating {size:,} components", remedy)


def state_problem(marginals: Marginals, target: Any, tol: float, kind: str = "pearson") -> Problem:
    if isinstance(target, Structure):
        raise InputError(f"Only calibrate takes {type(target).__name__}. Here, give the matrix.")
    components = as_components(marginals).of_kind(kind)
    components.check_variances()
    check_memory(len(components))
    components, target = components.aligned(target, "The target")
    matrix = checks.float_array(target, "The target")
    if not matrix.ndim:
        matrix = all_pairs(checks.finite(target, "A target for every pair"), len(components))
    return Problem(
        components, frozen(checked_target(components, matrix)), checks.positive(tol, "tol")
    )


def all_pairs(correlation: float, size: int) -> Floats:
    matrix = np.full((size, size), correlation)
    np.fill_diagonal(matrix, 1)
    return matrix


def _check_shape(components: Components, shape: tuple[int, ...]) -> None:
    size = len(components)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"The target must be square, {size} × {size}, not {shape}. One number will do for "
            "every pair."
        )
    if shape[0] != size:
        raise InputError(
            f"The target is {shape[0]} × {shape[0]}, but there are {size} marginals. "
            "Give it one row and one column for each."
        )


def checked_target(components: Components, matrix: Floats) -> Floats:
    _check_shape(components, matrix.shape)
    for j in np.flatnonzero(~(np.abs(np.diag(matrix) - 1) <= _ROUNDING)):
        raise EntryError(
            j,
            j,
            f"The target's diagonal must be 1, but is {matrix[j, j]:.10g} for "
            f"{components.names[j]}. If this is a covariance matrix, scale it to correlations.",
        )
    for i, j in np.argwhere(np.abs(matrix) > 1 + _ROUNDING):
        lower, upper = correlation_bounds(
            [components.marginals[k] for k in (i, j)], kind=components.kind
        )
        raise EntryError(
            i,
            j,
            f"The target for {components.pair(i, j)} is {matrix[i, j]:.10g}, and no correlation "
            f"lies outside [-1, 1]. This pair's bounds are [{lower[0, 1]:.6g}, {upper[0, 1]:.6g}].",
        )
    is_free = np.isnan(matrix)
    for i, j in np.argwhere((np.abs(matrix - matrix.T) > _ROUNDING) | (is_free != is_free.T)):
        one, other = ("free" if np.isnan(x) else f"{x:.10g}" for x in (matrix[i, j], matrix[j, i]))
        raise EntryError(
            i,
            j,
            f"The target is not symmetric: {components.pair(i, j)} is {one} but "
            f"{components.pair(j, i)} is {other}. Make the two equal.",
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    return matrix
