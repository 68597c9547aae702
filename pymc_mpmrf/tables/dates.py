"""Parsing cells as dates in their usual spellings. An ambiguous one is never guessed."""

import calendar
import re
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.messages import muted, plain
from .options import AmbiguousInput

_TIME = r"(?:[T ,_]+\d{1,2}[:.]\d{2}.*|T\d{4,6}Z?|Z)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_WORD, _GAP = r"[^\W\d_]{3,}\.?", r"[-/., ]*"
_SPELLINGS = [
    re.compile(f"^{_WEEKDAY}{pattern}{_TIME}$", re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})[-/. ](?P<month>\d{1,2})[-/. ](?P<day>\d{1,2})",
        r"(?P<year>(?:1[6-9]|2[0-2])\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)",
        rf"(?P<day>\d{{1,2}})(?:st|nd|rd|th)?{_GAP}(?P<name>{_WORD}){_GAP}(?P<year>\d{{4}}|\d\d)",
        rf"(?P<name>{_WORD}){_GAP}(?P<day>\d{{1,2}})(?:st|nd|rd|th)?[-/., ]+(?P<year>\d{{4}}|\d\d)",
        rf"(?P<year>\d{{4}}){_GAP}(?P<name>{_WORD}){_GAP}(?P<day>\d{{1,2}})",
        r"(?P<one>\d{1,2})[-/.] ?(?P<two>\d{1,2})[-/.] ?(?P<year>\d{4}|\d\d)",
    )
]
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_NUMBER_OF = {name: number for number, name in enumerate(_MONTHS.split(), 1)}
#: A time of day after a date, and whatever follows it.
CLOCK = r"[T ,_]+\d{1,2}:\d{2}.*$"
_HOW = "with date_format= (--date-format)"


def looks_like_date(text: str) -> bool:
    return any(spelling.match(text) for spelling in _SPELLINGS)


def month_number(text: str) -> int:
    """The month (1 to 12) that a word's first three letters name, or 0 if they name none."""
    return _NUMBER_OF.get(text[:3].casefold(), 0)


def is_month(text: str) -> bool:
    spellings = text[:3].casefold(), calendar.month_name[month_number(text)].casefold()
    return month_number(text) > 0 and text.casefold() in spellings


def parse_dates(text: pd.Series, what: str, date_format: str | None = None) -> pd.DatetimeIndex:
    """Parse each cell as a day, ignoring any time and time zone that follow it.

    Error messages name the column by ``what``, and the row by the index of ``text``.
    """
    unique = text.drop_duplicates()
    days = _by_spelling(unique, what) if date_format is None else _by_format(unique, date_format)
    if days.isna().any():
        row = int(np.argmax(days.isna()))
        raise ValueError(
            f"{what} has {unique.iloc[row]!r} in row {plain(unique.index[row])!r}, which is not a "
            f"date that can be read. Correct it, or give the spelling {_HOW}, such as '%d.%m.%Y'."
        )
    return days[pd.Index(unique).get_indexer(text)]


def _by_format(text: pd.Series, date_format: str) -> pd.DatetimeIndex:
    """Parse cells as days by a strftime format; NaT where a cell does not fit it.

    The format may leave out a time or a UTC offset, since neither changes the day.
    """
    # pandas refuses offsets that differ, as they do in summer time.
    bare = text.str.replace(r"(?<=\d) ?(?:Z|UTC|GMT|[-+]\d\d:?\d\d)$", "", regex=True)
    unzoned = re.sub(r" ?%:?[zZ]", "", date_format)
    timeless = text.str.replace(CLOCK, "", regex=True), re.sub(r"[T ,_]*%[HI].*", "", date_format)
    attempts = (text if unzoned == date_format else bare, unzoned), timeless
    try:
        with muted():
            first, second = (pd.to_datetime(x, format=f, errors="coerce") for x, f in attempts)
    except (ValueError, re.error):
        raise ValueError(
            f"{date_format!r} is not a format of dates. Write the day as %d, the month as %m or %b "
            "and the year as %Y, such as '%d/%m/%Y'."
        ) from None
    days = pd.DatetimeIndex(first.dt.as_unit("s").fillna(second.dt.as_unit("s")))
    if "%y" in date_format:
        # A record lies in the past.
        days = days.where(days <= pd.Timestamp.today(), days - pd.DateOffset(years=100))
    return days.normalize()


