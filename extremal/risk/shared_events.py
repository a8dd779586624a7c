"""Events that hit several components at once: the law of their whole loss, and how it is shared."""

from functools import cached_property

import numpy as np

from extremal.risk.severity import Atoms, FarTail, Severity, WithAtoms, atoms_of
from extremal_solvers.arrays import Floats, Ints

# Large losses are shared differently from small ones, so the bands are narrowest at the top.
_TOP_BAND = 30


class SharedLoss(WithAtoms):
    """A loss from `whole`, shared out like an observed event of about its size.

    `amounts`, events × components, are those observed.
    """

    def __init__(self, whole: Severity, amounts: Floats, names: tuple[str, ...]) -> None:
        self.whole, self.names = whole, names
        amounts = amounts[np.argsort(amounts.sum(axis=1), kind="stable")]
        totals = amounts.sum(axis=1)
        self._shares = amounts / totals[:, None]
        from_top = _TOP_BAND * (2 ** np.arange(1, 40) - 1)
        inner = len(totals) - from_top[from_top <= len(totals) - _TOP_BAND][::-1]
        self._starts, self._edges = np.array([0, *inner, len(totals)]), totals[inner]

    def __repr__(self) -> str:
        return repr(self.whole)

    def shares_at(self, losses: Floats) -> Floats:
        """The mean share of each component in losses of these sizes, components × losses."""
        means = np.add.reduceat(self._shares, self._starts[:-1]) / np.diff(self._starts)[:, None]
        return np.asarray(means[self._band(losses)].T)

    def share_out(self, losses: Floats, rng: np.random.Generator) -> Floats:
        """Losses × components."""
        band = self._band(losses)
        return np.asarray(
            losses[:, None] * self._shares[rng.integers(self._starts[band], self._starts[band + 1])]
        )

    def atoms(self) -> Atoms:
        return atoms_of(self.whole)

    def _band(self, losses: Floats) -> Ints:
        return np.searchsorted(self._edges, losses, side="right")

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(self.whole.sf(x))

    def _isf(self, tail: Floats) -> Floats:
        return np.asarray(self.whole.isf(tail))

    @property
    def _far_tail(self) -> FarTail:
        return self.whole._far_tail

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return self.whole.mean(), self.whole.var()
