"""What a release's manual showed goes on working. Its fixtures are never regenerated."""

import runpy
import shutil
import sys

import pandas as pd
import pytest
from matplotlib import pyplot

import extremal as ex
from tests.helpers import ROOT, run_command
from tests.manual import run_examples

RELEASES = sorted((ROOT / "tests" / "fixtures").glob("release-*"))
PAGES = [page for release in RELEASES for page in sorted((release / "manual").iterdir())]
SCRIPTS = [script for release in RELEASES for script in sorted(release.glob("examples/*.py"))]
RUN_FILES = [file for release in RELEASES for file in sorted(release.glob("runs/*/repeat.toml"))]

# What docs/upgrading.md tells users to do.
_EXACT_FIT = [("ex.fit(few).model", "ex.fit(few, shrink=0).model")]
_PIVOTS = [("'seconds', 'reason']", "'seconds', 'reason', 'pivots']")]
_MORE_CHECKS = [("all 8 checks", "all 15 checks")]
_FAILED_CHECK = {"codes": (0, 5)}
UPGRADES = {
    "release-0.1.0/large-j": {"steps": _PIVOTS},
    "release-0.2.0/capital": _FAILED_CHECK,
    "release-0.2.0/counts": _FAILED_CHECK,
    "release-0.2.0/families": {"steps": _EXACT_FIT},
    "release-0.2.0/large-j": {"steps": _PIVOTS},
    "release-0.3.0/capital": _FAILED_CHECK | {"steps": [("all 19 backtests", "all 21 backtests")]},
    "release-0.3.0/counts": _FAILED_CHECK,
    "release-0.3.0/families": {"steps": _EXACT_FIT},
    "release-0.3.0/large-j": {"steps": _PIVOTS},
    "release-0.3.0/readme": {"steps": _MORE_CHECKS},
    "release-0.3.0/series": {"steps": [("all 9 checks", "all 11 checks")]},
    "release-0.3.0/synthetic": {"steps": _MORE_CHECKS},
}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_study_journal_is_resumed(release, tmp_path):
    journal = shutil.copy(release / "journal.csv", tmp_path / "rows.csv")
    rows = ex.studies.run_study(journal, sizes=[3, 4, 5], workers=1)
    assert rows.J.tolist() == [3, 4, 5]
    then, now = (pd.read_csv(path, dtype=str) for path in (release / "journal.csv", journal))
    pd.testing.assert_frame_equal(now.loc[:1, then.columns], then)
    assert len(now) == 3
    assert now.pivots[2] == "0"


@pytest.mark.slow
@pytest.mark.parametrize("file", RUN_FILES, ids=lambda path: path.parent.name)
def test_a_stored_run_file_runs(file, tmp_path):
    done = run_command("run", file, "--output", "again", cwd=tmp_path)
    assert done.code in (0, 5), done.err
    assert (tmp_path / "again" / "report.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parents[1].name}/{page.stem}")
def test_the_examples_of_its_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    upgrade = UPGRADES.get(f"{page.parents[1].name}/{page.stem}", {})
    run_examples(page, page.parents[1] / "examples", tmp_path, **upgrade)


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: f"{path.parents[1].name}/{path.stem}")
def test_its_worked_examples(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    monkeypatch.setattr(pyplot, "show", lambda: None)
    pyplot.close("all")
    runpy.run_path(str(script), run_name="__main__")
    assert pyplot.get_fignums()
