"""Covers from a TOML file."""

import re
import tomllib
from dataclasses import fields
from pathlib import Path

from ..core.messages import listing, nearest_of
from ..risk.covers.terms import Cover

_TERMS = [field.name for field in fields(Cover)]
_EXAMPLE = '[[cover]]\nper = "occurrence"\nattachment = 100\nlimit = 150'


def read_covers(path: Path) -> tuple[Cover, ...]:
    content = path.read_bytes()
    try:
        wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        text = content.decode("utf-16" if wide else "utf-8-sig")
        document = tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except UnicodeDecodeError:
        raise ValueError(f"{path.name} is not UTF-8 text; save it as that.") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"{path.name} is not TOML: {error}. Text needs quotation marks, and a number has no "
            f"commas or unit. Each cover is a block such as:\n{_EXAMPLE}"
        ) from None
    names = [name for name in ("cover", "covers") if name in document][:1]
    tables = document.pop(names[0]) if names else []
    tables = [tables] if isinstance(tables, dict) else tables
    sound = isinstance(tables, list) and all(isinstance(table, dict) for table in tables)
    if document or not tables or not sound:
        found = f"has {listing(document)} outside any cover" if document else "has no cover"
        raise ValueError(f"{path.name} {found}. Each cover is a block such as:\n{_EXAMPLE}")
    return tuple(_cover(terms, f"{path.name}, cover {n}") for n, terms in enumerate(tables, 1))


def _cover(terms: dict[str, object], where: str) -> Cover:
    if unknown := [name for name in terms if name not in _TERMS]:
        raise ValueError(
            f"{where}: {unknown[0]!r} is not a term; they are {listing(_TERMS, 12)}. "
            f"{nearest_of(unknown[0], _TERMS)}".rstrip()
        )
    if not terms.keys() - {"name"}:
        raise ValueError(f"{where} has no terms; give at least a share, or a limit.")
    try:
        return Cover(**terms)  # type: ignore[arg-type]
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
