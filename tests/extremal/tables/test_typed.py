"""A file gives what its frame gives, and a frame keeps its types."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import extremal as ex
from extremal.couplings.frame_format import ColumnFormat
from extremal.storage.table_writer import table_writer
from extremal.tables.options import ReadOptions
from extremal.tables.typed import typed_table

RNG = np.random.default_rng(1)
COUNTS = pd.DataFrame(RNG.poisson([4, 9], (24, 2)), columns=["a", "b"])
MONTHS = pd.date_range("2020-01-01", periods=24, freq="MS")


def typed(source, *words):
    return typed_table(source, ReadOptions(), words)[0]


@pytest.mark.parametrize(
    ("index", "period"),
    [
        (pd.RangeIndex(2023, 1999, -1), "year"),
        (pd.period_range("2001", periods=24, freq="Y-MAR"), "year"),
        (pd.period_range("2001Q1", periods=24, freq="Q-MAR"), "quarter"),
        (pd.period_range("2021-01-04", periods=24, freq="W-WED"), "week"),
        (pd.Index(MONTHS.tz_localize("Asia/Tokyo")), "month"),
        (pd.Index(MONTHS, dtype=pd.ArrowDtype(pa.timestamp("ms"))), "month"),
        (pd.Index(MONTHS.date, dtype=pd.ArrowDtype(pa.date32())), "month"),
        (pd.CategoricalIndex(MONTHS.strftime("%b %Y")), "month"),
        (pd.interval_range(0, 24), None),
        (pd.Index(RNG.permutation(90)[:24]), None),
        (pd.Index(RNG.permutation(90)[:24], name="store"), None),
        (pd.Index([bytes([200, k]) for k in range(24)]), None),
    ],
    ids=lambda own: str(getattr(own, "dtype", own)),
)
def test_an_index_gives_the_periods_and_is_no_component(index, period, tmp_path):
    frame = COUNTS.set_axis(index)
    frame.to_parquet(tmp_path / "t.parquet")
    for source in frame, tmp_path / "t.parquet":
        table = ex.read_counts(source)
        assert (table.names, table.period) == (("a", "b"), period)
        assert table.counts.tolist() == COUNTS.to_numpy().tolist()


def test_a_series_runs_forwards_whatever_the_order_of_its_years(tmp_path):
    frame = pd.DataFrame(
        {"a": RNG.poisson(np.linspace(170, 10, 24))}, pd.RangeIndex(2023, 1999, -1)
    )
    frame.to_parquet(tmp_path / "t.parquet")
    assert ex.fit_series(tmp_path / "t.parquet").model.mean(1, start=24).sum() > 150


def test_gaps_binary_keys_and_arrow_dictionaries(tmp_path):
    days = MONTHS[RNG.integers(24, size=200)] + pd.to_timedelta(RNG.integers(28, size=200), "D")
    kinds = pa.array(RNG.choice(["HILL", "hill", "hill", "town"], 200)).dictionary_encode()
    amounts = pd.array(RNG.lognormal(5, 1, 200).round(2), "Float64")
    amounts[3] = pd.NA
    log = pd.DataFrame({"key": [bytes([255, k]) for k in range(200)], "day": days, "cost": amounts})
    log["site"] = pd.arrays.ArrowExtensionArray(kinds)
    log.to_parquet(tmp_path / "t.parquet")
    for source in log, tmp_path / "t.parquet":
        table = ex.read_counts(source)
        assert (table.names, table.counts.sum()) == (("hill", "town"), 200)
        assert table.events.amount.isna().sum() == 1
        assert set(typed(source).site) == {"hill", "town"}


def test_a_workbook_s_rounding_and_a_row_of_units(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["site", "a", "b"],
        ["name", "count", "(per trap)"],
        ["x", 0.1 * 3 * 30, 2],
        ["y", 1, 5],
    ):
        book.active.append(row)
    book.save(path := tmp_path / "t.xlsx")
    for source in path, pd.read_excel(path).round(9).replace(0.1 * 3 * 30, 9):
        assert ex.read_counts(source).to_frame().to_dict("list") == {"a": [9, 1], "b": [2, 5]}
        assert typed(source).b.dtype == np.int64


def mixed_frame():
    return pd.DataFrame(
        {
            "n": RNG.poisson(3, 60),
            "arrival": MONTHS[0] + pd.to_timedelta(RNG.integers(10**5, size=60), "s"),
            "until": np.array(RNG.choice(["2021-03-02", "9999-12-31"], 60), "M8[s]"),
            "dipstick": RNG.choice(["+", "-", "++", "+/-"], 60),
            "account": RNG.choice(["12345678901234568", "12345678901234569"], 60),
            "version": RNG.choice(["1.1", "1.10", "1.2"], 60),
            "region": RNG.choice(["EU", "NA", "AS"], 60),
            "flag": RNG.random(60) < 0.5,
        }
    )


def test_a_text_and_a_parquet_file_give_their_frame(tmp_path):
    frame = mixed_frame()
    frame.to_csv(tmp_path / "t.csv", index=False)
    frame.to_parquet(tmp_path / "t.parquet")
    for found in typed(tmp_path / "t.parquet"), typed(tmp_path / "t.csv", "version", "region"):
        assert found.astype(object).to_numpy().tolist() == frame.astype(object).to_numpy().tolist()
        assert [own.kind for own in found.dtypes] == [own.kind for own in frame.dtypes]
    assert typed(tmp_path / "t.csv").index.tolist() == list(range(2, 62))


@pytest.mark.slow
def test_an_imitation_keeps_those_types_and_a_far_date(tmp_path):
    frame = mixed_frame()
    frame.to_csv(tmp_path / "t.csv", index=False)
    result = ex.imitate(tmp_path / "t.csv", categories=["version", "region", "account"])
    sample = result.model.sample_frame(500, rng=0)
    for name in "dipstick", "account", "version", "region", "flag", "until":
        assert set(sample[name]) == set(frame[name])
    assert sample.arrival.dt.hour.nunique() > 12


def test_a_first_row_with_gaps_is_no_header(tmp_path):
    rows = ["ward,smoker,age,bmi", "south,yes,,", "south,no,20,23.6", "north,yes,26,26.8"]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    assert typed(tmp_path / "t.csv").shape == (3, 4)
    assert list(typed(tmp_path / "t.csv")) == ["ward", "smoker", "age", "bmi"]


def test_times_of_day_in_other_spellings(tmp_path):
    (tmp_path / "t.csv").write_text("at,n\n13/01/2021 12:05 am,1\n14/01/2021 3:10 PM,2\n")
    moments = [datetime.datetime(2021, 1, 13, 0, 5), datetime.datetime(2021, 1, 14, 15, 10)]
    assert typed(tmp_path / "t.csv")["at"].tolist() == moments


def test_our_own_output_is_read_without_its_guard(tmp_path):
    names = ["=fraud", "-5 to 0", "'quoted'"]
    with table_writer(tmp_path / "out.csv") as write:
        write(names, [[1, 4, 2], [2, 0, 7], [3, 3, 1]])
    assert list(ex.read_counts(tmp_path / "out.csv").names) == names


def test_a_gap_stays_a_gap_in_text_of_any_release_of_pandas():
    for dtype in "str", "object", "string":
        column = ColumnFormat("ward", dtype, 0, ["east", "west"])
        cells = column.write(np.array([0, 1, 0]), np.array([False, True, False]))
        assert cells.isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("month,a,b\n,-,-\n2021-01,5,1\n2021-02,3,2\n", 2),
        ("id,age,cost\n,-,$\n17,36,2.5\n12,55,3.5\n", 2),
        ("id,age,cost\n,NA,NA\n17,36,2.5\n12,55,3.5\n", 3),
    ],
)
def test_units_may_be_dashes_or_signs(text, rows, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    assert len(typed(tmp_path / "t.csv")) == rows
