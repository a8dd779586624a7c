"""Every way of saving, applied to each kind of table, gives what the clean file gives."""

import datetime
import gzip
import itertools
import re
import zipfile

import openpyxl
import pandas as pd
import pytest

import extremal as ex
from extremal.marginals.components import Components
from extremal.storage.marginals_file import MarginalsFile
from extremal.storage.matrix_file import read_matrix
from extremal.storage.table_writer import table_writer
from extremal.tables.options import ReadOptions
from extremal.tables.sources import open_table
from tests.helpers import poissons, run_python

NAMES = ["café", "fire"]
TABLES = {
    "marginals": [["name", "mean", "variance"], ["café", 2.5, 3.125], ["fire", 7, 9]],
    "matrix": [["", *NAMES], ["café", 1, -0.125], ["fire", -0.125, 1]],
    "counts": [["date", *NAMES], *([datetime.date(2026, k, 1), k % 3, 7 - k] for k in (1, 2, 6))],
    "transposed": [["peril", 2021, 2022, 2023, 2024], ["café", 3, 0, 1, 3], ["fire", 9, 7, 8, 4]],
    "long": [
        ["when", "peril", "n"],
        *(
            [datetime.date(2026, k, 1), name, k * j % 5]
            for k in (1, 2, 3)
            for j, name in enumerate(NAMES, 1)
        ),
    ],
    "log": [
        ["when", "peril", "paid"],
        *(
            [datetime.date(2026, k * k % 7 + 1, k + 9), NAMES[k % 3 > 0], 80.25 * k]
            for k in range(1, 15)
        ),
    ],
}
LAYOUTS = {
    "plain": lambda rows: rows,
    "title": lambda rows: [["Report for 2026"], [], *rows],
    "blank rows": lambda rows: [line for row in rows for line in (row, [""] * len(row))],
    "margin": lambda rows: [["", *row, ""] for row in rows],
    "spaces": lambda rows: [
        [f" {c}\u00a0" if isinstance(c, str) else c for c in row] for row in rows
    ],
}


def read_marginals(path):
    return MarginalsFile(path, ReadOptions()).components


def read(kind, path, encoding=None):
    options = ReadOptions(encoding=encoding)
    if kind == "marginals":
        found = MarginalsFile(path, options).components
        return found.names, list(map(repr, found))
    if kind == "matrix":
        return read_matrix(path, Components(poissons(1, 2), NAMES), options)[1].tolist()
    found = ex.read_counts(path, encoding=encoding)
    return found.names, found.counts.tolist()


def save_text(path, rows, delimiter=",", encoding="utf-8", end="\n"):
    mark = "," if delimiter == ";" else "."
    cells = [
        [str(c).replace(".", mark) if isinstance(c, float) else str(c) for c in row] for row in rows
    ]
    path.write_bytes("".join(delimiter.join(row) + end for row in cells).encode(encoding))
    return path


def save_book(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", TABLES)
def test_sweep(kind, layout, tmp_path):
    expected, rows = (
        read(kind, save_text(tmp_path / "clean.csv", TABLES[kind])),
        LAYOUTS[layout](TABLES[kind]),
    )
    assert read(kind, save_book(tmp_path / "book.xlsx", Data=rows)) == expected
    for form in itertools.product(
        ",;\t", ["utf-8", "utf-8-sig", "utf-16", "cp1252"], ["\n", "\r\n"]
    ):
        stated = None if form[1].startswith("utf-8") else form[1]
        assert read(kind, save_text(tmp_path / "saved.txt", rows, *form), stated) == expected, form


def test_a_sheet_is_chosen_by_name_and_never_guessed(tmp_path):
    book = save_book(tmp_path / "book.xlsx", Rates=TABLES["marginals"], Matrix=TABLES["matrix"])
    assert read("matrix", f"{book}#Matrix")[0] == [1, -0.125]
    with pytest.raises(ex.InputError, match=r"has the sheets 'Rates', 'Matrix'\. Name one"):
        read_marginals(book)
    with pytest.raises(ex.InputError, match="Did you mean 'Rates'"):
        read_marginals(f"{book}#rates")


def test_faults_in_a_workbook_are_located(tmp_path):
    book = save_book(tmp_path / "book.xlsx", Data=[[], ["name", "mean"], ["a", "#DIV/0!"]])
    with pytest.raises(ex.InputError, match="row 3, column 2: '#DIV/0!' is not a number"):
        read_marginals(book)
    book.write_bytes(book.read_bytes()[:500])
    with pytest.raises(ex.InputError, match="not a readable xlsx"):
        read_marginals(book)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(600_000_000)
    with pytest.raises(ex.InputError, match="600 MB, and the limit"):
        ex.read_counts(tmp_path / "huge.csv")


@pytest.mark.parametrize("kind", [kind for kind in TABLES if kind != "matrix"])
def test_gzip_parquet_xlsm_and_a_dataframe(kind, tmp_path):
    clean = save_text(tmp_path / "clean.csv", TABLES[kind])
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(clean.read_bytes()))
    frame = pd.DataFrame(TABLES[kind][1:], columns=list(map(str, TABLES[kind][0])))
    frame.to_parquet(tmp_path / "t.parquet")
    frame.set_index(frame.columns[0]).to_parquet(tmp_path / "indexed.parquet")
    book = save_book(tmp_path / "t.xlsm", Notes=[["draft"]], Data=TABLES[kind])
    sources = [tmp_path / name for name in ("t.csv.gz", "t.parquet", "indexed.parquet")]
    frames = [frame, frame.set_index(frame.columns[0]), pd.read_csv(clean)] * (kind != "marginals")
    for source in *sources, f"{book}#Data", *frames:
        assert read(kind, source) == read(kind, clean)


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=B2*3", "the formula '=B2\\*3' has no stored value"), ("#N/A", "'#N/A' is not a number")],
)
def test_a_formula_with_no_value_or_an_error_is_never_a_blank(tmp_path, cell, message):
    book = save_book(tmp_path / "m.xlsx", Data=[["name", "mean", "variance"], ["a", 2, cell]])
    with pytest.raises(ex.InputError, match=f"row 2, column 3: {message}"):
        read_marginals(book)
    book = save_book(tmp_path / "d.xlsx", Data=[["a", "b"], [1, 5], [2, cell], [0, 3]])
    with pytest.raises(ex.InputError, match=f"row 3, column 2: {message}"):
        ex.read_counts(book, missing="zero")


