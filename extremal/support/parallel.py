"""Independent tasks on threads, processes or a Dask cluster, with the same results on each."""

import itertools
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

import numpy as np

from extremal.errors import InputError
from extremal.support import checks
from extremal_solvers.compiled import core_count, one_blas_thread

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_SECONDS = 10
_one_at_a_time = threading.Lock()


class WorkerLost(Exception):
    """Stands in for the result of a task whose process died, as it does when memory runs out."""


def run_tasks(
    function: Callable[[T], R],
    tasks: Sequence[T],
    workers: int | None,
    cluster: str | None,
    *,
    isolated: bool,
) -> Generator[tuple[int, R | WorkerLost], None, None]:
    """Each task's position and result, as it finishes. `workers=None` uses every core.

    Local workers are processes if `isolated`, and otherwise threads, whose results come in order.
    """
    if cluster is None:
        count = core_count() if workers is None else checks.count(workers, "workers", 1)
        if isolated:
            return _on_processes(function, tasks, count)
        return on_threads(function, tasks, count)
    if workers is not None:
        raise InputError("A cluster has its own workers, so give either `workers` or `cluster`.")
    return _on_cluster(function, tasks, cluster)


def on_threads(
    function: Callable[[T], R], tasks: Sequence[T], workers: int
) -> Generator[tuple[int, R], None, None]:
    with one_blas_thread(), ThreadPoolExecutor(workers) as pool:
        # No more tasks ahead than workers, so that results do not pile up.
        ahead = deque(pool.submit(function, task) for task in tasks[: workers - 1])
        for index in range(len(tasks)):
            ahead.extend(
                pool.submit(function, task) for task in tasks[index + workers - 1 : index + workers]
            )
            yield index, ahead.popleft().result()


def chunk_generators(rng: checks.Seed) -> Callable[[slice], np.random.Generator]:
    """A generator for each chunk of a simulation, which depends on nothing but where it starts."""
    return partial(_generator_of, checks.generator(rng).integers(2**63, size=2).tolist())


def _generator_of(entropy: list[int], chunk: slice) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(chunk.start,)))


def _alone(function: Callable[[T], R], task: T) -> R:
    """Rounding depends on how BLAS splits its work, so it gets one thread wherever it runs."""
    with _one_at_a_time, one_blas_thread():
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
        waiting, futures = enumerate(tasks), {}
        finishing = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for index, task in itertools.islice(waiting, count):
                futures[future := client.submit(_alone, function, task, pure=False)] = index
                finishing.add(future)

        # Only a few tasks ahead, so that results do not pile up on the cluster.
        submit(max(16, 3 * sum(client.nthreads().values())))
        for future in finishing:
            try:
                result = future.result()
            except distributed.KilledWorker:  # Dask has already tried it on other workers.
                result = WorkerLost("Every worker that ran it died.")
            submit(1)
            yield futures.pop(future), result
