"""Writing a folder of results so that it holds the earlier run or the new one, and never a mix."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ..core.files import inherit_permissions
from ..report.console import say
from .ownership import MANIFEST, digests_in, is_ours, manifest_with
from .signals import undisturbed

_LOCK = ".pymc-mpmrf.lock"


@contextmanager
def reserved(out: Path, names: Iterable[str]) -> Iterator[None]:
    """Keep other runs out of a folder, in which this run will write the files of these ``names``.

    A folder that cannot take them is refused here, before the work.
    """
    lock = FileLock(out / _LOCK, timeout=0)
    try:
        out.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise ValueError(
            f"Another run is writing to {out}. Wait until it ends, or choose another --out."
        ) from None
    except OSError as error:
        raise ValueError(
            f"Cannot write to {out} ({error.strerror}). Choose another --out."
        ) from None
    try:
        check_replaceable(out / name for name in names)
        yield
    finally:
        with suppress(OSError):
            (out / _LOCK).unlink()
        lock.release()


def check_replaceable(paths: Iterable[Path]) -> None:
    """Raise an error if any of these paths holds anything but an earlier run's unedited result."""
    for path in paths:
        if os.path.lexists(path) and not is_ours(path):
            is_edited = path.name in digests_in(path.parent)
            what = "has changed since a run wrote it" if is_edited else "is no result of a run"
            raise ValueError(
                f"{path} {what}, and this run would replace it. Rename or move it, or choose "
                "another --out."
            )


@contextmanager
def staged(
    out: Path, earlier: Iterable[str] = (), moved: dict[Path, str] | None = None
) -> Iterator[Path]:
    """Yield a hidden folder, whose files then move to ``out`` all together, or not at all.

    Files that are to be ``moved`` join them under new names. Any of the ``earlier`` results that
    this run does not write are removed.
    """
    # Under Windows, the files of a tempfile folder would keep its private permissions.
    hidden = out / f".unfinished-{uuid.uuid4().hex}"
    try:
        try:
            (new := hidden / "new").mkdir(parents=True)
            yield new
            arriving = {file: file.name for file in sorted(new.iterdir())} | (moved or {})
            (new / MANIFEST).write_text(manifest_with(out, arriving))
        except OSError as error:
            raise ValueError(f"Cannot write to {out} ({error.strerror or error}).") from None
        written = sorted(arriving.values())
        check_replaceable(out / name for name in written)
        stale = [name for name in earlier if name not in written and is_ours(out / name)]
        with undisturbed():
            _exchange(out, arriving | {new / MANIFEST: MANIFEST}, stale, hidden)
            for folder in {(out / name).parent for name in stale} - {out}:
                if {*os.listdir(folder)} <= {MANIFEST}:
                    shutil.rmtree(folder, ignore_errors=True)
    finally:
        shutil.rmtree(hidden, ignore_errors=True)
    if gone := sorted({Path(name).parts[0] for name in stale}):
        say(f"\nRemoved the results of an earlier run in that folder: {', '.join(gone)}.", "dim")


def _exchange(out: Path, arriving: dict[Path, str], stale: list[str], discard: Path) -> None:
    """Move the old files to the folder ``discard`` and the new ones to ``out``: all, or none."""
    for file, name in arriving.items():
        inherit_permissions(file, out / name)
    leaving = [out / name for name in (*arriving.values(), *stale) if os.path.lexists(out / name)]
    moves = [(file, discard / str(number)) for number, file in enumerate(leaving)]
    with ExitStack() as undo:
        for source, target in [*moves, *((file, out / name) for file, name in arriving.items())]:
            try:
                os.replace(source, target)
            except OSError as error:
                file = target if target.parent == out else source
                raise ValueError(
                    f"Cannot replace {file} ({error.strerror}), so the folder is as it was. Close "
                    "any program that has that file open."
                ) from None
            undo.callback(os.replace, target, source)
        undo.pop_all()
