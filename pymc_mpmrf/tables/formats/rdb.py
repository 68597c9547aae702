"""Reading the US Geological Survey's RDB files: tab-separated, with types under each header."""

import re

from ..options import Stated
from .base import Format, Rows, check_size, rows_of
from .text import decoded

_TYPES = r"\d*[sdn](?:\t\d*[sdn])+"
_START = re.compile(rf"(?:\s*#.*\n)*[^#\n].*\t.*\n{_TYPES}\r?\n".encode())
# What the Survey writes in place of a value, such as for ice or a fault in the equipment.
_NO_VALUE = frozenset(["Ice", "Eqp", "Ssn", "Dis", "Bkw", "Rat", "Mnt", "Fld", "Pr", "Tst", "***"])


def _read(content: bytes, stated: Stated, notes: list[str]) -> Rows:
    """Read an RDB file's rows under one header, although each site has a header of its own.

    Each site's column names start with the number of its series, which is ignored in matching them.
    """
    lines = decoded(content, stated.encoding, notes).splitlines()
    check_size(0, len(lines) + content.count(b"\t"))
    kept = [(n, line) for n, line in enumerate(lines, 1) if line.strip() and line[0] != "#"]
    names: dict[str, str] = {}
    numbers, rows, unmeasured = [kept[0][0]], [], 0
    for (number, line), (_, following) in zip(kept, [*kept[1:], (0, "")], strict=True):
        cells = [cell.strip() for cell in line.split("\t")]
        if re.fullmatch(_TYPES, following):
            keys = [re.sub(r"^\d+_(?=\d{5})", "", name) for name in cells]
            keys = keys if len(set(keys)) == len(keys) else cells
            names = dict(zip(keys, cells, strict=True)) | names
            types = following.split("\t")
        elif not re.fullmatch(_TYPES, line):
            if len(cells) > len(keys):
                raise ValueError(
                    f"Row {number} has {len(cells)} cells under a header of {len(keys)}; mend it."
                )
            gone = {c for c, kind in zip(cells, types, strict=False) if kind[-1] == "n"} & _NO_VALUE
            rows.append({k: "" if c in gone else c for k, c in zip(keys, cells, strict=False)})
            numbers.append(number)
            unmeasured += bool(gone)
    if unmeasured:
        notes.append(f"{unmeasured:,} rows have a remark such as 'Ice' for a missing value.")
    body = [[row.get(key, "") for key in names] for row in rows]
    return rows_of(numbers, [[*names.values()], *body], "\t")


RDB = Format(lambda content: bool(_START.match(content, 0, 10**6)), _read, lambda s: s.encoding)
