"""A problem in conic form, and the bound that a dual solution proves. No solver is used here."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from extremal_solvers.runtime.arrays import EPSILON, Floats, Ints, offsets_of

# How far a dual may lie outside its cone, beside the largest dual.
_OUTSIDE_ROUNDING = 1e-7
# How much of a variable's cost the duals may leave unpaid, beside the terms that should cancel.
_UNPAID_ROUNDING = 1e-6
# Each pass carries the dropping of stray duals one variable further.
_DROPPING_PASSES = 4
# A ray must rule out variables that are this many times their estimated size.
_FAR_OUT = 1e6


class Cone(NamedTuple):
    #: "zero", "non-negative", "second-order", "semidefinite", "exponential" or "power".
    kind: str
    rows: int
    exponents: tuple[float, ...] = ()

    @property
    def is_linear(self) -> bool:
        return self.kind in ("zero", "non-negative")


class Floor(NamedTuple):
    """Every x that meets the constraints has  objective + prices · moments ≥ value."""

    prices: Floats
    value: float


@dataclass(frozen=True)
class ConicProblem:
    """Minimise ½ xᵀ P x + c · x, with b − A x in the cones. Any zero cone comes first."""

    P: Any
    c: Floats
    A: Any
    b: Floats
    cones: list[Cone]
    #: The entries of x that are means under the law. The others are the problem's *own* variables.
    moments: Ints
    #: For a master with a row for every moment: which row that is.
    rows: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))

    @property
    def unit(self) -> float:
        """The largest coefficient of the objective, or 0 if it has none."""
        return float(max(np.abs(self.c).max(initial=0), np.abs(self.P.data).max(initial=0)))

    @property
    def is_linear(self) -> bool:
        return not self.P.data.any() and all(cone.is_linear for cone in self.cones)

    def without_squares(self) -> "ConicProblem":
        """With a last variable t in their place, and a last cone that says ½ xᵀ P x ≤ t."""
        used = np.unique(self.P.indices[self.P.data != 0])
        if not len(used):
            return self
        size, sparse = len(self.c), scipy.sparse
        eigenvalues, vectors = np.linalg.eigh(self.P[used][:, used].toarray())
        root = sparse.csr_array((vectors * np.sqrt(2 * np.maximum(eigenvalues, 0))).T)
        root = root @ sparse.eye_array(size, format="csr")[used]
        # The cone says t + 1 ≥ ‖(t − 1, root · x)‖.
        blocks = [[self.A, None], [None, -np.ones((2, 1))], [-root, None]]
        return replace(
            self,
            P=sparse.csr_array((size + 1, size + 1)),
            c=np.append(self.c, 1),
            A=sparse.block_array(blocks, format="csr"),
            b=np.concatenate([self.b, [1, -1], np.zeros(len(used))]),
            cones=[*self.cones, Cone("second-order", 2 + len(used))],
        )

    def times(self, factor: float) -> "ConicProblem":
        """With a multiple of the objective."""
        return replace(self, P=self.P * factor, c=self.c * factor)

    def objective(self, x: Floats) -> float:
        return float(x @ (self.P @ x) / 2 + self.c @ x)

    def ties(self, size: int) -> Any:
        """The matrix that puts each moment in its place among `size` rows."""
        entries = np.ones(len(self.rows)), (self.rows, self.moments)
        return scipy.sparse.csr_array(entries, shape=(size, len(self.c)))

    def gradient(self, x: Floats, z: Floats) -> Floats:
        """Of the Lagrangian in x."""
        return np.asarray(self.P @ x + self.c + self.A.T @ z)

    def floor(self, x: Floats, z: Floats, extent: float = 1.0) -> Floor | None:
        """Weak duality, worked out without the solver. None if `z` is no dual solution.

        The objective lies above its tangent at x, and z · (b − A x) ≥ 0 if z is in the dual cones.
        The prices are chosen to cancel what is left on the moments. What is left on the own
        variables must be rounding, and is counted against the bound as if they moved by `extent`.
        """
        z = np.where(self._is_inequality, np.maximum(z, 0), z)
        if self._is_stray(x, z).any():
            z = self._paying(x, z)
        for _ in range(_DROPPING_PASSES):
            is_stray = self._is_stray(x, z)
            if not is_stray.any():
                break
            # A constraint that does not bind has a dual of mere noise, and zero is as valid.
            groups = self._groups[abs(self.A) @ is_stray > 0]
            z = np.where(np.isin(self._groups, groups), 0, z)
            x = np.where(is_stray, 0, x)
        else:
            return None

        outside = max((_outside_dual(*part) for part in self.split(z)), default=0)
        if not outside <= _OUTSIDE_ROUNDING * np.abs(z).max(initial=0):
            return None
        prices = -self.gradient(x, z)[self.moments]
        doubt = np.abs(self._unpaid(x, z)) @ (extent + np.abs(x))
        doubt += outside * np.abs(self.b - self.A @ x).sum()
        doubt += 4 * EPSILON * np.abs(self.b) @ np.abs(z)
        return Floor(prices, float(-self.b @ z - x @ (self.P @ x) / 2 - doubt))

    def floor_of_ray(self, ray: Floats) -> Floor | None:
        """With no objective. If no law lets prices · moments reach its value, none is feasible."""
        return self.times(0).floor(np.zeros(len(self.c)), ray, _FAR_OUT)

    def split(self, z: Floats) -> Iterator[tuple[Cone, Floats]]:
        starts = offsets_of([cone.rows for cone in self.cones])
        return zip(self.cones, np.split(z, starts[1:-1]), strict=False)

    def _unpaid(self, x: Floats, z: Floats) -> Floats:
        unpaid = self.gradient(x, z)
        unpaid[self.moments] = 0
        return unpaid

    def _is_stray(self, x: Floats, z: Floats) -> Any:
        """For each variable, whether more of its cost is unpaid than rounding explains."""
        terms = abs(self.P) @ np.abs(x) + np.abs(self.c) + abs(self.A).T @ np.abs(z)
        rounding = 8 * EPSILON * abs(self.A).T @ self._largest_in_cone(z)
        return np.abs(self._unpaid(x, z)) > _UNPAID_ROUNDING * terms + rounding

    def _largest_in_cone(self, z: Floats) -> Floats:
        largest = np.zeros(len(z) + 1)
        np.maximum.at(largest, self._groups, np.abs(z))
        return np.asarray(largest[self._groups])

    def _paying(self, x: Floats, z: Floats) -> Floats:
        """The duals nearest to z that leave nothing unpaid. Each moves by a share of its size."""
        unpaid, sizes = self._unpaid(x, z), self._largest_in_cone(z)
        # A cost that is too small for a solver to see has no dual yet. An inequality can take it.
        entries = self.A.tocoo()
        can_pay = self._is_inequality[entries.row] & (entries.data * unpaid[entries.col] < 0)
        can_pay &= self._is_stray(x, z)[entries.col]
        needed = -unpaid[entries.col[can_pay]] / entries.data[can_pay]
        np.maximum.at(sizes, entries.row[can_pay], needed)

        own = np.setdiff1d(np.arange(len(x)), self.moments)
        effects = self.A[:, own].T @ scipy.sparse.diags_array(sizes)
        lengths = abs(effects).sum(axis=1)
        per_length = scipy.sparse.diags_array(1 / np.where(lengths > 0, lengths, np.inf))
        wanted = per_length @ -unpaid[own]
        shares = scipy.sparse.linalg.lsmr(per_length @ effects, wanted, atol=1e-12, btol=1e-12)[0]
        moved = z + sizes * shares
        return np.asarray(np.where(self._is_inequality, np.maximum(moved, 0), moved))

    @cached_property
    def _is_inequality(self) -> Any:
        kinds = np.array([cone.kind == "non-negative" for cone in self.cones], dtype=bool)
        return np.repeat(kinds, [cone.rows for cone in self.cones])

    @cached_property
    def _groups(self) -> Ints:
        """A number for each row. Those of one curved cone share theirs."""
        begins = [
            np.arange(cone.rows) < (cone.rows if cone.is_linear else 1) for cone in self.cones
        ]
        return np.cumsum(np.concatenate([np.zeros(0, dtype=bool), *begins]))


def _outside_dual(cone: Cone, z: Floats) -> float:
    """About how far z is from the dual of a cone: 0 if it is inside."""
    match cone.kind:
        case "zero":
            excess = 0.0
        case "non-negative":
            excess = -z.min()
        case "second-order":
            excess = np.linalg.norm(z[1:]) - z[0]
        case "semidefinite":
            # One triangle is stored, with √2 times each entry off the diagonal.
            size = math.isqrt(2 * len(z))
            matrix = np.zeros((size, size))
            matrix[np.tril_indices(size)] = z / math.sqrt(2)
            matrix[np.diag_indices(size)] *= math.sqrt(2)
            excess = -np.linalg.eigvalsh(matrix, UPLO="L")[0]
        case "exponential":
            u, v, w = z
            excess = max(u, -w, scipy.special.rel_entr(max(-u, 0), max(w, 0)) + u - v)
        case _:
            exponents = np.array(cone.exponents)
            mean = np.prod((np.maximum(z[:-1], 0) / exponents) ** exponents)
            excess = max(-z[:-1].min(), abs(z[-1]) - mean)
    return max(float(excess), 0.0)
