"""Reading reinsurance covers from a TOML file."""

from collections.abc import Iterator
from dataclasses import fields
from itertools import groupby
from pathlib import Path

from ..core.messages import listing, nearest_of
from ..risk.covers.terms import Cover
from ..risk.covers.tower import Tower
from .toml_files import read_toml

_TERMS = [field.name for field in fields(Cover)] + ["tower"]
_EXAMPLE = '[[cover]]\nper = "occurrence"\nattachment = 100\nlimit = 150'


def read_covers(path: Path) -> tuple[Cover | Tower, ...]:
    """The covers in a TOML file. Successive ones with the same ``tower`` become one `Tower`."""
    document = read_toml(path, f"Each cover is a block such as:\n{_EXAMPLE}")
    names = [name for name in ("cover", "covers") if name in document][:1]
    tables = document.pop(names[0]) if names else []
    tables = [tables] if isinstance(tables, dict) else tables
    sound = isinstance(tables, list) and all(isinstance(table, dict) for table in tables)
    if document or not tables or not sound:
        found = f"has {listing(document)} outside any cover" if document else "has no cover"
        raise ValueError(f"{path.name} {found}. Each cover is a block such as:\n{_EXAMPLE}")
    towers = [terms.pop("tower", None) for terms in tables]
    covers = [_cover(terms, f"{path.name}, cover {n}") for n, terms in enumerate(tables, 1)]
    return tuple(_in_towers(covers, towers, path.name))


def _in_towers(covers: list[Cover], towers: list[object], file: str) -> Iterator[Cover | Tower]:
    seen = []
    for tower, pairs in groupby(zip(covers, towers, strict=True), lambda pair: pair[1]):
        layers = [cover for cover, _ in pairs]
        if tower is None:
            yield from layers
            continue
        if isinstance(tower, bool) or not isinstance(tower, str | int):
            raise ValueError(f'{file}: tower is a name, such as tower = "property"; got {tower!r}.')
        if tower in seen:
            raise ValueError(
                f"{file}: another cover stands between the layers of the tower {tower!r}. List a "
                "tower's layers together, since covers apply in order."
            )
        seen.append(tower)
        try:
            yield Tower(layers)
        except ValueError as error:
            raise ValueError(f"{file}, tower {tower!r}: {error}") from None


def _cover(terms: dict[str, object], where: str) -> Cover:
    if unknown := [name for name in terms if name not in _TERMS]:
        raise ValueError(
            f"{where}: {unknown[0]!r} is not a term; they are {listing(_TERMS, 20)}. "
            f"{nearest_of(unknown[0], _TERMS)}".rstrip()
        )
    if not terms.keys() - {"name", "premium"}:
        raise ValueError(f"{where} has no terms; give at least a share, or a limit.")
    try:
        return Cover(**terms)  # type: ignore[arg-type]
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
