import pytest

import extremal as ex
from extremal.io.counts_file import read_counts

COUNTS = [[3, 0], [1, 2], [1200, 5], [0, 1]]


def read(tmp_path, text):
    (tmp_path / "d.csv").write_text(text, encoding="utf-8")
    return read_counts(tmp_path / "d.csv")


@pytest.mark.parametrize(
    ("text", "skipped"),
    [
        ("a,b\n3,0\n1,2\n1200,5\n0,1\n", []),
        ("Claims, 2026\n\n a , b\n3.0,0\n1,2\n,\n1.2e3,5\n0,1\nSource: audit\n", []),
        ("a;b\n3,0;0\n1;2\n1.200;5\n0;1\n", []),
        (
            "policy_id,period,a,b\n7,202102,3,0\n2,202101,1,2\n9,202104,1200,5\n4,202103,0,1\n",
            ["policy_id", "period"],
        ),
        (",a,b\n0,3,0\n1,1,2\n2,1200,5\n3,0,1\n", ["column 1"]),
        ('"a" "b"\n"1" 3 0\n"2" 1 2\n"3" 1200 5\n"4" 0 1\n', ["column 1"]),
        ("when,a,b\n2026-01-31,3,0\n2026-02-28,1,2\n2026-03-31,1200,5\n2026-04-30,0,1\n", ["when"]),
        ("a,b,Datum\n3,0,31.01.26\n1,2,28.02.26\n1200,5,31.03.26\n0,1,30.04.26\n", ["Datum"]),
        ("month,a,b\n4,3,0\n3,1,2\n2,1200,5\n1,0,1\n", ["month"]),
        ("Accident Year,a,b\n2019,3,0\n2020,1,2\n2022,1200,5\n2021,0,1\n", ["Accident Year"]),
        ("#,a,b\n1,3,0\n2,1,2\n3,1200,5\n4,0,1\n", ["#"]),
        ("Year,Month,a,b\n2026,1,3,0\n2026,2,1,2\n2026,3,1200,5\n2026,4,0,1\n", ["Year", "Month"]),
    ],
)
def test_forms_that_people_save(tmp_path, text, skipped):
    data = read(tmp_path, text)
    assert (data.counts.tolist(), data.names, data.skipped) == (COUNTS, ["a", "b"], skipped)


@pytest.mark.parametrize(
    ("header", "names"),
    [("", ["X1", "X2"]), ("day,night\n", ["day", "night"]), ("# a,# b\n", ["# a", "# b"])],
)
def test_no_header_and_headings_that_only_sound_like_an_index(tmp_path, header, names):
    data = read(tmp_path, header + "3,0\n1,2\n1200,5\n0,1\n")
    assert (data.counts.tolist(), data.names) == (COUNTS, names)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,\n2,3\n4,1\n", "row 2, column 2: the count is missing"),
        ("a,b,c\n1,NA,NA\n2,3,1\n4,1,2\n", "row 2, column 2: the count is missing"),
        ("a,b\n1,2\n2,-3\n", "row 3, column 2: -3 is not a count"),
        ("a,b\n1,2\n2,3.5\n", "row 3, column 2: 3.5 is not a count"),
        ("a,b\n1,2\n2,many\n0,1\n", "row 3, column 2: 'many' is not a number"),
        ("a,b\n1,2\n2,2\n", "Column b is constant"),
        ("a,a\n1,2\n2,3\n", "row 1, column 2: the heading is repeated"),
        ("a,b\n1,2\n2,3,4\n", "row 3, column 3: '4' has no heading"),
        ("a,b,Total\n1,2,3\n2,3,5\n", "total of the other columns"),
        ("when,a\nMay,2\nJune,3\nTotal,5\n", "row 4: this is a total"),
        ("Row Labels,a,b,Grand Total\nJan,1,5,6\nFeb,4,3,7\n", "'Grand Total' is the total"),
        ("Total,a,b\n3,1,2\n5,2,3\n", "column 1: 'Total' is the total"),
        ("a,b,both\n" + "".join(f"{k % 3},{k * k},{k % 3 + k * k}\n" for k in range(9)), "'both'"),
        ("m,a,b\nMay,2,1\nJune,3,4\nAll,5,5\n", "row 4: this is a total"),
        ("m,a,b\nMay,2,1\nJune,3,4\nTotal 2021,5,5\n", "row 4: this is a total"),
        ("m,a,b\nMay,2,1\nJune,3,4\n,5,5\n", "row 4: this is a total"),
        ("m,a,b\nMay,2,1\nJune,3,4\nQ2 Total,5,5\nJuly,0,2\n", "row 4: this is a total"),
        ("m,a,b\nMay,2,1\nJune,3,4\nJuly,,\n", "row 4, column 2: the count is missing"),
        ("Region,101,102\nN,1,5\nS,4,3\n", "could be a header"),
        ("101,102\n1,5\n4,3\n", "could be a header"),
        ("0,1\n1,2\n2,0\n", "could be a header"),
        ("k,a\n" + "".join(f"{k},{k % 3}\n" for k in range(9)), "like an index"),
    ],
)
def test_faults_are_located(tmp_path, text, message):
    with pytest.raises(ex.InputError, match=f"d.csv.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize("corner", ["", "index", "Row Labels"])
def test_names_that_are_numbers(tmp_path, corner):
    data = read(tmp_path, f"{corner},101,102\nN,3,0\nS,1,2\nE,1200,5\nW,0,1\n")
    assert (data.counts.tolist(), data.names) == (COUNTS, ["101", "102"])
