"""A column whose labels show several rows to be one claim's, in one file or across several."""

import numpy as np
import pandas as pd
from scipy import special

from ..core.arrays import Array
from ..core.messages import counted
from .columns import Column, pairs
from .names import identifies, numbers_claims, speaks_of, words
from .options import AmbiguousInput, Options

# A claim has at most about so many payments.
_MOST_ROWS = 30


def may_be_reference(column: Column) -> bool:
    if column.is_constant or (column.is_number and not column.is_whole):
        return False
    varied = len(set(column.sample)) >= 5 and column.distinct >= len(column) / _MOST_ROWS
    return numbers_claims(column.name) or (varied and not speaks_of(column.name, "period", "date"))


def check_reference(name: str, rows: pd.DataFrame) -> None:
    """Ask about a "label" that repeats at one "site", on a "day" too close for separate claims."""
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
    """Each repeat's chance is that of two rows at random being as close, joined by Fisher's method.

    Many payments lie further apart than two rows do, so they are set against shuffled dates too.
    """

    def spans(times: Array) -> Array:
        groups = pd.Series(times[again]).groupby(claims.to_numpy()[again])
        return (groups.max() - groups.min()).to_numpy()

    own, rng = spans(days), np.random.default_rng(0)
    a_day = pd.Series(labels).groupby(days).nunique()
    if a_day.max() == 1 and (labels.max() + 1 < len(a_day) or len(a_day) == 1):
        # It only tells the time, as a week's number does.
        return False
    same_day = np.median(own) == 0
    # A batch or an adjuster has claims of every line, and a policy has claims of its own.
    if not same_day and ("policy" in words(name) or claims.max() > 1.3 * labels.max()):
        return False
    apart = np.sort(abs(np.subtract(*rng.choice(days, (2, 100_000)))))
    chances = (np.searchsorted(apart, own, "right") + 1) / (len(apart) + 1)
    if np.median(chances) < 0.25 and special.gammaincc(len(own), -np.log(chances).sum()) < 1e-3:
        return True
    many = len(own) >= (10 if identifies(name) else 30)
    return bool(many and np.median(own) < 0.6 * np.median(spans(rng.permutation(days))))
