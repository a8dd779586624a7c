"""The nearest point of a product of simple cones, and how it moves with the point given."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from extremal_solvers.runtime.arrays import EPSILON, Floats, Mask


@dataclass(frozen=True)
class Projection:
    """Entries are free, or not negative, or in a second-order cone s₀ ≥ ‖(s₁, s₂, …)‖."""

    is_signed: Mask
    second_order: Sequence[slice]

    def __call__(self, point: Floats) -> Floats:
        nearest = np.where(self.is_signed, np.maximum(point, 0), point)
        for own in self.second_order:
            height, length = point[own][0], np.linalg.norm(point[own][1:])
            if length <= -height:
                nearest[own] = 0
            elif length > height:
                nearest[own] = (height + length) / 2 * np.append(1, point[own][1:] / length)
        return nearest

    def rounding(self, point: Floats) -> float:
        """About the error of the nearest point. Far outside a curved cone, large terms cancel."""
        return 4 * EPSILON * sum(float(np.abs(point[own]).sum()) for own in self.second_order)

    def jacobian(self, point: Floats) -> Any:
        """As a sparse matrix."""
        diagonal = 1.0 * (~self.is_signed | (point >= 0))
        rows, columns, entries = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)], [np.zeros(0)]
        for own in self.second_order:
            height, length = point[own][0], np.linalg.norm(point[own][1:])
            if length <= height:
                continue
            diagonal[own] = 0
            if length > -height:
                way, ratio = point[own][1:] / length, height / length
                block = np.outer(np.append(1, way), np.append(1, way))
                block[1:, 1:] = (1 + ratio) * np.eye(len(way)) - ratio * np.outer(way, way)
                at = own.start + np.indices(block.shape).reshape(2, -1)
                rows, columns = [*rows, at[0]], [*columns, at[1]]
                entries.append(block.ravel() / 2)
        places = np.concatenate(rows), np.concatenate(columns)
        blocks = scipy.sparse.csr_array((np.concatenate(entries), places), (len(point),) * 2)
        return blocks + scipy.sparse.diags_array(diagonal)
