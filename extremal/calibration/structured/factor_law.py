"""The factors of each latent class: a smooth cloud with the mean 0 and the covariance I.

A component's mean score l · F cannot leave the range of its scores. So the cloud must lie in a
polytope, and be skewed where events are rare. It starts as a normal sample. Then the mean scores
are drawn towards beta laws on their ranges, and what is still outside is reflected back in.
"""

import numpy as np
import scipy

from extremal.couplings.structured.boxes import sobol_levels
from extremal_solvers.runtime.arrays import Floats, blocks
from extremal_solvers.runtime.clock import Clock

# Each row of loadings costs a pass over the classes. Few rows can afford a finer tail of the total.
_CLASSES, _CLASSES_FOR_FEW, _FEW_ROWS = 2**11, 2**13, 64
# The covariance needs more classes than factors, and a few times more leave room to move.
_CLASSES_A_FACTOR = 8
# The shape has settled after about half of these rounds.
_SHAPING_ROUNDS = 30
# A cloud that fits is found in tens of rounds. Hundreds are for targets near the edge.
_REFLECTING_ROUNDS = 300
# The shares of the way to a wall at which the beta laws end, points are reflected, and a cloud is
# accepted. The gaps take up what restoring the covariance moves.
_SHAPED, _MIRROR, _ACCEPTED = 0.98, 0.99, 0.999
# Up to this many walls are all watched. Of more, only those that some point is nearest to.
_MOST_WALLS = 256
# With more factors, a class crosses too many walls to be reflected in one at a time.
_MANY_FACTORS = 32
# Keeps a step that solves for all rows at once from growing where the rows are nearly parallel.
_RIDGE = 0.02
# A search that has come no nearer in so many rounds is going round in circles.
_PATIENCE = 40
# Each search adds the walls that the last one crossed. The second seldom crosses any.
_SEARCHES = 8


def factor_cloud(
    loadings: Floats, lows: Floats, highs: Floats, rng: np.random.Generator, clock: Clock
) -> Floats | None:
    """Classes × factors, with lows < loadings · F < highs in every class; None if none is found."""
    variances = (loadings**2).sum(axis=1)
    # No law on a range has more variance than that on its two ends.
    crowding = variances / (-lows * highs)
    if crowding.max() >= _MIRROR**2:
        return None
    rank = loadings.shape[1]
    classes = _CLASSES_FOR_FEW if len(loadings) <= _FEW_ROWS else _CLASSES
    classes = max(classes, 1 << (_CLASSES_A_FACTOR * rank - 1).bit_length())
    levels = (sobol_levels(classes, rank) + rng.random(rank)) % 1
    cloud = _whitened(scipy.special.ndtri(levels.clip(0.5 / classes, 1 - 0.5 / classes)))

    tightness = variances / np.minimum(-lows, highs) ** 2
    shaped = np.argsort(-tightness, kind="stable")[: max(_FEW_ROWS, rank)]
    shaped = shaped[(variances[shaped] > 1e-12) & (crowding[shaped] < _SHAPED**2)]
    if len(shaped):
        cloud = _shaped(cloud, loadings[shaped], lows[shaped], highs[shaped], clock)

    # A point F is inside if wall · F < 1 for each wall.
    walls = np.vstack([loadings / lows[:, None], loadings / highs[:, None]])
    watched = walls if len(walls) <= max(_MOST_WALLS, 2 * rank) else walls[:0]
    for _ in range(_SEARCHES):
        nearest, reach = _nearest_walls(cloud, walls, clock)
        if reach < _ACCEPTED:
            # In order of the total, so that a stratified choice of class also stratifies that.
            return cloud[np.argsort(cloud @ loadings.sum(axis=0))]
        watched = np.unique(np.vstack([watched, nearest]), axis=0)
        if (inside := _reflected(cloud, watched, clock)) is None:
            return None
        cloud = inside
    return None


