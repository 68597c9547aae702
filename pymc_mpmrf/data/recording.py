"""Claims absent from a table: those not yet reported, and those under an earlier threshold."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.labels import Axis, numeric, places_in
from ..core.messages import listing, plain
from .periods import by_period_and_vertex

Development: TypeAlias = str | Sequence[float] | Mapping[Hashable, str | Sequence[float]]
#: From this share on, a period's amounts stand for all of its claims.
MATURE = 0.95
# A vertex uses its immature amounts too if the mature ones are fewer than this, and under half.
_ENOUGH = 30


def developed_shares(
    development: Development, counts: pd.DataFrame, notes: list[str]
) -> pd.DataFrame:
    """The share of each period's claims that has been reported so far, shaped like ``counts``."""
    if isinstance(development, Mapping):
        order = Axis.of("vertex", list(counts.columns)).order(development, "development")
        given = [[*development.values()][position] for position in order]
        patterns = [
            _pattern(by_age, f"The development of {plain(vertex)!r}")
            for by_age, vertex in zip(given, counts.columns, strict=True)
        ]
    else:
        patterns = [_pattern(development, "development")] * counts.shape[1]
    periods = len(counts)
    shares = np.transpose([np.r_[by_age, np.ones(periods)][:periods][::-1] for by_age in patterns])
    table = pd.DataFrame(shares, counts.index, counts.columns)
    for pattern in dict.fromkeys(map(tuple, shares.T[shares.min(axis=0) < 1])):
        whose = listing(counts.columns[np.equal(pattern, shares.T).all(axis=1)])
        ages = [(p, s) for p, s in zip(counts.index, pattern, strict=True) if s < 1][::-1]
        shown = ", ".join(f"{100 * share:.3g}% of {period}" for period, share in ages[:3])
        rest = f", and so on to {100 * ages[-1][1]:.3g}% of {ages[-1][0]}" if len(ages) > 3 else ""
        older = " Earlier periods count as complete." if len(ages) < periods else ""
        notes.append(f"Of the claims of {whose}, the table has {shown}{rest}.{older}")
    return table


def _pattern(given: object, what: str) -> Array:
    if isinstance(given, str) and given == "complete":
        return np.ones(1)
    form = (
        "Give the share of a period's claims that the table has, for the last period, the one "
        "before it and so on, such as [0.2, 0.6, 0.9]; or 'complete'."
    )
    if isinstance(given, pd.Series):
        if list(given.sort_index().index) not in ([*range(n, n + len(given))] for n in (0, 1)):
            raise ValueError(f"{what} must be labelled by age, from 0 or 1, or be a list. {form}")
        given = given.sort_index()
    if isinstance(given, str) or np.ndim(given) != 1 or not np.size(given):  # type: ignore[arg-type]
        raise ValueError(f"{what} is {given!r:.60}. {form}")
    shares = numeric(given, what)  # type: ignore[arg-type]
    if len(wrong := shares[~((shares > 0) & (shares <= 1))]):
        hint = "" if wrong[0] else " For a period that has no claims yet, end the record earlier."
        raise ValueError(
            f"{what} has {wrong[0]:g}, which is no share above 0 and up to 1. {form}{hint}"
        )
    if (np.diff(shares) < 0).any():
        raise ValueError(f"{what} falls with age, so it may be in reverse or incremental. {form}")
    return shares


def cells_of(table: pd.DataFrame, amounts: pd.DataFrame) -> tuple[Array, Array]:
    """For each amount, the row of its period and the column of its vertex in ``table``, or −1."""
    return places_in(table.index, amounts["period"]), places_in(table.columns, amounts["vertex"])


def representative(amounts: pd.DataFrame, developed: pd.DataFrame) -> tuple[Array, pd.Index]:
    """A mask of the amounts to fit a severity to, and the vertices with too few mature amounts.

    A period is mature once 95% of its claims are reported (``developed``). Large claims are often
    reported late, so other periods' amounts are left out, except at those vertices.
    """
    row, vertex = cells_of(developed, amounts)
    mature = developed.to_numpy()[row, vertex] >= MATURE
    known, width = amounts["amount"].notna().to_numpy(), developed.shape[1]
    enough = np.minimum(np.bincount(vertex, known, width) / 2, _ENOUGH)
    short = np.bincount(vertex, known & mature, width) < enough
    return mature | short[vertex], developed.columns[short]


def young_notes(amounts: pd.DataFrame, developed: pd.DataFrame) -> list[str]:
    kept, short = representative(amounts, developed)
    young = f"periods that are under {MATURE:.0%} developed"
    notes = []
    if not kept.all():
        notes.append(
            f"The {(~kept).sum():,} claims of {young} count, but do not inform the severity, since "
            "large claims are often the late ones."
        )
    if len(short):
        notes.append(
            f"{listing(short)} has so few other claims that its severity rests on {young}. If "
            "large claims are the late ones, its capital is too low."
        )
    return notes


def period_thresholds(given: pd.DataFrame | pd.Series, counts: pd.DataFrame) -> pd.DataFrame:
    """The threshold of each period and vertex, shaped like ``counts``.

    Where a count is missing it may be unknown, and is then the vertex's highest.
    """
    table = by_period_and_vertex(given, counts, "threshold")
    table = table.mask(counts.isna() & table.isna(), table.max(), axis=1)
    if len(wrong := np.argwhere(~((table >= 0) & np.isfinite(table)).to_numpy())):
        row, column = wrong[0]
        raise ValueError(
            f"The threshold of {plain(counts.columns[column])!r} in {plain(counts.index[row])!r} "
            f"is {table.iloc[row, column]:g}. Give an amount from 0 up for every period."
        )
    return table


def threshold_notes(floors: pd.DataFrame) -> list[str]:
    changing = floors.columns[floors.max() > floors.min()]
    if changing.empty:
        return []
    return [
        f"The threshold of {listing(changing)} changes with the period. The figures are of claims "
        "above the lowest, and the fit allows for those that a higher one hid."
    ]
