"""Independent tasks on threads, processes or a Dask cluster, with the same results on each."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np

from extremal.errors import InputError
from extremal.support import checks
from extremal.support.cluster import on_cluster
from extremal.support.workers import WorkerLost, on_processes
from extremal_solvers.compiled import one_blas_thread
from extremal_solvers.machine import core_count

T = TypeVar("T")
R = TypeVar("R")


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
            return on_processes(function, tasks, count)
        return on_threads(function, tasks, count)
    if workers is not None:
        raise InputError("A cluster has its own workers, so give either `workers` or `cluster`.")
    return on_cluster(function, tasks, cluster)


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
