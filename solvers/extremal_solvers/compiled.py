"""Inner loops compiled by Numba on first use, and a way to run them on every core."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, Generic, ParamSpec, Self, TypeVar

from extremal_solvers.machine import core_count

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")


class Kernel(Generic[P, R]):
    """Decorator for a self-contained loop. Importing Numba is slow, so it waits for a call."""

    def __init__(self, function: Callable[P, R], *, exact: bool = True) -> None:
        self.interpreted = function
        self._exact = exact
        self._cached: Any = None
        self._uncached: Any = None

    @classmethod
    def heuristic(cls, function: Callable[P, R]) -> "Kernel[P, R]":
        """For a search whose result is checked later: sums may be reordered to use SIMD."""
        return cls(function, exact=False)

    def _compile(self, *, cache: bool) -> Any:
        import numba

        options = {"nogil": True, "error_model": "numpy", "fastmath": not self._exact}
        return numba.njit(cache=cache, **options)(self.interpreted)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        result: R
        if self._uncached is None:
            try:
                self._cached = self._cached or self._compile(cache=True)
                result = self._cached(*args, **kwargs)
                return result
            except MemoryError:
                raise
            except Exception:
                # A kernel raises nothing else, so the cache on disk is unwritable or damaged, and
                # nothing has run yet. If the fault is ours after all, it shows again below.
                self._uncached = self._compile(cache=False)
                with suppress(Exception):
                    self._cached.recompile()  # Clears the cache, for the next process's sake.
        result = self._uncached(*args, **kwargs)
        return result


class Team:
    """Threads that last for many short jobs. The caller works too, and so stays responsive."""

    def __init__(self) -> None:
        self._helpers = core_count() - 1
        self._pool = ThreadPoolExecutor(max(self._helpers, 1))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def map(self, work: Callable[[T], R], items: Iterable[T]) -> list[R]:
        waiting, results = deque(enumerate(items)), dict[int, R]()

        def drain() -> None:
            try:
                while True:
                    try:
                        index, item = waiting.popleft()
                    except IndexError:
                        return
                    results[index] = work(item)
            finally:
                waiting.clear()  # After an error, nobody starts another item.

        helping = [self._pool.submit(drain) for _ in range(min(self._helpers, len(waiting) - 1))]
        drain()
        for helper in helping:
            helper.result()
        return [results[index] for index in range(len(results))]


def in_threads(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map `work` over `items` on all cores. Short items keep Ctrl-C prompt."""
    with Team() as team:
        return team.map(work, items)


class _SharedLimit:
    """The limit is global, so of several threads that want it, the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = _thread_pools().limit(limits=1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


one_blas_thread = _SharedLimit().hold


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (The controller finds only libraries that are loaded.)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
