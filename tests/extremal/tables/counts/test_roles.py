"""Stated roles, and the schema that states them all."""

import json
import shlex

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import extremal as ex
from extremal.app.run_file import read_options, read_run_file
from extremal.tables.options import ReadOptions
from tests import random_tables

RNG = np.random.default_rng(3)
MONTHS = pd.period_range("2019-01", periods=24, freq="M").astype(str)
WIDE = pd.DataFrame(RNG.poisson([5, 9], (24, 2)), MONTHS.rename("month"), ["east", "west"])
PEOPLE = pd.DataFrame(RNG.integers(5000, 9000, (24, 2)), WIDE.index, WIDE.columns)
LONG = pd.DataFrame({"cases": WIDE.stack(), "people": PEOPLE.stack()})
LONG = LONG.rename_axis(["month", "region"]).reset_index()
HEADINGS = ["amount", "date", "id", "count", "Total", "year", "type", "x", "Fake ID", "n", "価格"]


def random_case(rng, layout):
    """A frame with misleading headings and extra columns, its roles, and its counts by name."""
    names = iter(map(str, rng.permutation(HEADINGS)))
    counts = rng.poisson(rng.uniform(1, 8, 3), (int(rng.integers(6, 40)), 3)) + np.eye(
        1, 3, dtype=int
    )
    counts[:2] = [[1, 2, 3], [2, 3, 4]]
    months = pd.date_range("2001-01-01", periods=len(counts), freq="MS")
    period, group = np.indices(counts.shape).reshape(2, -1)
    if layout == "log":
        period, group = np.repeat([period, group], counts.ravel(), axis=1)
    time, by, value = next(names), next(names), next(names)
    kinds = ["a", "b", "c"]
    if layout == "wide":
        kinds = [by, value, next(names)]
        columns = {time: months, **dict(zip(kinds, counts.T, strict=True))}
        roles = {"time": time, "count": kinds}
    elif layout == "long":
        columns = {time: months[period], by: np.array(kinds)[group], value: counts.ravel()}
        roles = {"time": time, "by": by, "count": value}
    else:
        days = months[period] + pd.to_timedelta(rng.integers(28, size=len(period)), "D")
        losses = rng.lognormal(5, 2, len(period)).round(int(rng.choice([0, 2])))
        columns = {time: days, by: np.array(kinds)[group], value: losses}
        roles = {"time": time, "by": by, "amount": value if rng.random() < 0.7 else False}
    size = len(columns[time])
    extras = [
        rng.uniform(-90, 90, size).round(3),
        rng.poisson(3, size),
        rng.permutation(size) + 1000,
        rng.choice(["open", "shut"], size),
        rng.lognormal(8, 1, size).round(),
        pd.Timestamp("1990-01-01") + pd.to_timedelta(rng.integers(5000, size=size), "D"),
    ]
    plain = pd.DataFrame(columns)
    columns |= {next(names): extra for extra in extras if rng.random() < 0.5}
    frame = pd.DataFrame(columns)[rng.permutation(list(columns))]
    return frame, plain, roles, dict(zip(kinds, counts.T.tolist(), strict=True))


def by_name(table):
    return dict(zip(table.names, table.counts.T.tolist(), strict=True))


@pytest.mark.parametrize("layout", ["wide", "long", "log"])
@given(seed=st.integers(0, 2**32))
def test_stated_roles_give_the_counts_whatever_else_the_table_holds(layout, seed):
    frame, _, roles, expected = random_case(np.random.default_rng(seed), layout)
    table = ex.read_counts(frame, **roles)
    assert (table.layout, by_name(table)) == (layout, expected)
    assert ex.read_counts(frame, **table.schema) == table
    unused = set(frame) - {*np.hstack([roles[role] for role in roles if roles[role]])}
    assert unused <= {item.name for item in table.left_out}