def _orders(text: pd.Series, orders: tuple[str, ...]) -> list[tuple[str, dict[str, str]]]:
    """The choices of date format to offer: those ``orders``, like "dmy", that parse every cell."""
    pieces, choices = re.split(r"(\d+|[^\W\d_]+)", text.iloc[0], maxsplit=3), []
    for order in orders:
        parts = [
            "%" + (letter if piece.isdigit() else "b" if len(piece) == 3 else "B")
            for letter, piece in zip(order, pieces[1::2], strict=False)
        ]
        form = "".join(gap + part for gap, part in zip(pieces[::2], parts, strict=False))
        if len(set(parts)) == 3 and not (days := _by_format(text, form)).hasnans:
            choices.append((f"It is {days[0].day} {days[0]:%B %Y}", {"date_format": form}))
    return choices


def _by_spelling(text: pd.Series, what: str) -> pd.DatetimeIndex:
    if text.str.fullmatch(r"[12][0-9]{3}-[0-9]{2}-[0-9]{2}").all():
        return from_parts(*(text.str[a:b].astype(int) for a, b in ((0, 4), (5, 7), (8, 10))))
    matches = [next(filter(None, (s.match(cell) for s in _SPELLINGS)), None) for cell in text]
    groups = [match.groupdict() if match else {} for match in matches]
    found = pd.DataFrame(groups, None, ["year", "month", "day", "name", "one", "two"], object)
    if (short := found["year"].map(len, na_action="ignore") == 2).any():
        raise AmbiguousInput(
            f"{what} has {text[short.to_numpy()].iloc[0]!r}, whose year has two digits. Say which "
            f"part is which {_HOW}; the latest past century is then taken.",
            _orders(text[short.to_numpy()], ("dmy", "mdy", "ymd")),
        )
    parts = found.drop(columns="name").astype(float)
    names = found["name"].map(month_number, na_action="ignore")
    day, month = _day_and_month(parts["one"], parts["two"], text, what)
    month = parts["month"].fillna(names.astype(float)).fillna(month)
    return from_parts(parts["year"], month, parts["day"].fillna(day))


def from_parts(year: Any, month: Any, day: Any) -> pd.DatetimeIndex:
    """Dates from years, months and days, as arrays or scalars; NaT where there is no such day."""
    year, month, day = np.broadcast_arrays(year, month, day)
    sound = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (year >= 1) & (year <= 10**6)
    months = np.where(sound, (year - 1970) * 12 + month - 1, 0).astype(int).astype("datetime64[M]")
    days = months + np.where(sound, day - 1, 0).astype(int).astype("timedelta64[D]")
    real = sound & (days.astype("datetime64[M]") == months)
    return pd.DatetimeIndex(days.astype("datetime64[s]")).where(real)


def covered_days(days: Array, lengths: Array) -> Array:
    """A mask of the ``days`` (day numbers) that fall within a total over several days.

    ``lengths`` has the number of days in the total that ends on each day, or 0 if none does.
    """
    last = days[lengths > 0]
    first = last - lengths[lengths > 0] + 1
    begun, ended = np.searchsorted(np.sort(first), days, "right"), np.sort(last)
    return begun > np.searchsorted(ended, days)


def _day_and_month(
    one: pd.Series, two: pd.Series, text: pd.Series, what: str
) -> tuple[pd.Series, pd.Series]:
    day_first, month_first = (one > 12).to_numpy(), (two > 12).to_numpy()
    if day_first.any() and month_first.any():
        raise ValueError(
            f"{what} has both {text[day_first].iloc[0]!r} and {text[month_first].iloc[0]!r}, so "
            "day and month come in no one order. Write the dates as 2024-01-31."
        )
    unclear = (one.notna() & (one != two)).to_numpy()
    if unclear.any() and not (day_first.any() or month_first.any()):
        row = int(np.argmax(unclear))
        months = " or ".join(calendar.month_name[int(part.iloc[row])] for part in (two, one))
        raise AmbiguousInput(
            f"{what} has {text.iloc[row]!r}: is that in {months}? Say whether the day or the "
            f"month comes first {_HOW}.",
            _orders(text[unclear], ("dmY", "mdY")),
        )
    return (two, one) if month_first.any() else (one, two)
