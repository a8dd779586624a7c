"""Under a tight cap on memory, a compiled library fails to load, and not with a MemoryError."""

import os
import sys

# With less address space, OpenBLAS may abort as it loads, or try again for ever.
_LEAST_BYTES = 400 * 10**6
# The words of the system's loader, and of llvmlite, which hides them.
_SIGNS = ("failed to map segment", "cannot map zero-fill pages", "load shared object file")


def is_unloadable_library(error: BaseException) -> bool:
    return any(sign in str(error) for sign in _SIGNS)


def make_room_for_libraries() -> None:
    """For the command, before it loads any."""
    if sys.platform != "linux":
        return
    import resource

    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) == resource.RLIM_INFINITY:
        return
    if cap < _LEAST_BYTES:
        raise MemoryError
    # Arrow's own allocator reserves address space that it may never use.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
