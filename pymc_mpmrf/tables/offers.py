"""Trying out the answers to a question about a file, so that only working ones are offered."""

from collections.abc import Callable

from .options import AmbiguousInput, Options, merged

_MOST_LISTED, _MOST_TRIED = 8, 24
#: Reads with further options, and gives the reading in words and any options that it still needs.
Attempt = Callable[[Options], tuple[str, Options]]


def workable_readings(
    ambiguity: AmbiguousInput, attempt: Attempt
) -> tuple[list[tuple[str, Options]], str]:
    """The answers to an ambiguity with which the file can be read, and the first error met.

    Each answer is a description and its options, including those that settle any further question.
    """
    pending = [([what], options) for what, options in ambiguity.choices]
    offers, failure = dict[str, Options](), ""
    for _ in range(_MOST_TRIED):
        if not pending or len(offers) == _MOST_LISTED:
            break
        meanings, options = pending.pop(0)
        try:
            reading, needed = attempt(options)
        except AmbiguousInput as further:
            longer = [([*meanings, what], merged(options, x)) for what, x in further.choices[:4]]
            pending[:0] = [each for each in longer if each[1] != options]
        except ValueError as error:
            failure = failure or str(error)
        else:
            words = ". ".join(dict.fromkeys(filter(None, [*meanings, reading])))
            offers.setdefault(words, options | needed)
    return [*offers.items()], failure
