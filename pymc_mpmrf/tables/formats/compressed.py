"""Unpacking a single file that was compressed by gzip, bzip2 or xz."""

import bz2
import gzip
import io
import lzma
from typing import Any

from ..options import Stated
from .base import MAX_BYTES, Wrapper, as_damage, check_size

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open}
_OPENERS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}


def _unpack(content: bytes, stated: Stated) -> list[tuple[str | None, bytes]]:
    opener = next(opener for mark, opener in _OPENERS.items() if content.startswith(mark))
    with as_damage("compressed file"), opener(io.BytesIO(content)) as file:
        inner = file.read(MAX_BYTES + 1)
    check_size(len(inner), 0)
    return [(None, inner)]


COMPRESSED = Wrapper(lambda content: content.startswith(tuple(_OPENERS)), _unpack)
