"""The choice of a model for the data. It contains the paper's, and shrinks to it if they allow.

It is chosen from the kind and size of the data, and by one test for volatile vertices. No model is
tried and kept for its fit.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from ..core.messages import counted, listing
from ..data.events import Events, record_of
from ..data.nouns import Nouns
from ..data.timeline import Timeline
from ..frequency.occurrences import FEWEST_OCCURRENCES
from .estimates.volatility import LEVEL, volatilities
from .families import FAMILIES
from .occurrences import likelihood_data
from .options import UNNAMED, Dependence
from .priors import is_code
from .spec import Spec
from .specify import specify

# The sum over trees costs the square of the vertices in every period.
_AVERAGED_VERTICES = range(3, 21)
_NAMED = 5
_AVERAGED = "so the fit averages over the possibilities"


def choose(data: Any, **given: Any) -> Spec:
    """The `Spec` for the data, with each option that the user left out chosen from the data."""
    named = {
        name
        for name in ("occurrences", "shared_factor", "pool_shape", "drift")
        if given.get(name, UNNAMED) is not UNNAMED
    }
    severity, reasons = given.get("severity", "auto"), list[str]()
    if isinstance(severity, str) and severity == "auto":
        given["severity"] = severity = _family(data, given.get("splice"), reasons)
    family = FAMILIES.get(severity) if isinstance(severity, str) else None
    if "pool_shape" not in named and family and family.has_shape:
        given["pool_shape"] = True
    if "shared_factor" not in named:
        given["shared_factor"] = True
    spec = specify(data, **given)
    if "drift" not in named and _drifts(spec, reasons):
        spec = specify(data, **(given := dict[str, Any](given, drift=True)))
    if "occurrences" not in named and (storms := _by_occurrence(data, spec, given, reasons)):
        spec = storms
    if given.get("own_factors") is None and (volatile := _volatile(spec, reasons)):
        spec = specify(data, **dict[str, Any](given, own_factors=volatile))
    if given.get("tree") is None and _can_average(spec):
        nouns = Nouns.of(spec.events)
        reasons.append(
            f"with {counted(len(spec.counts), nouns.period)} of data it is unclear which "
            f"{nouns.vertices} move together, {_AVERAGED}"
        )
        spec = replace(spec, options=replace(spec.options, dependence=Dependence.AVERAGE))
    if "shared_factor" not in named:
        reasons.append(
            f"a shared factor lets a whole {Nouns.of(spec.events).period} be good or bad"
        )
    return replace(spec, reasons=tuple(reasons))


def with_one_tree(spec: Spec) -> Spec | None:
    """The same model with one estimated tree, to fall back on if averaging over trees fails.

    The result is None unless the average over trees was our own choice.
    """
    if spec.reasons is None or not any(reason.endswith(_AVERAGED) for reason in spec.reasons):
        return None
    instead = "the counts have too many gaps for an average over trees, so one tree is estimated"
    reasons = tuple(instead if reason.endswith(_AVERAGED) else reason for reason in spec.reasons)
    return replace(
        spec, options=replace(spec.options, dependence=Dependence.ESTIMATED), reasons=reasons
    )


def why(reasons: tuple[str, ...]) -> str:
    """The reasons for the choice of model, a sentence each."""
    return " ".join(
        f"{text[0].upper()}{text[1:]}." for text in reasons or ["every option was named"]
    )


def _family(data: Any, splice: Any, reasons: list[str]) -> str | None:
    if not isinstance(data, Events) or data.amounts is None:
        return None
    if splice is None and data.thresholds is not None and record_of(data).source.kind != "claims":
        reasons.append("peaks over a high threshold suit a generalised Pareto distribution (GPD)")
        return "gpd"
    reasons.append("large claims get a distribution of their own, apart from the ordinary ones")
    return "spliced"


def _drifts(spec: Spec, reasons: list[str]) -> bool:
    """Whether to fit a trend and random walk: yes for claims and counts, no for daily data."""
    if record_of(spec.events).source.kind == "daily" or len(spec.events.counts) < 2:
        return False
    drifting = {"lam", *(spec.options.family.sizes if spec.options.family else ())}
    if (timeline := Timeline.of(spec.events.counts.index)) is None:
        reasons.append("the periods' labels give no order in time for drift")
    elif timeline.is_catalogue:
        reasons.append("so many numbered years are taken as simulated ones, which do not drift")
    elif coded := [n for n, p in spec.priors.items() if n in drifting and is_code(p)]:
        # Such code may rely on the variable's name, which drift changes.
        reasons.append(f"your own code makes the prior of {listing(coded)}, so drift is on request")
    else:
        reasons.append("a book may grow, shrink or inflate, so the model follows its drift")
        return True
    return False


def _by_occurrence(data: Any, spec: Spec, given: dict[str, Any], reasons: list[str]) -> Spec | None:
    if (
        spec.options.dependence not in (Dependence.ESTIMATED, Dependence.GIVEN)
        or not spec.tree.edges
    ):
        return None
    if spec.events.amounts is None or "occurrence" not in spec.events.amounts:
        return None
    try:
        storms = specify(data, **dict[str, Any](given, occurrences=True))
        likelihood_data(storms)
    except ValueError as error:
        reasons.append(
            f"the occurrences cannot be fitted ({str(error).split('. ')[0].rstrip('.')})"
        )
        return None
    assert storms.occurrences is not None
    if len(storms.occurrences.period) < FEWEST_OCCURRENCES:
        reasons.append(f"the data have under {FEWEST_OCCURRENCES} occurrences, too few to fit")
        return None
    reasons.insert(0, "the data say which events belong to one storm or fire, so those are fitted")
    return storms


def _volatile(spec: Spec, reasons: list[str]) -> list[Hashable]:
    """The vertices whose counts vary more than the rest, and so need gamma rate multipliers.

    The occurrence model can take no such multiplier, and its checks name those vertices instead.
    """
    found = [] if spec.options.occurrences else volatilities(spec)
    found = [one for one in found if one.p_value < LEVEL]
    labels = [spec.tree.vertices[one.place] for one in found]
    if labels:
        times = [f"{one.dispersion:,.0f}" for one in found[:_NAMED]]
        reasons.append(
            f"{listing(labels, _NAMED)} {'vary' if len(labels) > 1 else 'varies'} more than the "
            f"rest, with {', '.join(times)} times the variance that chance gives"
            + (", after drift" if spec.drift else "")
        )
    return labels


def _can_average(spec: Spec) -> bool:
    """Whether the fit can average over trees. A user's prior for each edge needs one fixed tree."""
    return (
        not spec.options.occurrences
        and len(spec.calm) in _AVERAGED_VERTICES
        and "share" not in spec.priors
    )
