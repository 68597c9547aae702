"""The covers as users list them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from ...core.labels import Axis
from ...core.messages import listing, warn
from .terms import Clause, Cover, payoff_of
from .tower import Tower, fault_of, flattened


def arranged(given: Sequence[Any], vertices: Axis) -> tuple[dict[str, Cover], list[Clause]]:
    """The covers by name, with a tower's layers in its place, and the clause of each."""
    items = flattened(given)
    if not items or not all(isinstance(item, Cover | Tower) for item in items):
        raise TypeError("reinsure takes one Cover or several, such as mp.Cover(share=0.3).")
    placed = [
        (cover, number if isinstance(item, Tower) else None)
        for number, item in enumerate(items)
        for cover in (item.covers if isinstance(item, Tower) else [item])
    ]
    names = [cover.name or f"cover {n}" for n, (cover, _) in enumerate(placed, 1)]
    if twice := [name for name in set(names) if names.count(name) > 1]:
        raise ValueError(f"Several covers are named {listing(twice)}; give each its own name.")
    covers = {name: cover for name, (cover, _) in zip(names, placed, strict=True)}
    clauses = [
        replace(Clause.of(cover, vertices, f"The cover {name!r}"), tower=tower)
        for name, (cover, tower) in zip(names, placed, strict=True)
    ]
    _question_towers(covers, clauses)
    return covers, clauses


def _question_towers(covers: dict[str, Cover], clauses: list[Clause]) -> None:
    """Of two layers that could stand side by side, where the first lowers what the second sees."""
    listed = [
        own for own in zip(covers, covers.values(), clauses, strict=True) if own[2].tower is None
    ]
    for (first, lower, one), (second, upper, other) in combinations(listed, 2):
        if (
            lower.per == upper.per
            and (one.covered & other.covered).any()
            and not any(payoff_of(cover).is_straight for cover in (lower, upper))
            and lower.attachment < (upper.attachment + upper.limit) * (1 - 1e-9)
            and not fault_of([lower, upper])
        ):
            warn(
                f"The covers {first!r} and {second!r} look like layers of one tower. But as they "
                "are listed, the second sees only what the first has left, and pays less than it "
                "would beside it. If both see the same loss, put them in one mp.Tower, or in a "
                "covers file give both the same tower."
            )
            return
