"""The units that files give for their values, which must agree if the files are to be joined."""

import re
import unicodedata

from .mixing import is_multiplier, is_unit
from .names import unit_in
from .readings import Reading
from .shaping import Found
from .sheets import Sheet

# Applied in turn, these give one spelling for each unit. A kilogram of rain on a square metre is a
# millimetre, and a day's total may or may not be said to be per day.
_SPELLINGS = {
    r"[\s^*.()/]|-1\b|per": "",
    r"(?<=.)(day|d|24h)$": "",
    r"met(er|re)s?": "m",
    r"millim|kgm-?2": "mm",
    r"inch(es)?": "in",
    r"cfs": "ft3s",
    r"cumecs?|cms": "m3s",
}


def units_of(reading: Reading, sheet: Sheet, notes: list[str]) -> list[str]:
    """The units of the values: from the format, a column of units, the header or the cells."""
    declared = {c.name: unit for c in reading.values if (unit := sheet.units.get(c.name))}
    if declared:
        said = ", ".join(f"{name} in {unit}" for name, unit in [*declared.items()][:6])
        notes.append(f"The file has {said}. Thresholds and results are in the same unit.")
    named = [*declared.values(), *filter(None, (unit_in(c.name) for c in reading.values))]
    beside = [c for c in reading.unused if c.is_constant and is_unit(c) and not is_multiplier(c)]
    signs = [sign for c in reading.values if c.is_text for sign in c.numerals.currencies]
    return named or [c.labels[0] for c in beside if c.labels[0]] or signs


def check_same_units(parts: list[Found]) -> None:
    said = {frozenset(map(_spelled, part.units)): part for part in parts if part.units}
    if len(said) > 1 and not frozenset.intersection(*said):
        each = ", ".join(f"{part.files[0]} is in {part.units[0]}" for part in said.values())
        raise ValueError(
            f"The files differ in their units: {each}. Convert the values to one unit; or if they "
            "are in one already, give it the same name in every file."
        )


def _spelled(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).casefold()
    for pattern, usual in _SPELLINGS.items():
        unit = re.sub(pattern, usual, unit)
    return unit
