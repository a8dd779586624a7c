import pytest

from tests.helpers import ROOT, run_python

SCRIPTS = [
    path
    for path in sorted((ROOT / "experiments").glob("*.py"))
    if "__main__" in path.read_text("utf-8")
]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_quick_mode_runs(script, tmp_path):
    done = run_python(script, "--quick", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()
