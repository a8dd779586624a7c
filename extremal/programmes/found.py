"""A law that a search found, and the means under it. No solver is used here."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from extremal.couplings.base import Coupling
from extremal.programmes.functions import Function
from extremal_solvers.runtime.arrays import Floats, Values


class Mean(NamedTuple):
    value: float
    #: That of the absolute value, and so the size of what the law uses.
    size: float
    #: The sum of those over the law's points, by which an error in their weights is multiplied.
    exposure: float

    @classmethod
    def of(cls, values: Floats, weights: Floats, sizes: Floats | None = None) -> "Mean":
        sizes = np.abs(values) if sizes is None else sizes
        with np.errstate(invalid="ignore"):
            return cls(float(weights @ values), float(weights @ sizes), float(sizes.sum()))


class Found(ABC):
    def __init__(self, model: Coupling) -> None:
        self.model = model

    @cached_property
    def correlations(self) -> Floats:
        return self.model._pair_correlations(self.model._components)

    @property
    def misplaced(self) -> float:
        """The most by which a chance under `law` can differ from that under the model."""
        return 0.0

    def table(self, members: tuple[int, int]) -> Floats:
        """The joint chances of two components' values."""
        vectors, chances = self.law(members)
        first, second = (self.model.marginals[j].values for j in members)
        table = np.zeros((len(first), len(second)))
        at = np.searchsorted(first, vectors[:, 0]), np.searchsorted(second, vectors[:, 1])
        np.add.at(table, at, chances)
        return table

    @abstractmethod
    def mean(self, function: Function) -> Mean: ...

    @abstractmethod
    def law(self, members: Sequence[int]) -> tuple[Values, Floats]:
        """The vectors that some components take, perhaps with repeats, and their chances."""

    @abstractmethod
    def law_of_total(self, weights: Floats) -> tuple[Floats, Floats]:
        """The same for the weighted total of all of them."""
