"""Writing files so that a failure or an interrupt never leaves half of one."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic(path: str | os.PathLike[str], *, private: bool = False) -> Iterator[Path]:
    """A temporary path beside ``path``, which replaces it only if the block succeeds.

    The new file has the permissions of the one that it replaces. A ``private`` file is for its
    owner alone, whatever the old one allowed.
    """
    target = Path(path)
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        try:
            temporary.touch(0o600 if private or target.exists() else 0o666)
        except OSError as error:
            raise type(error)(error.errno, error.strerror, str(target)) from None
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if not private:
            inherit_permissions(temporary, target)
        temporary.replace(target)
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


def inherit_permissions(new: Path, old: Path) -> None:
    """Give ``new`` the mode of ``old``, if that file exists and the file system has modes."""
    with suppress(OSError):
        shutil.copymode(old, new)
