"""Finding the columns of values. Several count as vertices only if they measure one quantity."""

import re
from contextlib import suppress
from itertools import permutations

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.messages import listing
from .columns import Column, follows, names_of
from .dates import is_month
from .names import ends_with, identifies, is_quantity, is_weight, speaks_of, strange_words, unit_in
from .options import AmbiguousInput, Options, Stated, UnknownLayout
from .screening import without_total
from .timing import Time

_MOST_SHOWN = 5
# The number of rows that are sampled to judge a column.
_ENOUGH = 20_000


def find_values(
    free: list[Column], time: Time, site: Column | None, kind: str, stated: Stated
) -> list[Column]:
    """Choose the columns that hold the values, or ask the user if that is unclear.

    Among several columns that may be vertices, an odd name never removes one: it raises the
    question.
    """
    long, timed = site is not None, kind != "counts" or time.is_dated
    usable = [c for c in free if c.is_number and not _numbers_the_rows(c, long, timed)]
    usable = [c for c in usable if not (c.is_constant and is_weight(c.name, False))] or usable
    if kind == "claims" and any(is_quantity(c.name, "value") for c in usable):
        usable = [c for c in usable if not c.is_empty] or usable
    if not usable:
        raise UnknownLayout(
            "No column holds numbers; name the one with the values with columns= (--column)."
        )
    flags = [c for c in free if ends_with(c.name, "flag")]
    others = [c for c in free if speaks_of(c.name, "other")]
    apart = {*flags, *others}
    variables = [c for c in usable if c not in apart]
    if long or (timed and (flags or len(others) > 1)):
        for role in ("precipitation", "rain", "value"):
            found = [c for c in variables if speaks_of(c.name, role)]
            if len(found) == 1 and not _is_misnamed(found[0], variables, usable, kind, long):
                return found
            if found:
                raise _which(variables if long or flags else usable)
    if site is not None and len(usable) > 1:
        changing = [c for c in variables if not follows(c, site.codes)] or variables
        if len(changing) != 1:
            raise _which(changing or usable)
        return changing
    parts = _without_total(usable) if len(usable) > 1 else usable
    twice = [c.given for c in usable if c.given and c.name != c.given]
    why = f"The header has {listing(twice)} twice" if twice else ""
    if not why and len(parts) > 1:
        why = _named_apart(parts, flags, timed) or _unlike(parts, kind)
    if why:
        raise _which(usable, f" {why}.", kind == "claims" and stated.vertex is None)
    return usable


def _without_total(columns: list[Column]) -> list[Column]:
    """The columns without one that totals the others, which is dropped later with a note."""
    with suppress(AmbiguousInput):
        kept = without_total(pd.DataFrame({c.name: c.raw[:_ENOUGH] for c in columns}), [])
        return [column for column in columns if column.name in kept]
    return columns


def _numbers_the_rows(column: Column, long: bool, timed: bool) -> bool:
    # What R and pandas leave of the row names after a filter.
    if not column.given and column.is_whole and column.distinct == len(column) > 10:
        return True
    # An event's number may come again in another period.
    is_label = column.distinct in (1, len(column)) or speaks_of(column.name, "event")
    if identifies(column.name) and (long or (timed and is_label)):
        return True
    return column.counts_rows and (column.name == "column 1" or column.raw.min() <= 1)


def _is_misnamed(
    column: Column, variables: list[Column], usable: list[Column], kind: str, long: bool
) -> bool:
    """Whether the only column that is named like values may still be the wrong one.

    A number of claims is not their amount, and "vehicle value" is no loss.
    """
    others = [c for c in variables if c is not column and _variety(c) > 12]
    strange = strange_words(column.name, "value", "precipitation", "rain")
    if kind == "claims":
        plainly = not strange or speaks_of(column.name, "loss")
        is_tally = len(variables) > 1 and speaks_of(column.name, "count")
        return bool(others and not plainly) or is_tally
    if kind == "counts":
        return len(variables) > 1 and speaks_of(column.name, "money")
    # "Rain Lake" is a place, if other columns look like rain too.
    outside = strange_words(re.split(r"[(\[]", column.name)[0], "value", "precipitation", "rain")
    return bool(outside and not long) and any(has_tail(c.numbers) for c in usable if c != column)


