"""Points that are too many to list, and yet can be priced; and the bound that duals then prove.

Components come in groups of one or more that share a marginal. A point is given by its *counts*:
for each value of each group, how many members take it. Its row for a value is that over the size
of the group. Costs and potentials are as in `listing`.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

import numpy as np

from extremal_solvers.conic.problem import Floor
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.clock import Clock

# A shortfall is charged to the values that are rarer than each of these in turn.
_RARITIES = (0, 1e-8, 1e-5, 1e-3)


class Floors(Protocol):
    """A problem, or one that stands for a larger one."""

    def floor(self, x: Floats, z: Floats) -> Floor | None: ...

    def floor_of_ray(self, ray: Floats) -> Floor | None: ...


class Columns(NamedTuple):
    counts: Ints
    #: Points × moments, as a sparse matrix. Those of pairs come first.
    moments: Any


class Oracle(ABC):
    #: For each value: its chance, its group, and the size of that.
    masses: Floats
    owners: Ints
    members: Ints
    pair_count: int

    @abstractmethod
    def least(self, prices: Floats, potentials: Floats, clock: Clock) -> tuple[float, Floats]:
        """Proved bounds on the reduced cost: of any point, and of those that take each value."""

    @abstractmethod
    def candidates(
        self, prices: Floats, potentials: Floats, near: Ints, clock: Clock, rng: np.random.Generator
    ) -> tuple[Columns, float]:
        """Points of low reduced cost, and an estimate of the least."""

    def feasible_potentials(self, prices: Floats, guess: Floats, clock: Clock) -> Floats | None:
        """Potentials that no point's cost falls short of, as high as a guess leads to.

        Lowering those of one group by the worst shortfall always serves. But it costs the bound far
        less to lower those of rare values, where these are to blame.
        """
        best, highest = None, -math.inf
        by_value: Floats = np.zeros(len(guess))
        for rarity in _RARITIES:
            is_blamed = (self.masses < rarity) & (by_value < 0)
            if rarity and not is_blamed.any():
                continue
            guess = guess + self.members * np.where(is_blamed, by_value, 0)
            least, by_value = self.least(prices, guess, clock)
            if not math.isfinite(least):
                break
            potentials = guess + least * (self.owners == 0)
            if self.masses @ potentials > highest:
                best, highest = potentials, float(self.masses @ potentials)
        return best
