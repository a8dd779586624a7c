"""Independent Poisson shocks, each of which hits a set of components."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from extremal.couplings.base import Coupling, covariance_of
from extremal.couplings.generating import Generating, OfShocks, Sampling
from extremal.couplings.independent import Independent
from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.marginals.laws import Poisson
from extremal.support import checks
from extremal.support.sampling import Draws
from extremal_solvers.arrays import Floats, Ints, frozen

_MOST_POINTS = 2e7


def check_box(corner: Ints, most: float) -> None:
    if (points := np.prod(corner + 1.0)) > most:
        raise InputError(
            f"The probability of this point is a sum over {points:.2g} others below it, and the "
            f"limit is {most:,.0f}. Estimate it by sampling."
        )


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

    Each kind of shock comes a Poisson number of times, so the marginals are Poisson.

    Parameters
    ----------
    shocks
        n × J, with a row for each kind of shock: 1 where it hits a component, and otherwise 0.
    intensities
        The mean number of shocks of each kind in a period, n numbers.
    names
        Of the J components.

    Attributes
    ----------
    shocks, intensities
        As arrays.

    Examples
    --------
    >>> import extremal as ex
    >>> ex.CommonShock([[1, 0], [0, 1], [1, 1]], [3, 3, 1]).correlation()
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

    def _outline(self) -> str:
        return f"{super()._outline()}, {len(self.shocks)} shocks"

    def _state(self) -> dict[str, Any]:
        return {"shocks": self.shocks, "intensities": self.intensities}

    @classmethod
    def _restore(cls, components: Components, state: dict[str, Any]) -> Self:
        return cls(**state, names=components.names)

    def _pair_correlations(self, components: Components) -> Floats:
        if components.kind != "pearson":
            return self._from_pair_laws(components)
        covariance = self.shocks.T @ (self.shocks * self.intensities[:, None])
        correlation: Floats = covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))
        return correlation

    def _pair_law(self, i: int, j: int) -> Floats:
        pmf, hits = scipy.stats.poisson.pmf, self.shocks[:, [i, j]].T
        rate = float(self.intensities @ hits.all(axis=0))
        shared = Poisson(rate).values if rate else np.zeros(1, dtype=int)
        first, second = (
            pmf(self.marginals[k].values[:, None] - shared, self.intensities @ (own > other))
            for k, own, other in ((i, *hits), (j, *hits[::-1]))
        )
        return np.asarray(first * pmf(shared, rate) @ second.T)

    def _probability(self, positions: list[int]) -> float:
        """The shocks are added one at a time, on the box of all points up to this one."""
        point = [int(law.values[k]) for law, k in zip(self.marginals, positions, strict=True)]
        shared = self.shocks.sum(axis=1) > 1
        reach = np.where(self.shocks[shared].any(axis=0), point, 0)
        check_box(reach, _MOST_POINTS)
        # An axis of length one would only count against NumPy's limit on axes.
        axes, box = np.flatnonzero(reach), np.zeros(reach[reach > 0] + 1)
        box.flat[0] = 1
        for hit, rate in zip(self.shocks[shared], self.intensities[shared], strict=True):
            times = np.arange(reach[hit > 0].min() + 1)
            before, box = box, np.zeros_like(box)
            for shift, chance in zip(
                np.outer(times, hit[axes]), scipy.stats.poisson.pmf(times, rate), strict=True
            ):
                source = tuple(
                    slice(size - step) for size, step in zip(box.shape, shift, strict=True)
                )
                box[tuple(slice(step, None) for step in shift)] += chance * before[source]
        for j, rate in enumerate(self.intensities[~shared] @ self.shocks[~shared]):
            own = scipy.stats.poisson.pmf(point[j] - np.arange(reach[j] + 1), rate)
            box = np.tensordot(own, box, 1) if reach[j] else own[0] * box
        return float(box)

    def _generating(self, sampling: Sampling) -> Generating:
        return OfShocks(self.shocks, self.intensities)

    def _expected_minimum(self, i: int, j: int) -> float:
        shared = float(covariance_of(self)[i, j])
        own = [
            self.intensities @ (self.shocks[:, a] > self.shocks[:, b]) for a, b in ((i, j), (j, i))
        ]
        if not min(own):
            return shared
        apart = Independent([Poisson(float(rate)) for rate in own])
        return shared + apart._expected_minimum(0, 1)

    @property
    def _numbers_per_draw(self) -> int:
        return max(len(self.shocks), len(self.names))

    def _fill(self, counts: Ints, rng: Draws) -> None:
        arrivals = rng.poisson(self.intensities, (len(counts), len(self.shocks)))
        counts[:] = arrivals @ self.shocks.astype(float)