@pytest.mark.parametrize("layout", ["long", "log"])
@given(seed=st.integers(0, 2**32))
def test_unstated_they_give_the_same_counts_or_a_refusal(layout, seed):
    rng = np.random.default_rng(seed)
    _, frame, _, expected = random_case(rng, layout)
    try:
        table = ex.read_counts(frame[rng.permutation(list(frame))])
    except ex.InputError:
        return
    assert by_name(table) == expected


@pytest.mark.slow
@pytest.mark.parametrize("layout", random_tables.LAYOUTS)
@settings(max_examples=60)
@given(seed=st.integers(0, 2**32))
def test_a_schema_reads_the_same_table_with_no_guess(layout, seed, tmp_path_factory):
    rng = np.random.default_rng(seed)
    path = tmp_path_factory.getbasetemp() / "schema.csv"
    random_tables.write_csv(path, random_tables.random_table(rng, layout).rows)
    try:
        table = ex.read_counts(path)
    except ex.InputError:
        return
    with pytest.MonkeyPatch.context() as patch:
        if "amount" in table.schema:
            patch.delattr("extremal.tables.counts.read.propose")
        assert ex.read_counts(path, **json.loads(json.dumps(table.schema))) == table


def test_tables_that_differ_are_not_equal():
    table = ex.read_counts(WIDE)
    assert table != ex.read_counts(WIDE + np.eye(24, 2, dtype=int))
    assert table != ex.read_counts(WIDE.set_axis(MONTHS[::-1].rename("month")))
    assert len({table, ex.read_counts(WIDE)}) == 1


def test_the_flags_that_are_shown_and_the_keys_of_a_run_file_read_the_same(run, tmp_path):
    text = (
        "Cases, by the region's office\n"
        + LONG.to_csv(index=False)
        + f"Total,,{LONG.cases.sum()},\n"
    )
    (tmp_path / "d.csv").write_text(text)
    first = run("calibrate", "--data", "d.csv", "--exposure", "people", "--json")
    read = json.loads(first.out)["read"]
    again = run("calibrate", "--data", "d.csv", "--json", *shlex.split(read["flags"]))
    assert json.loads(again.out)["read"]["schema"] == read["schema"]
    assert read["flags"] in run("calibrate", "--data", "d.csv", "--exposure", "people").out

    keys = "\n".join(f"{key} = {json.dumps(value)}" for key, value in read["schema"].items())
    (job := tmp_path / "job.toml").write_text(f'data = "d.csv"\n{keys}')
    assert read_options(read_run_file(job), job, ReadOptions()).given() == read["schema"]


@pytest.mark.parametrize("order", ["mdy", "dmy", "ymd", "ydm"])
@pytest.mark.parametrize("headings", [("Year", "Month", "Day"), ("v", "k", "p")])
def test_a_date_may_be_spread_over_columns_in_any_order(order, headings):
    days = pd.Timestamp("2015-01-01") + pd.to_timedelta(RNG.integers(900, size=200), "D")
    names = dict(zip("ymd", headings, strict=True))
    parts = {"y": days.year, "m": days.month, "d": days.day}
    log = pd.DataFrame({names[part]: parts[part] for part in order})
    log = log.assign(kind=RNG.choice(["a", "b"], 200), cost=RNG.lognormal(6, 1, 200).round(2))
    stated = ex.read_counts(log, time=[names[part] for part in order])
    assert stated.events.time.tolist() == days.tolist()
    if headings[0] == "Year":
        assert ex.read_counts(log) == stated


def test_the_quantities_of_a_till_are_added_up(read):
    rows = [
        ["day", "shop", "item", "quantity", "price"],
        *(["2022-01-03", "mall", "tea", 2, 1.5], ["2022-01-03", "mall", "tea", 3, 1.5]),
        *(["2022-01-20", "town", "bun", 1, 2.5], ["2022-03-09", "mall", "tea", 4, 1.5]),
    ]
    table = read(rows, time="day", by=["shop", "item"], count="quantity", amount=False)
    assert by_name(table) == {"mall / tea": [5, 0, 4], "town / bun": [1, 0, 0]}
    assert table.events.component.value_counts().to_dict() == {"mall / tea": 9, "town / bun": 1}
    with pytest.raises(ex.InputError, match=r'count="quantity"\)$'):
        read(rows)
    assert read(rows, layout="log", by="item").counts.sum() == 4


