"""How lifelike synthetic rows are: `imitate` beside sequential trees.

Each method is fitted on half of a table's rows. A boosted-tree classifier then tries to tell its
samples from the other half, and its cross-validated AUC is reported: 0.5 is best. The trees are the
method of synthpop (Nowok, Raab and Dibben 2016): each column is drawn from the real values in its
leaf of a tree on the columns before it. A small table is split several times.

Give the folder of published tables. The whole run takes about 20 minutes. Name files after it to
score only those, over three splits.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from common import in_fresh_process, print_table
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

import extremal as ex

#: Each table's file, the columns that are used, and the number of splits.
TABLES = [
    *((f"{name}.csv", None, 3) for name in ("acs12", "sd2011", "loans", "flights", "ames")),
    ("scrna.csv", 50, 3),
    ("scrna.csv", 200, 2),
    ("nmes1988.csv", None, 6),
    ("nmes1988_full.csv", None, 6),
    ("bfi.csv", None, 3),
    ("mite.csv", None, 30),
    ("barents.csv", None, 30),
    ("oaks.csv", None, 8),
    ("ants.csv", None, 50),
    ("influenza.txt", None, 3),
]
#: Rows and columns of made-up tables, for the time and the memory.
SIZES = [(10_000, 26), (30_000, 7), (300_000, 7), (2_000, 14), (2_000, 140)]
# A pair that fewer rows have is free in an imitation.
LEAST_PAIRED = 20
# synthpop's default.
LEAST_IN_LEAF = 5
GAP = -1e4


def as_numbers(frame: pd.DataFrame, like: pd.DataFrame) -> np.ndarray:
    """Words become codes, and a gap a value below all others."""
    columns = [
        frame[name].astype(float)
        if cells.dtype.kind in "iufb"
        else pd.Index(cells.dropna().unique()).get_indexer(frame[name])
        for name, cells in like.items()
    ]
    return np.nan_to_num(np.column_stack(columns), nan=GAP)


def by_trees(rows: np.ndarray, worded: list[bool], n: int, rng: np.random.Generator) -> np.ndarray:
    drawn = np.empty((n, rows.shape[1]))
    drawn[:, 0] = rng.choice(rows[:, 0], n)
    for j in range(1, rows.shape[1]):
        kind = DecisionTreeClassifier if worded[j] else DecisionTreeRegressor
        tree = kind(min_samples_leaf=LEAST_IN_LEAF, random_state=0).fit(rows[:, :j], rows[:, j])
        real_leaves, leaves = tree.apply(rows[:, :j]), tree.apply(drawn[:, :j])
        order, sizes = np.argsort(real_leaves), np.bincount(real_leaves)
        donors = (np.cumsum(sizes) - sizes)[leaves] + rng.integers(sizes[leaves])
        drawn[:, j] = rows[order[donors], j]
    return drawn


def auc(real: np.ndarray, synthetic: np.ndarray) -> float:
    labels = np.repeat([0, 1], [len(real), len(synthetic)])
    # The default of 20 rows in a leaf could not split a small table at all.
    least = min(20, max(2, len(real) // 10))
    classifier = HistGradientBoostingClassifier(min_samples_leaf=least, random_state=0)
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    both = np.vstack([real, synthetic])
    return cross_val_score(classifier, both, labels, cv=folds, scoring="roc_auc").mean()


def copies(rows: np.ndarray, real: np.ndarray) -> float:
    known = set(map(bytes, real))
    return float(np.mean([bytes(row) in known for row in rows]))


def largest_miss(rows: pd.DataFrame, real: pd.DataFrame) -> float:
    """In Spearman's matrix of the columns of numbers."""
    numbers = list(real.select_dtypes("number"))
    if len(numbers) < 2:
        return np.nan
    wanted = real[numbers].corr("spearman", min_periods=min(LEAST_PAIRED, len(real)))
    return float((rows[numbers].corr("spearman") - wanted).abs().max(axis=None))


def one_split(frame: pd.DataFrame, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    shuffled = frame.iloc[rng.permutation(len(frame))].reset_index(drop=True)
    fitted, held = shuffled[: len(frame) // 2], shuffled[len(frame) // 2 :]
    result = ex.imitate(fitted, rng=seed)
    synthetic = result.model.sample_frame(len(held), rng=rng)
    frame = frame[list(synthetic)]
    real, fresh, ours = (as_numbers(own, frame) for own in (fitted, held, synthetic))
    worded = [cells.dtype.kind not in "iuf" for _, cells in frame.items()]
    trees = by_trees(real, worded, max(len(held), 30_000), rng)
    many = pd.DataFrame(trees, columns=frame.columns).replace(GAP, np.nan)
    trees = trees[: len(held)]
    shares = [copies(rows, real) for rows in (ours, trees, fresh)]
    scores = [auc(fresh, rows) for rows in (ours, trees)]
    misses = [result.error, largest_miss(many, fitted[list(frame)])]
    return [*scores, *shares, *misses, result.seconds, result.checks.passed.all()]


def load(folder: Path, name: str, columns: int | None) -> pd.DataFrame:
    return pd.read_csv(folder / name, sep=" " if name.endswith("txt") else ",").iloc[:, :columns]


def compared(name: str, frame: pd.DataFrame, splits: int) -> list[object]:
    found = np.array([one_split(frame, seed) for seed in range(splits)])
    means = [f"{figure:.3f}" for figure in found[:, :5].mean(axis=0)]
    shape, passed = f"{len(frame):,} × {frame.shape[1]}", int(found[:, 8].sum())
    return [name, shape, splits, *means, *found[:, 5:8].max(axis=0), passed]


def made_up(rows: int, columns: int) -> pd.DataFrame:
    """Words, counts and amounts with gaps, which share a hidden factor."""
    rng = np.random.default_rng(0)
    hidden, table = rng.normal(size=rows), {}
    for j in range(columns):
        own = 0.6 * hidden + rng.normal(0, 0.8, rows)
        table[f"x{j}"] = [
            np.array(list("dbace"))[np.digitize(own, [-1, -0.3, 0.3, 1])],
            rng.poisson(np.exp(1 + own / 2)),
            np.where(rng.random(rows) < 0.1 * (j < 9), np.nan, np.exp(5 + own).round(2)),
        ][j % 3]
    return pd.DataFrame(table)


def timed(rows: int, columns: int) -> tuple[float, float, float]:
    frame = made_up(rows, columns)
    result = ex.imitate(frame)
    start = perf_counter()
    worded = [cells.dtype.kind not in "iuf" for _, cells in frame.items()]
    by_trees(as_numbers(frame, frame), worded, rows, np.random.default_rng(0))
    return result.error, result.seconds, perf_counter() - start


def sizes() -> Iterator[list[object]]:
    for shape in SIZES:
        found, gigabytes = in_fresh_process(timed, *shape)
        yield ["{:,} × {}".format(*shape), *found, gigabytes]


def main(words: list[str]) -> None:
    headings = ["table", "shape", "splits", "AUC", "of trees", "copies", "of trees", "of real rows"]
    headings += ["largest error", "of trees", "most seconds", "splits that pass"]
    if words == ["--quick"]:
        print_table(headings, [compared("made up", made_up(1000, 3), 1)])
        return
    folder, chosen = Path(words[0]), [(name, None, 3) for name in words[1:]]
    tables = ((name, load(folder, name, columns), n) for name, columns, n in chosen or TABLES)
    print_table(headings, (compared(*own) for own in tables))
    if not chosen:
        print_table(["made-up table", "largest error", "seconds", "of trees", "GB"], sizes())


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    main(sys.argv[1:])
