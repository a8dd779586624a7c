"""Sums of independent couplings with Poisson marginals."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from extremal.couplings.base import Coupling, checked_coupling, coupling_internals, covariance_of
from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.marginals.laws import Poisson
from extremal.support.sampling import Draws
from extremal_solvers.arrays import Floats, Ints


class PoissonSum(Coupling):
    """The sum of independent Poisson couplings, which is one too (Pfeifer and Nešlehová 2004, 3).

    Rates and covariances add. The components take their names from the first part.

    >>> import extremal as ex
    >>> opposed = ex.extreme_measure([ex.Poisson(0.5)] * 2, (0, 1))
    >>> total = PoissonSum([opposed, ex.Independent([ex.Poisson(0.5)] * 2)])
    >>> float(total.correlation()[0, 1].round(9))
    -0.25
    """

    def __init__(self, parts: Sequence[Coupling]) -> None:
        self.parts = tuple(map(checked_coupling, parts))
        if len(sizes := {len(part.names) for part in self.parts}) != 1:
            raise InputError(f"Give one or more parts of the same size, not sizes {sorted(sizes)}.")
        for law in (law for part in self.parts for law in part.marginals):
            if not isinstance(law, Poisson):
                raise InputError(f"Every marginal of a PoissonSum must be Poisson, not {law}.")
        rates = np.sum([[law.mean for law in part.marginals] for part in self.parts], axis=0)
        super().__init__(Components(list(map(Poisson, rates)), self.parts[0].names))

    def _state(self) -> dict[str, Any]:
        return {"parts": self.parts}

    @classmethod
    def _restore(cls, components: Components, state: dict[str, Any]) -> Self:
        return cls(**state)

    def _pair_correlations(self) -> Floats:
        covariance = np.sum([covariance_of(part) for part in self.parts], axis=0)
        rates = self._components.means
        correlation: Floats = covariance / np.sqrt(np.outer(rates, rates))
        return correlation

    def _fill(self, counts: Ints, rng: Draws) -> None:
        counts[:] = 0
        for part in self.parts:
            counts += coupling_internals(part).draw(len(counts), rng)