def _whitened(cloud: Floats) -> Floats:
    """The nearest cloud with the mean 0 and the covariance I."""
    left, _, right = np.linalg.svd(cloud - cloud.mean(axis=0), full_matrices=False)
    return np.asarray(left @ right * np.sqrt(len(cloud)))


def _shaped(cloud: Floats, loadings: Floats, lows: Floats, highs: Floats, clock: Clock) -> Floats:
    """Move each row's mean scores towards the beta quantiles of the same rank."""
    deviations = np.linalg.norm(loadings, axis=1)
    directions = loadings / deviations[:, None]
    low, high = _SHAPED * lows / deviations, _SHAPED * highs / deviations
    concentration = -low * high - 1
    shapes = concentration * -low / (high - low), concentration * high / (high - low)
    levels = (np.arange(len(cloud))[:, None] + 0.5) / len(cloud)
    quantiles = low + (high - low) * scipy.special.betaincinv(*shapes, levels)
    step = directions / np.linalg.norm(directions, 2) ** 2
    if cloud.shape[1] > _MANY_FACTORS:
        step = _least_squares_step(directions, copies=1)
    wanted = np.empty_like(quantiles)
    for _ in range(_SHAPING_ROUNDS):
        clock.check()
        along = cloud @ directions.T
        np.put_along_axis(wanted, np.argsort(along, axis=0), quantiles, axis=0)
        cloud = _whitened(cloud + (wanted - along) @ step)
    return cloud


def _least_squares_step(directions: Floats, copies: int) -> Floats:
    """Turns a wanted move along each direction into one move. Each is listed `copies` times."""
    gram = directions.T @ directions / copies + _RIDGE * np.eye(directions.shape[1])
    return np.asarray(np.linalg.solve(gram, directions.T).T)


def _nearest_walls(cloud: Floats, walls: Floats, clock: Clock) -> tuple[Floats, float]:
    """The walls that some point is nearest to, and the largest share of the way to one."""
    lengths = np.linalg.norm(walls, axis=1)
    near = walls[lengths * np.linalg.norm(cloud, axis=1).max() >= _MIRROR]
    reaches, nearest = np.zeros(len(cloud)), np.zeros((len(cloud), walls.shape[1]))
    for block in blocks(len(near), 2**19 // len(cloud)):
        clock.check()
        shares = cloud @ near[block].T
        best = shares.argmax(axis=1)
        largest = shares[np.arange(len(cloud)), best]
        is_nearer = largest > reaches
        reaches[is_nearer], nearest[is_nearer] = largest[is_nearer], near[block][best[is_nearer]]
    return nearest[reaches > 0], float(reaches.max())


def _reflected(cloud: Floats, walls: Floats, clock: Clock) -> Floats | None:
    """Reflection, unlike projection, piles no classes up on a wall."""
    squares = (walls**2).sum(axis=1)
    cloud, rank, reaches = cloud.copy(), cloud.shape[1], []
    lengths = np.sqrt(np.maximum(squares, 1e-300))[:, None]
    together = _least_squares_step(walls / lengths, copies=2) / lengths
    for turn in range(_REFLECTING_ROUNDS):
        clock.check()
        shares = cloud @ walls.T
        reaches.append(shares.max())
        if reaches[-1] < _ACCEPTED:
            return cloud
        if turn - np.argmin(reaches) > _PATIENCE:
            return None
        if rank > _MANY_FACTORS:
            cloud -= 2 * np.maximum(shares - _MIRROR, 0) @ together
            shares = cloud @ walls.T
        points = np.arange(len(cloud))
        # In a corner, a point may have to bounce off a wall for each factor, and some twice.
        for _ in range(2 * rank if rank <= _MANY_FACTORS else 1):
            excess = shares.max(axis=1) - _MIRROR
            is_outside = excess > 0
            points, worst = points[is_outside], shares[is_outside].argmax(axis=1)
            cloud[points] -= (2 * excess[is_outside] / squares[worst])[:, None] * walls[worst]
            shares = cloud[points] @ walls.T
        cloud = _whitened(cloud)
    return None
