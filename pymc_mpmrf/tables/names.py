"""What each column of a table is for, going by its contents and the words in its name."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.messages import listing
from .dates import from_parts, looks_like_date, parse_dates

_VOCABULARY = {
    "date": "date datum day time datetime timestamp fecha data",
    "year": "year yr yyyy jahr année annee ano año",
    "month": "month mon mo mm monat mois mes",
    "day": "day dy dd tag jour dia día",
    "period": "period year yr month quarter season week jahr année annee",
    "site": "station stations stn site gauge gage vertex location line lob coverage cover peril "
    "class segment branch risk region product",
    "precipitation": "precip precipitation prcp pcp ppt rr rs rsk niederschlag précipitation",
    "rain": "rain rainfall pluie regen lluvia",
    "value": "value values amount paid loss losses incurred cost size severity flow discharge "
    "count counts claims events",
    "claim": "claim loss losses paid incurred",
    "identifier": "id no nr num number ref reference policy index unnamed",
    "flag": "flag flags ind indicator quality qc qn attributes eor",
    "other": "lat lon latitude longitude elevation elev height temp temperature tmax tmin maxt "
    "mint snow wind gust pressure humidity deductible reserve doy week weekday ay age",
    "exposure": "exposure exposures premium premiums policies",
}
_WORDS = {role: frozenset(words.split()) for role, words in _VOCABULARY.items()}


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def speaks_of(name: str, *roles: str) -> bool:
    return any(word in _WORDS[role] for word in words(name) for role in roles)


def is_just(name: str, role: str) -> bool:
    return name.casefold() in _WORDS[role]


def named(cells: pd.DataFrame, name: str) -> str:
    """The column that the user means, whatever its letter case."""
    wanted = " ".join(name.split()).casefold()
    found = [column for column in cells if column == name] or [
        c for c in cells if c.casefold() == wanted
    ]
    if len(found) != 1:
        fault = "several columns" if found else "no column"
        raise ValueError(f"It has {fault} named {name!r}; its columns are {listing(cells, 40)}.")
    return found[0]


def ask(what: str, option: str, candidates: Iterable[str]) -> ValueError:
    return ValueError(f"Which of {listing(candidates, 20)} holds {what}? Name it with {option}.")


def find_dates(
    cells: pd.DataFrame, date: str | None, date_format: str | None, notes: list[str]
) -> tuple[pd.DatetimeIndex | None, list[str]]:
    """The date of each row, if rows have dates, and the columns that merely spell dates."""
    sample = cells.iloc[:: max(len(cells) // 50, 1)]
    dated = [name for name, column in sample.items() if column.map(looks_like_date).mean() > 0.6]
    parts = [next((c for c in cells if is_just(c, role)), "") for role in ("year", "month", "day")]
    spent = [*dated, *filter(None, parts)] if all(parts) or dated else []
    spent = [name for name in spent if name.casefold() != "mm" or all(parts)]
    by_name = [name for name in cells if speaks_of(name, "date")]
    if date is not None:
        chosen = [named(cells, date)]
    elif date_format is not None and not dated:
        chosen = by_name or [cells.columns[0]]
    else:
        chosen = dated if len(dated) < 2 else [c for c in dated if is_just(c, "date")] or dated
    if len(chosen) > 1:
        raise ask("the date of the event", "date= (--date-column)", chosen)
    if not chosen and all(parts):
        days = from_parts(*(pd.to_numeric(cells[part], errors="coerce") for part in parts))
        if days.hasnans:
            raise ValueError(f"Row {cells.index[days.isna()][0]} names no real day; correct it.")
        return days, spent
    for name in chosen or by_name:
        if date_format is None and cells[name].str.fullmatch(r"\d{3,5}(\.0+)?").all():
            serial = cells[name].astype(float)
            if serial.max() > 3000:
                notes.append(f"Column {name!r} is read as spreadsheet day numbers, from 1900.")
                return pd.DatetimeIndex(pd.to_datetime(serial, unit="D", origin="1899-12-30")), [
                    name
                ]
    if not chosen or (date is not None and date_format is None and chosen[0] not in dated):
        return None, []
    return parse_dates(cells[chosen[0]], f"Column {chosen[0]!r}", date_format), [*chosen, *spent]


def find_site(cells: pd.DataFrame, text: list[str], numeric: list[str]) -> str | None:
    """The column that names a site or line in each row, if there is one."""
    repeating = [name for name in text if 0 < cells[name].nunique() <= max(len(cells) / 2, 1)]
    candidates = [name for name in repeating if speaks_of(name, "site")]
    candidates = candidates or [
        name
        for name in numeric
        if speaks_of(name, "site")
        and all(speaks_of(word, "site", "identifier") or word == "code" for word in words(name))
        and not re.search(r"\d", name)
        and (len([n for n in numeric if not identifies(n)]) <= 2 or speaks_of(name, "identifier"))
    ]
    if not candidates and len([n for n in numeric if not speaks_of(n, "identifier")]) == 1:
        candidates = [
            n for n in repeating if not speaks_of(n, "flag") and (cells[n] != "").mean() > 0.9
        ]
    varying = [name for name in candidates if cells[name].nunique() > 1]
    if len(varying) > 1 and len(cells[varying].drop_duplicates()) > cells[varying[0]].nunique():
        raise ask("the site or line", "vertex= (--vertex-column)", varying)
    return next(iter(varying or candidates), None)


def find_values(cells: pd.DataFrame, numeric: list[str], long: bool, dated: bool) -> list[str]:
    """The columns of values: one if the table is plainly of one variable, else all.

    A name alone never removes a column from a table of several: it only raises the question.
    """
    flags = [name for name in cells if any(is_just(word, "flag") for word in words(name)[-1:])]
    others = [name for name in cells if speaks_of(name, "other")]
    usable = [
        n
        for n in numeric
        if n and not (identifies(n) and (long or cells[n].is_unique) and (long or dated))
    ]
    question = ask(
        "the values",
        "columns= (--column), once for each, and a column of lines with vertex= (--vertex-column)",
        [name for name in usable if name not in flags] if long else usable,
    )
    if long or (dated and (flags or len(others) > 1)):
        variables = [name for name in usable if name not in (*flags, *others)]
        for role in ("precipitation", "rain", "value"):
            found = [name for name in variables if speaks_of(name, role)]
            if len(found) == 1:
                return found
            if found:
                raise question
        usable = variables if long else usable
    if not usable:
        raise ValueError(f"No column holds numbers; its columns are {listing(cells, 20)}.")
    doubtful = [
        name for name in usable if speaks_of(name, "exposure") or is_quantity(name, "value")
    ]
    if dated:
        doubtful += [
            n
            for n in usable
            if n in flags or identifies(n) or is_quantity(n, "other", "precipitation", "rain")
        ]
    if len(usable) > 1 and (long or doubtful):
        raise question
    return usable


def is_quantity(name: str, *roles: str) -> bool:
    """Whether a name says only what is measured, and not where."""
    known = [
        speaks_of(word, *roles) for word in words(name) if word not in ("mm", "total", "daily")
    ]
    return bool(known) and all(known) and not re.search(r"\d", name)


def identifies(name: str) -> bool:
    parts = words(name)
    return bool(parts) and speaks_of(parts[-1], "identifier") and not name[-1].isdigit()


def is_row_number(column: pd.Series) -> bool:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float)
    return len(numbers) > 4 and bool((np.diff(np.sort(numbers)) == 1).all())


def find_kind(dates: pd.DatetimeIndex, sites: Array | str, values: pd.DataFrame) -> str:
    """Daily records have a row for nearly every day, and claims come irregularly."""
    rows = values.set_axis(range(values.shape[1]), axis=1).assign(date=dates, site=sites)
    ordered = rows.drop_duplicates().sort_values("date")
    steps = ordered.groupby("site")["date"].diff().dt.days.dropna()
    if len(steps) and steps.isin([*range(28, 32), *range(89, 93), 365, 366]).mean() > 0.9:
        return "counts"
    return "daily" if len(steps) and (steps == 1).mean() > 0.75 else "claims"


def are_claims(years: pd.Index, sites: pd.Series | None, values: pd.DataFrame) -> bool:
    """Whether rows with only a year are claims: the years repeat, and the values are money."""
    rows = pd.DataFrame({"year": years, "site": "" if sites is None else sites.to_numpy()})
    named_so = all(speaks_of(name, "claim") for name in values)
    return named_so and rows.duplicated().mean() > 0.5 and bool((values % 1 > 0).any(axis=None))
