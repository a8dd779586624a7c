"""The interface that processes, losses and files rely on."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np

from extremal import checks
from extremal.couplings.quantiles import Quantiles
from extremal.marginals.base import Marginal
from extremal.marginals.components import Components, Marginals, as_components
from solvers.arrays import Floats, Ints, blocks

# Values drawn at a time, so that temporaries stay in cache. Seeded samples depend on it.
_BLOCK_VALUES = 2**18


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

    def sample(self, n: int, *, rng: checks.Seed = None) -> Ints:
        """`n` independent count vectors, n × J."""
        n, size = checks.count(n, "The number of samples"), len(self.names)
        generator = checks.generator(rng)
        checks.fits_in_memory(8.0 * n * size, f"{n:,} samples", "Draw them in batches.")
        counts = np.empty((n, size), dtype=np.int64)
        for rows in blocks(n, _BLOCK_VALUES // size):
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

    @cached_property
    def _quantiles(self) -> Quantiles:
        laws = self.marginals
        return Quantiles([law.values for law in laws], [law.probabilities for law in laws])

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
    def _fill(self, counts: Ints, rng: np.random.Generator) -> None:
        """Overwrite each row of `counts` with a draw."""
