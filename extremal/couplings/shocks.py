"""Independent Poisson shocks, each of which hits a set of components."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from extremal.couplings.base import Coupling, coupling_internals, covariance_of
from extremal.couplings.independent import Independent
from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.marginals.laws import Poisson
from extremal.support import checks
from extremal.support.sampling import Draws
from extremal_solvers.arrays import Floats, Ints, frozen


def checked_shocks(shocks: ArrayLike, intensities: ArrayLike) -> tuple[Ints, Floats]:
    """The one description of shocks: an n × J table of who is hit, and n intensities."""
    sets, rates = (
        checks.float_array(shocks, "The shocks"),
        checks.float_array(intensities, "The intensities"),
    )
    if sets.ndim != 2 or not sets.size or not np.isin(sets, (0, 1)).all():
        raise InputError(
            "The shocks must be a table of 0 and 1, with a row for each shock and a 1 for each "
            f"component that it hits. This one has shape {sets.shape}."
        )
    if rates.shape != (len(sets),):
        raise InputError(f"{len(sets)} shocks need as many intensities, not shape {rates.shape}.")
    for rate in rates[~(np.isfinite(rates) & (rates >= 0))]:
        checks.non_negative(rate, "A shock's intensity")
    for j in np.flatnonzero(rates @ sets == 0):
        raise InputError(f"No shock ever hits component {j}. Give it one, or leave it out.")
    active = (rates > 0) & sets.any(axis=1)
    return frozen(sets[active].astype(np.int8)), frozen(rates[active])


class CommonShock(Coupling):
    """Each count is the number of shocks that hit its component (Kreinin 2016, section 9.3.1).

    `shocks` is n × J, with a 1 where a shock hits a component, and shock k comes a Poisson number
    of times with mean `intensities[k]`. The marginals are Poisson.

    >>> CommonShock([[1, 0], [0, 1], [1, 1]], [3, 3, 1]).correlation()
    array([[1.  , 0.25],
           [0.25, 1.  ]])
    """

    def __init__(
        self, shocks: ArrayLike, intensities: ArrayLike, names: Sequence[str] | None = None
    ) -> None:
        self.shocks, self.intensities = checked_shocks(shocks, intensities)
        rates = self.intensities @ self.shocks
        if names is not None and len(names) != len(rates):
            raise InputError(f"There are {len(names)} names for {len(rates)} components.")
        super().__init__(Components(list(map(Poisson, rates)), names))

    def __repr__(self) -> str:
        return f"<CommonShock of {len(self.names)} components, {len(self.shocks)} shocks>"

    def _state(self) -> dict[str, Any]:
        return {"shocks": self.shocks, "intensities": self.intensities}

    @classmethod
    def _restore(cls, components: Components, state: dict[str, Any]) -> Self:
        return cls(**state, names=components.names)

    def _pair_correlations(self) -> Floats:
        covariance = self.shocks.T @ (self.shocks * self.intensities[:, None])
        correlation: Floats = covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))
        return correlation

    def _expected_minimum(self, i: int, j: int) -> float:
        shared = float(covariance_of(self)[i, j])
        own = [
            self.intensities @ (self.shocks[:, a] > self.shocks[:, b]) for a, b in ((i, j), (j, i))
        ]
        if not min(own):
            return shared
        apart = Independent([Poisson(float(rate)) for rate in own])
        return shared + coupling_internals(apart).expected_minimum(0, 1)

    @property
    def _numbers_per_draw(self) -> int:
        return max(len(self.shocks), len(self.names))

    def _fill(self, counts: Ints, rng: Draws) -> None:
        arrivals = rng.poisson(self.intensities, (len(counts), len(self.shocks)))
        counts[:] = arrivals @ self.shocks.astype(float)
