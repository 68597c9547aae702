"""Unpacking zip archives, and choosing which of their files to read."""

import fnmatch
import io
import zipfile
from pathlib import PurePosixPath

from ...core.messages import listing
from ..options import AmbiguousInput, Stated
from .base import MAX_BYTES, Wrapper, as_damage, check_size


def _is_archive(content: bytes) -> bool:
    """Whether the bytes are a zip archive, and not an office file, which is zipped too."""
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return False
    with as_damage("xlsx workbook or zip archive"):
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    return not {"[Content_Types].xml", "mimetype"} & set(names)


def _unpack(content: bytes, stated: Stated) -> list[tuple[str | None, bytes]]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = [item for item in archive.infolist() if not item.is_dir()]
    members = [item for item in members if not PurePosixPath(item.filename).name.startswith(".")]
    if not members:
        raise ValueError("The archive holds no file.")
    members = _chosen(members, stated.sheet) if len(members) > 1 else members
    if any(item.flag_bits & 1 for item in members):
        raise ValueError("The archive has a password; unpack it first.")
    files, room = list[tuple[str | None, bytes]](), MAX_BYTES
    for item in members:
        # The sizes that an archive states may be false.
        with as_damage("zip archive"), archive.open(item) as file:
            files.append((item.filename, file.read(room + 1)))
        room -= len(files[-1][1])
        check_size(MAX_BYTES - room, 0)
    return files


def _chosen(members: list[zipfile.ZipInfo], pattern: str | None) -> list[zipfile.ZipInfo]:
    def matches(name: str) -> bool:
        spellings = name, PurePosixPath(name).name
        return pattern in spellings or any(fnmatch.fnmatch(s, pattern or "") for s in spellings)

    if chosen := [item for item in members if matches(item.filename)]:
        return chosen
    names = [item.filename for item in sorted(members, key=lambda item: -item.file_size)]
    choices = [(f"The file {name!r}", {"sheet": name}) for name in names[:4]]
    raise AmbiguousInput(
        f"Which of the archive's files is to be read? It has {listing(names, 12)}.",
        [*choices, ("All of them", {"sheet": "*"})],
    )


ZIP = Wrapper(_is_archive, _unpack)
