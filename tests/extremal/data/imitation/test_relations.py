"""Relations that are found, and rules that are stated, hold in every row."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import extremal as ex
from extremal.data.relations import find_relations
from tests.helpers import assert_correlation, assert_frequency

pytestmark = pytest.mark.slow


def survey(n=700, seed=0):
    rng = np.random.default_rng(seed)
    age, visits = rng.integers(0, 80, n), rng.poisson(4, n)
    town = rng.integers(12, size=n)
    frame = pd.DataFrame(
        {
            "age": age,
            "income": np.where(age < 16, np.nan, rng.lognormal(9 + age / 80, 0.5).round()),
            "visits": visits,
            "referrals": rng.binomial(visits, 0.3),
            "rating": rng.integers(1, 6, n),
            "town": np.array(list("ABCDEFGHIJKL"))[town],
            "region": np.array(["north", "south", "west"])[town % 3],
            "kg": rng.normal(70, 12, n).round(1),
            "m": rng.normal(1.7, 0.1, n).round(2),
        }
    )
    return frame.assign(
        total=frame.visits + frame.referrals,
        reversed=6 - frame.rating,
        heavy=np.where(frame.kg > 80, "yes", "no"),
    )


REAL = survey()


@pytest.fixture(scope="module")
def result():
    return ex.imitate(REAL)


def assert_relations(rows):
    assert (rows.total == rows.visits + rows.referrals).all()
    assert (rows.reversed == 6 - rows.rating).all()
    assert rows.groupby("town").region.nunique().max() == 1
    assert (rows.income.isna() == (rows.age < 16)).all()


def test_sums_codes_bands_and_skip_patterns_are_found_and_kept(result):
    rows = result.model.sample_frame(200_000, rng=1)
    assert_relations(rows)
    assert ((rows.heavy == "yes") == (rows.kg > 80)).all()
    assert "total = " in result.summary()
    assert "region as a function of town" in result.summary()


@pytest.mark.parametrize("columns", [["total"], ["visits", "town", "age"], ["rating", "referrals"]])
def test_they_hold_when_real_values_are_given(result, columns):
    rows = result.model.sample_frame(len(REAL), rng=1, given=REAL[columns])
    assert rows[columns].equals(REAL[columns])
    assert_relations(rows)


@pytest.mark.parametrize(
    "values",
    [
        {"age": 5, "income": (10_000, None)},
        {"visits": (7, None), "total": (None, 4)},
        {"visits": 2, "referrals": 3},
        {"visits": 2, "referrals": 1, "total": 5},
    ],
)
def test_what_a_relation_forbids_is_impossible(result, values):
    with pytest.raises(ex.InputError, match="impossible"):
        result.model.sample(5, rng=0, given=values)


def test_a_pair_with_gaps_has_the_correlation_of_the_rows_that_have_both(result):
    names = ["age", "income", "visits", "m"]
    rows = result.model.sample_frame(100_000, rng=2)[names].dropna()
    at = [result.names.index(name) for name in names]
    exact = result.model.correlation("spearman")[np.ix_(at, at)]
    assert result.error < 1e-3  # The rest is what the guards move.
    np.testing.assert_allclose(exact, REAL[names].corr("spearman"), rtol=0, atol=5e-3)
    for other in 0, 2, 3:
        pair = [1, other]
        assert_correlation(rows.iloc[:, pair].rank().to_numpy(), exact[np.ix_(pair, pair)])
    tau = rows[["age", "income"]][:20_000].corr("kendall").iloc[0, 1]
    assert result.model.correlation("kendall")[at[0], at[1]] == pytest.approx(tau, abs=0.02)


def test_a_large_sample_does_not_repeat_the_pool(result):
    assert result.model.sample_frame(100_000, rng=3).duplicated().mean() < 0.1
    rng = np.random.default_rng(0)
    ratings = (rng.normal(3.5, 1, (500, 1)) + rng.normal(0, 1.5, (500, 20))).round().clip(1, 6)
    assert ex.imitate(ratings).model.sample_frame(200_000, rng=0).duplicated().mean() < 0.1


def test_no_real_row_that_few_share_has_any_chance():
    table = REAL[["age", "visits", "rating", "region"]]
    model = ex.imitate(table).model
    rows = model.sample_frame(300_000, rng=0)
    assert table.value_counts().max() < 5
    assert rows.merge(table).empty


def test_rules_and_derived_columns_hold_in_a_saved_model(tmp_path):
    table = REAL[["age", "income", "kg", "m", "region", "visits"]]
    table = table[(table.region != "west") | (table.visits < 6)]
    found = ex.imitate(
        table,
        rules=[lambda t: (t.region != "west") | (t.visits < 6), lambda t: t.income > 20 * t.age],
        derived={"bmi": lambda t: t.kg / t.m**2, "obese": lambda t: t.bmi >= 30},
    )
    assert "Rule 2 does not apply where income is missing" in found.summary()
    ex.save(found.model, tmp_path / "model.npz")
    model = ex.load(tmp_path / "model.npz")
    for options in {}, {"sampling": "sobol"}, {"given": {"kg": (80, None), "region": "west"}}:
        rows = model.sample_frame(2**15, rng=0, **options)
        assert rows.bmi.equals(rows.kg / rows.m**2)
        assert rows.obese.equals(rows.bmi >= 30)
        assert rows.visits[rows.region == "west"].max() < 6
        assert not (rows.income <= 20 * rows.age).any()
    assert_frequency(model.sample_frame(20_000, rng=1).income.isna(), table.income.isna().mean())
    with pytest.raises(ex.InputError, match="would break this model's rules"):
        model.sample(100, sampling="matched")
    with pytest.raises(ex.InputError, match="impossible"):
        model.sample(1, given={"region": "west", "visits": 7})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rules": ["age > 3"]}, "Rule 1 must be a function"),
        ({"rules": [lambda t: t.agee > 3]}, "Rule 1 fails with AttributeError"),
        ({"rules": [lambda t: t.age + 1]}, "must give True or False"),
        ({"rules": [lambda t: t.age < 0]}, "broken by 700 of the 700"),
        ({"rules": [lambda t: t.patient_id > -t.age]}, "patient_id, which is left out"),
        ({"derived": {"mean": lambda t: t.age.mean()}}, "a value for each of the 700 rows"),
        ({"derived": [lambda t: t.age]}, "derived as a dict"),
    ],
)
def test_a_faulty_rule_is_named(options, message):
    with pytest.raises(ex.InputError, match=message):
        ex.imitate(REAL[["age", "kg"]].assign(patient_id=np.arange(700) + 1000), **options)


@settings(max_examples=25)
@given(seed=st.integers(0, 2**32), parts=st.integers(1, 4), gaps=st.booleans())
def test_a_planted_sum_is_found_and_nothing_else(seed, parts, gaps):
    rng = np.random.default_rng(seed)
    table = rng.lognormal(4, 1, (300, 7)).round(2)
    table[:, 6] = (table[:, :parts] @ rng.choice([-1, 1], parts) + 5).round(2)
    table[rng.random(table.shape) < 0.05 * gaps] = np.nan
    found = find_relations(table, np.ones(7, bool), np.ones(7, bool))
    assert (len(found.sums), found.members) == (1, [*range(parts), 6])
    assert not list(find_relations(table[:, :6], np.ones(6, bool), np.ones(6, bool)))


def test_rows_that_hold_nothing_but_an_age_keep_their_ages():
    found = ex.imitate(REAL[["age", "income"]][:400])
    rows = found.model.sample_frame(20_000, rng=0)
    assert set(rows.age[rows.income.isna()]) == set(range(16))
    assert found.checks.passed["marginals"]


def test_the_values_behind_gaps_follow_the_rest_of_their_row():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(800, 1)) + rng.normal(0, 0.5, (800, 3)) + [0, 0.1, 0.2])
    model = ex.imitate(table.mask(rng.random(table.shape) < [0.3, 0, 0])).model
    rows = model.sample(50_000, rng=0)
    assert_correlation(rows[:, :3], model._correlation_of_draws()[:3, :3])
    assert np.corrcoef(rows[rows[:, 3] == 1, :2].T)[0, 1] == pytest.approx(0.8, abs=0.08)
