"""Read figures off a law of total losses, each on a grid whose length suits it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from extremal.couplings.base import Coupling
from extremal.couplings.generating import Generating, Sampling
from extremal.couplings.independent import Independent
from extremal.errors import InputError
from extremal.risk.aggregate.allocation import tail_losses
from extremal.risk.aggregate.grid import USABLE, GridLaw
from extremal.risk.aggregate.portfolio import Cell, Portfolio
from extremal.risk.aggregate.quantiles import LARGEST_PLACE, locate, rough_quantile
from extremal.risk.aggregate.refinement import OffGrid, Refined, Refiner
from extremal.risk.aggregate.risk_figures import Estimate
from extremal.risk.aggregate.totals import even_quantiles
from extremal.risk.severity.base import Severity
from extremal.series.window import Window
from extremal_solvers.runtime.arrays import Floats

# A figure with a larger relative error is refused, as it would not have two good digits.
_USEFUL = 0.01
# An error that is this small beside the others is within their own margin.
_NEGLIGIBLE_SHARE = 0.01
# A figure is read only past this share of a grid's length. Nearer zero, a shorter grid is finer.
_LEAST_SHARE = USABLE / 8
# A transform's rounding is 1e-16 times up to 3,300 for the tilt, which is 0.03% of such a tail.
_FURTHEST_LEVEL = 1e-9

#: Given a law and `points`: a figure at each, and the size against which its error counts.
FiguresAt = Callable[..., tuple[Floats, Floats]]


class Readings:
    """The figures of one total: of all components, or of one alone. Its exact mean is `mean`."""

    def __init__(self, refiner: Refiner, mean: float) -> None:
        self.portfolio = refiner.portfolio
        self._refiner = refiner
        self._mean = mean
        self._tails: dict[float, Refined] = {}
        self._even: Floats = np.zeros(0)

    def even_quantiles(self, n: int) -> Floats:
        """The last are kept, since copulas are usually compared at one size."""
        if len(self._even) != n:
            self._even = even_quantiles(self.portfolio, n)
        return self._even

    def value_at_risk(self, level: float) -> Estimate:
        return _useful(self._tail(level), 0, f"VaR at {level:g}")

    def expected_shortfall(self, level: float) -> Estimate:
        """For a finite mean."""
        found, name = self._tail(level), f"Expected shortfall at {level:g}"
        # The far tails may have half of the useful error.
        self.check_far_tails(name, _USEFUL * found.scales[-1] * (1 - level) / 2)
        return _useful(found, 1, name)

    def allocation(self, level: float) -> Floats:
        """For a finite mean."""
        shortfall = self.expected_shortfall(level).value
        found = self._tail(level)
        parts = tail_losses(self.portfolio, found.law, found.frequencies, level)
        sum_of_shares = parts.sum() / (1 - level)
        if abs(sum_of_shares - shortfall) > _USEFUL * shortfall:
            raise _too_rough(f"The allocation at {level:g}", abs(sum_of_shares / shortfall - 1))
        # They differ from the shortfall only by numerical error, which is shared out.
        return np.asarray(parts * shortfall / parts.sum() if shortfall else 0 * parts)

    def cdf(self, amounts: Floats) -> Floats:
        def figures(law: GridLaw, points: Floats) -> tuple[Floats, Floats]:
            chances = law.cdf(points)
            nearer_tail = np.minimum(chances, 1 - chances)
            # A tail moves several times as fast as its quantile, so it may have five times the
            # error. The floor stops a tail of almost nothing from calling for the largest grid.
            return chances, np.maximum(5 * nearer_tail, 1e-3)

        outside = np.where(amounts > 0, 1.0, 0.0)
        return self._along(amounts, outside, figures).clip(0, 1)

    def stop_loss(self, retentions: Floats) -> Floats:
        """For a finite mean."""
        name = "The stop-loss premium"
        self.check_far_tails(name, _USEFUL * self._mean)

        def figures(law: GridLaw, points: Floats) -> tuple[Floats, Floats]:
            premiums = law.stop_loss(points)
            # A premium is a difference of terms as large as these, so a tiny one has few digits.
            sizes = np.maximum(premiums, 1e-4 * np.maximum(self._mean, points))
            self.check_far_tails(name, _USEFUL * sizes.min())
            return premiums, sizes

        return np.maximum(self._along(retentions, self._mean - retentions, figures), 0)

    def _tail(self, level: float) -> Refined:
        """VaR, and then expected shortfall if it can be had."""
        if not _FURTHEST_LEVEL <= level <= 1 - _FURTHEST_LEVEL:
            raise InputError(
                f"The level {level!r} is within 1e-9 of 0 or 1, where rounding swamps a transform. "
                "Choose another."
            )
        if level not in self._tails:
            self._tails[level] = self._with_far_tails(self._refine_tail(level), level)
        return self._tails[level]

    def _refine_tail(self, level: float) -> Refined:
        """Start on the grid that suits independent counts, and move on until VaR fits one."""
        has_mean = self._mean < math.inf and self.portfolio.mean_error < math.inf

        def figures(law: GridLaw) -> tuple[Floats, Floats]:
            var = law.quantile(np.array([level]))
            shortfall = var + law.stop_loss(var) / (1 - level) if np.isfinite(var[0]) else var
            values = np.append(var, shortfall) if has_mean else var
            return values, np.abs(values)

        guess, length = rough_quantile(self.portfolio, level)
        refined: dict[float, Refined] = {}

        def value_at_risk_on(length: float) -> float:
            nonlocal guess
            try:
                refined[length] = self._refiner.refine(length, guess, figures)
            except OffGrid:
                guess = USABLE * length
                return math.inf
            guess = float(refined[length].values[0])
            return guess

        var, length = locate(value_at_risk_on, length, _LEAST_SHARE)
        if var == math.inf:
            raise _too_rough(f"VaR at {level:g}", math.inf)
        return refined[length]

    def _with_far_tails(self, found: Refined, level: float) -> Refined:
        """Add the errors that come from the severities' far tails, which no finer grid shows."""
        portfolio, errors = self.portfolio, found.errors.copy()
        is_smoothed = portfolio.has_unlisted_atoms and found.law.coarse.size == 1
        if is_smoothed and portfolio.span and found.values[0]:
            # The true VaR is a multiple of the span, and the grid has smoothed its steps away.
            errors[0] += portfolio.span / 2
        from_mean = portfolio.mean_error / (1 - level)
        if len(errors) > 1 and from_mean > _NEGLIGIBLE_SHARE * errors[1]:
            errors[1] += from_mean
        return replace(found, errors=errors)

    def _along(self, amounts: Floats, outside: Floats, figures: FiguresAt) -> Floats:
        """A figure at each amount, on one grid for amounts of like size, from the largest down.

        Where an amount is negative, or too large for any grid, the figure is taken from `outside`.
        """
        if np.isnan(amounts).any():
            raise InputError("An amount is NaN. Give numbers.")
        flat = amounts.ravel()
        found = np.array(outside, dtype=float).ravel()
        waiting = (flat >= 0) & (flat < LARGEST_PLACE)
        while waiting.any():
            length = self.portfolio.length_for((flat[waiting].max() or 1) / USABLE)
            fits = waiting & ((flat > _LEAST_SHARE * length) | (flat == 0))
            points = flat[fits]
            refined = self._refiner.refine(length, points.min(), partial(figures, points=points))
            errors = refined.errors / (refined.scales + 1e-300)
            if not errors.max() <= _USEFUL:
                raise _too_rough(f"The law near {points[errors.argmax()]:g}", errors.max())
            found[fits] = refined.values
            waiting &= ~fits
        return found.reshape(amounts.shape)

    def check_far_tails(self, figure: str, allowed: float) -> None:
        """Refuse a figure that needs the mean to within `allowed`, if a far tail is in doubt."""
        if self.portfolio.mean_error > allowed:
            worst = max(self.portfolio.cells, key=lambda cell: cell.mean_error)
            raise InputError(
                f"{figure} depends on the far tail of {worst.law}, which cannot be computed to a "
                "useful accuracy. Give that law an accurate density and survival function, or cap "
                "it with Layer(law, limit=...). VaR does not need the far tail."
            )


