"""Turning a user's list of covers and towers into named clauses, and checking it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from ...core.labels import Axis
from ...core.messages import listing, warn
from ..grain import Grain
from .terms import Clause, Cover, payoff_of
from .tower import Tower, flattened, tower_error


def arranged(
    given: Sequence[Any], vertices: Axis, grain: Grain
) -> tuple[dict[str, Cover], list[Clause]]:
    """Check a user's covers and towers, and return each cover by name and its `Clause`."""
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
    for (name, cover), clause in zip(covers.items(), clauses, strict=True):
        _check_grain(name, cover, clause, vertices, grain)
    _question_towers(covers, clauses)
    return covers, clauses


def _check_grain(name: str, cover: Cover, clause: Clause, vertices: Axis, grain: Grain) -> None:
    """Refuse a cover per claim or per occurrence if the recorded amounts are not of that unit."""
    tabled = [label for label in grain.tabled if clause.covered[vertices.place(label, "amounts")]]
    if tabled and cover.per == "claim" and not clause.each.is_straight:
        warn(
            f"The cover {name!r} acts on each claim, and takes the event table's whole loss from "
            f"an event at {listing(dict.fromkeys(tabled))} for one claim. If that loss is many "
            "claims, it pays too much: give the table vertices that this cover leaves out."
        )
    unseen = {"claim": grain.summed, "occurrence": grain.split}.get(str(cover.per), ())
    at = [label for label in unseen if clause.covered[vertices.place(label, "amounts")]]
    if not at or clause.each.is_straight:
        return
    if cover.per == "claim":
        raise ValueError(
            f"The cover {name!r} acts on each claim, but at {listing(at)} the claims of one event "
            "were added up, so it would pay on their sum. Read the claims without occurrence= "
            "(--occurrence-column). If the cover does act on an event's total at one vertex, give "
            "it per='occurrence' and that vertex alone."
        )
    raise ValueError(
        f"The cover {name!r} acts on each occurrence, but at {listing(at)} one occurrence has "
        "several amounts, which the fit takes for separate events. Add them up, as "
        "Events.from_claims does with occurrence= (--occurrence-column)."
    )


def _question_towers(covers: dict[str, Cover], clauses: list[Clause]) -> None:
    """Warn if two layers are listed one after the other but look like layers of one tower.

    As listed, the first lowers the loss that the second sees.
    """
    listed = [
        entry
        for entry in zip(covers, covers.values(), clauses, strict=True)
        if entry[2].tower is None
    ]
    for (first, lower, one), (second, upper, other) in combinations(listed, 2):
        if (
            lower.per == upper.per
            and (one.covered & other.covered).any()
            and not any(payoff_of(cover).is_straight for cover in (lower, upper))
            and lower.attachment < (upper.attachment + upper.limit) * (1 - 1e-9)
            and not tower_error([lower, upper])
        ):
            warn(
                f"The covers {first!r} and {second!r} look like layers of one tower. But as they "
                "are listed, the second sees only what the first has left, and pays less than it "
                "would beside it. If both see the same loss, put them in one mp.Tower, or in a "
                "covers file give both the same tower."
            )
            return
