"""Damage curves, from the size of an event to money."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from ..core.labels import Values, numeric
from ..core.messages import listing
from ..frequency.tree import index_of
from ..severity.payoff import NOTHING, Payoff
from .model import LossModel


@dataclass(frozen=True, init=False)
class Curve:
    """One site's damage from an event, by the event's peak flow, depth or speed.

    The damage is 0 up to the first point, straight between the points, and level past the last.

    Parameters
    ----------
    flows : array_like
        The sizes of events, rising and in the unit of the portfolio's amounts.
    losses : array_like
        The damage at each of those sizes. It never falls.
    protection : float
        The largest event that the defences hold. Up to it there is no damage, and past it all that
        the curve gives.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> mp.Curve([7000, 9000, 12_000], [0, 40, 100], protection=8250)
    Curve(flows=(7000.0, 9000.0, 12000.0), losses=(0.0, 40.0, 100.0), protection=8250.0)
    """

    flows: tuple[float, ...]
    losses: tuple[float, ...]
    protection: float

    def __init__(self, flows: Values, losses: Values, protection: float = 0.0) -> None:
        x, y = np.atleast_1d(numeric(flows, "flows"), numeric(losses, "losses"))
        if x.ndim > 1 or x.shape != y.shape or not len(x):
            raise ValueError("A curve's flows and losses must be two flat lists of one length.")
        if len(wrong := np.flatnonzero(~(np.isfinite(x + y) & (x >= 0) & (y >= 0)))):
            raise ValueError(
                f"The curve has the loss {y[wrong[0]]:g} at {x[wrong[0]]:g}; both must be finite "
                "amounts from 0 up."
            )
        if len(wrong := np.flatnonzero(np.diff(x) <= 0)):
            raise ValueError(
                f"The curve's flows go from {x[wrong[0]]:g} to {x[wrong[0] + 1]:g}. List each "
                "once, in rising order; for a step from no damage, give the protection."
            )
        if len(wrong := np.flatnonzero(np.diff(y) < 0)):
            before, after = (f"{y[n]:g} at {x[n]:g}" for n in (wrong[0], wrong[0] + 1))
            raise ValueError(
                f"The curve falls, from {before} to {after}. A larger event cannot do less damage, "
                "so correct those points."
            )
        defended = numeric(protection, "protection")
        if defended.ndim or not defended >= 0:
            raise ValueError(f"protection must be one amount from 0 up; got {protection!r}.")
        if y[0] and not max(x[0], defended):
            raise ValueError("The curve has damage at a flow of 0. Start it where damage starts.")
        values = tuple(x.tolist()), tuple(y.tolist()), defended.item()
        for name, value in zip(("flows", "losses", "protection"), values, strict=True):
            object.__setattr__(self, name, value)


def _payoff_of(curve: Curve) -> Payoff:
    start = max(curve.protection, curve.flows[0])
    knots = np.array([start, *(flow for flow in curve.flows if flow > start)])
    values = np.interp(knots, curve.flows, curve.losses)
    slopes = np.r_[0, np.diff(values) / np.diff(knots), 0]
    return Payoff.of(np.r_[0, knots], slopes, np.r_[0, values[0], 0 * values[1:]])


def damaged(model: LossModel, curves: Mapping[Hashable, Curve | None]) -> LossModel:
    """Replace each event's amount by the damage from its site's curve, for `Portfolio.damage`."""
    tree, severities = model.counts.tree, model.severities
    if not isinstance(curves, Mapping) or not all(
        isinstance(curve, Curve | None) for curve in curves.values()
    ):
        raise TypeError("damage takes a Curve for each site, such as {'a': mp.Curve(x, y)}.")
    if model.attritional or (severities.is_discrete and severities.atoms.tolist() == [1]):
        raise ValueError(
            "A damage curve needs each event's size, and this portfolio has only "
            f"{'totals of its small ones' if model.attritional else 'numbers of events'}. Fit the "
            "events' amounts, and nothing else."
        )
    given = {index_of(tree).vertices.place(v, "damage"): curve for v, curve in curves.items()}
    at_risk = np.flatnonzero(model.losses.expected().any(axis=0))
    if absent := [tree.vertices[index] for index in at_risk if index not in given]:
        raise ValueError(
            f"There is no damage curve for {listing(absent)}, whose amounts cannot be added to "
            "money. Give each site a curve. For one with nothing at risk, give a single point "
            "with a loss of 0, or in Python None."
        )
    each = (given.get(index) for index in range(len(tree.vertices)))
    payoffs = [NOTHING if curve is None else _payoff_of(curve) for curve in each]
    for floor in model.grain.floors:
        payoff = payoffs[tree.vertices.index(floor.vertex)]
        if payoff(np.array(threshold := floor.amount / max(floor.gain, 1))) > 0:
            start = 0 if payoff.slopes[0] else payoff.first_bend
            raise ValueError(
                f"The damage curve of {floor.vertex!r} starts at {start:g}, below its threshold of "
                f"{threshold:g}. The fit has no events between the two, so their damage would be "
                "missed. Fit with a lower threshold, or give a protection of at least that."
            )
    return model.mapped(payoffs)