def _which(candidates: list[Column], why: str = "", may_be_sites: bool = False) -> AmbiguousInput:
    roles = "precipitation", "rain", "value"
    likely = sorted(candidates, key=lambda c: (not speaks_of(c.name, *roles), c.is_constant))
    choices: list[tuple[str, Options]] = [("", {"columns": [c.name]}) for c in likely[:_MOST_SHOWN]]
    if len(candidates) > 1:
        choices.append(("", {"columns": names_of(candidates)}))
    if may_be_sites:
        codes = [c for c in candidates if c.is_label and c.is_whole and c.distinct <= 50]
        choices += [("", {"vertex": c.name}) for c in codes[:2]]
    names = listing(names_of(candidates), 20)
    return AmbiguousInput(f"Which of {names} holds the values?{why}", choices)


def _named_apart(usable: list[Column], flags: list[Column], timed: bool) -> str:
    if unnamed := [c for c in usable if not c.given or c.given.startswith("column ")]:
        return f"It has no header for {listing(names_of(unnamed))}"
    if sum(is_month(c.name) for c in usable) >= 6:
        return "They are named for months, not for sites; put each month in a row of its own"
    if len(units := {unit_in(c.name) for c in usable} - {""}) > 1:
        return f"Their units differ: {listing(sorted(units))}"
    odd = [c for c in usable if speaks_of(c.name, "exposure") or is_quantity(c.name, "value")]
    odd += [c for c in usable if is_quantity(c.name, "casualty")]
    if timed:
        coded = [c for c in usable if identifies(c.name) or c.name.casefold().endswith("code")]
        measured = [c for c in usable if is_quantity(c.name, "other", "precipitation", "rain")]
        odd += [c for c in usable if c in flags or c in coded or c in measured]
    return f"{odd[0].name!r} is not named like a site or a line" if odd else ""


def _unlike(usable: list[Column], kind: str) -> str:
    """A reason, from their numbers, to think that the columns measure different things; or ""."""
    known = [c for c in usable if np.count_nonzero(c.numbers) >= 5]
    if steady := [c for c in known if np.ptp(c.numbers) == 0 and len(c.numbers) >= 12]:
        return f"{steady[0].name!r} never changes"
    if kind == "counts":
        means = [float(c.numbers.mean()) for c in usable if c.numbers.max(initial=0) > 1]
        if flag := next((c for c in usable if _is_indicator(c, means, len(usable))), None):
            return f"{flag.name!r} is only ever 0 or 1, like a flag"
        long = [c for c in known if _usual(c) > 50 and len(c.numbers) >= 8]
        smooth = [c for c in long if np.var(np.diff(c.numbers, 2)) < 0.3 * _usual(c)]
        return f"{smooth[0].name!r} changes too smoothly to count events" if smooth else ""
    varieties = [*map(_variety, known)]
    for column, variety in zip(known, varieties, strict=True):
        if column.is_whole and variety <= 12 and max(varieties) > 4 * variety + 5:
            return f"{column.name!r} has a few whole numbers, like a code or a tally"
    if kind == "claims":
        return _unlike_coverages(known)
    skewed, level = ([c for c in known if test(c.numbers)] for test in (has_tail, has_no_tail))
    if skewed and level:
        return f"{level[0].name!r} lacks the long upper tail of {skewed[0].name!r}"
    kept = {c: memory(c.numbers) for c in skewed}
    slow = [c for c in skewed if kept[c] > 0.85]
    showery = [c for c in skewed if kept[c] < 0.6 and np.mean(c.numbers == 0) > 0.15]
    if slow and showery:
        return f"{slow[0].name!r} changes as slowly as a flow, and {showery[0].name!r} as rain does"
    return ""


