"""The user's options for reading a file, and the error that asks for more when they fall short."""

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..core.messages import command_line, one_of

KINDS = ("counts", "daily", "subdaily", "claims")
DAILY = ("sum", "max", "mean", "running")
#: As a column's name, or among the missing values: there is no such thing.
NONE = "none"
#: Among the words for missing, it keeps an empty cell of claims from being a coverage not hit.
EMPTY = ""
_FLAGS = {name: f"{name}-column" for name in ("date", "vertex", "claim", "occurrence")}
_FLAGS |= {"columns": "column", "header": "header-row"}
ADDED_TO = ("missing", "zero", "ignore")
Options = dict[str, Any]


@dataclass(frozen=True)
class Stated:
    """The options of `Events.read` that say how to read a file. No guess overrules one."""

    kind: str | None = None
    date: str | None = None
    vertex: str | None = None
    columns: tuple[str, ...] | None = None
    occurrence: str | None = None
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    header: int | None = None
    transpose: bool = False
    separator: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: tuple[Any, ...] | None = None
    zero: tuple[str, ...] | None = None
    daily: str | None = None
    claim: str | None = None
    repeats: str | None = None
    ignore: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        one_of("kind", self.kind, (None, *KINDS))
        one_of("decimal", self.decimal, (None, ".", ","))
        if self.header is not None and (type(self.header) is not int or self.header < 0):
            raise ValueError(f"header is a line's number, or 0 for none; got {self.header!r}.")
        if not isinstance(self.where or {}, Mapping):
            raise ValueError("where gives each column its value or values, like {'peril': 'wind'}.")
        one_of("daily", self.daily, (None, *DAILY))
        one_of("repeats", self.repeats, (None, "keep", "drop", "last"))
        if self.repeats == "last" and self.claim is None:
            raise ValueError("repeats='last' (--repeats last) needs claim= (--claim-column).")
        kind = self.kind
        for value, what, needed in (
            (self.occurrence, "A column of events", "claims"),
            (self.claim, "A column of claims' numbers", "claims"),
            (self.daily, "daily= (--daily)", "subdaily"),
        ):
            if value is not None and (kind := kind or needed) != needed:
                raise ValueError(f"{what} is for {needed}, not {kind}; leave one of them out.")
        tidied: Options = {name: _several(getattr(self, name)) for name in ADDED_TO}
        tidied["columns"] = None if self.columns is None else _texts(self.columns)
        if tidied["columns"] == ():
            raise ValueError("columns= (--column) is empty; name at least one, or leave it out.")
        tidied["where"] = {str(name): _texts(kept) for name, kept in (self.where or {}).items()}
        for name, value in (tidied | {"kind": kind}).items():
            object.__setattr__(self, name, value)

    def filters(self, column: str) -> bool:
        return _is_among(column, self.where)

    def settles(self, column: str) -> bool:
        """Whether the user has said what becomes of this column, so that it raises no question."""
        return _is_among(column, (*self.where, *(self.ignore or ())))

    def names(self, column: str) -> bool:
        return self.settles(column) or _is_among(column, self.columns or ())

    def adding(self, options: Options) -> "Stated":
        return replace(self, **merged(vars(self), options))


def merged(first: Options, second: Options) -> Options:
    """Merge two sets of options: the second overrules the first, but adds to lists and filters."""
    lists = [name for name in ADDED_TO if first.get(name) and name in second]
    both: Options = {name: [*dict.fromkeys([*first[name], *second[name]])] for name in lists}
    if "where" in first and "where" in second:
        both["where"] = first["where"] | second["where"]
    return first | second | both


def folded(text: str) -> str:
    """Text normalised for comparison, so that case, spacing and accent encoding do not matter."""
    return " ".join(unicodedata.normalize("NFC", text).split()).casefold()


def _is_among(column: str, names: Iterable[str]) -> bool:
    return any(folded(str(name)) == folded(column) for name in names)


def _several(value: Any) -> tuple[Any, ...] | None:
    if value is None:
        return None
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def _texts(value: Any) -> tuple[str, ...]:
    return tuple(map(str, _several(value) or ()))


class UnknownLayout(ValueError):
    """An error for a file whose layout is not understood; a recipe for pandas is added to it."""


class AmbiguousInput(ValueError):
    """An error that asks the user which of several ways to read a file is meant.

    Each of the ``choices`` is a description and the options that select it. The description may be
    empty, if that of the resulting reading will do.
    """

    def __init__(self, question: str, choices: Iterable[tuple[str, Options]] = ()) -> None:
        self.question, self.choices = question, list(choices)
        for what, options in self.choices:
            keywords = ", ".join(f"{name}={value!r}" for name, value in options.items())
            question += f"\n  {what}:\n    {_as_flags(options)}\n    in Python, {keywords}"
        super().__init__(question)


def _as_flags(options: Options) -> str:
    words = []
    for name, value in options.items():
        flag = "--" + _FLAGS.get(name, name.replace("_", "-"))
        if isinstance(value, Mapping):
            value = [f"{column}={one}" for column, kept in value.items() for one in _texts(kept)]
        words += [flag] if value is True else [w for one in _texts(value) for w in (flag, one)]
    return command_line(words)
