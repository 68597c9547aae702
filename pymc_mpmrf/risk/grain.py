"""Whether recorded amounts are per claim or per event, to refuse covers that need the other."""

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
    """Flags on a portfolio's amounts, by which covers that they cannot support are refused.

    Each field names vertices. ``summed``: an amount adds up several claims of one event. ``split``:
    an event has several amounts, which a fit takes for separate events. ``tabled``: the amounts are
    from an event loss table, so may be either. ``floors``: events under a threshold are left out.
    """

    summed: tuple[Hashable, ...] = ()
    split: tuple[Hashable, ...] = ()
    tabled: tuple[Hashable, ...] = ()
    floors: tuple[Floor, ...] = ()

    def beside(self, other: "Grain") -> "Grain":
        """Join two portfolios' lists of vertices with summed, split or truncated amounts."""
        return Grain(*map(operator.add, self, other))

    def mapped(self, payoffs: Mapping[Hashable, Payoff]) -> "Grain":
        """A copy with each vertex's recording threshold passed through its payoff function.

        A threshold up to which the payoff pays nothing is dropped, since no loss is then missed.
        """
        floors = (
            f._replace(amount=float(payoffs[f.vertex](np.array(f.amount)))) for f in self.floors
        )
        return self._replace(floors=tuple(floor for floor in floors if floor.amount))

    def scaled(self, factors: Mapping[Hashable, float]) -> "Grain":
        """A copy with each recording threshold times its vertex's (largest) scaling factor."""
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
