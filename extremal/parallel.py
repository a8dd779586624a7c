"""Independent tasks on local processes or on a Dask cluster, with the same results on either."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, TypeVar

from extremal import checks
from extremal.errors import InputError
from solvers.compiled import core_count

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_SECONDS = 10
_one_at_a_time = threading.Lock()


class WorkerLost(Exception):
    """Stands in for the result of a task whose process died, as it does when memory runs out."""


def run_tasks(
    function: Callable[[T], R], tasks: Sequence[T], workers: int | None, cluster: str | None
) -> Generator[tuple[int, R | WorkerLost], None, None]:
    """Each task's position and result, as it finishes. `workers=None` uses every core."""
    if cluster is None:
        count = core_count() if workers is None else checks.count(workers, "workers", 1)
        return _on_processes(function, tasks, count)
    if workers is not None:
        raise InputError("A cluster has its own workers, so give either `workers` or `cluster`.")
    return _on_cluster(function, tasks, cluster)


def _alone(function: Callable[[T], R], task: T) -> R:
    """Rounding depends on how BLAS splits its work, so it gets one thread wherever it runs."""
    import scipy.linalg  # noqa: F401  (The limit reaches only libraries that are loaded.)
    from threadpoolctl import threadpool_limits

    with _one_at_a_time, threadpool_limits(1):
        return function(task)


def _on_processes(
    function: Callable[[T], R], tasks: Sequence[T], workers: int
) -> Generator[tuple[int, R | WorkerLost], None, None]:
    # loky needs no `if __name__ == "__main__"` in the caller's script.
    from loky import ProcessPoolExecutor

    def new_pool() -> Any:
        # One process a pool, so that a death takes one task with it and not all that are running.
        return ProcessPoolExecutor(1, initializer=_end_with_parent)

    waiting = list(enumerate(tasks))[::-1]
    pools = [new_pool() for _ in range(min(workers, len(tasks)))]
    idle, running = list(range(len(pools))), dict[Future[R], tuple[int, int]]()
    try:
        while waiting or running:
            while waiting and idle:
                (index, task), slot = waiting.pop(), idle.pop()
                running[pools[slot].submit(_alone, function, task)] = index, slot
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, slot = running.pop(future)
                idle.append(slot)
                if isinstance(future.exception(), BrokenExecutor):
                    pools[slot] = new_pool()
                    yield index, WorkerLost("The worker process died, perhaps for lack of memory.")
                else:
                    yield index, future.result()
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _end_with_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()


def _on_cluster(
    function: Callable[[T], R], tasks: Sequence[T], address: str
) -> Generator[tuple[int, R | WorkerLost], None, None]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'A cluster needs Dask. In the checkout, run: pip install ".[dask]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Check the address."
        ) from None
    with client:
        # Dask itself reruns the tasks of a worker that dies, a few times.
        futures = {
            client.submit(_alone, function, task, pure=False): k for k, task in enumerate(tasks)
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except distributed.KilledWorker:
                result = WorkerLost("Every worker that ran it died.")
            yield futures.pop(future), result