def _is_indicator(column: Column, means: list[float], columns: int) -> bool:
    """Whether a column of only 0 and 1 is a flag, and not the counts of a site with rare events.

    At such a site the ones are few, and other sites' counts are low too. ``means`` are the means of
    the columns with larger counts.
    """
    size, ones = len(column.numbers), int(column.numbers.sum())
    if set(np.unique(column.numbers)) != {0, 1}:
        return False
    # The chance that so many events all fall in different periods.
    chance = np.prod(1 - np.arange(ones) / size)
    unlike = size >= 8 and means and (min(means) >= 2 or chance < 0.01 / columns)
    return bool(unlike) or speaks_of(column.name, "flag")


def note_indicators(counts: pd.DataFrame, notes: list[str]) -> None:
    """Add a note on the few vertices whose counts are only 0 and 1, since they may be flags."""
    flags = counts.columns[(counts.max() == 1) & (counts.min() == 0)]
    # In a table of many sites, several with rare events are no surprise.
    if 0 < len(flags) <= (2 if counts.shape[1] <= 5 else 1) and counts.max(axis=None) > 1:
        notes.append(
            f"{listing(flags)} is only ever 0 or 1, and is read as a site or line. If it is a "
            "flag, as of an outbreak, leave it out with exclude= (--exclude)."
        )


def memory(values: Array) -> float:
    """The rank correlation between consecutive values (lag-1 autocorrelation)."""
    ranks = pd.Series(values[:_ENOUGH]).rank().to_numpy()
    ranks = ranks - ranks.mean()
    return float(ranks[1:] @ ranks[:-1] / max(ranks @ ranks, 1))


def has_tail(values: Array) -> bool:
    """Whether the values are clearly skewed to the right, as rain and river flows are."""
    return len(values) > 50 and _skewness(values) > 1


def has_no_tail(values: Array) -> bool:
    """Whether the values have little right skew and are seldom 0, like temperature or pressure."""
    return len(values) > 50 and _skewness(values) < 0.5 and bool(np.mean(values == 0) < 0.05)


def _unlike_coverages(known: list[Column]) -> str:
    usual, spread = ({c: figure(c) for c in known[:30]} for figure in (_usual, _spread))
    for column, other in permutations(usual, 2):
        ours, theirs = column.raw[:_ENOUGH], other.raw[:_ENOUGH]
        both, names = (ours > 0) & (theirs > 0), (repr(column.name), repr(other.name))
        small = column.is_whole and usual[column] < 100
        if small and (not other.is_whole or usual[other] > 100 * usual[column]):
            return "{} has small whole numbers, and {} amounts".format(*names)
        if spread[column] < 0.15 * spread[other]:
            return f"{column.name!r} varies as little as a year or a place does"
        if both.sum() < 10:
            continue
        # Unrelated amounts would be the other way round in about so many rows.
        by_chance = np.searchsorted(np.sort(ours[both]), theirs[both]).sum() / both.sum()
        always = not (theirs > ours).any() and both.sum() >= 0.9 * (ours > 0).sum()
        if always and (by_chance > 3 or both.sum() >= 30):
            return "{} is never below {}, so one may contain the other".format(*names)
        if np.std(np.log(ours[both] / theirs[both])) < 0.2 * spread[column]:
            return "{} and {} move as two measures of one loss do".format(*names)
    return ""


def _usual(column: Column) -> float:
    return float(np.median(column.numbers[column.numbers != 0][:_ENOUGH]))


def _variety(column: Column) -> int:
    return len(np.unique(column.numbers[:: max(len(column) // _ENOUGH, 1)]))


def _spread(column: Column) -> float:
    return float(np.log(abs(column.numbers[column.numbers != 0][:_ENOUGH])).std())


def _skewness(values: Array) -> float:
    centred = values - values.mean()
    return float((centred**3).mean() / max(centred.std(), 1e-100) ** 3)
