"""A folder of results that is replaced whole, or not at all."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..report.console import say


@contextmanager
def staged(out: Path, optional: Iterable[str] = ()) -> Iterator[Path]:
    """A hidden folder whose files move to ``out`` together at the end, or not at all.

    It is made first, so that an unwritable folder is found before the work and not after.
    Any of the ``optional`` results that only an earlier run wrote are pointed out.
    """
    try:
        out.mkdir(parents=True, exist_ok=True)
        staging = tempfile.TemporaryDirectory(prefix=".unfinished-", dir=out)
    except OSError as error:
        raise ValueError(
            f"Cannot write to {out} ({error.strerror}). Choose another --out."
        ) from None
    with staging as name:
        yield Path(name)
        stale = [n for n in optional if (out / n).exists() and not Path(name, n).exists()]
        moves = {f: out / f.relative_to(name) for f in sorted(Path(name).rglob("*")) if f.is_file()}
        for target in moves.values():
            target.parent.mkdir(exist_ok=True)
            if target.is_dir():
                raise ValueError(f"{target} is a folder, so the results cannot go there. Move it.")
        for file, target in moves.items():
            os.replace(file, target)
    say(f"\nWrote {', '.join(str(t.relative_to(out)) for t in moves.values())} in {out}")
    if stale:
        say(f"From an earlier run in that folder: {', '.join(stale)}.", "yellow")
