import json
import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import extremal as ex
from tests.helpers import EXAMPLES, assert_correlation, assert_frequency, assert_law, real_counts


def clinic(n=600, seed=0):
    rng = np.random.default_rng(seed)
    ward = rng.choice(["north", "east", "west"], n, p=[0.5, 0.3, 0.2])
    seen = rng.poisson(np.where(ward == "east", 12, 4))
    married = rng.random(n) < 0.6
    return pd.DataFrame(
        {
            "patient_id": rng.permutation(10 * n)[:n],
            "remark": [f"seen on visit {k} and sent home" for k in range(n)],
            "ward": ward,
            "seen": seen.astype(np.int32),
            "treated": rng.binomial(seen, 0.7),
            "married": married,
            "years wed": np.where(married, rng.gamma(4, 4, n).round(1), np.nan),
            "income": rng.lognormal(3 + seen / 10, 0.5).round(2),
            "pain": pd.Categorical.from_codes(seen.clip(0, 8) // 3, ["low", "some", "high"], True),
            "rating": pd.Series(rng.integers(1, 6, n), dtype="Int64").mask(rng.random(n) < 0.1),
            "came": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(300, size=n), "D"),
            "country": "NZ",
            "deaths": 0,
        }
    )


REAL = clinic()
DATA = REAL.drop(columns=["patient_id", "remark"])


@pytest.fixture(scope="module")
def result():
    return ex.imitate(REAL)


@pytest.fixture(scope="module")
def synthetic(result):
    return result.model.sample_frame(20_000, rng=1)


def test_rows_come_in_the_data_s_own_names_types_and_words(result, synthetic):
    assert synthetic.dtypes.to_dict() == DATA.dtypes.to_dict()
    assert "patient_id (an identifier) and remark (free text)" in result.summary()
    as_it_is = ex.imitate(DATA, keep=list(DATA)).model.sample_frame(20_000, rng=1)
    for name, cells in DATA.items():
        shares = cells.value_counts(normalize=True)
        rows = synthetic if shares.min() * len(cells) >= 5 else as_it_is
        places = shares.index.get_indexer(rows[name].dropna())
        if len(shares) > 1:
            assert_law(places, np.arange(len(shares)), shares.to_numpy(float))
        assert places.min() == 0


def test_the_marginals_and_the_spearman_matrix_are_the_data_s(result, synthetic):
    assert (result.error < 1e-4, result.kind) == (True, "spearman")
    names = ["seen", "treated", "married", "income", "rating"]
    at = [result.names.index(name) for name in names]
    wanted = DATA[names].astype(float).corr("spearman").to_numpy()
    guarded = result.model.correlation("spearman")[np.ix_(at, at)]
    np.testing.assert_allclose(guarded, wanted, rtol=0, atol=1e-3)
    assert_correlation(synthetic[names].dropna().astype(float).rank().to_numpy(), guarded)

    as_it_is = ex.imitate(DATA, keep=list(DATA))
    exact = as_it_is.model.correlation("spearman")[np.ix_(at, at)]
    assert np.abs(exact - wanted).max() <= as_it_is.error + 1e-12 < 1e-4
    shares = DATA.income.value_counts(normalize=True).sort_index()
    levels = np.cumsum(as_it_is.marginals[at[3]].probabilities)
    np.testing.assert_allclose(levels, shares.cumsum(), rtol=0, atol=1 / len(DATA))


@pytest.mark.parametrize("kind", ["spearman", "pearson"])
def test_the_correlations_agree_with_each_pair_s_own_table(kind):
    model = ex.imitate(DATA[["seen", "treated", "pain", "ward"]], kind=kind).model
    by_tables = model._from_pair_laws(model._components)
    np.testing.assert_allclose(model.correlation(kind), by_tables, rtol=0, atol=1e-10)


