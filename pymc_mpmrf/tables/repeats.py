"""Finding rows that belong to one claim: exact copies, and payments under one claim number."""

from functools import reduce

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.messages import counted
from .columns import Column, names_of, pairs
from .names import identifies
from .options import AmbiguousInput
from .readings import Reading

# Without a reference, repeats that hold less of the rows and of the amounts get only a note.
_MATERIAL = 0.01


def _row_codes(columns: list[Column]) -> Array:
    """An integer code for each row, equal for identical rows; unnamed row numbers are ignored."""
    compared = [c for c in columns if c.given or c.is_date or c.distinct < len(c) or not c.is_whole]
    return reduce(pairs, (c.codes for c in compared), np.zeros(len(columns[0]), "int64"))


def repeated_rows(columns: list[Column]) -> Array:
    return pd.Series(_row_codes(columns)).duplicated().to_numpy()


def check_repeated_rows(
    columns: list[Column], reading: Reading, values: pd.DataFrame, notes: list[str]
) -> None:
    """Ask about claims whose rows are identical, or add a note if they matter little.

    Round amounts repeat by chance, so the repeats are compared with those after shuffling the
    dates.
    """
    amounts = np.nansum(abs(values.to_numpy()), axis=1)
    # Far quicker than comparing whole rows, and it clears most tables.
    if not pd.Series(amounts + np.pi * reading.time.moments)[amounts > 0].duplicated().any():
        return
    codes = _row_codes(columns)
    if not (repeated := pd.Series(codes).duplicated().to_numpy() & (amounts > 0)).any():
        return
    rest = [c for c in columns if c.name not in names_of(reading.time.spent)]
    dealt = np.random.default_rng(0).permutation(reading.time.codes)
    by_chance = pd.Series(pairs(_row_codes(rest or columns), dealt)).duplicated()[amounts > 0].sum()
    distinct = len(values) - repeated.sum()
    unique = [c for c in [*reading.unused, reading.claim] if c and c.distinct > 0.9 * distinct]
    referenced = any(identifies(c.name) or (not c.is_number and distinct > 20) for c in unique)
    beyond_chance = repeated.sum() > 3 * by_chance
    material = max(repeated.mean(), amounts[repeated].sum() / amounts.sum()) > _MATERIAL
    first = values.index[repeated][0]
    found = f"It repeats {counted(repeated.sum(), 'whole row')}, first in row {first}"
    if referenced or (beyond_chance and material and distinct > 2) or _is_pasted(codes, repeated):
        copies = "They are copies, to be left out", {"repeats": "drop"}
        distinct_claims = "Every row counts", {"repeats": "keep"}
        raise AmbiguousInput(f"{found}. Are they claims of their own?", [copies, distinct_claims])
    if beyond_chance:
        notes.append(f"{found}. They count; for copies, give repeats='drop' (--repeats drop).")


def _is_pasted(codes: Array, repeated: Array) -> bool:
    """Whether ten consecutive rows repeat ten earlier ones in order, like a pasted block."""
    in_step = np.r_[0, np.cumsum(repeated[1:] & repeated[:-1] & (np.diff(codes) == 1))]
    return bool((in_step[9:] - in_step[:-9] == 9).any())


def by_claim(
    table: pd.DataFrame, keys: list[str], date: str, amounts: list[str], last: bool
) -> pd.DataFrame:
    """Merge the rows that share their ``keys`` (claim and vertex) into one, on their first date.

    The amounts are added up or, if ``last``, taken from the last row.
    """
    groups = table.groupby(keys, sort=False, observed=True)
    table = table.assign(**{date: groups[date].transform("min")})
    if not last:
        sums = groups[amounts].transform("sum", min_count=1).round(9)
        # In a wide table without zeros, an empty cell is a coverage that was not hit.
        if len(amounts) == 1 or (table[amounts] == 0).any(axis=None):
            unknown = table[amounts].isna().groupby(groups.ngroup().to_numpy()).transform("any")
            sums = sums.mask(unknown)
        table = table.assign(**sums)
    return table[~table.duplicated(keys, keep="last" if last else "first")]
