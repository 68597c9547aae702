"""Where a record's amounts are not the losses that a cover acts on."""

from collections.abc import Hashable
from typing import NamedTuple


class Grain(NamedTuple):
    """The vertices at which one amount is not both one claim and one occurrence's loss.

    At a ``summed`` vertex, an amount is the sum of several claims of one event. At a ``split`` one,
    an event has several amounts, which a fit takes for separate events.
    """

    summed: tuple[Hashable, ...] = ()
    split: tuple[Hashable, ...] = ()

    def beside(self, other: "Grain") -> "Grain":
        """The grain of the sum of two portfolios."""
        return Grain(self.summed + other.summed, self.split + other.split)
