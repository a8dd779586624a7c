"""Real Dask clusters on the loopback interface."""

import subprocess
import sys

import pytest

import extremal as ex
from extremal.support.parallel import run_tasks
from extremal.support.workers import WorkerLost

distributed = pytest.importorskip("distributed")
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


def evaluate(address, *expressions):
    return run_tasks(eval, expressions, None, address, isolated=True)


@pytest.mark.slow
def test_threads_of_one_worker_run_together_and_only_a_culprit_is_blamed(tmp_path):
    def meet(own, other):
        """True once the other task has begun too."""
        wait = (
            f"__import__('time').sleep(0.1) or __import__('os').path.exists('{tmp_path}/{other}')"
        )
        return f"open('{tmp_path}/{own}', 'w').close() or any({wait} for _ in range(300))"

    # A local cluster retires a worker that it finds missing 15 s after any of its deaths.
    with (
        pytest.importorskip("dask").config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=3, **LOCAL) as cluster,
    ):
        address = cluster.scheduler_address
        assert dict(evaluate(address, meet("a", "b"), meet("b", "a"))) == {0: True, 1: True}
        slow = "__import__('time').sleep(3) or 7"
        results = dict(
            evaluate(
                address, slow, "__import__('time').sleep(1) or __import__('os')._exit(1)", slow
            )
        )
    assert isinstance(results.pop(1), WorkerLost)
    assert results == {0: 7, 2: 7}


@pytest.mark.slow
def test_a_cluster_with_no_workers_is_an_error(monkeypatch):
    monkeypatch.setattr("extremal.support.cluster._SECONDS_WITHOUT_WORKERS", 1)
    with (
        distributed.LocalCluster(n_workers=0, **LOCAL) as cluster,
        pytest.raises(ex.SolverError, match="no workers"),
    ):
        list(evaluate(cluster.scheduler_address, "1"))


@pytest.mark.slow
def test_a_lost_scheduler_is_an_error_that_says_how_to_go_on():
    script = f"""
import time, distributed
cluster = distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **{LOCAL})
print(cluster.scheduler_address, flush=True)
time.sleep(300)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True
    ) as host:
        try:
            address = host.stdout.readline().strip()
            results = evaluate(address, "1", "__import__('time').sleep(300)")
            assert next(results) == (0, 1)
        finally:
            host.kill()
    with pytest.raises(ex.SolverError, match=r"scheduler at .* was lost"):
        next(results)
