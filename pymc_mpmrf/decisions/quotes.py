"""The reinsurance programmes that can be built from a list of quoted covers."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from ..core.messages import listing
from ..risk.covers.terms import UNITS, Cover, payoff_of
from ..risk.covers.tower import Tower, flattened, layers_of, tower_error

MOST_PROGRAMMES = 256


def quotes_of(given: Any) -> list[Cover]:
    """Check the user's quotes, and return them as a flat list of named covers with premiums.

    Each layer of a tower becomes a separate quote.
    """
    items = flattened([given])
    if not items or not all(isinstance(item, Cover | Tower) for item in items):
        raise TypeError("quotes must be a list of covers, each with its premium.")
    covers = layers_of(items)
    quotes = [replace(cover, name=cover.name or f"cover {n}") for n, cover in enumerate(covers, 1)]
    names = [quote.name for quote in quotes]
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise ValueError(f"Several quotes are named {listing(twice)}; give each its own name.")
    if unpriced := [quote.name for quote in quotes if quote.premium is None]:
        raise ValueError(f"The quote {listing(unpriced)} has no premium. Give each quote its own.")
    return quotes


def programmes_of(quotes: Sequence[Cover]) -> list[list[Tower]]:
    """Every combination of the quotes whose layers do not overlap, as an ordered list of towers.

    Covers on claims come first, then those on occurrences, and then stop losses. A quota share
    comes first of all if it is listed before every layer, and else just before the stop losses.
    """
    is_share = [payoff_of(quote).is_straight for quote in quotes]
    steps = {
        quote: (-1 if all(is_share[:n]) else 1.5) if is_share[n] else UNITS.index(str(quote.per))
        for n, quote in enumerate(quotes)
    }
    chosen: list[list[Cover]] = [[]]
    for quote in sorted(quotes, key=steps.__getitem__):
        # Quotes that exclude each other do so in any larger set too.
        chosen += [
            [*subset, quote]
            for subset in chosen
            if not tower_error(
                [*(other for other in subset if steps[other] == steps[quote]), quote]
            )
        ]
        if len(chosen) > MOST_PROGRAMMES:
            raise ValueError(
                f"These {len(quotes)} quotes make more than {MOST_PROGRAMMES} programmes. That is "
                "the limit of a search, which any 8 quotes keep to. Leave out the dearest for the "
                "capital that they save, or join neighbouring layers into one quote."
            )
    return [[Tower(*tower) for _, tower in groupby(subset, steps.__getitem__)] for subset in chosen]
