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
from .joining import joined, without
from .offers import workable_readings
from .options import NONE, AmbiguousInput, Options, Stated, UnknownLayout
from .period_columns import period_labels
from .screening import without_codes
from .shaping import Found, with_claims_joined
from .source import Source
from .values import numbers_of

# The most files on which an answer is tried, and the most columns that a question lists.
_MOST_FILES, _MOST_COLUMNS = 12, 30
_RECIPE = """
If no option fits its layout, a few lines of Python do. Change them to suit the file:
    import pandas as pd, pymc_mpmrf as mp
    table = pd.read_csv({name!r}, sep=",", skiprows=0, names=None)
    daily = table.set_index(pd.to_datetime(table["date"]))[["north", "south"]]
    events = mp.Events.from_daily(daily, quantile=0.98)"""


def read_files(
    files: Any,
    stated: Stated,
    needs: Callable[[Found], Options],
    exclude: Iterable[str],
    real: list[float],
) -> Found:
    """Read files of one kind (counts, daily values or claims) and join them into one table.

    ``real`` are amounts known not to be missing-value codes. ``needs`` gives the options that a
    possible reading still lacks; if it raises, that reading is not offered to the user.
    """
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("Name at least one file, and each file once.")
    reader = _Reader(paths, real)
    try:
        found = reader.read(stated)[1]
    except AmbiguousInput as ambiguity:
        raise reader.question(ambiguity, stated, needs) from None
    return without(found, [exclude] if isinstance(exclude, str) else list(exclude))


class _Reader:
    """Reads a set of files, and reads them again to try out each answer to an ambiguity."""

    def __init__(self, paths: list[Path], real: list[float]) -> None:
        self._paths, self._real = paths, real
        self._sources: dict[str | None, list[Source]] = {}
        self._asking: Source | None = None

    def _unpacked(self, stated: Stated) -> list[Source]:
        if stated.sheet not in self._sources:
            sources, apart = [], len({path.absolute().parent for path in self._paths}) > 1
            for path in self._paths:
                with _about(path.name):
                    sources += [Source(file, self._real, apart) for file in files_in(path, stated)]
            self._sources[stated.sheet] = sources
        return self._sources[stated.sheet]

    def read(self, stated: Stated, is_trial: bool = False) -> tuple[str, Found]:
        """A description of how the first file was read, and the joined table of all files."""
        sources = self._unpacked(stated)
        if is_trial and len(sources) > _MOST_FILES:
            sources = [s for n, s in enumerate(sources) if n < _MOST_FILES or s is self._asking]
        shared, parts, words = _shared(sources, stated), [], ""
        for source in sources:
            self._asking = self._asking if is_trial else source
            with _about(source.file.name):
                reading, found = source.read(stated, shared)
            parts.append(found)
            words = words or reading.describe()
            if not is_trial and len(sources) > 1:
                source.forget()
        if len(parts) > 1:
            return words, with_claims_joined(joined(parts, stated), stated)
        with _about(sources[0].file.name):
            return words, with_claims_joined(parts[0], stated)

    def question(
        self, ambiguity: AmbiguousInput, stated: Stated, needs: Callable[[Found], Options]
    ) -> AmbiguousInput:
        """The ambiguity as the user sees it, with the file's columns and the answers that work."""

        def attempt(options: Options) -> tuple[str, Options]:
            words, found = self.read(stated.adding(options), is_trial=True)
            return words, needs(found)

        (offers, failure), text = workable_readings(ambiguity, attempt), ambiguity.question
        with suppress(ValueError):
            columns = [] if self._asking is None else self._asking.table(stated)[1]
            shown = [f"{c.name!r} ({c.sort})" for c in columns[:_MOST_COLUMNS]]
            more = ", ..." if len(columns) > _MOST_COLUMNS else ""
            text += f"\nIts columns: {', '.join(shown)}{more}." if shown else ""
        if offers:
            return AmbiguousInput(text + "\nLikely readings:", offers)
        if failure:
            return AmbiguousInput(f"{text}\nThe likeliest reading fails too. {failure}")
        return AmbiguousInput(text + _RECIPE.format(name=self._paths[0].name))


@contextmanager
def _about(name: str, of_events: bool = True) -> Iterator[None]:
    try:
        yield
    except AmbiguousInput as ambiguity:
        raise AmbiguousInput(f"{name}: {ambiguity.question}", ambiguity.choices) from None
    except ValueError as error:
        recipe = _RECIPE.format(name=name) if of_events and isinstance(error, UnknownLayout) else ""
        raise ValueError(f"{name}: {error}{recipe}") from None


def _shared(sources: list[Source], stated: Stated) -> set[str]:
    """The names of the columns that hold one and the same value in all of several files."""
    constants = []
    for source in sources if len(sources) > 1 else ():
        with suppress(ValueError):
            columns = source.table(stated)[1]
            constants.append({(c.name, c.labels[0]) for c in columns if c.is_constant})
    return {name for name, _ in set.intersection(*constants)} if constants else set()


def read_side_file(path: Path) -> tuple[list[Column], str | None]:
    """The columns of a small auxiliary file, and its separator if it is a text file."""
    with _about(path.name, of_events=False):
        files, stated = files_in(path, Stated()), Stated()
        try:
            sheet = sheet_of(files[0], stated)
        except AmbiguousInput:
            sheet = sheet_of(files[0], Stated(header=1))
        return columns_of(sheet, stated), sheet.separator


def read_labelled(path: Path, *, periods: bool, money: bool = False) -> pd.DataFrame:
    """Read a small table indexed by its first column, which holds periods or vertices.

    The other columns hold numbers or text. Between semicolons, 7.106 is a decimal unless it is
    ``money``, where the point may group thousands.
    """
    (first, *rest), separator = read_side_file(path)
    with _about(path.name):
        table = pd.DataFrame({c.name: c.text.mask(c.text == "") for c in rest}, first.lines)
        # Whether a percentage makes sense is for the caller to say.
        rest = [c for c in rest if not all(x.endswith("%") for x in c.labels if x) or c.is_empty]
        if numeric := [c for c in rest if c.is_number or set(c.labels) <= {"inf", "Inf"}]:
            stated = Stated(missing=("inf", "-", "nil", NONE))
            numeric = [Column(c.name, c.given, c.cells, c.lines, stated) for c in numeric]
            numbers = numbers_of(numeric, "claims", True, separator if money else None, stated)[0]
            endless = pd.DataFrame({c.name: c.text.str.casefold() == "inf" for c in numeric})
            table = table.assign(**without_codes(numbers, [], []).mask(endless, np.inf))
        return table.set_axis(period_labels(first.text) if periods else list(first.text))
