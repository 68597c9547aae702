"""Writing files so that a failure or an interrupt never leaves half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path beside ``path``, which replaces it only if the block succeeds."""
    target = Path(path)
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        try:
            temporary.touch()
        except OSError as error:
            raise type(error)(error.errno, error.strerror, str(target)) from None
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()
