"""The covers as users list them."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

from ...core.messages import listing, warn
from .terms import Clause, Cover


def by_name(given: Sequence[Any]) -> dict[str, Cover]:
    lists = (x if isinstance(x, Sequence) and not isinstance(x, str) else [x] for x in given)
    covers = [cover for several in lists for cover in several]
    if not covers or not all(isinstance(cover, Cover) for cover in covers):
        raise TypeError("reinsure takes one Cover or several, such as mp.Cover(share=0.3).")
    names = [cover.name or f"cover {n}" for n, cover in enumerate(covers, 1)]
    if twice := [name for name in set(names) if names.count(name) > 1]:
        raise ValueError(f"Several covers are named {listing(twice)}; give each its own name.")
    return dict(zip(names, covers, strict=True))


def question_towers(covers: dict[str, Cover], clauses: list[Clause]) -> None:
    """A layer that attaches just where an earlier one ends was likely meant to sit on it."""
    for below, above in combinations(zip(covers, covers.values(), clauses, strict=True), 2):
        (first, lower, one), (second, upper, other) = below, above
        alike = lower.per == upper.per and (one.covered == other.covered).all()
        if alike and math.isclose(upper.attachment, lower.attachment + lower.limit):
            warn(
                f"The cover {second!r} attaches at {upper.attachment:,.12g}, where {first!r} ends. "
                "But each cover sees what the earlier ones have left, so there is a gap between "
                "them. For a tower, list its layers from the top down, or take what the lower "
                "layers pay in full off the attachment."
            )
