"""Policy limits: censoring the amounts at a limit, and spotting a limit that was not stated."""

import numbers
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.labels import Axis, Values, places_in
from ..core.messages import listing, plain

# An amount this near the limit is at it.
_NEAR = 1e-9
# How many equal largest amounts suggest a limit: in general, and if there is no other amount.
_PILE, _FIXED = 3, 10


def limits_of(limit: Values, thresholds: pd.Series, why: str = "") -> pd.Series:
    vertices = thresholds.index
    limits = np.asarray(Axis.of("vertex", list(vertices)).arrange(limit, "limit"))
    if limits.ndim > 1 or not (sound := limits > thresholds.to_numpy()).all():
        vertex = 0 if limits.ndim > 1 else sound.argmin()
        raise ValueError(
            f"The limit of {plain(vertices[vertex])!r} must be one amount above "
            f"{thresholds.iloc[vertex]:g}{why}, or inf for none."
        )
    return pd.Series(limits, vertices, name="limit")


def at_vertices(values: pd.Series, rows: pd.DataFrame) -> Array:
    """For each of the ``rows``, the entry of ``values`` (indexed by vertex) for its vertex."""
    return values.to_numpy()[places_in(values.index, rows["vertex"])]


def at_limit(amounts: pd.DataFrame, limits: pd.Series) -> Array:
    return abs(amounts["amount"].to_numpy() / at_vertices(limits, amounts) - 1) <= _NEAR


def check_sums(claims: pd.DataFrame, limits: pd.Series) -> None:
    """Refuse an event whose claims at one vertex add up to more than the limit.

    Those claims count as one, so it is unclear whether the limit is on each or on their sum.
    """
    groups = claims[claims["amount"] > 0].groupby(
        ["occurrence", "vertex"], sort=False, observed=True
    )["amount"]
    sums = groups.agg(["sum", "size"]).query("size > 1").reset_index()
    if len(over := sums[sums["sum"] > at_vertices(limits, sums) * (1 + _NEAR)]):
        event, vertex, total, size = map(plain, over.iloc[0])
        raise ValueError(
            f"The {size} claims of {vertex!r} in the event {event!r} add up to {total:g}, past the "
            "limit. If the limit is on each claim, leave out occurrence= (--occurrence-column); if "
            "it is on an event's total at a vertex, give that total as one row."
        )


def capped(amounts: pd.DataFrame, limits: pd.Series, why: str, notes: list[str]) -> pd.DataFrame:
    """The amounts capped at their vertex's limit, with those that reach it marked "censored"."""
    values, limit = amounts["amount"].to_numpy(), at_vertices(limits, amounts)
    censored = amounts["censored"].to_numpy() | (values >= limit)
    if over := int((values > limit * (1 + _NEAR)).sum()):
        notes.append(
            f"{over:,} amounts are above their limit{why}, and count as the limit itself. The "
            f"largest was {values[values > limit].max():,.8g}."
        )
    if censored.any():
        notes.append(f"In all, {censored.sum():,} amounts are fitted as at least their limit.")
    return amounts.assign(amount=np.minimum(values, limit), censored=censored)


def piles(amounts: pd.DataFrame, vertices: pd.Index, limits: pd.Series | None) -> dict[int, float]:
    """The largest amounts that look like a limit which was not stated, keyed by vertex index.

    Such an amount is shared by several claims, at this vertex or at others too, and is commoner
    than the amount below it, since round figures repeat as well.
    """
    vertex, amount = (
        places_in(vertices, amounts["vertex"]),
        amounts["amount"].fillna(-np.inf).to_numpy(),
    )
    largest, sizes = np.full((2, len(vertices)), -np.inf), []
    for top in largest:
        np.maximum.at(top, vertex, amount)
        sizes.append(
            np.bincount(vertex, at_top := (amount == top[vertex]) & (amount > 0), len(vertices))
        )
        amount = np.where(at_top, -np.inf, amount)
    columns = {
        "place": range(len(vertices)),
        "amount": largest[0],
        "size": sizes[0],
        "below": sizes[1],
    }
    tops = pd.DataFrame(columns)[sizes[0] > 0]
    both = tops.groupby("amount")[["size", "below"]].transform("sum")
    fewest = np.where(both["below"] > 0, _PILE, _FIXED)
    tops = tops[(both["size"] >= fewest) & (both["size"] > both["below"])]
    if limits is not None:
        # A limit of inf answers the question too.
        stated = limits.to_numpy()[tops["place"]]
        tops = tops[(tops["amount"] < stated * (1 - _NEAR)) & np.isfinite(stated)]
    return dict(zip(tops["place"].tolist(), tops["amount"].tolist(), strict=True))


def pile_notes(found: dict[int, float], vertices: pd.Index) -> list[str]:
    return [
        f"Several claims of {listing(vertices[[p for p, top in found.items() if top == amount]])} "
        f"share the largest amount, {amount:,.10g}. Is that a limit? If so, give it with limit= "
        "(--limit); if not, give inf."
        for amount in dict.fromkeys(found.values())
    ]


def amounts_in(limit: Values | None) -> list[float]:
    """The stated limits as a list of numbers, which must not be taken for missing-value codes."""
    given = list(limit.values()) if isinstance(limit, Mapping) else limit
    return [x for x in np.ravel(np.array(given, object)) if isinstance(x, numbers.Real)]  # type: ignore[misc]
