"""The losses of a chunk of years: independent, joined by a copula, or shared out from events."""

from dataclasses import dataclass

import numpy as np

from extremal.copulas.base import Copula
from extremal.couplings.base import Coupling, covariance_of
from extremal.couplings.shocks import CommonShock
from extremal.errors import InputError
from extremal.risk.severity import Severity
from extremal.risk.shared_events import SharedLoss
from extremal_solvers.arrays import Floats, Ints, offsets_of
from extremal_solvers.compiled import Kernel


@dataclass(frozen=True)
class YearModel:
    """With no `laws`, every event is a loss of 1."""

    model: Coupling
    laws: list[Severity] | None
    periods: int = 1
    copula: Copula | None = None

    @property
    def _shared(self) -> SharedLoss | None:
        return self.laws[0] if self.laws and isinstance(self.laws[0], SharedLoss) else None

    @property
    def names(self) -> tuple[str, ...]:
        return self._shared.names if self._shared else self.model.names

    @property
    def values_a_year(self) -> float:
        events = self.model._components.means.sum() if self.laws else 0
        copies = len(self.names) if self.copula or self._shared else 1
        return float(self.periods * (copies * events + 2 * len(self.names)))

    def exact_moments(self) -> tuple[Floats, Floats]:
        means, variances = exact_moments(self.model, self.laws, self.periods)
        if self._shared is None:
            return means, variances
        # The parts' own are not worked out. Those of the whole tell whether they exist.
        return np.full(len(self.names) + 1, means[-1]), np.full(len(self.names) + 1, variances[-1])

    def draw(self, years: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Counts, years × J; and losses, with a row for each component and an empty last one."""
        losses = np.zeros((len(self.names) + 1, years))
        if self.laws and self.copula:
            return self._joined(self.laws, self.copula, losses, rng), losses
        counts = _by_year(self.model.sample(years * self.periods, rng=rng), self.periods)
        if shared := self._shared:
            parts = shared.share_out(shared.whole.rvs(counts.sum(), rng=rng), rng)
            events, touched = counts[:, 0], np.zeros((years, len(self.names)))
            for part, row, hits in zip(
                np.ascontiguousarray(parts.T), losses, touched.T, strict=False
            ):
                add_runs(part, events, row)
                add_runs((part > 0).astype(float), events, hits)
            return touched.astype(np.int64), losses
        if self.laws is None:
            losses[:-1] = counts.T
        for law, own, row in zip(
            self.laws or [], np.ascontiguousarray(counts.T), losses, strict=False
        ):
            add_runs(law.rvs(own.sum(), rng=rng), own, row)
            _check_finite(row, law)
        return counts, losses

    def _joined(
        self, laws: list[Severity], copula: Copula, losses: Floats, rng: np.random.Generator
    ) -> Ints:
        """A draw of the copula for each shock, or else for the k-th events of each period."""
        size = losses.shape[1] * self.periods
        counts: Ints
        if isinstance(self.model, CommonShock):
            arrivals = rng.poisson(self.model.intensities, (size, len(self.model.shocks)))
            kinds = np.repeat(np.tile(np.arange(arrivals.shape[1]), size), arrivals.ravel())
            counts, is_hit = (
                arrivals @ self.model.shocks.astype(np.int64),
                self.model.shocks[kinds] > 0,
            )
        else:
            counts = self.model.sample(size, rng=rng)
            rows = counts.max(axis=1)
            ranks = np.arange(rows.sum()) - np.repeat(offsets_of(rows)[:-1], rows)
            is_hit = ranks[:, None] < np.repeat(counts, rows, axis=0)
        levels, counts = (
            copula._draw(len(is_hit), rng),
            _by_year(counts, self.periods),
        )
        for j, law in enumerate(laws):
            add_runs(
                losses_at(law, levels[is_hit[:, j], j]),
                np.ascontiguousarray(counts[:, j]),
                losses[j],
            )
            _check_finite(losses[j], law)
        return counts


def losses_at(law: Severity, levels: Floats) -> Floats:
    return np.asarray(law.isf(np.clip(1 - levels, 2.0**-54, 1 - 2.0**-53)))


def exact_moments(
    model: Coupling, laws: list[Severity] | None, periods: int
) -> tuple[Floats, Floats]:
    """Means and variances of each component's loss and then of the total; inf where none exists."""
    sizes, spreads = np.transpose([(law.mean(), law.var()) for law in laws] if laws else [(1, 0)])
    with np.errstate(invalid="ignore"):
        means = model._components.means * sizes
        covariance = covariance_of(model) * np.outer(sizes, sizes) + np.diag(
            model._components.means * spreads
        )
        variances = np.append(np.diag(covariance), covariance.sum())
        variances = np.nan_to_num(variances, nan=np.inf, posinf=np.inf, neginf=np.inf)
        return periods * np.append(means, means.sum()), periods * variances


def _by_year(counts: Ints, periods: int) -> Ints:
    return counts if periods == 1 else counts.reshape(-1, periods, counts.shape[1]).sum(axis=1)


def _check_finite(losses: Floats, law: Severity) -> None:
    if not np.isfinite(losses).all():
        raise InputError(f"A loss from {law} overflowed. Check its parameters.")


@Kernel
def add_runs(amounts: Floats, counts: Ints, out: Floats) -> None:
    """Sum each run. Differences of one running total would lose small years beside a huge one."""
    at = np.uint64(0)
    for run in range(len(counts)):
        total = 0.0
        for _ in range(counts[run]):
            total += amounts[at]
            at += np.uint64(1)
        out[run] = total
