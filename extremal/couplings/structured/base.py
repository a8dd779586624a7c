"""What the couplings over a `LawArray` share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from extremal.couplings.base import Coupling
from extremal.couplings.rows import read_rows
from extremal.errors import InputError
from extremal.marginals.arrays.laws import LawArray, OnDemand
from extremal.marginals.arrays.tables import Cells
from extremal.marginals.components import Components, chosen_positions
from extremal.marginals.tables import KINDS
from extremal.support import checks
from extremal.support.sampling import Draws
from extremal_solvers.runtime.arrays import Floats, Ints, Values, blocks

# Values that are drawn or scored at a time: 16 MB for each temporary. Seeded samples depend on it.
_BLOCK_VALUES = 2**21


class StructuredCoupling(Coupling):
    """Random samples, `correlation(of=…)`, `log_probability` and files work on the arrays alone.

    Whatever else reads `names` or `marginals` makes those objects on first use.
    """

    def __init__(self, laws: LawArray) -> None:
        self._laws = laws
        self._correlations = {}

    @cached_property
    def _components(self) -> Components:  # type: ignore[override]
        return self._laws.components(range(len(self._laws)))

    @property
    def kind(self) -> str:
        """The kind of correlation that the model was calibrated to."""
        return self._laws.kind

    def correlation(self, kind: str = "pearson", *, of: Iterable[Any] | None = None) -> Floats:
        """As for `Coupling`. With `of`, no other component is looked at."""
        if of is None:
            members, repeats = np.arange(len(self._laws)), None
        else:
            chosen = chosen_positions(of, len(self._laws), self._laws.position)
            members, repeats = np.unique(chosen, return_inverse=True)
        job = f"The correlations of {len(members):,} components"
        # Working out a matrix holds about four of that size.
        checks.fits_in_memory(32.0 * len(members) ** 2, job, "Choose some with of=[...].")
        matrix = self._correlation_among(members, checks.choice(kind, KINDS, "kind"))
        np.fill_diagonal(matrix, 1)
        return matrix if repeats is None else matrix[np.ix_(repeats, repeats)]

    def sample(
        self, n: int, *, rng: checks.Seed = None, sampling: str = "random", given: Any = None
    ) -> Values:
        """As for `Coupling`."""
        if sampling != "random" or given is not None:
            return super().sample(n, rng=rng, sampling=sampling, given=given)
        n, size = checks.count(n, "The number of samples"), len(self._laws)
        checks.fits_in_memory(8.0 * n * size, f"{n:,} samples", "Draw them in batches.")
        generator = checks.generator(rng)
        counts: Values = np.empty((n, size), dtype=self._dtype)
        for rows in blocks(n, _BLOCK_VALUES // size):
            self._fill(counts[rows], generator)
        return counts

    def log_probability(self, rows: Any) -> Floats:
        """log P(X = row) for discrete marginals, with no underflow far out in the tails.

        It is exact under latent classes. Under a Gaussian copula it is a quasi-random integral,
        whose error in the logarithm is about 1e-3 for each small cluster, and 1e-2 for groups.
        A cluster of dozens is less accurate, and a warning says if its error seems to pass 0.05.

        Parameters
        ----------
        rows
            n × J. A frame is aligned by name.

        Returns
        -------
        ndarray
            n values, with −inf for a row that cannot occur.
        """
        laws = self._laws
        if not laws.distinct.is_discrete:
            raise InputError("The probability of a point needs discrete marginals.")
        values = read_rows(rows, laws.names or OnDemand(laws.name, len(laws)), None)
        found = np.full(len(values), -np.inf)
        for block in blocks(len(values), _BLOCK_VALUES // len(laws)):
            cells = laws.distinct.cells(laws.which, values[block])
            possible = np.flatnonzero(np.isfinite(cells.log_masses).all(axis=1))
            if len(possible):
                own = Cells(*(part[possible] for part in cells))
                found[block.start + possible] = self._log_chances(values[block][possible], own)
        return found

    def _outline(self) -> str:
        return f"of {len(self._laws):,} components"

    @property
    def _dtype(self) -> type:
        return np.int64 if self._laws.distinct.are_integers else float

    def _draw(self, n: int, rng: Draws) -> Values:
        counts: Values = np.empty((n, len(self._laws)), dtype=self._dtype)
        self._fill(counts, rng)
        return counts

    def _fill(self, counts: Values, rng: Draws) -> None:
        counts[:] = self._laws.placed(self._standard_draws(len(counts), rng))

    def _pair_correlations(self, components: Components) -> Floats:
        return self.correlation(components.kind)

    def _log_probability(self, rows: Floats) -> Floats:
        return self.log_probability(rows)

    @abstractmethod
    def _standard_draws(self, n: int, rng: Draws) -> Floats:
        """n vectors, before any shift and scale."""

    @abstractmethod
    def _correlation_among(self, members: Ints, kind: str) -> Floats:
        """Of different components, in increasing order. The diagonal is ignored."""

    @abstractmethod
    def _log_chances(self, values: Floats, cells: Cells) -> Floats:
        """Of rows in which every value is possible."""
