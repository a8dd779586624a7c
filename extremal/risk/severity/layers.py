"""Insurance: the part of each loss that lies in a layer, and the part that does not."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from extremal.risk.severity.base import (
    Atoms,
    FarTail,
    Severity,
    WithAtoms,
    atoms_of,
    finite_moments,
    moments_by_quadrature,
)
from extremal.risk.severity.laws import as_severity, check_non_negative
from extremal.support import checks
from extremal.support.display import amount
from extremal_solvers.runtime.arrays import Floats


class _PartOfLoss(WithAtoms):
    """A rising function of the whole loss."""

    def __init__(self, severity: Any, deductible: float = 0.0, limit: float = math.inf) -> None:
        self.severity = as_severity(severity, "A layer's severity")
        check_non_negative(self.severity, "A layer's severity")
        self.deductible = checks.non_negative(deductible, "deductible")
        self.limit = math.inf if limit == math.inf else checks.positive(limit, "limit")

    @abstractmethod
    def _part(self, losses: Floats) -> Floats: ...

    @abstractmethod
    def _flats(self) -> list[tuple[float, float]]:
        """The ranges of the whole loss, open on the left, over which the part stays the same."""

    def atoms(self) -> Atoms:
        """The losses that have a probability of their own.

        Returns
        -------
        tuple of ndarray
            The losses, in increasing order, and their probabilities.
        """
        values, masses = atoms_of(self.severity)
        for low, high in self._flats():
            # All the losses in a flat become one atom, for which any one of them can stand.
            outside = (values <= low) | (values > high)
            stand_in = min(high, max(low, 0))
            values = np.append(values[outside], stand_in)
            masses = np.append(masses[outside], self.severity.sf(low) - self.severity.sf(high))
        parts, part_of_value = np.unique(self._part(values), return_inverse=True)
        masses = np.bincount(part_of_value, masses).astype(float)
        return parts[masses > 0], masses[masses > 0]

    def _isf(self, tail: Floats) -> Floats:
        return self._part(self.severity.isf(tail))

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self._part(self.severity.rvs(size, rng=rng))

    @property
    def _is_bounded(self) -> bool:
        return self._flats()[-1][1] == math.inf

    @property
    def _far_tail(self) -> FarTail:
        whole = self.severity._far_tail
        return whole._replace(mean_error=0.0) if self._is_bounded else whole

    @cached_property
    def _moments(self) -> tuple[float, float]:
        if self._is_bounded:
            return moments_by_quadrature(self, 2)
        return moments_by_quadrature(self, finite_moments(self.severity))


class Layer(_PartOfLoss):
    """The part of each loss X that an insurer pays: min(max(X − deductible, 0), limit).

    It is a severity, for `loss_distribution` and `simulate_losses`. So is `retained`, the rest.

    Parameters
    ----------
    severity
        The law of the whole loss: a frozen scipy.stats law, or any other severity.
    deductible
        What the insured bears first, in the units of the loss.
    limit
        The most that is paid for one loss.

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> layer = ex.risk.Layer(stats.expon(scale=10), deductible=5, limit=20)
    >>> round(layer.mean(), 4), round(layer.retained.mean(), 4)
    (5.2445, 4.7555)
    """

    def __repr__(self) -> str:
        return f"Layer({self.severity}, deductible={self.deductible:g}, limit={self.limit:g})"

    @cached_property
    def retained(self) -> Severity:
        """The law of what the insured keeps: the deductible, and anything above the layer."""
        return _Retained(self.severity, self.deductible, self.limit)

    def _part(self, losses: Floats) -> Floats:
        return np.asarray(np.clip(losses - self.deductible, 0, self.limit))

    def _flats(self) -> list[tuple[float, float]]:
        flats = [(-math.inf, self.deductible)]
        if self.limit < math.inf:
            flats.append((self.deductible + self.limit, math.inf))
        return flats

    def _sf(self, x: Floats) -> Floats:
        from_zero_up = np.where(x < self.limit, self.severity.sf(x + self.deductible), 0)
        return np.where(x < 0, 1, from_zero_up)


class Capped(Layer):
    """min(X, maximum)."""

    def __init__(self, severity: Severity, maximum: float) -> None:
        super().__init__(severity, limit=maximum)

    def __repr__(self) -> str:
        return f"{self.severity}, at most {amount(self.limit)}"


class _Retained(_PartOfLoss):
    def __repr__(self) -> str:
        return f"{Layer(self.severity, self.deductible, self.limit)}.retained"

    def _part(self, losses: Floats) -> Floats:
        above = np.maximum(losses - self.deductible - self.limit, 0) if self.limit < math.inf else 0
        return np.asarray(np.minimum(losses, self.deductible) + above)

    def _flats(self) -> list[tuple[float, float]]:
        return [(self.deductible, self.deductible + self.limit)]

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(self.severity.sf(np.where(x < self.deductible, x, x + self.limit)))
