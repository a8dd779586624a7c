"""Run the Python and the `extremal` commands of every page, in order, in a scratch folder."""

import doctest
import inspect
import re
import shlex
import shutil

import pytest

import extremal as ex
from tests.helpers import EXAMPLES, ROOT, run_python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(code, namespace)
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(code, namespace, page.name, None, 0)
            runner = doctest.DocTestRunner(
                optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            )
            assert not runner.run(example, clear_globs=False).failed
            namespace = example.globs
        elif language == "toml":
            (tmp_path / "examples" / "from_docs.toml").write_text(code, encoding="utf-8")
            done = run_python("-m", "extremal", "run", "examples/from_docs.toml", cwd=tmp_path)
            assert done.returncode == 0, done.stderr
        elif language == "sh":
            for line in re.findall(r"^extremal .*", code.replace("\\\n", " "), re.M):
                done = run_python("-m", *shlex.split(line, comments=True), cwd=tmp_path)
                assert done.returncode == 0, (line, done.stderr)
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    modules = [ex, *filter(inspect.ismodule, (getattr(ex, name) for name in ex.__all__))]
    names = [name for module in modules for name in module.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", reference)] == []
