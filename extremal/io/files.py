"""Reading a file within a size limit, and writing one whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

from extremal.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {path!r}.")
    return Path(path)


def read_bytes(path: PathLike, limit: float) -> bytes:
    path = as_path(path)
    try:
        if (size := path.stat().st_size) > limit:
            raise InputError(
                f"{path} is {size / 1e6:,.0f} MB, and the limit for this kind of file is "
                f"{limit / 1e6:,.0f} MB. Check that it is the right file, or pass arrays in Python."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def check_writable(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> Path:
    """Refuse a hopeless destination. Call it before long work, too."""
    target = as_path(path).resolve()
    if any(other is not None and Path(other).resolve() == target for other in inputs):
        raise InputError(f"Cannot write {path}: this command also uses it. Choose another name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file. Give a file name.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is read-only. Choose another.")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A stream that takes the place of `path` only once it is complete."""
    target = check_writable(path)
    partial = target.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        partial.unlink(missing_ok=True)
