"""Every way of saving, applied to each kind of table, gives what the clean file gives."""

import datetime
import itertools

import openpyxl
import pytest

import extremal as ex
from extremal.io.counts_file import read_counts
from extremal.io.marginals_file import read_marginals
from extremal.io.matrix_file import read_matrix
from extremal.marginals.components import Components
from tests.helpers import poissons

NAMES = ["café", "fire"]
TABLES = {
    "marginals": [["name", "mean", "variance"], ["café", 2.5, 3.125], ["fire", 7, 9]],
    "matrix": [["", *NAMES], ["café", 1, -0.125], ["fire", -0.125, 1]],
    "counts": [["date", *NAMES], *([datetime.date(2026, k, 1), k % 3, 7 - k] for k in (1, 2, 6))],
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


def read(kind, path):
    if kind == "marginals":
        found = read_marginals(path)
        return found.names, list(map(repr, found))
    if kind == "matrix":
        return read_matrix(path, Components(poissons(1, 2), NAMES))[1].tolist()
    found = read_counts(path)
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
        assert read(kind, save_text(tmp_path / "saved.txt", rows, *form)) == expected, form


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
        stream.truncate(300_000_000)
    with pytest.raises(ex.InputError, match="300 MB, and the limit"):
        read_counts(tmp_path / "huge.csv")