def test_an_exposure_is_kept_in_every_layout():
    wide = WIDE.join(PEOPLE, rsuffix=" people")
    tables = [
        ex.read_counts(LONG, time="month", by="region", count="cases", exposure="people"),
        ex.read_counts(LONG, exposure="people"),
        ex.read_counts(wide, exposure=["east people", "west people"]),
        ex.read_counts(
            LONG.loc[LONG.index.repeat(LONG.cases + 1)],
            count=False,
            by="region",
            exposure="people",
            amount=False,
        ),
    ]
    for table in tables:
        assert table.exposure.tolist() == PEOPLE.to_numpy().tolist()
    one = WIDE.assign(people=PEOPLE.east)
    for frame in one, one.T.rename_axis("region"):
        table = ex.read_counts(frame, exposure="people")
        assert (PEOPLE.east.to_numpy() == table.exposure.T).all()
        assert table.counts.tolist() == WIDE.to_numpy().tolist()
    by_region = ex.read_counts(WIDE.T.rename_axis("region").assign(size=[7, 8]), exposure="size")
    assert by_region.exposure.tolist() == [[7, 8]] * 24
    assert ex.read_counts(LONG, count="cases").exposure is None


def test_an_exposure_follows_its_counts_into_longer_periods_and_selections():
    table = ex.read_counts(LONG, exposure="people", period="year", columns="west")
    assert table.exposure.ravel().tolist() == [PEOPLE.west[:12].sum(), PEOPLE.west[12:].sum()]


def test_running_totals_are_asked_about_and_undone():
    totals = WIDE.cumsum()
    long = totals.rename_axis(columns="region").stack().rename("n").reset_index()
    for frame, way in (totals, 1), (totals[::-1], -1), (long, 1), (totals.T.rename_axis("r"), 1):
        with pytest.raises(ex.InputError, match=r"cumulative=True\)$"):
            ex.read_counts(frame)
        assert ex.read_counts(frame, cumulative=True).counts[::way].tolist() == WIDE.values.tolist()
    assert ex.read_counts(totals, cumulative=False).counts.tolist() == totals.values.tolist()
    by_year = ex.read_counts(long, cumulative=True, period="year")
    assert by_year.counts.tolist() == [WIDE[:12].sum().tolist(), WIDE[12:].sum().tolist()]
    skipped = ex.read_counts(totals, cumulative=True, ignore="2019-03")
    assert skipped.counts.tolist() == WIDE.drop("2019-03").values.tolist()


def test_running_totals_that_started_earlier_or_that_fall():
    late = ex.read_counts(WIDE.cumsum() + 5000, cumulative=True)
    assert late.counts.tolist() == WIDE[1:].values.tolist()
    assert ("period", "2019-01") in [item[:2] for item in late.left_out]
    mistyped = WIDE.cumsum()
    mistyped.iloc[9, 1] = 3
    with pytest.raises(
        ex.InputError, match=r"row 11, column 3: the running total falls from \d+ to 3"
    ):
        ex.read_counts(mistyped, cumulative=True)


def test_months_down_and_years_across_are_one_series(read):
    months = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
    rows = [["month", 2019, 2020], *zip(months, WIDE.east[:12], WIDE.east[12:], strict=True)]
    with pytest.raises(ex.InputError, match=r'one series, give layout="transposed", time="month"'):
        read(rows)
    table = read(rows, layout="transposed", time="month")
    assert (list(table.periods), table.counts.ravel().tolist()) == (list(MONTHS), list(WIDE.east))


def test_categories_and_several_counts_make_a_component_of_each_pair():
    table = ex.read_counts(LONG, by="region", count=["cases", "people"])
    assert table.names == ("east / cases", "east / people", "west / cases", "west / people")
    assert table.counts[:, 3].tolist() == PEOPLE.west.tolist()


