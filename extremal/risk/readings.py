"""Read figures off a law of total losses, each on a grid whose length suits it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from extremal.errors import InputError
from extremal.risk.grid import USABLE, GridLaw
from extremal.risk.portfolio import Portfolio
from extremal.risk.refinement import OffGrid, Refined, Refiner, rough_quantile
from extremal_solvers.arrays import Floats

#: A figure with a larger relative error is refused.
USEFUL = 0.01
# An error that is this small beside the others is within their own margin.
_NEGLIGIBLE_SHARE = 0.01

#: Given a law and `points`: a figure at each, and the size against which its error counts.
FiguresAt = Callable[..., tuple[Floats, Floats]]


def read_tail(refiner: Refiner, level: float, *, has_mean: bool) -> Refined:
    """VaR, and expected shortfall if there is one."""

    def figures(law: GridLaw) -> tuple[Floats, Floats]:
        var = law.quantile(np.array([level]))
        shortfall = var + law.stop_loss(var) / (1 - level) if np.isfinite(var[0]) else var
        found = np.append(var, shortfall if has_mean else [])
        return found, np.abs(found)

    place, rough = rough_quantile(refiner.portfolio, level)
    length = rough.fine.length
    for _ in range(40):
        try:
            found = refiner.refine(length, place, figures)
        except OffGrid:
            length, place = 2 * length, USABLE * length
            continue
        if not np.isfinite(place := found.values[0]):
            length, place = 2 * length, USABLE * length
        elif not place or place > length * USABLE / 8:
            return _with_far_tails(found, refiner.portfolio, level)
        else:
            length = refiner.portfolio.length_for(place / USABLE)
    raise too_rough(f"VaR at {level:g}", math.inf)


def _with_far_tails(found: Refined, portfolio: Portfolio, level: float) -> Refined:
    """Add the errors that come from the severities' far tails, which no finer grid would show."""
    errors = found.errors.copy()
    if portfolio.has_unlisted_atoms and portfolio.span and found.law.coarse.size == 1:
        # The true VaR is a multiple of the span, and the grid has smoothed its steps away.
        errors[0] += portfolio.span / 2 if found.values[0] else 0
    if len(errors) > 1:
        from_mean = portfolio.mean_error / (1 - level)
        if from_mean > _NEGLIGIBLE_SHARE * errors[1]:
            errors[1] += from_mean
    return replace(found, errors=errors)


def read_along(refiner: Refiner, points: Floats, outside: Floats, figures: FiguresAt) -> Floats:
    """A figure at each finite point from zero up, on one grid for points of like size."""
    flat, found = points.ravel(), np.array(outside, dtype=float).ravel()
    todo = (flat >= 0) & (flat < 1e240)
    while todo.any():
        length = refiner.portfolio.length_for((flat[todo].max() or 1) / USABLE)
        here = todo & ((flat > length * USABLE / 8) | (flat == 0))
        refined = refiner.refine(length, flat[here].min(), partial(figures, points=flat[here]))
        errors = refined.errors / (refined.sizes + 1e-300)
        if not errors.max() <= USEFUL:
            raise too_rough(f"The law near {flat[here][errors.argmax()]:g}", errors.max())
        found[here], todo = refined.values, todo & ~here
    return found.reshape(points.shape)


def check_far_tails(portfolio: Portfolio, figure: str, allowed: float) -> None:
    """Refuse a figure that needs the mean total to within `allowed`, if a far tail is in doubt."""
    if portfolio.mean_error > allowed:
        worst = max(portfolio.cells, key=lambda cell: cell.mean_error)
        raise InputError(
            f"{figure} depends on the far tail of {worst.law}, which cannot be computed to a "
            "useful accuracy. Give that law an accurate density and survival function, or cap it "
            "with Layer(law, limit=...). VaR does not need the far tail."
        )


def too_rough(figure: str, error: float) -> InputError:
    reached = f": its error would be {error:.1%}" if math.isfinite(error) else ""
    return InputError(
        f"{figure} cannot be computed to a useful accuracy{reached}. Choose a less extreme level, "
        "calibrate with method='lattice', which needs no sampling, or use simulate_losses."
    )
