"""Run the Python and the `extremal` commands of every page, in order, in a scratch folder."""

import re
import runpy
import sys

import pytest
from matplotlib import pyplot

from tests.helpers import EXAMPLES, ROOT
from tests.manual import run_examples
from tests.public import public_callables

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md")), EXAMPLES / "README.md"]
OUTCOMES = {
    "closed_form_against_lp": lambda found: found["by_lp"].agrees and found["by_proof"].agrees,
    "clustered_trial": lambda found: (
        abs(found["false_alarms"]["by patient"] - 0.05) < 4.5 * (0.05 * 0.95 / 2000) ** 0.5
        and found["false_alarms"]["by visit"] > 0.1
        and found["power"][0] < 0.8 < found["power"][-1]
    ),
    "large_j_study": lambda found: (found["rows"].status == "matched").all(),
    "own_programme": lambda found: (
        found["worst"].status == "optimal" and found["premiums"] == sorted(found["premiums"])
    ),
    "credit_portfolio": lambda found: (
        found["neutral"].status == "optimal"
        and all(least <= mid <= most for least, mid, most in found["chances"])
        and abs(found["simulated"] - found["worst"].value) < 0.002
    ),
    "reach_of_families": lambda found: (
        found["bounds"].groupby("family").lower.mean().idxmax() == "lattice"
    ),
    "synthetic_data": lambda found: found["result"].status == "matched",
    "counts_over_time": lambda found: (
        found["as_series"].value_at_risk(0.99) > found["as_independent"].value_at_risk(0.99)
    ),
    "loss_log_to_capital": lambda found: (
        found["insured"].retained_interval[1] < found["found"].interval[1]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page, EXAMPLES, tmp_path)
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_reference_lists_just_the_public_names():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = [
        f"{module}.{name}"
        for module, block in re.findall(r"currentmodule:: (\S+)(.*?)```", reference, re.S)
        for name in re.findall(r"^   (\w+)$", block, re.M)
    ]
    assert sorted(listed) == sorted(public_callables())


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_a_worked_example_runs_and_draws(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    monkeypatch.setattr(pyplot, "show", lambda: None)
    pyplot.close("all")
    found = runpy.run_path(str(script), run_name="__main__")
    assert OUTCOMES[script.stem](found)
    assert all(ax.has_data() for ax in pyplot.gcf().axes or [pyplot.gca()])
    assert list(tmp_path.iterdir()) == []


def test_the_source_files_that_the_walkthrough_names_exist():
    table = (ROOT / "docs" / "walkthrough.md").read_text(encoding="utf-8").split("| --- |")[-1]
    names = re.findall(r"`(\S+/\S*)`", table)
    packages = ROOT / "extremal", ROOT / "solvers" / "extremal_solvers"
    assert len(names) > 8
    assert [name for name in names if not any((root / name).exists() for root in packages)] == []