def test_a_formula_s_stored_value_is_read(tmp_path):
    book = save_book(tmp_path / "m.xlsx", Data=[["name", "mean", "variance"], ["a", 2, "=B2*3"]])
    with zipfile.ZipFile(book) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>6</v>", old.read(name)))
    assert read_marginals(tmp_path / "saved.xlsx").marginals[0].variance == 6


def test_limits_hold_for_what_a_file_unpacks_to(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(ex.InputError, match="cells, the limit"):
        ex.read_counts(tmp_path / "stray.xlsx")
    monkeypatch.setattr("extremal.tables.sources.MAX_TABLE_BYTES", 10**6)
    (tmp_path / "d.gz").write_bytes(gzip.compress(b"1,2\n" * 10**6))
    with pytest.raises(ex.InputError, match="unpacks to over 1 MB"):
        ex.read_counts(tmp_path / "d.gz")


def test_rows_past_the_head_are_read_and_numbered_like_those_in_it(tmp_path):
    counts = [[k * k % 7, k * k % 11] for k in range(900)]
    lines = [f'"site, {k}", "{a}",{b}' for k, (a, b) in enumerate(counts)]
    lines[500:500] = ["", "", "# moved the traps"]
    lines[700] += ",,"
    path = tmp_path / "d.csv"
    path.write_text("\n".join(["site,a,b", *lines, "", "Source: the field office"]))
    assert ex.read_counts(path).counts.tolist() == counts
    path.write_text("\n".join(["site,a,b", *lines, "site 900,4"]))
    with pytest.raises(ex.InputError, match="row 905, column 3: the count is missing"):
        ex.read_counts(path)


@pytest.mark.parametrize("row", [5, 400])
def test_an_unclosed_quote_does_not_swallow_events(tmp_path, row):
    lines = [
        f"2021-{k % 12 + 1:02}-{k % 17 + 9:02},{NAMES[k % 5 > 1]},case {k}" for k in range(500)
    ]
    lines[row] = lines[row].replace("case", '"case')
    (tmp_path / "d.csv").write_text("\n".join(["when,peril,remark", *lines]), encoding="utf-8")
    with pytest.raises(ex.InputError, match=f"row {row + 2}, column 3: a quote is not closed"):
        ex.read_counts(tmp_path / "d.csv")


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    ("written", "cell"),
    [
        (' "a ""big"" one"', 'a "big" one'),
        ('  "two\nlines"', "two\nlines"),
        (' "a{0} b"', "a{0} b"),
        ('"x{0} ""y"" z"', 'x{0} "y" z'),
        ('12" pipe', '12" pipe'),
    ],
)
def test_a_quoted_cell_is_the_same_in_the_head_and_far_down(tmp_path, delimiter, written, cell):
    for row in 10, 500:
        lines = [f"{k}{delimiter}plain{delimiter}end" for k in range(600)]
        lines[row] = delimiter.join([str(row), written.format(delimiter), "end"])
        (tmp_path / "d.csv").write_text("\n".join(lines))
        sheet = open_table(tmp_path / "d.csv", ReadOptions())
        assert (len(sheet), sheet.row(row)) == (600, [str(row), cell.format(delimiter), "end"])


@pytest.mark.slow
def test_pandas_periods_in_parquet_do_not_depend_on_what_was_imported(tmp_path):
    months = pd.period_range("2021-01", periods=6, freq="M")
    frame = pd.DataFrame({"month": months, "a": [3, 1, 4, 1, 5, 9], "b": [2, 7, 1, 8, 2, 8]})
    frame.to_parquet(path := tmp_path / "d.parquet")
    fresh = run_python("-c", f"import extremal; print(extremal.read_counts({str(path)!r}).periods)")
    assert fresh.stdout.strip() == str(ex.read_counts(path).periods) == str(list(map(str, months)))


def test_the_only_sheet_with_a_table_is_read_with_a_note(tmp_path):
    notes = [["About these figures"], ["They are made up."], ["Version", 2]]
    counts = [["a", "b"], [1, 4], [3, 2], [0, 7]]
    table = ex.read_counts(save_book(tmp_path / "t.xlsx", **{"Read me": notes, "Counts": counts}))
    assert table.counts.tolist() == counts[1:]
    assert "only 'Counts' holds a table" in table.notes[0]


def test_control_characters_do_not_reach_a_written_table(tmp_path):
    with table_writer(tmp_path / "out.csv") as write:
        write(["a\x1b[2J", "b\nc", "é\u00a0f"], [[1], [2], [3]])
    assert list(pd.read_csv(tmp_path / "out.csv")) == ["a\\x1b[2J", "b\\nc", "é\u00a0f"]
