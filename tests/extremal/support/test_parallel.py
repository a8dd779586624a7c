import os

from extremal.support.parallel import WorkerLost, run_tasks


def test_a_dead_process_loses_only_its_own_task():
    results = dict(
        run_tasks(lambda k: os._exit(1) if k == 1 else k * k, range(4), 2, None, isolated=True)
    )
    assert isinstance(results.pop(1), WorkerLost)
    assert results == {0: 0, 2: 4, 3: 9}
