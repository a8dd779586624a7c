"""Run the Python and the `extremal` commands of every page, in order, in a scratch folder."""

import inspect
import re

import pytest

import extremal as ex
from tests.helpers import EXAMPLES, ROOT
from tests.manual import run_examples

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page, EXAMPLES, tmp_path)
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    modules = [ex, *filter(inspect.ismodule, (getattr(ex, name) for name in ex.__all__))]
    names = [name for module in modules for name in module.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", reference)] == []
