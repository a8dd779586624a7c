"""The classifier two-sample test (Lopez-Paz and Oquab 2017): can synthetic rows be told from real?

It knows nothing of how the rows were made. Its score is the AUC: the chance that it ranks a random
real row as more real than a random synthetic one. That is 0.5 if it cannot tell them apart.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from extremal.support.display import some_names
from extremal.support.findings import Check, Picture
from extremal_solvers.runtime.arrays import Floats, Mask
from extremal_solvers.runtime.threads import in_threads

#: Rows of each kind. With fewer it learns nothing, and more take longer than they are worth.
LEAST_ROWS_TOLD, MOST_ROWS_TOLD = 20, 3000
# An imitation that is this hard to tell is good: it is about what sequential trees reach.
_GOOD_AUC = 0.62
# The allowance for chance: 1% one-sided, and a third more since the folds share their rows.
_STANDARD_ERRORS = 2.3 * 1.35
_BASIS = "a good imitation would give"
_FOLDS, _TREES, _LEARNING_RATE = 4, 50, 0.2
# A column is named if scrambling it costs at least this share of what the worst one does.
_TELLING_SHARE, _MOST_NAMED = 0.25, 4


def classifier_checks(
    real: Floats, synthetic: Floats, names: Sequence[str], rng: np.random.Generator
) -> list[Check]:
    """One, or none if the rows are too few. Each table is rows × components, with NaN for a gap."""
    size = min(len(real), len(synthetic), MOST_ROWS_TOLD)
    if size < LEAST_ROWS_TOLD:
        return []
    rows = np.vstack([own[rng.permutation(len(own))[:size]] for own in (real, synthetic)])
    rows[:, np.count_nonzero(~np.isnan(rows), axis=0) < _FOLDS] = 0
    is_real = np.arange(2 * size) < size
    folds = np.arange(2 * size) % size % _FOLDS

    def fitted(fold: int) -> tuple[Any, Floats]:
        from sklearn.ensemble import HistGradientBoostingClassifier

        classifier = HistGradientBoostingClassifier(
            learning_rate=_LEARNING_RATE,
            max_iter=_TREES,
            min_samples_leaf=int(np.clip(size // 10, 2, 20)),
            max_leaf_nodes=int(np.clip(size // 40, 4, 31)),
            early_stopping=False,
            random_state=0,
        )
        with threadpool_limits(1, "openmp"):  # The folds share out the cores.
            classifier.fit(rows[folds != fold], is_real[folds != fold])
            return classifier, classifier.decision_function(rows[folds == fold])

    classifiers, scores = zip(*in_threads(fitted, range(_FOLDS)), strict=True)
    truths = [is_real[folds == fold] for fold in range(_FOLDS)]
    observed = float(np.mean(list(map(_auc, scores, truths))))
    high = _GOOD_AUC + _STANDARD_ERRORS / math.sqrt(6 * size)
    advice = ""
    if observed > high:
        telling = _telling_columns(classifiers[0], rows[folds == 0], truths[0], rng)
        advice = (
            f"The synthetic rows are given away by {some_names([names[j] for j in telling])}. If "
            "those follow a formula or a rule, state it to imitate (derived=, rules=)."
        )
    every, is_true = np.concatenate(scores), np.concatenate(truths)
    labels = "score of synthetic rows", "of real rows"
    picture = Picture("quantiles", every[is_true], every[~is_true], labels)
    what = "the AUC with which a classifier tells synthetic rows from real ones"
    return [Check("classifier", observed, 0, high, what, advice, picture, basis=_BASIS)]


def _auc(scores: Floats, is_real: Mask) -> float:
    """The Mann–Whitney statistic, as a share of all pairs."""
    ranks, count = scipy.stats.rankdata(scores), np.count_nonzero(is_real)
    return float((ranks[is_real].mean() - (count + 1) / 2) / (len(scores) - count))


def _telling_columns(
    classifier: Any, rows: Floats, is_real: Mask, rng: np.random.Generator
) -> list[int]:
    """By permutation importance: how far the AUC falls when a column is scrambled."""
    with threadpool_limits(1, "openmp"):
        whole = _auc(classifier.decision_function(rows), is_real)
        falls = np.zeros(rows.shape[1])
        for j in range(rows.shape[1]):
            scrambled = rows.copy()
            scrambled[:, j] = rng.permutation(rows[:, j])
            falls[j] = whole - _auc(classifier.decision_function(scrambled), is_real)
    worst, *others = np.argsort(-falls)[:_MOST_NAMED].tolist()
    return [worst, *(j for j in others if falls[j] >= _TELLING_SHARE * falls[worst])]
