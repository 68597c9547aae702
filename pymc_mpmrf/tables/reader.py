"""One reader for files of counts, daily values and claims."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .columns import Column, columns_of
from .files import files_in, sheet_of
from .offers import worked_out
from .options import NONE, AmbiguousInput, Stated
from .period_columns import period_labels
from .screening import without_codes
from .shaping import Found, joined, without
from .source import Source
from .values import numbers_of


def read_files(
    files: Any,
    stated: Stated,
    use: Callable[[Found], object],
    exclude: Iterable[str],
    real: list[float],
) -> Found:
    """Read and join files of one kind. ``real`` are amounts that are known not to be codes.

    ``use`` is what will be done with the result. A reading that fails there is not offered.
    """
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("Name at least one file, and each file once.")
    sources: list[Source] = []
    for path in paths:
        with _about(path.name):
            sources += [Source(file, real) for file in files_in(path, stated)]
    shared, parts = _shared(sources, stated), []
    for source in sources:
        with _about(source.file.name):
            try:
                parts.append(source.read(stated, shared)[1])
            except AmbiguousInput as ambiguity:
                raise worked_out(ambiguity, source, stated, shared, use) from None
        source.forget()
    if len({(part.kind, "vertex" in part.layout) for part in parts}) > 1:
        kinds = ", ".join(f"{part.files[0]} holds {part.kind}" for part in parts)
        raise ValueError(f"The files differ in kind or layout ({kinds}); read each kind apart.")
    found = parts[0] if len(parts) == 1 else joined(parts)
    return without(found, [exclude] if isinstance(exclude, str) else list(exclude))


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except AmbiguousInput as ambiguity:
        raise AmbiguousInput(f"{name}: {ambiguity.question}", ambiguity.choices) from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _shared(sources: list[Source], stated: Stated) -> set[str]:
    """The columns that have one and the same value in all of several files."""
    constants = []
    for source in sources if len(sources) > 1 else ():
        with suppress(ValueError):
            columns = source.table(stated)[1]
            constants.append({(c.name, c.labels[0]) for c in columns if c.is_constant})
    return {name for name, _ in set.intersection(*constants)} if constants else set()


def read_side_file(path: Path) -> list[Column]:
    with _about(path.name):
        files, stated = files_in(path, Stated()), Stated()
        try:
            return columns_of(sheet_of(files[0], stated), stated)
        except AmbiguousInput:
            return columns_of(sheet_of(files[0], Stated(header=1)), stated)


def read_labelled(path: Path, *, periods: bool) -> pd.DataFrame:
    """A small table with periods or vertices in its first column, and numbers or text after."""
    first, *rest = read_side_file(path)
    with _about(path.name):
        table = pd.DataFrame({c.name: c.text.mask(c.text == "") for c in rest}, first.lines)
        if numeric := [c for c in rest if c.is_number or set(c.labels) <= {"inf", "Inf"}]:
            stated = Stated(missing=("inf", "-", "nil", NONE))
            numeric = [Column(c.name, c.given, c.cells, c.lines, stated) for c in numeric]
            numbers = numbers_of(numeric, "claims", True, None, stated, [])
            endless = pd.DataFrame({c.name: c.text.str.casefold() == "inf" for c in numeric})
            table = table.assign(**without_codes(numbers, [], []).mask(endless, np.inf))
        return table.set_axis(period_labels(first.text) if periods else list(first.text))
