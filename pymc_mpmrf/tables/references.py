"""Spotting a column of claim references, which shows several rows to belong to one claim."""

import numpy as np
import pandas as pd
from scipy import special

from ..core.arrays import Array
from ..core.messages import counted
from .columns import Column, pairs
from .names import identifies, numbers_claims, speaks_of, words
from .options import AmbiguousInput, Options

# About the most payments that one claim has.
_MOST_ROWS = 30


def may_be_reference(column: Column) -> bool:
    if column.is_constant or (column.is_number and not column.is_whole):
        return False
    varied = len(set(column.sample)) >= 5 and column.distinct >= len(column) / _MOST_ROWS
    return numbers_claims(column.name) or (varied and not speaks_of(column.name, "period", "date"))


def check_reference(name: str, rows: pd.DataFrame) -> None:
    """Ask the user if a reference repeats at one site, on days too close for separate claims.

    ``rows`` has the columns "label", "site" and "day", and ``name`` is the reference column's.
    """
    rows = rows[rows["label"] != ""]
    labels, sites = (pd.factorize(rows[part])[0] for part in ("label", "site"))
    claims, days = pd.Series(pairs(labels, sites)), rows["day"].to_numpy()
    if not (again := claims.duplicated(keep=False).to_numpy()).any():
        return
    if not numbers_claims(name) and not _are_close(name, labels, claims, again, days):
        return
    first = claims.duplicated().argmax()
    latest = {"claim": name, "repeats": "last"}
    choices: list[tuple[str, Options]] = [
        ("They are payments of one claim, to be added up", {"claim": name}),
        ("They are valuations of one claim, and the latest counts", latest),
        ("They are claims of one event, to be added up at each vertex", {"occurrence": name}),
        (f"{name!r} does not matter", {"ignore": [name]}),
    ]
    raise AmbiguousInput(
        f"Column {name!r} has {counted(claims[again].nunique(), 'repeated label')}, such as "
        f"{rows['label'].iloc[first]!r} in row {rows.index[first]}. Are they separate claims?",
        choices,
    )


def _are_close(name: str, labels: Array, claims: pd.Series, again: Array, days: Array) -> bool:
    """Whether rows that share a reference are closer in time than chance would put them.

    Each repeat's p-value is the chance of two random rows being as close; Fisher's method joins
    them. Many payments span longer than two rows do, so they are compared with shuffled dates too.
    """

    def spans(times: Array) -> Array:
        groups = pd.Series(times[again]).groupby(claims.to_numpy()[again])
        return (groups.max() - groups.min()).to_numpy()

    observed, rng = spans(days), np.random.default_rng(0)
    a_day = pd.Series(labels).groupby(days).nunique()
    if a_day.max() == 1 and (labels.max() + 1 < len(a_day) or len(a_day) == 1):
        # It only tells the time, as a week's number does.
        return False
    same_day = np.median(observed) == 0
    # A batch or an adjuster has claims of every line, and a policy has claims of its own.
    if not same_day and ("policy" in words(name) or claims.max() > 1.3 * labels.max()):
        return False
    apart = np.sort(abs(np.subtract(*rng.choice(days, (2, 100_000)))))
    chances = (np.searchsorted(apart, observed, "right") + 1) / (len(apart) + 1)
    if (
        np.median(chances) < 0.25
        and special.gammaincc(len(observed), -np.log(chances).sum()) < 1e-3
    ):
        return True
    many = len(observed) >= (10 if identifies(name) else 30)
    return bool(many and np.median(observed) < 0.6 * np.median(spans(rng.permutation(days))))
