"""A folder that holds the results of one run: the earlier one, or the new one, and never a mix."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..report.console import say
from .signals import undisturbed


def check_writable(out: Path, names: Iterable[str] = ()) -> None:
    """So that a folder which cannot take the results is found before the work, and not after."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise ValueError(
            f"Cannot write to {out} ({error.strerror}). Choose another --out."
        ) from None
    for name in names:
        if (out / name).is_dir():
            raise ValueError(f"{out / name} is a folder, so the results cannot go there. Move it.")


@contextmanager
def staged(
    out: Path, earlier: Iterable[str] = (), moved: dict[Path, str] | None = None
) -> Iterator[Path]:
    """A hidden folder whose files take their places in ``out`` together at the end, or not at all.

    Files that are to be ``moved`` join them under new names. Any of the ``earlier`` names that this
    run does not write are removed.
    """
    check_writable(out)
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=out) as name:
        (new := Path(name, "new")).mkdir()
        try:
            yield new
        except OSError as error:
            raise ValueError(f"Cannot write to {out} ({error.strerror or error}).") from None
        arriving = {file: file.name for file in sorted(new.iterdir())} | (moved or {})
        check_writable(out, written := sorted(arriving.values()))
        stale = [n for n in earlier if n not in written and _is_a_result(out / n)]
        leaving = [n for n in (*written, *stale) if os.path.lexists(out / n)]
        moves = [(out / n, Path(name, str(place))) for place, n in enumerate(leaving)]
        with undisturbed():
            _all_or_none([*moves, *((file, out / n) for file, n in arriving.items())], out)
            for folder in {(out / n).parent for n in stale} - {out}:
                with suppress(OSError):
                    folder.rmdir()
    if gone := sorted({Path(n).parts[0] for n in stale}):
        say(f"\nRemoved what was left of an earlier run in that folder: {', '.join(gone)}.", "dim")
    say(f"\nWrote {', '.join(written)} in {out}")


def _is_a_result(path: Path) -> bool:
    """The user may have a table of the same name there, such as covers.csv."""
    if not path.is_file() or path.suffix != ".csv":
        return path.is_file()
    with path.open("rb") as file:
        names = {*file.readline(2**16).strip().split(b",")}
    return {b"prob"} < names or {b"gross", b"ceded", b"partial"} < names


def _all_or_none(moves: list[tuple[Path, Path]], out: Path) -> None:
    with ExitStack() as undo:
        for source, target in moves:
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
