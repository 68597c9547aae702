"""What one recorded amount stands for, so that covers and damage curves are not misapplied."""

import operator
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from ..core.messages import listing, warn
from ..severity.payoff import Payoff


class Floor(NamedTuple):
    """A vertex's threshold, below which the fit has no events.

    ``amount`` is the threshold after any scaling of the amounts, and ``gain`` is that scaling's
    factor.
    """

    vertex: Hashable
    amount: float
    gain: float = 1.0


class Grain(NamedTuple):
    """The vertices at which one amount is not both one claim and one occurrence's loss.

    At a ``summed`` vertex, an amount is the sum of several claims of one event. At a ``split`` one,
    an event has several amounts, which a fit takes for separate events. A ``tabled`` one has an
    event table, which does not say. ``floors`` has the vertices whose small events are left out.
    """

    summed: tuple[Hashable, ...] = ()
    split: tuple[Hashable, ...] = ()
    tabled: tuple[Hashable, ...] = ()
    floors: tuple[Floor, ...] = ()

    def beside(self, other: "Grain") -> "Grain":
        """The `Grain` of the sum of two portfolios, which lists the vertices of both."""
        return Grain(*map(operator.add, self, other))

    def mapped(self, payoffs: Mapping[Hashable, Payoff]) -> "Grain":
        """The `Grain` after each vertex's payoff is applied to its amounts and its threshold.

        A threshold up to which the payoff pays nothing is dropped, since no loss is then missed.
        """
        floors = (
            f._replace(amount=float(payoffs[f.vertex](np.array(f.amount)))) for f in self.floors
        )
        return self._replace(floors=tuple(floor for floor in floors if floor.amount))

    def scaled(self, factors: Mapping[Hashable, float]) -> "Grain":
        """The `Grain` after each vertex's amounts are multiplied by at most its factor."""
        pairs = ((floor, factors[floor.vertex]) for floor in self.floors)
        floors = (Floor(f.vertex, f.amount * times, f.gain * times) for f, times in pairs if times)
        return self._replace(floors=tuple(floors))

    def warn_of_missed_events(self) -> None:
        if raised := [floor for floor in self.floors if floor.gain > 1 + 1e-9]:
            warn(
                f"At {listing(floor.vertex for floor in raised)}, only the events above a "
                f"threshold were fitted, and their amounts were then scaled by up to "
                f"{max(floor.gain for floor in raised):.4g}. Smaller events would now pass that "
                "threshold too, and these figures miss them. Fit the scaled record with the same "
                "threshold. Or in Python, go on to Portfolio.damage or Portfolio.layer with "
                "nothing to pay up to that multiple of the threshold, which is exact."
            )
