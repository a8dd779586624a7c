"""Laws on the integers by their formulas, which reach beyond any table. All are logarithms."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from extremal.errors import InputError
from extremal.marginals.far_tails import discrete_power_tail, has_formula, sound_tail
from extremal.marginals.scipy_calls import quietly
from extremal.support.log_space import log_of
from extremal_solvers.runtime.arrays import Floats

#: A smaller chance is near underflow, where floats lose digits.
LEAST_CHANCE = 1e-280
# A smaller tail that is found as 1 − cdf has fewer than twelve digits.
_LEAST_COMPLEMENT = 1e-4
# A run of terms that adds less than exp(−36) of a sum changes none of its digits.
_NEGLIGIBLE = 36.0
# The longest run of terms that is held at once: 32 MB.
_MOST_TERMS = 2**22


class Formula(ABC):
    """Each method takes whole numbers k, as floats."""

    @abstractmethod
    def log_mass(self, k: Floats) -> Floats:
        """log P(X = k)."""

    @abstractmethod
    def log_tails(self, k: Floats) -> tuple[Floats, Floats]:
        """log P(X ≤ k) and log P(X > k)."""

    @property
    def can_be_pickled(self) -> bool:
        return True

    def _logs_of_tails(self, k: Floats, at_most: Floats, above: Floats) -> tuple[Floats, Floats]:
        """A tail that has underflowed is summed anew, from the logarithms of its terms."""
        log_at_most, log_above = log_of(at_most), log_of(above)
        for i in np.flatnonzero(at_most < LEAST_CHANCE):
            log_at_most[i] = self._log_sum(k[i], -1)
        for i in np.flatnonzero(above < LEAST_CHANCE):
            log_above[i] = self._log_sum(k[i] + 1, 1)
            log_at_most[i] = np.log1p(-np.exp(log_above[i]))
        return log_at_most, log_above

    def _log_sum(self, first: float, direction: int) -> float:
        """Of the falling masses from `first` outwards, in runs that double in length."""
        total, start, length = -math.inf, first, 16
        while length <= _MOST_TERMS:
            run = np.logaddexp.reduce(self.log_mass(start + direction * np.arange(length)))
            if run <= total - _NEGLIGIBLE:
                return total
            total = float(np.logaddexp(total, run))
            start += direction * length
            length *= 2
        raise InputError(f"The tail beyond {first:g} falls too slowly to sum. Leave that row out.")


@dataclass(frozen=True)
class ScipyFormula(Formula):
    #: A family of scipy.stats, or a frozen law.
    law: Any
    #: Of a family. Passing them to each call spares the millisecond that freezing takes.
    parameters: tuple[float, ...] = ()

    @property
    def can_be_pickled(self) -> bool:
        return is_scipys_own(self.law)

    def log_mass(self, k: Floats) -> Floats:
        with quietly():
            logs = np.asarray(self.law.logpmf(k, *self.parameters))
        if not self.parameters and is_scipys_own(self.law):
            # For some of its laws SciPy takes the logarithm of a mass that has underflowed.
            lowest, highest = self.law.support()
            for value in k[~np.isfinite(logs) & (k >= lowest) & (k <= highest)]:
                raise InputError(
                    f"SciPy's {self.law.dist.name} cannot give the probability of {value:g}, "
                    "which is too small for it. Leave that row out."
                )
        return logs

    def log_tails(self, k: Floats) -> tuple[Floats, Floats]:
        with quietly():
            if self.parameters or has_formula(self.law, "_sf"):
                above = self.law.sf(k, *self.parameters)
            elif discrete_power_tail(self.law):
                above = sound_tail(self.law).sf(k)
            else:  # SciPy takes 1 − cdf. A small tail counts as underflowed, to be summed anew.
                above = self.law.sf(k)
                above[above < _LEAST_COMPLEMENT] = 0
            at_most = 1 - above
            is_low = above > 0.5
            at_most[is_low] = self.law.cdf(k[is_low], *self.parameters)
        return self._logs_of_tails(k, at_most, above)


@dataclass(frozen=True)
class NegativeBinomialFormula(Formula):
    """SciPy's formula loses digits near the Poisson limit, where the shape is huge."""

    mean: float
    variance: float

    @property
    def _shape(self) -> float:
        return self.mean**2 / (self.variance - self.mean)

    @property
    def _failure(self) -> float:
        return (self.variance - self.mean) / self.variance

    def log_mass(self, k: Floats) -> Floats:
        counts = np.maximum(k, 0)
        ways = -scipy.special.betaln(self._shape, counts + 1) - np.log(self._shape + counts)
        logs = ways + counts * math.log(self._failure) + self._shape * math.log1p(-self._failure)
        return np.where(k < 0, -np.inf, logs)

    def log_tails(self, k: Floats) -> tuple[Floats, Floats]:
        arguments = np.maximum(k, 0) + 1, self._shape, self._failure
        at_most = np.where(k < 0, 0, scipy.special.betaincc(*arguments))
        above = np.where(k < 0, 1, scipy.special.betainc(*arguments))
        return self._logs_of_tails(k, at_most, above)


@dataclass(frozen=True)
class ZeroInflatedFormula(Formula):
    base: Formula
    share: float

    @property
    def can_be_pickled(self) -> bool:
        return self.base.can_be_pickled

    def log_mass(self, k: Floats) -> Floats:
        return self._mixed(self.base.log_mass(k), k == 0)

    def log_tails(self, k: Floats) -> tuple[Floats, Floats]:
        at_most, above = self.base.log_tails(k)
        return self._mixed(at_most, k >= 0), self._mixed(above, k < 0)

    def _mixed(self, logs: Floats, includes_zero: Any) -> Floats:
        extra = log_of(self.share * includes_zero)
        return np.asarray(np.logaddexp(math.log1p(-self.share) + logs, extra))


def is_scipys_own(law: Any) -> bool:
    """A user's own class of laws may be local to a function, which pickle refuses."""
    return type(getattr(law, "dist", law)).__module__.startswith("scipy.")
