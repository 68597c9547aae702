"""Opening a file: unpacking any archive, finding the format and reading it as a sheet."""

from collections import Counter
from dataclasses import replace
from itertools import takewhile
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from unicodedata import normalize
from urllib.parse import unquote

import pyarrow as pa

from .formats import FORMATS, WRAPPERS
from .formats.base import MAX_BYTES, Format, Rows, check_size
from .options import Stated
from .sheets import Sheet, sheet_from_rows, typed

_DEEPEST = 3


class File(NamedTuple):
    """The bytes of one file, with its ``name`` for messages.

    Its ``stem``, or one of its ``folders`` (nearest first), may name a site.
    """

    name: str
    stem: str
    content: bytes
    folders: tuple[str, ...] = ()


def files_in(path: Path, stated: Stated) -> list[File]:
    """The file at a path or, if it is an archive or compressed, the files inside it."""
    if path.is_dir():
        raise ValueError("It is a folder; name the files in it, such as folder/*.csv.")
    with path.open("rb") as file:
        # A pipe has no size to ask for.
        content = b"" if path.stat().st_size > MAX_BYTES else file.read(MAX_BYTES + 1)
    check_size(max(path.stat().st_size, len(content)), 0)
    # macOS may store an accent in a name apart from its letter, and nobody types it so.
    typed_as = Path(normalize("NFC", str(path.absolute())))
    files = [File(path.name, typed_as.stem, content, typed_as.parent.parts[::-1])]
    for _ in range(_DEEPEST):
        packed, files = files, []
        for each in packed:
            files += _unpacked(each, stated)
            check_size(sum(len(one.content) for one in files), 0)
    return files


def _unpacked(file: File, stated: Stated) -> list[File]:
    wrapper = next((each for each in WRAPPERS if each.recognises(file.content)), None)
    if wrapper is None:
        return [file]
    inside = wrapper.unpack(file.content, stated)
    if inside[0][0] is None:
        return [file._replace(stem=PurePosixPath(file.stem).stem, content=inside[0][1])]
    paths = [PurePosixPath(normalize("NFC", str(name))) for name, _ in inside]
    # A folder for each site may hold files of one name.
    times = Counter(path.stem for path in paths)
    stems = [path.stem if times[path.stem] == 1 else str(path.with_suffix("")) for path in paths]
    return [File(f"{file.name}/{n}", stem, x) for (n, x), stem in zip(inside, stems, strict=True)]


def format_of(file: File) -> Format:
    return next(form for form in FORMATS if form.recognises(file.content))


def sheet_of(file: File, stated: Stated) -> Sheet:
    notes: list[str] = []
    found = format_of(file).read(file.content, stated, notes)
    sheet = (
        sheet_from_rows(found, stated.header, notes)
        if isinstance(found, Rows)
        else typed(found, notes)
    )
    return sheet.transposed() if stated.transpose else sheet


def with_partitions(sheet: Sheet, file: File) -> Sheet:
    """Add to a sheet the columns that a partitioned table keeps in folder names like line=fire."""
    for folder in takewhile(lambda folder: "=" in folder, file.folders):
        name, value = map(unquote, folder.split("=", 1))
        if name not in sheet.names:
            cells = pa.repeat(value.replace("__HIVE_DEFAULT_PARTITION__", ""), len(sheet.lines))
            sheet = replace(sheet, names=[*sheet.names, name], cells=[*sheet.cells, cells])
    return sheet
