"""The time that a search may use, and the record of how it went."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field, replace
from typing import TypeVar

R = TypeVar("R")

#: The name of the threads that `Clock.run` starts.
BACKGROUND = "extremal-native-call"


@dataclass(frozen=True)
class Step:
    """One point of a convergence history."""

    stage: str
    seconds: float
    error: float
    columns: int


class OutOfTime(Exception):
    """Unwinds a search whose deadline has passed. Never reaches the user."""


@dataclass(frozen=True)
class Clock:
    """Nothing but a deadline depends on the time, so a search without one is reproducible."""

    limit: float = math.inf
    on_step: Callable[[Step], None] | None = None
    start: float = field(default_factory=time.perf_counter)
    history: list[Step] = field(default_factory=list)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.start

    @property
    def remaining(self) -> float:
        return self.limit - self.elapsed

    def check(self) -> None:
        if self.remaining <= 0:
            raise OutOfTime

    def run(self, job: Callable[[], R]) -> R:
        """Wait for a long native call, such as a factorisation, that hears no clock or signal.

        On a time-out or Ctrl-C, it is left to finish in the background and its result is dropped.
        The interpreter waits for it before it exits, because tearing it down would crash.
        """
        self.check()
        outcome: Future[R] = Future()

        def work() -> None:
            try:
                outcome.set_result(job())
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=work, name=BACKGROUND).start()
        while not wait([outcome], timeout=0.05).done:
            self.check()
        return outcome.result()

    def share(self, fraction: float) -> "Clock":
        """A clock with the same history that runs out after a fraction of the time left."""
        return replace(self, limit=self.elapsed + fraction * self.remaining)

    def record(self, stage: str, error: float, columns: int) -> None:
        step = Step(stage, self.elapsed, float(error), columns)
        self.history.append(step)
        if self.on_step is not None:
            self.on_step(step)
