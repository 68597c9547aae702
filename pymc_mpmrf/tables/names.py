"""Guessing a column's role from the words in its name. Evidence in the cells overrules it."""

import re

from .cells import CURRENCIES

_VOCABULARY = {
    "date": "date datum day time datetime timestamp fecha data",
    "year": "year yr yyyy jahr année annee ano año",
    "month": "month mon mo mm monat mois mes",
    "day": "day dy dd tag jour dia día",
    "yday": "doy dowy yday julian",
    "period": "period year yr month quarter season week jahr année annee",
    "water": "water wy wateryear",
    "fiscal": "fiscal financial fy hydro hydrological hydrologic hydrologique hydrologisches "
    "wasserjahr abflussjahr hidrológico policy underwriting uw uy treaty",
    "hour": "hour hours hh hr hhmm time stunde heure uur",
    "station": "station stations stn site gauge gage vertex location",
    "line": "line lob coverage cover peril class segment branch risk region product",
    "variable": "variable element parameter param datatype measure metric statistic sample sidx "
    "scenario simulation realisation realization replicate perspective",
    "unit": "unit units",
    "currency": "currency ccy curr währung devise",
    "precipitation": "prec precip precipitation prcp pcp ppt rr rs rsk niederschlag précipitation",
    "rain": "rain rainfall pluie regen lluvia",
    "value": "value values size",
    "flow": "flow discharge",
    "money": "amount paid loss losses incurred cost costs severity damage damages claim",
    "loss": "paid loss losses incurred",
    "count": "count counts claims events",
    "identifier": "id no nr num number ref reference policy index unnamed",
    "flag": "flag flags ind indicator quality qc qn attributes eor cd",
    "other": "lat lon latitude longitude elevation elev height temp temperature tmax tmin maxt "
    "mint snow wind gust pressure humidity deductible reserve doy week weekday ay age "
    "insured hours duration stage",
    "casualty": "deaths fatalities injuries injured affected",
    "event": "loss event accident occurrence incident",
    "code": "code cd flag status",
    "exposure": "exposure exposures premium premiums policies",
}
_WORDS = {role: frozenset(words.split()) for role, words in _VOCABULARY.items()}
_WORDS["unit"] |= _WORDS["currency"]
_FILLERS = ("mm", "total", "daily", "sum", "of", "in", "usd", "eur", "gbp")
_WORDS["site"] = _WORDS["station"] | _WORDS["line"]
_WORDS["value"] |= _WORDS["flow"] | _WORDS["money"] | _WORDS["count"]


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def speaks_of(name: str, *roles: str) -> bool:
    return any(word in _WORDS[role] for word in words(name) for role in roles)


def is_just(name: str, role: str) -> bool:
    return name.casefold() in _WORDS[role]


def is_quantity(name: str, *roles: str) -> bool:
    """Whether a column's name says only what is measured ("daily rain"), and not where."""
    name = re.sub(r"(?<=.)[(\[][^)\]]*/[^)\]]*[)\]]", "", name)
    says_more = strange_words(name, *roles) or re.search(r"\d", name)
    return speaks_of(name, *roles) and not says_more


def strange_words(name: str, *roles: str) -> list[str]:
    return [word for word in words(name) if word not in _FILLERS and not speaks_of(word, *roles)]


def unit_in(name: str) -> str:
    """The unit that ends a column's name, as in "rain (mm)"; or else its currency, or ""."""
    units = r"mm|cm|m|ft|in|inch(es)?|%|°?[cf]|hpa|cfs|\S+/\S+"
    ending = re.search(rf"(?i)[(\[]({units})[)\]]$|_(mm|cm|ft|in|inch|inches|cfs|cms)$", name)
    currencies = [word.upper() for word in words(name) if word.upper() in CURRENCIES.split()]
    return (ending[1] or ending[3]).casefold() if ending else "".join(currencies[:1])


def identifies(name: str) -> bool:
    parts = words(name)
    return bool(parts) and speaks_of(parts[-1], "identifier") and not name[-1].isdigit()


def is_weight(name: str, in_a_catalogue: bool) -> bool:
    """Whether a column's name says that it holds the weights of rows.

    "Rate" and "probability" count only in a catalogue of simulated events; elsewhere a rate is one
    of exchange or of premium.
    """
    rest = set(words(name)) - {"event", "annual", "period", "year", "sample", "sampling", "row"}
    return rest == {"weight"} or (in_a_catalogue and rest in ({"rate"}, {"probability"}))


def numbers_claims(name: str) -> bool:
    return identifies(name) and "claim" in words(name)


def ends_with(name: str, *roles: str) -> bool:
    return any(speaks_of(word, *roles) for word in words(name)[-1:])


def is_only_of(name: str, *roles: str) -> bool:
    """Whether a column's name gives one of these roles and nothing more.

    "Station number" and "line of business" give only the role "site".
    """
    rest = [w for w in words(name) if w not in ("name", "code", "of", "business")]
    plain = all(speaks_of(word, *roles, "identifier") for word in rest)
    return plain and speaks_of(name, *roles) and not re.search(r"\d", name)
