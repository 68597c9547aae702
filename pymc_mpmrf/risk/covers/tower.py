"""`Tower`: layers that see the same loss, and the checks that they never pay more than it."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.messages import listing
from .terms import Cover, aggregate_limit_of, payoff_of

_ROUNDING = 1e-9


@dataclass(frozen=True, init=False)
class Tower:
    """Covers that all see the same loss, as the layers of a broker's slip do.

    It takes its place among the covers of `Portfolio.reinsure` like one of them. Each layer keeps
    its own share, vertices, aggregate terms and name. One that could pay more than the loss, or
    over 100% of a slice of it, is refused.

    Parameters
    ----------
    *covers : Cover, or a list of them
        The layers, in any order. They have the same ``per``, apart from quota shares.

    Attributes
    ----------
    covers : tuple of Cover
        As given.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> low, high = (mp.Cover(attachment=at, limit=10, per="claim") for at in (10, 20))
    >>> print(mp.Tower(low, high))
    side by side: 10 over 10 on each claim; 10 over 20 on each claim
    """

    covers: tuple[Cover, ...]

    def __init__(self, *covers: Cover | Sequence[Cover]) -> None:
        layers = flattened(covers)
        if not layers or not all(isinstance(layer, Cover) for layer in layers):
            raise TypeError("A Tower takes one Cover or several, and no other Tower.")
        if fault := tower_error(layers):
            raise ValueError(fault)
        object.__setattr__(self, "covers", tuple(layers))

    def __str__(self) -> str:
        return f"side by side: {'; '.join(map(str, self.covers))}"


def flattened(given: Iterable[Any]) -> list[Any]:
    """One flat list of the items, with each nested list replaced by its members."""
    lists = (x if isinstance(x, Sequence) and not isinstance(x, str) else [x] for x in given)
    return [one for several in lists for one in several]


def layers_of(given: Iterable[Cover | Tower]) -> list[Cover]:
    """One flat list of the covers, with each tower replaced by its layers."""
    return flattened(item.covers if isinstance(item, Tower) else item for item in given)


def tower_error(layers: Sequence[Cover]) -> str:
    """The error message saying why these layers cannot form a tower; empty if they can."""
    units = {layer.per for layer in layers if not payoff_of(layer).is_straight}
    if len(units) > 1:
        kinds = listing(sorted(map(str, units)))
        return (
            f"The layers of a tower see the same loss, but these are per {kinds}. "
            "Make a tower of each kind, and give reinsure those in their order."
        )
    # One extra label stands for all the vertices that no layer names.
    every: list[Hashable] = [*dict.fromkeys(v for c in layers for v in c.vertices or ()), object()]
    sets = [frozenset(layer.vertices or every) for layer in layers]
    for vertex in every:
        if fault := _overlap([c for c, scope in zip(layers, sets, strict=True) if vertex in scope]):
            return fault
    return "" if units <= {"claim"} else _excess(layers, sets)


def slice_of(layer: Cover) -> tuple[float, float]:
    """The lower and upper ends of the slice of a loss that a layer may pay."""
    start = 0 if layer.franchise else layer.attachment
    return start, start + layer.limit


def _placed(layers: Sequence[Cover]) -> float:
    """The largest total share of a loss that these layers can pay at the same time.

    Equal layers whose aggregate terms make them pay one after the other are not added up.
    """
    groups: dict[object, list[Cover]] = {}
    for layer in layers:
        groups.setdefault((payoff_of(layer), frozenset(layer.vertices or ())), []).append(layer)
    return sum(
        max(
            sum(c.share for c in group if 0 <= at - c.aggregate_deductible < aggregate_limit_of(c))
            for at in (layer.aggregate_deductible * (1 + _ROUNDING) for layer in group)
        )
        for group in groups.values()
    )


def _overlap(layers: Sequence[Cover]) -> str:
    for at in sorted({slice_of(layer)[0] for layer in layers}):
        point = at * (1 + _ROUNDING)
        inside = [c for c in layers if slice_of(c)[0] <= point < slice_of(c)[1]]
        if (placed := _placed(inside)) > 1 + _ROUNDING:
            return (
                f"This tower would pay more than the loss: just above {at:,.12g}, it places "
                f"{placed:.0%} ({_named(inside)}). Correct their shares or their attachments; or, "
                "if one is to see what the other leaves, give them to reinsure in that order."
            )
    return ""


def _excess(layers: Sequence[Cover], sets: Sequence[frozenset[Hashable]]) -> str:
    """The error message if layers on different vertices could overpay a loss; else empty.

    Layers on fewer vertices pay first, so they may have paid part of a wider layer's loss already.
    """
    pairs = list(zip(layers, sets, strict=True))
    for layer, scope in pairs:
        inside = [c for c, other in pairs if other <= scope]
        across = [
            c for c, other in pairs if other & scope and other - scope and len(other) <= len(scope)
        ]
        if not across and all(other == scope for _, other in pairs if other <= scope):
            continue
        knots = np.concatenate([payoff_of(c).knots for c in inside])
        sums = np.r_[knots[knots >= layer.attachment] * (1 + _ROUNDING), 1e9 * (knots.max() + 1)]
        paid = sum(c.share * payoff_of(c)(sums) for c in inside)
        if (paid + sum(c.share * c.limit for c in across) > sums * (1 + 2 * _ROUNDING)).any():
            others = [c for c in (*inside, *across) if c is not layer]
            return (
                f"This tower could pay more than the loss: {_named([layer])} may pay what the "
                f"layers on other vertices have paid already ({_named(others)}). Raise its "
                "attachment, or give it to reinsure after them."
            )
    return ""


def _named(layers: Iterable[Cover]) -> str:
    return listing(layer.name or str(layer) for layer in layers)
