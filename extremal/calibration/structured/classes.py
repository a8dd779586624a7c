"""Latent classes of low rank, for loadings that groups or factors give."""

import numpy as np

from extremal.calibration.structured.factor_law import factor_cloud
from extremal.calibration.structured.outcome import Task
from extremal.calibration.structured.tilts import can_share, solve_tilts
from extremal.couplings.structured.factor_classes import KNOTS, FactorClasses, Knots
from extremal.marginals.arrays.laws import LawArray
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.threads import one_blas_thread

#: A class's mean score stays between the means of the marginal's two tails of this share. A small
#: share gives factors that look normal. A larger one gives flatter factors, which reach further.
TAIL_SHARES = (0.002, 0.02, 0.08, 0.2, 0.35)


def find_classes(task: Task, laws: LawArray, loadings: Floats, rows: Ints) -> FactorClasses | None:
    """Component j has the loadings `loadings[rows[j]]`."""
    with one_blas_thread():
        for share in TAIL_SHARES:
            task.clock.check()
            own_lows, own_highs = tail_means(laws, share)
            lows, highs = np.full(len(loadings), -np.inf), np.full(len(loadings), np.inf)
            np.maximum.at(lows, rows, own_lows)
            np.minimum.at(highs, rows, own_highs)
            factors = factor_cloud(loadings, lows, highs, task.rng, task.clock)
            if factors is None:  # The ranges only narrow from here on.
                return None
            knots = Knots.of(loadings, factors)
            if laws.distinct.are_two_valued:
                return FactorClasses(laws, factors, loadings, rows, knots.places)
            if tilted := _tilts(task, laws, rows, knots):
                return FactorClasses(laws, factors, loadings, rows, knots.places, *tilted)
    return None


def tail_means(laws: LawArray, share: float) -> tuple[Floats, Floats]:
    """Each component's mean score in its lowest share, and in its highest.

    A law on two values can have any mean between them, and so gets those.
    """
    ends = np.empty((2, len(laws.distinct)))
    for rows, _, masses, scores in laws.distinct.tables(np.arange(len(laws.distinct)), laws.kind):
        is_two_valued = np.count_nonzero(masses, axis=1) == 2
        for side, way in enumerate((slice(None), slice(None, None, -1))):
            before = np.cumsum(masses[:, way], axis=1) - masses[:, way]
            inside = np.clip(share - before, 0, masses[:, way])
            means = (inside * scores[:, way]).sum(axis=1) / share
            ends[side, rows] = np.where(is_two_valued, scores[:, way][:, 0], means)
    return ends[0, laws.which], ends[1, laws.which]


def _tilts(task: Task, laws: LawArray, rows: Ints, knots: Knots) -> tuple[Ints, Floats] | None:
    """Each component's case, and the tilts of each case: a law with a row of loadings."""
    keys, cases = np.unique(laws.which * len(knots.places) + rows, return_inverse=True)
    case_laws, case_rows = np.divmod(keys, len(knots.places))

    def knots_of(chosen: Ints) -> Knots:
        return Knots(knots.places[case_rows[chosen]], knots.weights[case_rows[chosen]])

    all_tables = laws.distinct.tables(case_laws, laws.kind)
    if not all(can_share(tables, knots_of(tables.rows)) for tables in all_tables):
        return None
    tilts = np.empty((len(keys), KNOTS, 2))
    for tables in laws.distinct.tables(case_laws, laws.kind):
        task.clock.check()
        if (found := solve_tilts(tables, knots_of(tables.rows))) is None:
            return None
        tilts[tables.rows] = found
    return cases, tilts
