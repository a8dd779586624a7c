"""The report, as headless Chromium shows it."""

import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import extremal as ex
from tests.helpers import EXAMPLES

HOSTILE = ["<script>document.title='owned'</script>", "<b id=x>&amp;", "$\\frac{$", "火災\x1b[2J"]
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture
def page():
    browser = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    if browser is None:
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip("Chromium is not on the PATH; set CHROMIUM to its location")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=browser, args=FLAGS).new_page()


@pytest.mark.slow
@pytest.mark.parametrize("size", [4, 200])
def test_the_report_is_whole_readable_and_inert(run, page, size):
    laws, target = ex.studies.make_case(size, (10, 20), "decay")
    names = [*HOSTILE, *(f"line of business number {k}" for k in range(4, size))]
    pd.DataFrame({"name": names, "mean": [law.mean for law in laws]}).to_csv("m.csv", index=False)
    pd.DataFrame(target, names, names).to_csv("c.csv")
    Path("job.toml").write_text(
        'marginals = "m.csv"\ncorrelation = "c.csv"\n[simulation]\nscenarios = 2000\n'
        '[severities]\ndefault = { distribution = "pareto", b = 1.5 }\n'
    )
    assert run("run", "job.toml").code == 0

    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address := Path("output/job/report.html").resolve().as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert page.eval_on_selector_all("section, footer", "all => all.map(s => s.id)") == [
        *("read", "verdict", "capital", "ranges", "correlations", "scatter", "marginals"),
        *("paths", "over-time"),
        *("losses", "comparison", "provenance"),
    ]
    assert "go together" in page.inner_text("#verdict")
    assert "has no variance" in page.inner_text("#losses")
    assert page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth > 0)") == [True] * 7
    assert (page.title(), page.locator("script, b").count()) == ("job", 0)
    assert HOSTILE[0] in page.text_content("#marginals")
    for width in 1200, 400:
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("document.documentElement.scrollHeight") < 11_000


@pytest.mark.slow
def test_the_report_of_a_log_shows_capital_every_fit_and_what_is_thin(run, page):
    assert run("run", EXAMPLES / "losses.csv").code == 0
    page.goto(Path("output/losses/report.html").resolve().as_uri())
    sections = page.eval_on_selector_all("section", "all => all.map(s => s.id)")
    assert sections[:3] == ["verdict", "read", "cautions"]
    assert sections[3:8] == ["checks", "holdout", "uncertainty", "capital", "fits"]
    assert "but the log does not settle the capital" in page.inner_text("#verdict")
    assert "the tail is a guess: lawsuits" in page.inner_text("#cautions")
    assert "with a 90% interval from" in page.inner_text("#verdict")
    assert (
        page.eval_on_selector_all("#fits img", "all => all.map(i => i.naturalWidth > 0)")
        == [True] * 4
    )
    assert "t(4) totals" in page.inner_text("#comparison")
    assert " nan" not in page.inner_text("main").lower()
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
