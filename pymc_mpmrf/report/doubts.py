"""What could make the capital wrong, in sentences for a reader who is no statistician."""

from ..core.messages import counted
from ..data.nouns import Nouns
from ..results.capital import Capital
from ..results.explanation import Explanation
from ..results.record_problems import stretch
from ..results.view import fitted_of
from ..results.wording import causes_of
from .figures import amount
from .headline import band_text
from .record_tables import disagreement

_USUAL_COUNT = 3


def warnings_of(capital: Capital) -> list[str]:
    """The doubts that no check raises, but that must stand beside the figure wherever it is."""
    unchecked = capital.is_provisional and not _grave_headings(capital)
    found = [
        "There are too few periods to check the model." if unchecked else "",
        _about_a_fall(capital),
        _about_the_tail(capital),
        disagreement(capital),
    ]
    return [text for text in found if text]


def doubts_of(capital: Capital, why: Explanation | None) -> list[str]:
    """The first page's list of what could make the capital wrong.

    It has every doubt that is particular to this fit. If those are under three, general ones fill
    it up, starting with the largest driver in the explanation ``why``.
    """
    grave = [f"{heading} The figure may be too low." for heading in _grave_headings(capital)]
    found = grave + warnings_of(capital)
    usual = [_about_the_driver(capital, why), _about_the_record(capital), _about_change(capital)]
    return found + [text for text in usual if text][: max(_USUAL_COUNT - len(found), 0)]


def _grave_headings(capital: Capital) -> list[str]:
    return [cause.heading for cause in causes_of(fitted_of(capital.fit)) if cause.grave]


def _about_the_tail(capital: Capital) -> str:
    if not capital.is_unstable:
        return ""
    effect = "VaR leads" if capital.measure == "VaR" else "The figure is unstable"
    return (
        f"{effect} because the record cannot rule out single losses far beyond any so far, and "
        "these would decide the average of the worst outcomes (the TVaR, whose band is "
        f"{band_text(capital.tvar, capital.lead['median'])}). For that average, state the most "
        "that one claim can cost, with limit= (--limit)."
    )


def _about_a_fall(capital: Capital) -> str:
    if (row := capital.before_fall) is None:
        return ""
    fitted, figure = fitted_of(capital.fit), row["predictive"]
    before = " and ".join(dict.fromkeys(stretch(fitted.spec, fall) for fall in fitted.falls))
    return (
        "Has the book shrunk, or are recent claims still to come? At the level before the fall, "
        f"that of {before}, the figure is {amount(figure)} (band: {band_text(row, figure)})."
    )


def _about_the_driver(capital: Capital, why: Explanation | None) -> str:
    if why is None or why.parameters is None or not why.parameters.attrs["median"] > 0:
        return ""
    group, middle = why.parameters.iloc[0], why.parameters.attrs["median"]
    gloss = " (how large the largest can be)" if str(group.name).startswith("the tail") else ""
    lower, higher = 1 - group["low"] / middle, group["high"] / middle - 1
    return (
        f"The unknown that matters most is {group.name}{gloss}. That alone could make the capital "
        f"{lower:.0%} lower or {higher:.0%} higher."
    )


def _about_the_record(capital: Capital) -> str:
    period, length = Nouns.of(capital.fit.events).period, len(capital.fit.events.counts)
    once_in = round(capital.at.horizon / (1 - capital.levels[-1]))
    if length >= once_in:
        return "The figure knows only the kinds of event that the data show."
    return (
        f"The figure is for an outcome that comes about once in {counted(once_in, period)}, and "
        f"the record is of {counted(length, period)}. It leaves out any kind of event that the "
        "data do not show."
    )


def _about_change(capital: Capital) -> str:
    if fitted_of(capital.fit).spec.drift:
        return (
            "The figure follows the record's gradual changes. It does not foresee a sudden one, "
            "such as in the terms of cover, the law or prices."
        )
    return (
        "The figure takes the future to be like the record, apart from any change that is stated."
    )
