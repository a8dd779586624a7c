"""Ignore warnings in one thread alone. The package changes the warning filters nowhere else."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _PatternOfOneThread(threading.local):
    """Stands for a filter's pattern. It matches nothing, but in a thread that sets its `match`.

    No Python code runs in a match, so no other thread can shift the filters while they are read.
    """

    match: Any = re.compile("(?!)").match


@contextmanager
def silenced(start: str = "") -> Iterator[None]:
    """Ignore this thread's warnings whose text starts with a pattern; by default, all of them.

    `warnings.catch_warnings` puts back the whole list of filters that it found, so two threads that
    overlap leave one's filter behind. This adds one filter, and takes that same filter out again.
    """
    pattern = _PatternOfOneThread()
    pattern.match = re.compile(start).match
    entry = ("ignore", pattern, Warning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        # A `catch_warnings` in another thread may have swapped the list for a copy meanwhile.
        current: Any = warnings.filters
        for each in filters, current:
            with suppress(ValueError):
                each.remove(entry)