def test_a_header_and_merged_cells_may_be_stated(read):
    assert read("7,8\n1,2\n3,5\n", header=1).names == ("7", "8")
    assert read("7,8\n1,2\n3,5\n", header=0).counts.tolist() == [[7, 8], [1, 2], [3, 5]]
    text = "kind,day\nfire,2020-01-05\n,2020-02-05\nhail,2020-03-09\n,2020-03-11\n"
    assert by_name(read(text, fill_down="kind")) == {"fire": [1, 1, 0], "hail": [0, 0, 2]}


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"by": "regoin"}, "by names 'regoin', which is no column of it. Did you mean 'region'"),
        ({"count": "region"}, "row 2, column 2: 'east' is not a number"),
        ({"time": "region", "amount": "people"}, "row 2, column 2: 'east' is not a date"),
        ({"by": "region", "exposure": "region"}, "named by both by and exposure"),
        ({"amount": True}, "amount takes the name of a column, or False"),
        ({"header": "top"}, "Give the number of the row"),
        ({"header": 99}, "header names row 99, which is empty"),
    ],
)
def test_what_is_stated_is_checked(roles, message):
    with pytest.raises(ex.InputError, match=message):
        ex.read_counts(LONG, **roles)


def test_a_constant_component_is_read_only_if_it_is_asked_for():
    with pytest.raises(ex.InputError, match="'hail' is constant at 0"):
        ex.read_counts(WIDE.assign(hail=0))
    for asked in {"keep": "hail"}, {"count": ["east", "hail"]}:
        assert ex.read_counts(WIDE.assign(hail=0), **asked).names[-1] == "hail"


def test_events_follow_the_selection_and_only_a_log_has_them():
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(RNG.integers(200, size=60), "D")
    log = pd.DataFrame({"time": days, "component": RNG.choice(list("abc"), 60)})
    log["amount"] = RNG.lognormal(5, 1, 60).round(2)
    events = ex.read_counts(log, ignore=["2020-02"], columns=["a", "c"]).events
    expected = log[(log.component != "b") & (log.time.dt.month != 2)]
    assert events.to_numpy().tolist() == expected.to_numpy().tolist()
    assert ex.read_counts(WIDE).events is None


def test_polars_and_arrow_are_read_like_pandas():
    frame = LONG.assign(month=pd.to_datetime(LONG.month)).drop(columns="people")
    polars = pl.DataFrame(frame.to_dict("list"))
    for other in pa.table(frame), polars, polars.cast({"region": pl.Categorical, "month": pl.Date}):
        assert ex.read_counts(other) == ex.read_counts(frame)
    with pytest.raises(ex.InputError, match="not ndarray"):
        ex.read_counts(WIDE.to_numpy())


@pytest.mark.parametrize("first_month", [0, 3])
def test_running_totals_may_restart_each_year(first_month):
    months = pd.period_range("2019-01", periods=48, freq="M")[first_month:]
    counts = pd.DataFrame(RNG.poisson([5, 9], (len(months), 2)), months, ["a", "b"])
    so_far = counts.groupby(np.arange(len(months)) // 12).cumsum()
    with pytest.raises(ex.InputError, match=r"cumulative=True\)$"):
        ex.read_counts(so_far)
    assert ex.read_counts(so_far, cumulative=True).counts.tolist() == counts.values.tolist()


def test_a_running_total_that_was_corrected_once_is_still_asked_about():
    totals = WIDE.cumsum()
    totals.iloc[9, 0] = totals.iloc[8, 0] - 1
    with pytest.raises(ex.InputError, match=r'cumulative=True, missing="drop"\)$'):
        ex.read_counts(totals)


def test_a_number_that_belongs_to_a_category_is_asked_about():
    beds = LONG.region.map({"east": 120, "west": 80})
    with pytest.raises(ex.InputError, match="each period has a row for each 'region'"):
        ex.read_counts(LONG.assign(people=beds))
    table = ex.read_counts(LONG.assign(people=beds), count="cases")
    assert by_name(table) == WIDE.to_dict("list")
