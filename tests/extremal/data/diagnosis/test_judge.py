"""The classifier and the relations, on models and on tables from any tool."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import extremal as ex
from extremal.data.diagnosis.classifier import _auc

pytestmark = pytest.mark.slow


def population(n, seed):
    rng = np.random.default_rng(seed)
    hour, minute = rng.integers(5, 23, n), rng.integers(60, size=n)
    route = rng.integers(8, size=n)
    return pd.DataFrame(
        {
            "noise": rng.normal(size=n),
            "hour": hour,
            "minute": minute,
            "time": 100 * hour + minute,
            "route": np.array(list("abcdefgh"))[route],
            "air_time": (40 + 25 * (route * 3 % 8) + rng.normal(0, 4, n)).round(),
            "delay": np.where(rng.random(n) < 0.1, np.nan, rng.exponential(hour).round()),
        }
    )


REAL = population(1200, 0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_auc_is_that_of_scikit_learn(rng):
    scores, is_real = rng.integers(9, size=200), rng.random(200) < 0.4
    assert _auc(scores, is_real) == pytest.approx(roc_auc_score(is_real, scores))


def test_rows_of_the_same_population_pass():
    tables = (ex.diagnose(population(120, k), population(90, 99 + k), rng=k) for k in range(20))
    # If a table passes 19 times in 20, more than four failures have a chance of 0.3%.
    assert sum(not own.passed.all() for own in tables) <= 4


def test_columns_that_are_shuffled_apart_fail(rng):
    shuffled = population(1200, 1).apply(lambda cells: rng.permutation(cells))
    failed = ex.diagnose(shuffled, REAL, rng=0).query("not passed").index
    assert set(failed) == {"rank correlations", "relations", "classifier"}


def test_the_columns_that_give_rows_away_are_named(rng):
    other = population(1200, 1)
    other["route"] = rng.permutation(other.route)
    checks = ex.diagnose(other, REAL, rng=0)
    advice = checks.attrs["verdict"].advice[-1]
    assert not checks.passed["classifier"]
    assert ("route" in advice, "air_time" in advice, "noise" in advice) == (True, True, False)


def test_copies_and_shifted_columns_fail_and_other_columns_are_named(tmp_path):
    assert not ex.diagnose(REAL[:300], REAL, rng=0).passed["copies"]
    other = (
        population(300, 1).assign(noise=lambda t: t.noise + 1, extra=1).rename(columns=str.upper)
    )
    other.to_csv(tmp_path / "t.csv", index=False, sep=";")
    checks = ex.diagnose(tmp_path / "t.csv", REAL, rng=0)
    assert not checks.passed["marginals"]
    assert "that of noise" in str(checks.attrs["verdict"])
    with pytest.raises(ex.InputError, match="none of the columns"):
        ex.diagnose(REAL.add_prefix("x "), REAL)


def test_a_gaussian_copula_fails_where_an_imitation_passes():
    numbers = REAL[["hour", "minute", "time", "air_time"]].astype(int)
    unseen = population(1200, 2)
    assert not ex.diagnose(ex.fit(numbers).model, numbers, rng=0).passed["relations"]
    checks = ex.diagnose(ex.imitate(REAL).model, unseen, rng=0)
    assert checks.passed[["relations", "classifier"]].all()


def test_a_column_that_is_mostly_pooled_does_not_pass(rng):
    codes = np.where(rng.random(1200) < 0.4, "usual", rng.integers(400, size=1200).astype(str))
    table = REAL[["hour", "delay"]].assign(kind=np.char.add("kind ", codes))
    result = ex.imitate(table, categories=["kind"])
    assert not result.checks.passed["classifier"]
    assert "given away by kind" in result.summary()
