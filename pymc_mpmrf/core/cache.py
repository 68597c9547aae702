"""The disk cache of compiled code. Any failure counts as a cache miss, never as an error."""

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
    """The cache folder, or None if caching is off or it cannot be made or is another user's."""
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
    """Whether the current user owns the file. Entries are code, so nobody else's are run."""
    return not hasattr(os, "getuid") or status.st_uid == os.getuid()


def _is_writable_by_others(status: os.stat_result) -> bool:
    """Whether other users may write to the file. False on Windows, where the mode cannot tell."""
    return hasattr(os, "getuid") and bool(status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))


def _digest(key: str, content: bytes = b"") -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _path(key: str) -> Path | None:
    home = folder()
    return home and home / (_digest(key).hex()[:32] + _SUFFIX)


def fetch(key: str) -> bytes | None:
    """The bytes cached under this key, or None if they are missing, damaged or not trusted."""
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
    """Cache the bytes, and evict the least recently used entries if the folder is too large."""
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
