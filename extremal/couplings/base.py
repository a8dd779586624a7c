"""The interface that processes, losses and files rely on."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from extremal.couplings.quantiles import Quantiles
from extremal.errors import InputError
from extremal.marginals.base import Marginal
from extremal.marginals.components import Components, Marginals, as_components
from extremal.support import checks
from extremal.support.sampling import SAMPLINGS, Design, Draws, make_design
from extremal_solvers.arrays import Floats, Ints, blocks

# Values drawn at a time, so that temporaries stay in cache. Seeded samples depend on it.
_BLOCK_VALUES = 2**18


class CouplingInternals(NamedTuple):
    """All that the package may ask of a coupling beyond what users can."""

    components: Components
    #: n count vectors, from a generator or a design.
    draw: Callable[[int, Draws], Ints]
    #: Given i, j, s and t: the chance that Xᵢ and Xⱼ both lie in their top shares s and t.
    joint_survival: Callable[[int, int, Floats, Floats], Floats]
    #: Given i and j: E[min(Xᵢ, Xⱼ)].
    expected_minimum: Callable[[int, int], float]
    #: What a model file keeps beside the marginals.
    state: Callable[[], dict[str, Any]]


class Coupling(ABC):
    """A joint law with given marginals. It knows its exact correlations and can sample itself."""

    def __init__(self, marginals: Marginals) -> None:
        self._components = as_components(marginals)

    @property
    def marginals(self) -> tuple[Marginal, ...]:
        return self._components.marginals

    @property
    def names(self) -> tuple[str, ...]:
        return self._components.names

    def correlation(self) -> Floats:
        """The exact Pearson correlation matrix, J × J."""
        return self._correlation.copy()

    def sample(self, n: int, *, rng: checks.Seed = None, sampling: str = "random") -> Ints:
        """`n` count vectors, n × J.

        They are independent, unless `sampling` is "stratified" (a Latin hypercube) or "sobol"
        (scrambled, and best with n a power of two). Then each still has the model's law, and
        together they cover it more evenly.
        """
        n, size = checks.count(n, "The number of samples"), len(self.names)
        generator = checks.generator(rng)
        if checks.choice(sampling, SAMPLINGS, "sampling") != "random" and n:
            self._draw(1, counter := Design())
            job, numbers = f"{n:,} {sampling} samples", 5.0 * n * (size + counter.used)
            checks.fits_in_memory(8 * numbers, job, "Draw fewer.")
            return self._draw(n, make_design(sampling, n, counter.used, generator))
        checks.fits_in_memory(8.0 * n * size, f"{n:,} samples", "Draw them in batches.")
        counts = np.empty((n, size), dtype=np.int64)
        for rows in blocks(n, _BLOCK_VALUES // self._numbers_per_draw):
            self._fill(counts[rows], generator)
        return counts

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.names)} components>"

    @cached_property
    def _correlation(self) -> Floats:
        matrix = self._pair_correlations()
        matrix = (matrix + matrix.T) / 2
        np.fill_diagonal(matrix, 1)
        return matrix

    def _internals(self) -> CouplingInternals:
        return CouplingInternals(
            self._components, self._draw, self._joint_survival, self._expected_minimum, self._state
        )

    @property
    def _numbers_per_draw(self) -> int:
        return len(self.names)

    def _draw(self, n: int, rng: Draws) -> Ints:
        counts = np.empty((n, len(self.names)), dtype=np.int64)
        self._fill(counts, rng)
        return counts

    def _positions(self, point: ArrayLike) -> list[int] | None:
        """Where each entry of a point stands in its marginal's table; None if one is not there."""
        entries = checks.integer_array(point, "A point's entries")
        if entries.shape != (len(self.names),):
            raise InputError(f"A point needs {len(self.names)} entries, not shape {entries.shape}.")
        found = [
            np.flatnonzero(law.values == x) for law, x in zip(self.marginals, entries, strict=True)
        ]
        return [int(at[0]) for at in found] if all(map(len, found)) else None

    def _expected_minimum(self, i: int, j: int) -> float:
        """E[min(Xᵢ, Xⱼ)], as the sum over k of P(both ≥ k)."""
        tables = self._components.tables[i], self._components.tables[j]
        values = np.union1d(tables[0].values, tables[1].values)
        s, t = (table.above[np.searchsorted(table.values, values)] for table in tables)
        return float(np.diff(values, prepend=0) @ self._joint_survival(i, j, s, t))

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        """The chance that Xᵢ and Xⱼ both pass values that they pass with chances s and t."""
        raise InputError(
            f"The exact correlation with a time copula needs the law of each pair of counts, which "
            f"a {type(self).__name__} does not offer. Estimate it from simulated paths."
        )

    @cached_property
    def _quantiles(self) -> Quantiles:
        return Quantiles.of_marginals(self.marginals)

    @classmethod
    def _restore(cls, components: Components, state: dict[str, Any]) -> Self:
        """Rebuild a coupling from its `_state`. The constructor checks what the file held."""
        return cls(components, **state)

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """What a model file keeps beside the marginals: numbers, arrays, lists and couplings."""

    @abstractmethod
    def _pair_correlations(self) -> Floats:
        """The correlation matrix; its diagonal is ignored."""

    @abstractmethod
    def _fill(self, counts: Ints, rng: Draws) -> None:
        """Overwrite each row of `counts` with a draw."""


def coupling_internals(model: Coupling) -> CouplingInternals:
    return model._internals()  # noqa: SLF001  (A plain name on the class would be public.)


def restore_coupling(
    kind: type[Coupling], components: Components, state: dict[str, Any]
) -> Coupling:
    return kind._restore(components, state)  # noqa: SLF001  (There is no instance yet to ask.)


def components_of(model: Coupling) -> Components:
    return coupling_internals(model).components


def covariance_of(model: Coupling) -> Floats:
    deviations = np.sqrt([law.variance for law in model.marginals])
    covariance: Floats = model.correlation() * np.outer(deviations, deviations)
    return covariance


def checked_coupling(model: object) -> Coupling:
    if not isinstance(model, Coupling):
        raise InputError(
            f"Expected a coupling, not {type(model).__name__}. "
            "If this is a calibration's result, pass its `.model`."
        )
    return model
