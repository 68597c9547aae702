"""The folder of compiled code. Whatever goes wrong here is a miss, and never an error."""

import hashlib
import os
import stat
from contextlib import suppress
from pathlib import Path

import platformdirs

from .files import atomic

SETTING = "PYMC_MPMRF_CACHE"
MOST_BYTES = 256 * 2**20
_SUFFIX = ".mpmrf"


def folder() -> Path | None:
    """None if the cache is off, or if the folder cannot be made or is another user's."""
    chosen = os.environ.get(SETTING, "")
    if chosen.lower() in ("off", "0", "false", "no", "none"):
        return None
    try:
        if chosen:
            path = Path(chosen).expanduser()
        elif shared := os.environ.get("NUMBA_CACHE_DIR"):
            path = Path(shared, "pymc-mpmrf")
        else:
            path = platformdirs.user_cache_path("pymc-mpmrf", appauthor=False)
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        return path if _is_own(path.stat()) else None
    except (OSError, RuntimeError, KeyError):
        return None


def _is_own(status: os.stat_result) -> bool:
    """Entries are code, so nobody else's are run."""
    return not hasattr(os, "getuid") or status.st_uid == os.getuid()


def _is_writable_by_others(status: os.stat_result) -> bool:
    """Under Windows a file's mode says nothing of that."""
    return hasattr(os, "getuid") and bool(status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))


def _digest(key: str, content: bytes = b"") -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _path(key: str) -> Path | None:
    home = folder()
    return home and home / (_digest(key).hex()[:32] + _SUFFIX)


def fetch(key: str) -> bytes | None:
    """What was stored under this key, if it is there and whole."""
    if (path := _path(key)) is None:
        return None
    try:
        with path.open("rb") as file:
            status, digest, content = os.fstat(file.fileno()), file.read(32), file.read()
    except OSError:
        return None
    with suppress(OSError):
        path.touch()
    is_trusted = _is_own(status) and not _is_writable_by_others(status)
    return content if is_trusted and digest == _digest(key, content) else None


def store(key: str, content: bytes) -> None:
    """Keep this, and drop what has gone unused the longest once the folder is over its limit."""
    if (path := _path(key)) is None:
        return
    with suppress(OSError):
        with atomic(path, private=True) as temporary:
            temporary.write_bytes(_digest(key, content) + content)
        entries = [(entry.stat(), entry) for entry in path.parent.glob(f"*{_SUFFIX}")]
        room = MOST_BYTES
        for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime_ns):
            if (room := room - status.st_size) < 0:
                entry.unlink(missing_ok=True)
