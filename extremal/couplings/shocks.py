"""Independent Poisson shocks, each of which hits a set of components."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from extremal.couplings.base import Coupling, correlation_from, covariance_of
from extremal.couplings.conditions import Condition, by_rejection
from extremal.couplings.generating import Generating, OfShocks, Sampling
from extremal.couplings.independent import Independent
from extremal.couplings.shock_probability import log_shock_probability
from extremal.couplings.sums_given import MOST_WORK, Part, draw_parts
from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.marginals.laws import Poisson
from extremal.support import checks
from extremal.support.sampling import Draws
from extremal.tables.frames import is_frame, to_pandas
from extremal.tables.labels import are_positions, by_row_label, in_order
from extremal_solvers.runtime.arrays import Floats, Ints, Values, frozen

# A table that is kept counts as at least this many passes over it, which holds them to 160 MB.
_WORK_OF_KEEPING = 100


def checked_shocks(shocks: ArrayLike, intensities: ArrayLike) -> tuple[Ints, Floats]:
    """The one description of shocks: an n × J table of who is hit, and n intensities."""
    sets = checks.float_array(shocks, "The shocks")
    rates = checks.float_array(intensities, "The intensities")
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
        if is_frame(shocks):
            table = to_pandas(shocks)
            intensities = by_row_label(intensities, table.index)
            labels = list(map(str, table.columns))
            if names is None and not are_positions(labels):
                names = labels
            shocks = in_order(table, labels if names is None else names, "The table of shocks")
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
        return correlation_from(covariance)

    def _intensity_without(self, i: int, j: int) -> float:
        """Of the shocks that hit component i but not j."""
        return float(self.intensities @ (self.shocks[:, i] > self.shocks[:, j]))

    def _pair_law(self, i: int, j: int) -> Floats:
        """P(x, y) = Σ P(S = s) P(A = x − s) P(B = y − s), the bivariate Poisson law.

        S counts the shocks that hit both components, and A and B those that hit only one.
        """
        pmf = scipy.stats.poisson.pmf
        shared_rate = float(self.intensities @ self.shocks[:, [i, j]].all(axis=1))
        s = Poisson(shared_rate).values if shared_rate else np.zeros(1, dtype=int)
        only_first = pmf(self.marginals[i].values[:, None] - s, self._intensity_without(i, j))
        only_second = pmf(self.marginals[j].values[:, None] - s, self._intensity_without(j, i))
        return np.asarray((only_first * pmf(s, shared_rate)) @ only_second.T)

    def _log_probability(self, rows: Floats) -> Floats:
        return log_shock_probability(self.shocks, self.intensities, rows.astype(np.int64))

    def _generating(self, sampling: Sampling) -> Generating:
        return OfShocks(self.shocks, self.intensities)

    def _expected_minimum(self, i: int, j: int) -> float:
        """The shocks that hit both, and the lesser of the two independent counts that remain."""
        shared = float(covariance_of(self)[i, j])
        own_rates = self._intensity_without(i, j), self._intensity_without(j, i)
        if min(own_rates) == 0:
            return shared
        apart = Independent([Poisson(rate) for rate in own_rates])
        return shared + apart._expected_minimum(0, 1)

    @property
    def _numbers_per_draw(self) -> int:
        return max(len(self.shocks), len(self.names))

    def _fill(self, counts: Ints, rng: Draws) -> None:
        arrivals = rng.poisson(self.intensities, (len(counts), len(self.shocks)))
        counts[:] = arrivals @ self.shocks.astype(float)

    def _draw_given(self, condition: Condition, rng: np.random.Generator) -> Values:
        """Direct for the rarest ranges, as many as can be summed over. The rest are waited for."""
        order = condition.rarest_first(self._components)
        size = len(order)
        # Waiting repeats that work up to a hundred times.
        while size > 1 and self._work_given(condition.on(order[:size])) > MOST_WORK / (
            1 if size == len(order) else 100
        ):
            size -= 1
        return by_rejection(
            lambda part: self._draw_exactly(part, rng),
            condition,
            order[:size],
            self.names,
            len(self.shocks),
        )

    def _work_given(self, condition: Condition) -> float:
        kinds = len(np.unique(self.shocks[:, condition.components], axis=0))
        corner = condition.corner(self.marginals)
        return float(np.prod(corner + 1.0) * kinds * max(corner.max() + 1, _WORK_OF_KEEPING))

    def _draw_exactly(self, condition: Condition, rng: np.random.Generator) -> Values:
        """Shocks that hit the same confined components act as one, and then share its arrivals."""
        corner = condition.corner(self.marginals)
        kinds, kind_of = np.unique(
            self.shocks[:, condition.components], axis=0, return_inverse=True
        )
        members = [np.flatnonzero(kind_of.ravel() == k) for k in np.flatnonzero(kinds.any(axis=1))]
        parts = []
        for hits, own in zip(kinds[kinds.any(axis=1)], members, strict=True):
            times = np.arange(corner[hits > 0].min() + 1)
            chances = scipy.stats.poisson.pmf(times, self.intensities[own].sum())
            parts.append(Part(np.outer(times, hits), chances))
        arrivals = rng.poisson(self.intensities, (len(condition.cases), len(self.shocks)))
        for own, times in zip(members, draw_parts(parts, corner, condition, rng), strict=True):
            arrivals[:, own] = rng.multinomial(
                times, self.intensities[own] / self.intensities[own].sum()
            )
        return np.asarray(arrivals @ self.shocks)
