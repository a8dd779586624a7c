import numpy as np
import pytest

import extremal as ex
from extremal.io.matrix_file import read_matrix
from extremal.marginals.components import Components
from tests.helpers import poissons, symmetric

CLEAN = ",café,b 2,c\ncafé,1,-0.8,-0.5\nb 2,-0.8,1,0.25\nc,-0.5,0.25,1\n"
BARE = "1,-0.8,-0.5\n-0.8,1,0.25\n-0.5,0.25,1\n"
FORMS = {
    "clean": CLEAN,
    "no labels": BARE,
    "column labels only": "c,café,b 2\n1,-0.5,0.25\n-0.5,1,-0.8\n0.25,-0.8,1\n",
    "row labels only": "c,1,-0.5,0.25\ncafé,-0.5,1,-0.8\nb 2,0.25,-0.8,1\n",
    "two other orders": "name,c,café,b 2\nb 2,0.25,-0.8,1\nc,1,-0.5,0.25\ncafé,-0.5,1,-0.8\n",
    "lower triangle": ",café,b 2,c\ncafé,1\nb 2,-0.8,1\nc,-0.5,0.25,1\n",
    "bare lower triangle": "1\n-0.8,1\n-0.5,0.25,1\n",
    "bare upper triangle": "1,-0.8,-0.5\n,1,0.25\n,,1\n",
    "no diagonal": ",café,b 2,c\ncafé,,-0.8,-0.5\nb 2,,,0.25\nc,,,\n",
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": BARE.replace(",", "  "),
    "percent": "100%,-80%,-50 %\n-80%,100%,25%\n-50%,25.0%,100%\n",
    "long minus": CLEAN.replace("-", "−"),
    "titles and blanks": "Correlations, 2026\n\n"
    + CLEAN.replace("\n", "\n,,,\n")
    + "Source: audit",
    "stray spaces and case": CLEAN.upper().replace(",", " , "),
    "empty margin": "".join(f",,{line},,\n" for line in CLEAN.splitlines()),
    "pandas": ",0,1,2\n0,1.0,-0.8,-0.5\n1,-0.8,1.0,0.25\n2,-0.5,0.25,1.0\n",
    "pandas without index": "0,1,2\n" + BARE,
    "R": '"","V1","V2","V3"\n"1",1,-0.8,-0.5\n"2",-0.8,1,0.25\n"3",-0.5,0.25,1\n',
    "R table": '"c" "café" "b.2"\n"c" 1 -0.5 0.25\n"café" -0.5 1 -0.8\n"b.2" 0.25 -0.8 1\n',
    "labels last": "c,café,b 2,name\n-0.5,1,-0.8,café\n0.25,-0.8,1,b 2\n1,-0.5,0.25,c\n",
    "remarks": CLEAN.replace("\n", ",checked\n"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
}
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def read(tmp_path, text, encoding="utf-8", names=("café", "b 2", "c")):
    (tmp_path / "c.csv").write_bytes(text.encode(encoding))
    return read_matrix(tmp_path / "c.csv", Components(poissons(3, 5, 7), names))


@pytest.mark.parametrize("form", FORMS)
def test_forms_that_people_save(tmp_path, form):
    np.testing.assert_array_equal(read(tmp_path, FORMS[form])[1], symmetric(-0.8, -0.5, 0.25))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings(tmp_path, encoding):
    components, matrix = read(tmp_path, CLEAN.replace("\n", "\r\n"), encoding, names=None)
    assert components.names == ("café", "b 2", "c")
    np.testing.assert_array_equal(matrix, symmetric(-0.8, -0.5, 0.25))


def test_names_that_are_numbers_still_align(tmp_path):
    text = "unit,2,3,1\n2,1,0.25,-0.8\n3,0.25,1,-0.5\n1,-0.8,-0.5,1\n"
    np.testing.assert_array_equal(read(tmp_path, text, names="123")[1], symmetric(-0.8, -0.5, 0.25))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0.25,1\n", "high,1\n"), "row 4, column 3: 'high' is not a number"),
        (CLEAN.replace("-0.8", ""), r"row 2, column 3: neither triangle gives \(café, b 2\)"),
        (CLEAN.replace("b 2", "d"), r"row 1: .*Not in the matrix: \['b 2'\]. Left over: \['d'\]"),
        ("1,0\n0,1\n", "2 rows of correlations .* 3 marginals"),
        (BARE.replace("\n", ",0.1\n"), "more than 3 columns"),
        (CLEAN.replace("c,-0.5", "c,-0.4"), "row 2, column 4: The target is not symmetric"),
        ("1\n-80,1\n0,0,1\n", "row 2, column 1: The target for .* is -80"),
        ("just words\n", "no numbers"),
        ("a\0b\0\0\0", "not text"),
    ],
)
def test_faults_are_located(tmp_path, text, message):
    with pytest.raises(ex.InputError, match=f"c.csv.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize("word", ["free", "NA", "NaN", "#N/A"])
def test_a_free_pair_is_a_word_and_not_an_empty_cell(tmp_path, word):
    matrix = read(tmp_path, f"1\n-0.8,1\n{word},0.25,1\n")[1]
    np.testing.assert_array_equal(matrix, symmetric(-0.8, np.nan, 0.25))
