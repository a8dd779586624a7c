import signal
from types import SimpleNamespace

import pytest

from extremal.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    monkeypatch.setattr("extremal.cli._skip_abandoned_work", lambda _: None)

    def invoke(*arguments):
        monkeypatch.setattr("sys.argv", ["extremal", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=printed.out, err=printed.err)

    return invoke


@pytest.fixture
def cluster():
    """A real Dask cluster of two worker processes, on the loopback interface."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, silence_logs=50, **options) as running:
        yield running
