"""The search for class means with given moments. It is local, so a failure proves nothing."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from extremal_solvers.arrays import Floats
from extremal_solvers.classes.misfit import BoxMisfit, FactorMisfit, Misfit, WhitenedMisfit
from extremal_solvers.classes.products import Products
from extremal_solvers.classes.pulls import BoundPull, Swell, band_bounds
from extremal_solvers.classes.sets import MeanSets, Permutohedra, SignMeans
from extremal_solvers.classes.walk import Position, Walk
from extremal_solvers.clock import Clock, OutOfTime
from extremal_solvers.semidefinite import complete_plausibly, square_root
from extremal_solvers.threads import one_blas_thread

_STAGE = "latent classes"
_STEPS_PER_ROUND = 10
_MAX_ROUNDS = 400
# The shares of the tolerance that the search of the box uses up, one after the other.
_BOX_SHARES = (0.8, 0.97)
# Aiming a little inside the tolerance leaves room for the rounding in the finished model.
_AIM = 0.98


@dataclass(frozen=True)
class ClassOutcome:
    """The best class means found, J × n."""

    means: Floats
    #: The largest miss, in the units of the tolerance.
    error: float
    #: Moments less target. After a stall, its negative is a guess at a separating inequality.
    residual: Floats
    #: How many steps the walk that ended here took.
    steps: int


def match_bands(
    target: Floats, bands: Floats, *, tol: float, clock: Clock, rng: np.random.Generator
) -> ClassOutcome:
    """Classes for marginals whose n quantile bands have the standardised means `bands`."""
    with _products(*bands.shape) as products:
        sets = Permutohedra(bands)
        lower, upper = band_bounds(bands, products)
        aim = np.clip(target, lower, upper)
        start, shape = _normal_start(aim, bands.shape[1], sets, products, clock, rng)
        misfit = WhitenedMisfit(aim, 1.0, shape, products)
        walk = Walk(start, misfit, sets, products, BoundPull(aim, bands, products))
        return _match(walk, target, 1.0, sets, products, tol, clock)


def match_signs(
    target: Floats,
    scales: Floats,
    classes: int,
    *,
    tol: float,
    clock: Clock,
    rng: np.random.Generator,
) -> ClassOutcome:
    """Classes of independent signs. `scales` converts a miss to the units of the tolerance."""
    with _products(len(target), classes) as products:
        sets = SignMeans()
        start, shape = _normal_start(target, classes, sets, products, clock, rng)
        walk = Walk(start, FactorMisfit(target, scales, shape, products), sets, products, Swell())
        return _match(walk, target, scales, sets, products, tol, clock)


def nearest_bands(target: Floats, bands: Floats, clock: Clock, rng: np.random.Generator) -> Floats:
    """Class means whose moments are nearest the target in least squares, by a local search."""
    with _products(*bands.shape) as products:
        sets, misfit = Permutohedra(bands), Misfit(target)
        start, _ = _normal_start(target, bands.shape[1], sets, products, clock, rng)
        walk = Walk(start, misfit, sets, products)
        best, least = walk.now, misfit.size(walk.now.residual)
        with contextlib.suppress(OutOfTime):
            for _ in range(_MAX_ROUNDS):
                for _ in range(2 * _STEPS_PER_ROUND):
                    clock.check()
                    walk.advance()
                previous, size = least, misfit.size(walk.now.residual)
                if size < least:
                    best, least = walk.now, size
                clock.record(_STAGE, least, bands.shape[1])
                if least < 1e-10 or abs(size - previous) < 1e-4 * previous:
                    break
        return best.means


@contextlib.contextmanager
def _products(size: int, classes: int) -> Iterator[Products]:
    # BLAS's own threads would spin on the cores while ours project.
    with one_blas_thread():
        yield Products(size, classes)


def _normal_start(
    target: Floats,
    classes: int,
    sets: MeanSets,
    products: Products,
    clock: Clock,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """A projected normal sample, and its correlation: the target, made semidefinite."""
    factor = square_root(complete_plausibly(target, clock))
    clock.check()
    means = products.times(factor, rng.standard_normal((len(target), classes)))
    products.by_panel(lambda rows: sets.project(means, rows))
    return means, products.symmetric(factor, factor)


def _match(
    walk: Walk,
    target: Floats,
    scales: Floats | float,
    sets: MeanSets,
    products: Products,
    tol: float,
    clock: Clock,
) -> ClassOutcome:
    """Aim at the target itself. If that stalls within sight, aim at the whole box around it."""
    free = np.isnan(target) | np.eye(len(target), dtype=bool)

    def follow(walk: Walk) -> ClassOutcome:
        # A walk may aim at a bound that the target lies beyond, and then cannot come nearer.
        floor = float(np.abs(np.where(free, 0, walk.misfit.target - target) * scales).max())
        means = _descend(walk, _AIM * tol, floor, clock).means
        residual = np.where(free, 0, products.moments(means) - target)
        return ClassOutcome(means, float(np.abs(residual * scales).max()), residual, walk.steps)

    best = latest = follow(walk)
    for share in _BOX_SHARES:
        if not tol < best.error < 100 * tol:
            break
        walk = Walk(latest.means, BoxMisfit(target, scales, share * tol), sets, products)
        latest = follow(walk)
        best = min(best, latest, key=lambda outcome: outcome.error)
    return best


def _descend(walk: Walk, tol: float, floor: float, clock: Clock) -> Position:
    """Step until every miss is within `tol`, or the misfit has stopped falling.

    Plain steps are fastest inside the attainable set, and crawl on its boundary. Multipliers then
    get past the crawl, but can make the walk swing. So: without them, with them, and without.
    """
    size, classes = walk.now.means.shape
    best, least = walk.now, walk.misfit.error(walk.now.residual)
    rounds = 0
    # Multipliers can take long to tell, and a small problem can afford to wait for them.
    waits = 30 if size**2 * classes < 1e8 else 8
    for pressing, patience in (False, 3), (True, waits), (False, 8):
        walk.release()
        record, idle = math.inf, 0
        while idle < patience and rounds < _MAX_ROUNDS:
            if pressing:
                walk.press()
            for _ in range(_STEPS_PER_ROUND):
                if least <= tol:
                    clock.record(_STAGE, max(least, floor), classes)
                    return best
                clock.check()
                walk.advance()
                if (error := walk.misfit.error(walk.now.residual)) <= least:
                    best, least = walk.now, error
            clock.record(_STAGE, max(least, floor), classes)
            rounds, latest = rounds + 1, walk.misfit.size(walk.now.residual)
            record, idle = (latest, 0) if latest < 0.6 * record else (record, idle + 1)
    return best
