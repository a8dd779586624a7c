"""Every row and every amount of a file has one use, in any layout and format."""

import gzip
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import extremal as ex
from tests import random_tables

NAMES = ["fire", "hail", "theft"]
FORMATS = ("csv", "semicolons", "gzip", "xlsx", "parquet", "frame")


def random_frame(layout, rng):
    """The frame, its counts, its columns of values, and the options that state its roles."""
    counts = rng.poisson([3, 6, 9], (int(rng.integers(8, 20)), 3)) + 1
    months = pd.period_range("2015-01", periods=len(counts), freq="M").astype(str)
    wide = pd.DataFrame(counts, pd.Index(months, name="month"), NAMES)
    if layout == "wide":
        return wide.reset_index(), counts, NAMES
    if layout == "transposed":
        return wide.T.rename_axis(index="peril", columns=None).reset_index(), counts, list(months)
    long = wide.rename_axis(columns="peril").stack().rename("count").reset_index()
    if layout == "long":
        return long, counts, ["count"]
    log = long.loc[long.index.repeat(long["count"])]
    days = pd.to_datetime(log.month) + pd.to_timedelta(rng.integers(28, size=len(log)), "D")
    amounts = rng.lognormal(6, 1.5, len(log)).round(2) + 0.01
    frame = pd.DataFrame(
        {"date": days.dt.strftime("%Y-%m-%d"), "peril": log.peril, "amount": amounts}
    )
    return frame.reset_index(drop=True), counts, ["amount"]


def saved(frame, form, folder, rng):
    """The source, and how many rows it has. A text or a sheet may get a title and a footnote."""
    if form in ("frame", "parquet"):
        frame.to_parquet(folder / "t.parquet")
        return frame if form == "frame" else folder / "t.parquet", len(frame) + 1
    rows = [list(frame), *frame.to_numpy(object).tolist()]
    if rng.random() < 0.5:
        rows = [["Claims of the north office"], [], *rows, [], ["Source: our own books"]]
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / "t.xlsx")
        return folder / "t.xlsx", len(rows)
    if form == "semicolons":
        rows = [[str(c).replace(".", ",") if isinstance(c, float) else c for c in r] for r in rows]
    path = random_tables.write_csv(folder / "t.csv", rows, ";" if form == "semicolons" else ",")
    if form == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes()))
    return path, len(rows)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("layout", ["wide", "transposed", "long", "log"])
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), has_total=st.booleans(), cut=st.integers(0, 2))
def test_a_random_table_is_read_back_and_balances(
    layout, form, seed, has_total, cut, tmp_path_factory
):
    rng = np.random.default_rng(seed)
    frame, counts, values = random_frame(layout, rng)
    whole = kept = frame[values].to_numpy().sum()
    ignore = [[], ["hail"], ["2015-03"]][cut if layout != "transposed" else cut % 2]
    if ignore == ["hail"]:
        counts = counts[:, ::2]
        kept -= (
            frame.hail.sum()
            if layout == "wide"
            else frame[values][frame.peril == "hail"].sum(axis=None)
        )
    elif ignore:
        counts = np.delete(counts, 2, axis=0)
        kept -= frame[values][frame.iloc[:, 0].str.startswith("2015-03")].sum(axis=None)
    if has_total and not ignore:
        frame.loc[len(frame)] = {frame.columns[0]: "Total", **frame[values].sum().round(2)}
        frame, whole = frame.fillna(""), 2 * whole
    source, rows = saved(frame, form, tmp_path_factory.getbasetemp(), rng)

    table = ex.read_counts(source, ignore=ignore)
    assert (table.layout, table.counts.tolist()) == (layout, counts.tolist())
    ledger = table.ledger.set_index("use")
    assert ledger.rows.sum() == rows
    # A column of a wide table that is ignored holds no counts.
    assert ledger.amount.sum() == pytest.approx(kept if layout == "wide" and cut == 1 else whole)
    assert ledger.amount["read"] == pytest.approx(kept)
    assert set(ledger.index) <= {"read", "header", "title", "empty", "footnote", "total", "ignored"}


def uses(table):
    return {use: (rows, amount) for use, rows, amount in table.ledger.to_numpy().tolist()}


def test_what_goes_with_a_missing_count_or_a_running_total(read):
    rows = [["year", "a", "b"], [2020, 1, 5], [2021, 3, ""], [2022, 4, 9], [2023, 8, 11]]
    assert uses(read(rows, missing="drop")) == {
        "read": (3, 38),
        "a count is missing": (1, 3),
        "header": (1, 0),
    }
    rows[2][2] = 6
    assert uses(read(rows, cumulative=True))["carried forward"] == (0, 47 - 19)


def test_a_rectangle_of_a_sheet(read):
    rows = [["Table 1", "", "", "", "Table 2"], [], ["", "year", "a", "b", "", "x"]]
    rows += [["", 2019 + k, k * k % 5, 7 - k, "", 1.5] for k in range(4)] + [["Notes", 1, 2, 3]]
    table = read(rows, cells="B3:D7")
    assert table.to_frame().to_dict("list") == {"a": [0, 1, 4, 4], "b": [7, 6, 5, 4]}
    assert uses(table) == {"read": (4, 31), "header": (1, 0), "outside the cells": (3, 0)}
    assert ex.read_counts(table.source, **table.schema) == table
    for cells, message in ("B3", "two corners"), ("X1:Z9", "is empty"):
        with pytest.raises(ex.InputError, match=message):
            read(rows, cells=cells)


@pytest.mark.slow
def test_the_terminal_the_json_and_the_report_show_it(run, tmp_path):
    frame, _, _ = random_frame("log", np.random.default_rng(0))
    frame.loc[5, ["date", "amount"]] = "", 1e6
    frame.to_csv(tmp_path / "d.csv", index=False)
    done = run("run", "d.csv", "--missing", "drop")
    report = next(tmp_path.glob("output/*/report.html")).read_text("utf-8")
    for shown in done.out, report:
        assert "1,000,000.00" in shown
        assert f"{frame.amount.sum():,.2f}" in shown
    read = json.loads(run("calibrate", "--data", "d.csv", "--missing=drop", "--json").out)["read"]
    assert {"use": "no date", "rows": 1, "amount": 1e6} in read["ledger"]
