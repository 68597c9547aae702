"""Negative amounts in a table of claims: recoveries, and entries that reverse an earlier one."""

import numpy as np
import pandas as pd

from ..core.messages import counted, plain


def without_refunds(rows: pd.DataFrame, negative: str, notes: list[str]) -> pd.DataFrame:
    """The ``rows`` of `claim_rows` less the negative ones and the claims that those reverse."""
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
    if pairs := _reversed_claims(rows):
        named = (
            f"{amounts[claim]:,.10g} in row {plain(rows.index[claim])!r} by row "
            f"{plain(rows.index[pairs[claim]])!r}"
            for claim in sorted(pairs, key=lambda claim: -amounts[claim])[:4]
        )
        notes.append(
            f"Left out too: {counted(len(pairs), 'claim')} that a negative amount cancels in full "
            f"({'; '.join(named)}{'; ...' * (len(pairs) > 4)})."
        )
    return rows[~np.isin(np.arange(len(rows)), [*refunds, *pairs])]


def _reversed_claims(rows: pd.DataFrame) -> dict[int, int]:
    """The position of each reversed claim, with that of the negative row that reverses it.

    The two have one vertex and one size. Of several such claims, the nearest in date is taken.
    """
    rows = rows.reset_index(drop=True).assign(size=lambda own: own["amount"].abs())
    rows = rows[rows["size"].isin(rows.loc[rows["amount"] < 0, "size"])].sort_values("date")
    pairs = {}
    for _, alike in rows.groupby(["vertex", "size"], sort=False, observed=True):
        claims = alike.loc[alike["amount"] > 0, "date"]
        for refund, date in alike.loc[alike["amount"] < 0, "date"].iloc[: len(claims)].items():
            pairs[nearest := (claims - date).abs().idxmin()] = refund
            claims = claims.drop(nearest)
    return pairs