def test_columns_that_are_derived_from_others_stay_so():
    rng = np.random.default_rng(0)
    celsius, kind = rng.normal(15, 8, 300).round(), rng.integers(3, size=300)
    table = pd.DataFrame(
        {"c": celsius, "f": 32 + 1.8 * celsius, "sales": rng.poisson(np.exp(celsius / 10))}
    )
    table = table.join(pd.get_dummies(kind, prefix="kind"))
    found = ex.imitate(table)
    rows = found.model.sample_frame(5000, rng=0)
    assert found.status == "matched"
    assert (rows.f == 32 + 1.8 * rows.c).all()
    assert (rows.filter(like="kind").sum(axis=1) == 1).all()


def test_columns_that_are_zero_together_stay_so():
    rows = ex.imitate(EXAMPLES / "patients.csv").model.sample_frame(5000, rng=0)
    assert ((rows.visits == 0) == (rows.cost == 0)).all()


@pytest.mark.slow
def test_dates_as_text_in_order_and_with_gaps():
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(400, size=300), "D")
    end = (start + pd.to_timedelta(rng.integers(20, size=300), "D")).where(rng.random(300) < 0.7)
    table = pd.DataFrame({"start": start.strftime("%Y-%m-%d"), "end": end.strftime("%Y-%m-%d")})
    model = ex.imitate(table.assign(k=rng.poisson(2, 300))).model
    for sampling in "random", "matched":
        rows = model.sample_frame(1000, rng=0, sampling=sampling).dropna()
        assert table.start.min() <= rows.start.min() < rows.start.max() <= table.start.max()
        assert rows.start.str.fullmatch(r"\d{4}-\d\d-\d\d").all()
        stays = (pd.to_datetime(rows.end) - pd.to_datetime(rows.start)).dt.days
        assert stays.min() >= 0
        assert stays.mean() < 14


def test_single_precision_and_very_large_whole_numbers():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "f": rng.choice([0.1, 0.2, 0.3], 90).astype("f4"),
            "code": 2**60 + rng.integers(4, size=90),
        }
    )
    rows = ex.imitate(table).model.sample_frame(300, rng=0, given={"f": (0.1, 0.2)})
    assert (rows.f.nunique(), set(rows.code)) == (2, set(table.code))


def test_pearson_s_matrix_on_request():
    table = DATA[["seen", "income", "married"]]
    found = ex.imitate(table, kind="pearson", keep=list(table)).model.correlation()
    np.testing.assert_allclose(found, table.corr(), rtol=0, atol=1e-8)


def test_what_a_category_says_is_kept(synthetic):
    means = [frame.groupby("ward").seen.mean() for frame in (DATA, synthetic)]
    np.testing.assert_allclose(*means, atol=0.4)


def test_gaps_keep_their_share_and_their_cause(synthetic):
    assert_frequency(synthetic.rating.isna().to_numpy(), DATA.rating.isna().mean())
    assert (synthetic["years wed"].isna() != synthetic.married).all()


def test_an_order_is_kept_however_the_rows_are_drawn(result, synthetic):
    assert "treated ≤ seen" in result.summary()
    for frame in (
        synthetic,
        result.model.sample_frame(800, rng=0, sampling="matched"),
        result.model.sample_frame(512, rng=0, sampling="sobol"),
        result.model.sample_frame(800, rng=0, given={"treated": (9, None)}),
    ):
        assert (frame.treated <= frame.seen).all()


def test_orders_may_be_stated_or_declined():
    table = DATA[["seen", "treated"]]
    assert "≤" not in " ".join(ex.imitate(table, orders=[]).notes)
    assert "treated ≤ seen" in ex.imitate(table[:6], orders=[("treated", "seen")]).summary()
    with pytest.raises(ex.InputError, match="seen ≤ treated is broken at position"):
        ex.imitate(table, orders=[("seen", "treated")])


