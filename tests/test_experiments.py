"""Each experiment's quick mode runs, and prints figures that make sense."""

import importlib
import math
import runpy

import pytest

from tests.helpers import ROOT

FOLDER = ROOT / "experiments"
SCRIPTS = [path for path in sorted(FOLDER.glob("*.py")) if "__main__" in path.read_text("utf-8")]


def between(low, high):
    return lambda cell: low <= float(cell) <= high


def one_of(*words):
    return lambda cell: cell in words


POSITIVE = between(1e-12, math.inf)
# For each script, what every cell under a heading must be. Times are only ever checked to exist.
EXPECTED = {
    "bench_capital": {"relative error": between(1e-7, 1e-3), "VaR": POSITIVE},
    "bench_exact": {"proved unique": one_of("True"), "total variation": between(0, 1e-12)},
    "bench_families": {"seconds": POSITIVE},
    "bench_gaussian": {"error": between(0, 1e-8), "plain error": between(1e-4, 0.1)},
    "bench_imitate": {"AUC": between(0.35, 0.7), "largest error": between(0, 1e-8)},
    "bench_known": {"status": one_of("matched"), "error": between(0, 1e-8)},
    "bench_large": {"status": one_of("matched"), "error": between(0, 1e-8), "listed LP": POSITIVE},
    "bench_lattice": {
        "status": one_of("matched"),
        "error": between(0, 1e-8),
        "dense master": POSITIVE,
    },
    "bench_steps": {"with it": one_of("matched"), "without it": one_of("matched")},
    "bench_log": {"seconds": POSITIVE},
    "bench_losses": {"seconds": POSITIVE},
    "bench_passage": {
        "bridges, 2,000 paths": between(0.34, 0.44),
        "grid of 250 steps": between(0.32, 0.44),
    },
    "bench_phase_one": {
        "status": one_of("matched", "outside_family"),
        "pivots": POSITIVE,
        "holds": one_of("True"),
    },
    "bench_programme": {
        "status": one_of("optimal"),
        "listed: difference": between(0, 1e-6),
        "difference": between(0, 1e-9),
    },
    "bench_ranks": {"status": one_of("matched"), "error": between(0, 1e-8), "ratio": POSITIVE},
    "bench_reading": {"seconds": POSITIVE},
    "bench_run": {"output, MB": between(0.3, 3)},
    "bench_series": {"error": between(0, 1e-8), "covered": between(0.75, 1), "ratio": POSITIVE},
    "bench_simulation": {"seconds": POSITIVE},
    "bench_structure": {
        "status": one_of("optimal"),
        "difference": between(0, 1e-6),
        "arcs": POSITIVE,
    },
    "bench_structured": {
        "status": one_of("matched", "infeasible"),
        "error": lambda cell: not cell or float(cell) <= 1e-8,
        "seconds": POSITIVE,
    },
    "bench_transport_lp": {"total variation": between(0, 1e-11), "proved": one_of("True")},
    "ejd_against_lp": {"total variation": between(0, 1e-7), "proved": one_of("True", "")},
    "family_map": {"undecided": one_of("0"), "matched": between(1, 4)},
    "capital_coverage": {"covered": between(0, 1), "median high / low": between(1, 1e3)},
    "concept_figures": {},
    "rare_exits": {"largest relative error": between(1e-4, 0.05)},
    "reproduce_papers": {"verdict": lambda cell: cell.startswith(("agrees", "differs"))},
    "scaling": {"seconds": POSITIVE},
    "tail_ranges": {"proved": one_of("True"), "least": POSITIVE},
    "variance_reduction": {"mean total": between(2, math.inf)},
}
FIGURES = {"family_map": 1, "concept_figures": 4, "reproduce_papers": 5, "scaling": 1}


def columns_of(printed):
    """The cells under each heading, over all of the Markdown tables."""
    columns = {}
    for table in printed.split("\n\n"):
        rows = [line[2:-2].split(" | ") for line in table.splitlines() if line.startswith("| ")]
        for heading, _, *cells in zip(*rows, strict=True):
            columns.setdefault(heading, []).extend(cells)
    return columns


def faults(name, printed):
    columns = columns_of(printed)
    return [
        (heading, cell)
        for heading, holds in EXPECTED[name].items()
        for cell in columns.get(heading) or ["nan"]
        if not holds(cell)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_quick_mode(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.setattr("sys.argv", [str(script), "--quick"])
    runpy.run_path(str(script), run_name="__main__")
    assert faults(script.stem, capsys.readouterr().out) == []
    drawn = [file for file in tmp_path.rglob("*.png") if file.stat().st_size > 10_000]
    assert len(drawn) == FIGURES.get(script.stem, 0)


def test_a_wrong_or_missing_figure_is_a_fault():
    printed = "\n| status | error |\n| --- | --- |\n| matched | 0.1 |\n"
    assert faults("bench_large", printed) == [("error", "0.1"), ("listed LP", "nan")]


def test_a_departure_from_a_paper_must_have_its_own_expected_value(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    rows = list(importlib.import_module("papers.chiu_2017").compare(100))
    assert all(row.holds for row in rows)
    assert any(row.departure for row in rows)
    assert not any(row._replace(computed=-999).holds for row in rows)
