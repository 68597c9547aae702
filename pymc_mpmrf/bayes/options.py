"""The model's options. Each is checked, described and saved here, and nowhere else."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from enum import StrEnum
from typing import Any

from ..core.messages import one_of
from .families import FAMILIES
from .families.base import Family


class _Unnamed(int):
    def __repr__(self) -> str:
        return "False"


#: A switch's default. It is False, but tells a switch that was left out from one that was named.
UNNAMED: Any = _Unnamed()


class Dependence(StrEnum):
    GIVEN = "given"
    ESTIMATED = "estimated"
    AVERAGE = "average"
    INDEPENDENT = "independent"


_DEPENDENCE_WORDS = {
    Dependence.GIVEN: "a given tree",
    Dependence.ESTIMATED: "the correlation tree",
    Dependence.AVERAGE: "an average over trees",
    Dependence.INDEPENDENT: "no tree",
}
_NO_FOOTPRINTS = {
    Dependence.AVERAGE: "the sum over all trees has no closed form for footprints",
    Dependence.INDEPENDENT: "without a tree no occurrence could hit two vertices",
}


@dataclass(frozen=True)
class ModelOptions:
    """The choices that define the model, all of which are saved with a fit.

    A field that a saved file lacks takes its default, so a new field's default must give the model
    as it was before that field.

    ``family_name`` is the severity to fit: None for fixed severities, or for none. ``own_factors``
    are the positions of the vertices whose rates get gamma multipliers of their own. ``by_ranks``
    fits the dependence between an occurrence's amounts to their ranks.
    """

    dependence: Dependence = Dependence.ESTIMATED
    family_name: str | None = None
    shared_factor: bool = False
    pool_shape: bool = False
    occurrences: bool = False
    drift: bool = False
    own_factors: tuple[int, ...] = ()
    by_ranks: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "dependence", Dependence(self.dependence))
        object.__setattr__(self, "own_factors", tuple(sorted(self.own_factors)))
        for switch in (option.name for option in fields(self) if option.type is bool):
            object.__setattr__(self, switch, bool(getattr(self, switch)))
        if self.family_name is not None:
            one_of("severity, if a name,", self.family_name, ("auto", *FAMILIES))
        if self.pool_shape and not (self.family and self.family.has_shape):
            *others, last = (name for name, family in FAMILIES.items() if family.has_shape)
            raise ValueError(
                f"pool_shape needs a fitted severity with a shape: {', '.join(others)} or {last}."
            )
        if self.occurrences and self.own_factors:
            raise ValueError(
                "occurrences=True (--occurrences) does not go with own_factors= (--own-factor): a "
                "vertex with a factor of its own shares no events. Leave one of them out."
            )
        if self.occurrences and self.dependence in _NO_FOOTPRINTS:
            raise ValueError(
                f"occurrences=True (--occurrences) does not go with tree={self.dependence.value!r} "
                f"(--tree): {_NO_FOOTPRINTS[self.dependence]}. Leave it out, or give its edges."
            )

    @property
    def family(self) -> Family | None:
        return None if self.family_name is None else FAMILIES[self.family_name]

    def describe(self, drivers: Sequence[str], fixed_severities: bool) -> str:
        """The model in words. ``drivers`` name what makes the rates change."""
        parts = [_DEPENDENCE_WORDS[self.dependence]]
        parts += ["a shared factor"] if self.shared_factor else []
        if self.occurrences and self.dependence is Dependence.ESTIMATED:
            parts[0] = "the tree of joint hits"
        if self.family:
            amounts = f"{self.family.title} severities"
            amounts += " with a pooled shape" if self.pool_shape else ""
            amounts += ", fitted apart from the dependence" if self.by_ranks else ""
        else:
            amounts = "fixed severities" if fixed_severities else "no amounts"
        subject = (
            "Poisson occurrences, each with one intensity,"
            if self.occurrences
            else "Poisson counts"
        )
        return f"{subject} with {', '.join([*parts, *drivers])} and {amounts}"

    def to_record(self) -> dict[str, Any]:
        """The options as a dict of plain values for JSON, which the constructor takes back."""
        return asdict(self)
