"""The package's own warning and error, and wording shared by its messages."""

import difflib
import inspect
import numbers
import re
import shlex
import subprocess
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent.parent)
#: What XML cannot hold, and a terminal would act on.
CONTROL = re.compile("[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\x7f-\\x9f\\ufffe\\uffff]")


class MPMRFWarning(UserWarning):
    """A result was returned, but there is a reason not to trust it as it stands.

    Examples
    --------
    To stop at the first one, make it an error:

    >>> import warnings
    >>> from scipy import stats
    >>> import pymc_mpmrf as mp
    >>> portfolio = mp.Portfolio(mp.Tree([], ["a"]), 2, 0, stats.expon())
    >>> with warnings.catch_warnings(action="error", category=mp.MPMRFWarning):
    ...     portfolio.risk(step=5)
    Traceback (most recent call last):
    pymc_mpmrf.core.messages.MPMRFWarning: step=5 is too coarse...
    """


class GridError(ValueError):
    """No permitted grid gives the figure that was asked for.

    Examples
    --------
    >>> from scipy import stats
    >>> import pymc_mpmrf as mp
    >>> mp.Portfolio(mp.Tree([], ["a"]), 2, 0, stats.expon()).risk(step=1e-9)
    Traceback (most recent call last):
    pymc_mpmrf.core.messages.GridError: A step of 1e-09 needs a grid of...
    """


def warn(message: str) -> None:
    """Issue an `MPMRFWarning` that points at the first calling line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MPMRFWarning, stacklevel=level)


def plain(value: Any) -> Any:
    """A NumPy number or string as the built-in equivalent, so that it prints without its type."""
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return value.item() if kind and kind in "biufU" and value.ndim == 0 else value


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items, quoted, for a message."""
    items = list(items)
    shown = ", ".join(repr(plain(item)) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def counted(count: Any, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Check that an option is a whole number from ``least`` up, and return it. 1e6 counts."""
    if not isinstance(value, numbers.Real) or value < least or value % 1 != 0:
        raise ValueError(f"{name} must be a whole number from {least} up; got {value!r}.")
    return int(value)  # type: ignore[call-overload]


def one_of(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse an option that is not among its choices."""
    choices = list(choices)
    if value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices, 12)}; got {value!r}.")


def command_line(words: Iterable[str]) -> str:
    """Join the words into a shell command, preferring double quotes since cmd.exe has no others."""

    def quoted(word: str) -> str:
        if re.fullmatch(r"[\w+=:./-]+", word):
            return word
        if sys.platform != "win32":
            # These keep their meaning within double quotes.
            return shlex.quote(word) if re.search(r'["$`\\!]', word) else f'"{word}"'
        escaped = subprocess.list2cmdline([f" {word}"])
        # The space has made list2cmdline quote the word, which it would not do for & or |.
        return '"' + escaped[2:]

    return " ".join(map(quoted, words))


_is_muted = ContextVar("muted", default=False)


class _Everything(type):
    def __subclasscheck__(cls, other: type) -> bool:
        return _is_muted.get()


class _WhileMuted(Warning, metaclass=_Everything):
    """A warning category that matches every warning in a muted thread, and none in any other."""


@contextmanager
def muted(message: str = "") -> Iterator[None]:
    """Drop the warnings that start like ``message``, in this thread alone.

    ``warnings.catch_warnings`` swaps a list that all threads share, and can leave it swapped.
    """
    filters: Any = warnings.filters
    entry, token = ("ignore", re.compile(message), _WhileMuted, None, 0), _is_muted.set(True)
    filters.insert(0, entry)
    try:
        yield
    finally:
        _is_muted.reset(token)
        with suppress(ValueError):
            filters.remove(entry)


def nearest_of(name: str, known: Iterable[str]) -> str:
    """A "Did you mean ...?" hint with the known name most like ``name``, or "" if none is close."""
    nearest = difflib.get_close_matches(name, sorted(known), 1, 0.5)
    return f"Did you mean {nearest[0]!r}?" if nearest else ""
