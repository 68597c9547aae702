"""Negative amounts in a table of claims: recoveries, and entries that reverse an earlier one."""

import numpy as np
import pandas as pd

from ..core.messages import counted, plain

# Within this time, a negative amount of a claim's size is taken to reverse it.
_SOON = np.timedelta64(366, "D")


def without_refunds(rows: pd.DataFrame, negative: str, notes: list[str]) -> pd.DataFrame:
    """The rows of claims without negative amounts, and without the claims that those reverse.

    With ``negative="error"``, any negative amount raises an error instead.
    """
    amounts = rows["amount"].to_numpy()
    if not len(refunds := np.flatnonzero(amounts < 0)):
        return rows
    if negative == "error":
        raise ValueError(
            f"{rows['vertex'].iloc[refunds[0]]!r} has the negative amount {amounts[refunds[0]]:g} "
            f"in row {plain(rows.index[refunds[0]])!r}. Net recoveries against their claims, or "
            "leave them out with negative='drop' (--negative drop). That also leaves out any claim "
            "that a negative amount cancels in full."
        )
    largest = refunds[amounts[refunds].argmin()]
    notes.append(
        f"{len(refunds):,} negative amounts are left out. The largest is {amounts[largest]:,.10g}, "
        f"in row {plain(rows.index[largest])!r}."
    )
    dates, pairs = rows["date"].to_numpy(), _pairs_of_one_size(rows)
    soon = {c: r for c, r in pairs.items() if dates[c] <= dates[r] <= dates[c] + _SOON}
    if soon:
        notes.append(
            f"Left out too: {counted(len(soon), 'claim')} that a negative amount cancels in full "
            f"({_in_words(rows, soon)})."
        )
    if apart := {claim: refund for claim, refund in pairs.items() if claim not in soon}:
        notes.append(
            f"Kept: {counted(len(apart), 'claim')} of the size of a negative amount that is dated "
            f"earlier, or over a year later ({_in_words(rows, apart)}). Remove any that it undoes."
        )
    return rows[~np.isin(np.arange(len(rows)), [*refunds, *soon])]


def _pairs_of_one_size(rows: pd.DataFrame) -> dict[int, int]:
    """Match claims to negative rows of the same vertex and size, as {claim's row: refund's row}.

    A negative row takes the latest such claim before it, or else the first after it.
    """
    rows = rows.reset_index(drop=True).assign(size=lambda table: table["amount"].abs())
    rows = rows[rows["size"].isin(rows.loc[rows["amount"] < 0, "size"])]
    pairs = {}
    for _, alike in rows.sort_values("date").groupby(["vertex", "size"], observed=True, sort=False):
        claims = alike.loc[alike["amount"] > 0, "date"]
        for refund, date in alike.loc[alike["amount"] < 0, "date"].iloc[: len(claims)].items():
            claim = claims.index[max((claims <= date).sum() - 1, 0)]
            pairs[claim], claims = refund, claims.drop(claim)
    return pairs


def _in_words(rows: pd.DataFrame, pairs: dict[int, int]) -> str:
    """Text that lists the largest few pairs of a claim and its refund, with their rows."""
    amounts, labels = rows["amount"].to_numpy(), rows.index
    named = [
        f"{amounts[claim]:,.10g} in rows {plain(labels[claim])!r} and {plain(labels[refund])!r}"
        for claim, refund in sorted(pairs.items(), key=lambda pair: -amounts[pair[0]])[:4]
    ]
    return "; ".join(named) + ("; ..." if len(pairs) > len(named) else "")
