"""Turning an ambiguity into whole readings, each of which is tried before it is offered."""

from collections.abc import Callable, Collection
from contextlib import suppress

from .options import AmbiguousInput, Options, Stated
from .shaping import Found
from .source import Source

_MOST_LISTED, _MOST_TRIED, _MOST_COLUMNS = 8, 24, 30


def worked_out(
    ambiguity: AmbiguousInput,
    source: Source,
    stated: Stated,
    shared: Collection[str],
    use: Callable[[Found], object],
) -> AmbiguousInput:
    """The question with the table's columns, and the options that settle it and any others."""
    pending, sound, usable = (
        list(ambiguity.choices),
        dict[str, tuple[str, Options]](),
        dict[str, str](),
    )
    for _ in range(_MOST_TRIED):
        if not pending or len(usable) == _MOST_LISTED:
            break
        what, options = pending.pop(0)
        try:
            reading, found = source.read(stated.adding(options), shared)
            sound.setdefault(words := _sentences(what, reading.describe()), (found.kind, options))
            use(found)
            usable.setdefault(words, found.kind)
        except AmbiguousInput as further:
            pending[:0] = [
                (_sentences(what, more), _merged(options, own)) for more, own in further.choices[:3]
            ]
        except ValueError:
            continue
    question = ambiguity.question
    with suppress(ValueError):
        columns = [f"{c.name!r} ({c.sort})" for c in source.table(stated)[1]]
        more = ", ..." * (len(columns) > _MOST_COLUMNS)
        question += f"\nIts columns: {', '.join(columns[:_MOST_COLUMNS])}{more}."
    # Some readings need one more option, such as a threshold, which their own message asks for.
    choices = [
        (w, own) for w, (kind, own) in sound.items() if w in usable or kind not in usable.values()
    ]
    return AmbiguousInput(question + "\nLikely readings:" * bool(choices), choices[:_MOST_LISTED])


def _sentences(*parts: str) -> str:
    return ". ".join(filter(None, parts))


def _merged(first: Options, second: Options) -> Options:
    both = {
        name: first[name] | second[name] if name == "where" else [*first[name], *second[name]]
        for name in ("where", "missing", "zero")
        if name in first and name in second
    }
    return first | second | both
