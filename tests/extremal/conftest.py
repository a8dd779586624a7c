from functools import partial

import pytest

from tests.helpers import run_command


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return partial(run_command, cwd=".")


@pytest.fixture
def cluster():
    """A real Dask cluster of two worker processes, on the loopback interface."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, silence_logs=50, **options) as running:
        yield running


@pytest.fixture
def no_structure(monkeypatch):
    """A lattice that is not listed is then searched, as one with too many links is."""
    monkeypatch.setattr("extremal.programmes.structure.solver._MOST_SMOOTHED_ROWS", 0)
    monkeypatch.setattr("extremal.programmes.structure.solver._MOST_CURVED_ROWS", 0)