class Refiners:
    """Makes the refiner of each total of a model. They share the work on the severities."""

    def __init__(self, model: Coupling, laws: list[Severity], periods: int, seed: int) -> None:
        self._model = model
        self._laws = laws
        self._periods = periods
        self._seed = seed

    def of(self, component: int | None) -> Refiner:
        """None is the total of all components."""
        portfolio = self.portfolio(component)
        if isinstance(self._model, Window):
            return Refiner(portfolio, partial(self._joint, component=component))
        is_coupled = len(portfolio.cells) > 1 and not isinstance(self._model, Independent)
        return Refiner(portfolio, self._joint if is_coupled else None)

    def portfolio(self, component: int | None) -> Portfolio:
        """With independent counts, which have the marginals as their laws."""
        part = slice(None) if component is None else slice(component, component + 1)
        return Portfolio(self._model.marginals[part], self._cells[part], self._periods)

    @cached_property
    def _cells(self) -> list[Cell]:
        made = {law: Cell(law) for law in dict.fromkeys(self._laws)}
        return [made[law] for law in self._laws]

    def _joint(self, size: int, component: int | None = None) -> Generating:
        losses = np.array([cell.typical for cell in self._cells])
        sampling = Sampling(size, losses, np.random.default_rng([self._seed, size]))
        if isinstance(self._model, Window) and component is not None:
            return self._model.alone(component, sampling)
        return self._model._generating(sampling)


def _useful(found: Refined, figure: int, name: str) -> Estimate:
    error, size = found.errors[figure], found.scales[figure]
    if not error <= _USEFUL * size:
        raise _too_rough(name, error / size)
    return Estimate(float(found.values[figure]), float(error))


def _too_rough(figure: str, error: float) -> InputError:
    reached = f": its error would be {error:.1%}" if math.isfinite(error) else ""
    return InputError(
        f"{figure} cannot be computed to a useful accuracy{reached}. Choose a less extreme level, "
        "or use simulate_losses. A coupling from calibrate(method='lattice') needs no sampling."
    )
