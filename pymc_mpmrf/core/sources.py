"""Hashes of the package's source as it was at import, which are the keys of compiled code."""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


_STAMPS = {path: _stamp(path) for path in sorted(_ROOT.rglob("*.py"))}
_SOURCES = {
    (_ROOT.name, *path.relative_to(_ROOT).with_suffix("").parts): path.read_bytes()
    for path, stamp in _STAMPS.items()
    if stamp
}


def unchanged() -> bool:
    """Whether no source file of the package has been edited since import.

    Modules load lazily, so after an edit any of them may be the old version or the new.
    """
    return all(_stamp(path) == stamp for path, stamp in _STAMPS.items())


@cache
def fingerprint(module: str | None = None) -> str | None:
    """A hash of a module and of all in the package that it imports, however indirectly.

    By default it is of the whole package. It is None if the source is not known.
    """
    found, waiting = set(), list(_SOURCES) if module is None else [tuple(module.split("."))]
    if not waiting or waiting[0] not in _SOURCES:
        return None
    while waiting:
        if (name := waiting.pop()) in _SOURCES and name not in found:
            found.add(name)
            for dots, target, names in _IMPORT.findall(_SOURCES[name]):
                home = (*name[: -len(dots)], *filter(None, target.decode().split(".")))
                waiting += [home, (*home, "__init__")]
                waiting += [(*home, member) for member in re.findall(r"\w+", names.decode())]
    return hashlib.sha256(b"\0".join(_SOURCES[name] for name in sorted(found))).hexdigest()[:16]
