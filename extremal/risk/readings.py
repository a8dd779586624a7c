"""Read figures off a law of total losses, each on a grid whose length suits it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from extremal.errors import InputError
from extremal.risk.grid import USABLE, GridLaw
from extremal.risk.refinement import OffGrid, Refined, Refiner, rough_quantile
from extremal_solvers.arrays import Floats

#: A figure with a larger relative error is refused.
USEFUL = 0.01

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
            return found
        else:
            length = refiner.portfolio.length_for(place / USABLE)
    raise too_rough(f"VaR at {level:g}", math.inf)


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


def too_rough(figure: str, error: float) -> InputError:
    reached = f": its error would be {error:.1%}" if math.isfinite(error) else ""
    return InputError(
        f"{figure} cannot be computed to a useful accuracy{reached}. Choose a less extreme level, "
        "calibrate with method='lattice', which needs no sampling, or use simulate_losses."
    )