@pytest.mark.slow
@settings(max_examples=15)
@given(seed=st.integers(0, 2**32), n=st.integers(30, 300), gaps=st.booleans())
def test_chains_of_orders_hold_in_any_table(seed, n, gaps):
    rng = np.random.default_rng(seed)
    incidents = rng.poisson(rng.gamma(2, rng.choice([1, 20]), n))
    serious = rng.binomial(incidents, rng.uniform(0.3, 0.95))
    table = pd.DataFrame({"a": rng.binomial(serious, 0.5), "b": serious, "c": incidents})
    table = table.mask(rng.random(table.shape) < 0.1 * gaps).assign(other=rng.normal(serious))
    found = ex.imitate(table, orders=[("a", "b"), ("b", "c")], rng=seed)
    rows = found.model.sample(5000, rng=0)
    assert (np.diff(rows[:, :3]) >= 0).all()


def test_conditions_are_given_in_the_data_s_words(result):
    rows = result.model.sample_frame(
        2000, rng=0, given={"ward": "east", "pain": ("some", None), "rating": 2}
    )
    assert (set(rows.ward), set(rows.pain), set(rows.rating)) == ({"east"}, {"some", "high"}, {2})
    assert rows.seen.mean() > 9
    added = result.model.sample_frame(len(DATA), rng=0, given=DATA[["ward", "came", "country"]])
    assert added[["ward", "came"]].equals(DATA[["ward", "came"]])
    with pytest.raises(ex.InputError, match=r"never seen 'eastt' in ward. Did you mean 'east'"):
        result.model.sample(1, given={"ward": "eastt"})


def test_a_saved_or_pickled_model_writes_the_same_frames(result, tmp_path):
    ex.save(result.model, tmp_path / "model.npz")
    for model in ex.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(result)).model:
        assert model.sample_frame(50, rng=3).equals(result.model.sample_frame(50, rng=3))


def test_the_verdict_leads_and_copies_are_reported(result):
    assert result.summary().startswith("The model passes all")
    assert re.search(
        r"0\.[01]% of samples are real rows. Of fresh real rows, 0.0%", result.summary()
    )


def test_with_fewer_rows_than_columns_new_rows_come_before_the_matrix():
    rng = np.random.default_rng(0)
    table = rng.poisson(rng.gamma(4, 0.25, (20, 1)) * rng.gamma(1, 3, 40))
    found = ex.imitate(table, keep=[f"X{j + 1}" for j in range(40)])
    varying = table[:, np.ptp(table, axis=0) > 0]
    miss = np.abs(found.model.correlation("spearman") - pd.DataFrame(varying).corr("spearman")).max(
        axis=None
    )
    assert (found.status, found.error) == ("nearest", pytest.approx(miss))
    assert "new rows were preferred" in found.summary()
    assert not {*map(tuple, found.model.sample(2000, rng=0))} & {*map(tuple, varying)}


def test_polars_and_arrow_keep_their_names_and_their_whole_numbers():
    cells = {"a": [1, 2, None, 4, 1, 2] * 5, "b": list("xyzxxy") * 5, "c": [True, None, False] * 10}
    for table in (
        pa.table(cells),
        pl.DataFrame(cells),
        pl.DataFrame(cells).cast({"b": pl.Categorical}),
    ):
        rows = ex.imitate(table).model.sample_frame(200, rng=0)
        assert (list(rows), str(rows.a.dtype), str(rows.c.dtype)) == (
            ["a", "b", "c"],
            "Int64",
            "boolean",
        )
        assert set(rows.b) == set("xyz")
    counts = {"hail": [1, 0, 3, 2], "fire": [2, 2, 0, 5]}
    assert ex.fit(pa.table(counts)).names == ex.fit(pl.DataFrame(counts)).names == ("hail", "fire")


