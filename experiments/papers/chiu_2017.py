"""Chiu, Jackson and Kreinin (2017), Correlated multivariate Poisson processes"""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import extremal as ex
from papers import Departure, Row, panels

STATED_RATES, USED_RATES = (3, 5, 7), (1, 2, 3)
STATED, USED = (list(map(ex.Poisson, rates)) for rates in (STATED_RATES, USED_RATES))
MISLABELLED = "printed for rates (3, 5, 7), but computed with (1, 2, 3); see the next row"
# Tables 1 and 2: each point, and its probability in units of 1e-4.
TABLES = {
    (0, 0, 0): """
        0,0,0:9 0,0,1:58 0,1,1:6 0,1,2:223 0,1,3:108 0,2,3:94 1,2,3:320 1,2,4:429 1,3,4:483
        1,3,5:262 2,3,5:659 2,4,5:357 2,4,6:1225 3,4,6:173 3,5,6:92 3,5,7:1490 3,5,8:172
        3,6,8:313 4,6,8:819 4,6,9:331 4,7,9:531 5,7,9:152 5,7,10:361 5,8,10:349 5,8,11:146
        6,8,11:158 6,9,11:147 6,9,12:198 7,9,12:17 7,10,12:48
    """,
    (0, 1, 0): """
        0,10,0:0 0,9,0:2 0,8,0:9 0,7,0:34 0,6,0:120 0,5,0:332 0,5,1:29 0,4,1:902 0,3,1:563
        0,3,2:1242 0,2,2:446 1,2,2:553 1,2,3:1708 1,1,3:532 1,1,4:885 2,1,4:795 2,1,5:494
        2,0,5:514 2,0,6:36 3,0,6:468 3,0,7:145 4,0,7:71 4,0,8:81 4,0,9:1 5,0,9:26 5,0,10:5
        6,0,10:3 6,0,11:2 7,0,11:0 7,0,12:1
    """,
    (0, 0, 1): """
        0,0,13:0 0,0,12:1 0,0,11:2 0,0,10:8 0,0,9:27 0,0,8:81 0,0,7:216 0,0,6:504 0,0,5:514
        0,1,5:494 0,1,4:1680 0,1,3:151 1,1,3:381 1,2,3:1708 1,2,2:999 1,3,2:591 2,3,2:651
        2,3,1:563 2,4,1:626 3,4,1:276 3,5,1:29 3,5,0:308 4,5,0:24 4,6,0:120 4,7,0:9 5,7,0:26
        5,8,0:5 6,8,0:4 6,9,0:2 7,9,0:0
    """,
    (0, 1, 1): """
        0,10,13:0 0,10,12:0 0,9,12:0 0,9,11:2 0,8,11:1 0,8,10:8 0,7,10:0 0,7,9:27 0,7,8:7
        0,6,8:74 0,6,7:47 0,5,7:169 0,5,6:191 0,4,6:313 0,4,5:590 0,3,5:419 0,3,4:1386 0,2,4:294
        0,2,3:151 1,2,3:2089 1,2,2:172 1,1,2:1418 2,1,2:651 2,1,1:638 2,0,1:550 3,0,1:305
        3,0,0:308 4,0,0:153 5,0,0:31 6,0,0:5
    """,
}
# Section 4: for each pair, its lower and its upper bound.
MATRICES = {(0, 1): (-0.81193, 0.93688), (0, 2): (-0.84624, 0.931861), (1, 2): (-0.90135, 0.967188)}
STATED_BOUNDS = {
    (0, 1): (-0.93872764, 0.97677940),
    (0, 2): (-0.95221351, 0.97718723),
    (1, 2): (-0.96326022, 0.98573751),
}
WEIGHTS = {(0, 0, 0): 0.0287993, (0, 1, 0): 0.205588, (0, 0, 1): 0.0436342, (0, 1, 1): 0.721979}


def points_right(printed: np.ndarray, probabilities: list[float]) -> int:
    return int(np.count_nonzero(np.abs(printed[:, 3] / 1e4 - probabilities) <= 1e-4))


def overlap(point: np.ndarray, rates: tuple[int, ...], structure: tuple[int, ...]) -> float:
    """A point's probability straight from SciPy: the overlap of its entries' intervals of U."""
    ends = stats.poisson.cdf([point - 1, point], rates)
    ends = np.where(structure, 1 - ends[::-1], ends)
    return max(ends[1].min() - ends[0].max(), 0)


def compare(paths: int) -> Iterator[Row]:
    for structure, table in TABLES.items():
        printed = np.array([row.replace(":", ",").split(",") for row in table.split()], dtype=int)
        for rates in [STATED_RATES, USED_RATES] if any(structure) else [STATED_RATES]:
            measure = ex.extreme_measure(map(ex.Poisson, rates), structure)
            right = points_right(printed, [measure.probability(row[:3]) for row in printed])
            departure = None
            if rates == STATED_RATES and any(structure):
                overlaps = [overlap(row[:3], rates, structure) for row in printed]
                departure = Departure(MISLABELLED, points_right(printed, overlaps))
            what = f"points of measure {structure} right to 1e-4, rates {rates}"
            yield Row(what, 30, right, 0, departure)
    for pair, printed_bounds in MATRICES.items():
        for side, published in enumerate(printed_bounds):
            what = f"{('lower', 'upper')[side]} bound of pair {pair}, rates"
            stated, used = (ex.correlation_bounds(laws)[side][pair] for laws in (STATED, USED))
            departure = Departure(MISLABELLED, STATED_BOUNDS[pair][side], 1e-7)
            yield Row(f"{what} 3, 5, 7", published, stated, 5e-5, departure)
            yield Row(f"{what} 1, 2, 3", published, used, 5e-5)
    model = ex.calibrate(STATED, [[1, -0.8, -0.5], [-0.8, 1, 0.5], [-0.5, 0.5, 1]]).model
    for structure, weight in zip(map(tuple, model.structures.tolist()), model.weights, strict=True):
        yield Row(f"section 5: weight of {structure}", WEIGHTS[structure], weight, 2e-5)
    exists = ex.calibrate([ex.Poisson(0.1)] * 3, np.eye(3)).status == "matched"
    why = "no mixture matches, which the paper takes for a proof, but independent counts do"
    yield Row(
        "section 5: three uncorrelated Poisson(0.1) exist (1 = yes)",
        0,
        exists,
        0,
        Departure(why, 1),
    )


def draw(paths: int) -> Figure:
    figure, axes = panels(
        *(f"2: support of {structure}" for structure in TABLES), "3: continuation"
    )
    for ax, structure in zip(axes, TABLES, strict=False):
        ax.remove()
        solid = figure.add_subplot(ax.get_subplotspec(), projection="3d", title=ax.get_title())
        measure = ex.extreme_measure(STATED, structure)
        solid.plot(*measure.support[measure.probabilities > 1e-4].T, ".-")
    for way, name in enumerate(["comonotone", "opposed"]):
        laws = dict(zip([name, "3 and 5"], STATED, strict=False))
        process = ex.BackwardProcess(ex.extreme_measure(laws, (0, way)))
        ex.plots.correlation_over_time(process, process.simulate(paths, until=6, rng=0), ax=axes[4])
    return figure
