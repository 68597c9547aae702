"""What a file format gives the reader, and the limits that hold for all of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

MAX_BYTES = 200 * 2**20
MAX_CELLS = 25_000_000
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | dict.fromkeys((0xA0, 0x202F), " ")
Row = tuple[int, list[str]]


def check_size(size: int, cells: int) -> None:
    if size > MAX_BYTES or cells > MAX_CELLS:
        raise ValueError(
            f"It is past the limit of {MAX_BYTES // 2**20} MiB and {MAX_CELLS:,} cells a file. "
            "Split it, or load it with pandas and use Events.from_daily or Events.from_claims."
        )


@dataclass(frozen=True)
class FileOptions:
    """What the user said about a file. A format uses those that concern it."""

    encoding: str | None = None
    sheet: str | None = None


class Rows(NamedTuple):
    """A file's rows that are not empty, each with its line, and the separator if it is text."""

    rows: list[Row]
    separator: str | None


class Format(NamedTuple):
    """How to know a format by a file's bytes, and how to read them. ``read`` may add notes."""

    recognises: Callable[[bytes], bool]
    read: Callable[[bytes, FileOptions, list[str]], Rows]