def test_guesses_about_columns_may_be_overruled():
    table = REAL[["patient_id", "seen"]].assign(
        code=REAL.ward.map({"north": 1, "east": 2, "west": 3})
    )
    found = ex.imitate(table, keep=["patient_id"], categories=["code"])
    assert found.names == ("patient_id", "seen", "code")
    assert set(found.model.sample_frame(100, rng=0).code) == {1, 2, 3}


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (DATA[:3], {}, "at least 5"),
        (DATA[["country", "deaths"]], {}, "two different values"),
        (DATA.assign(income=np.inf), {}, "income holds inf"),
        (DATA, {"kind": "kendall"}, "kind must be one of"),
        (DATA, {"keep": ["wrad"]}, "Did you mean 'ward'"),
        (DATA[["seen", "seen"]], {}, "2 columns are named 'seen'"),
    ],
)
def test_faults_are_named(table, options, message):
    with pytest.raises(ex.InputError, match=message):
        ex.imitate(table, **options)


@pytest.mark.slow
def test_the_command_writes_rows_like_those_of_its_file(run, tmp_path):
    real = REAL.assign(zip=np.where(REAL.ward == "east", "007", "120"), ward=REAL.ward + ", =x")
    (tmp_path / "t.csv").write_text("Clinic 2020\n" + real.to_csv(index=False))
    done = run(
        "imitate",
        "t.csv",
        "--rows",
        3000,
        "--output",
        "s.csv",
        "--model",
        "m.npz",
        "--ignore",
        "pain",
    )
    assert done.out.startswith("The model passes all"), done.err
    written, read = pd.read_csv("s.csv", dtype=str), pd.read_csv("t.csv", dtype=str, skiprows=1)
    assert (len(written), list(written)) == (
        3000,
        [name for name in [*DATA, "zip"] if name != "pain"],
    )
    for name in "ward", "zip", "married", "country", "rating":
        assert set(written[name].dropna().str.lower()) <= set(read[name].str.lower())
    assert written.came.str.fullmatch(r"2020-\d\d-\d\d").all()
    assert "zip" in ex.load("m.npz").names
    printed = json.loads(
        run("imitate", "t.csv", "--order", "none", "--json", "-o", "s.parquet").out
    )
    assert printed["checks"][0]["name"] == "zeros"
    assert len(pd.read_parquet("s.parquet")) == len(REAL)
    assert run("imitate", "t.csv", "-o", "t.csv").code == 2


@pytest.mark.slow
def test_published_orders_are_never_broken():
    rows = ex.imitate(real_counts("airline")).model.sample_frame(100_000, rng=0)
    for span in "85_99", "00_14":
        assert (rows[f"fatal_accidents_{span}"] <= rows[f"incidents_{span}"]).all()
        assert (rows[f"fatal_accidents_{span}"] <= rows[f"fatalities_{span}"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nmes1988", "nmes1988_full", "bfi", "scrna"])
def test_published_tables_are_matched(name):
    table = pd.read_csv(real_counts(name)).iloc[:, :50]
    found, numbers = ex.imitate(table), table.select_dtypes("number")
    at = [found.names.index(column) for column in numbers]
    exact = found.model.correlation("spearman")[np.ix_(at, at)]
    np.testing.assert_allclose(exact, numbers.corr("spearman"), rtol=0, atol=2e-5)
    # The rest is what the guards move. The search for fifty genes runs out of steps.
    assert found.error <= (1e-5 if name == "scrna" else 1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_gaps_that_all_lie_in_one_stratum(seed):
    rng = np.random.default_rng(seed)
    is_adult = rng.random(300) < 0.7
    table = pd.DataFrame(
        {
            "adult": is_adult,
            "income": np.where(is_adult, rng.poisson(9, 300), np.nan),
            "port": np.where(is_adult & (np.arange(300) < 9), np.nan, rng.integers(3, size=300)),
            "age": np.where(is_adult, 40, 9) + rng.integers(6, size=300),
        }
    )
    rows = ex.imitate(table, orders=[], rng=seed).model.sample_frame(1000, rng=0)
    assert (rows.income.isna() != rows.adult).all()
