"""Simulated periods: the year-event loss table, and each period's count and losses."""

import numpy as np
import pandas as pd

from ...core.arrays import Array, Seed, check_room
from ...core.labels import EVENT_TABLE, label_index
from ...core.messages import warn, whole_number
from ..covers.claims import simulated
from ..covers.programme import Programme
from .holding import Holding, Measure


class EventTable(Measure):
    def simulate_events(
        self, size: int, *, by_draw: bool = False, random_seed: Seed = None
    ) -> pd.DataFrame:
        """A year-event loss table, which `Events.from_claims` and `Events.read` take back.

        Parameters
        ----------
        size : int
            The number of periods. They are shared evenly among the draws and shuffled, so the table
            follows the predictive law, and parts of it show only the simulation's noise.
        by_draw : bool
            Simulate ``size`` periods for every draw, and name the draw in the first columns, such
            as "chain" and "draw". A credible band needs this. Each draw has the next ``size``
            numbers for its periods.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same result.

        Returns
        -------
        pandas.DataFrame
            A row for each claim that costs something, with its "period" from 1 up, its
            "occurrence", numbered in the order of time, its "vertex" and its "amount". With one
            seed, a book's gross, net and ceded tables have the same rows.

        Warns
        -----
        MPMRFWarning
            If there are attritional losses, which are not events and so have no rows.

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
        >>> list(portfolio.simulate_events(10, random_seed=1))
        ['period', 'occurrence', 'vertex', 'amount']
        """
        holding, size = self._holding, whole_number("size", size)
        if holding.programme.attritional is not None:
            warn(
                "This table has no rows for the attritional losses, which are not events, so a "
                "period's rows add up to less than its total. Portfolio.simulate gives the totals."
            )
        if not by_draw:
            return _event_table(holding.programme, size, random_seed, shuffled=True)
        draws = len(holding.programme)
        table = _event_table(holding.programme, size * draws, random_seed, shuffled=False)
        if not holding.batch.sizes:
            return table
        labels = holding.batch.label(np.arange(draws), "row").to_dataframe().index.to_frame(False)
        return labels.iloc[(table["period"] - 1) // size].reset_index(drop=True).join(table)


def _event_table(programme: Programme, size: int, seed: Seed, *, shuffled: bool) -> pd.DataFrame:
    """Simulate a year-event loss table of ``size`` periods, shared evenly among the draws.

    Periods that are left over go to draws picked at random.
    """
    rng = np.random.default_rng(seed)
    claims_a_period = sum(part.counts.lam.sum(axis=1).mean() for part in programme.parts)
    check_room(4 * size * claims_a_period, "The table")
    counts = np.full(len(programme), size // len(programme))
    counts[rng.permutation(len(programme))[: size % len(programme)]] += 1
    pieces, done = [], 0
    for row in np.flatnonzero(counts).tolist():
        for claims in simulated(programme.parts, programme.attritional, row, counts[row], rng):
            occurrence = claims.occurrence
            when = done + claims.period[occurrence], claims.time[occurrence]
            costly = (claims.amount > 0) & (claims.vertex < len(programme.labels))
            pieces.append((*when, claims.vertex, programme.amounts(claims), costly))
            done += claims.periods
    *columns, costly = map(np.concatenate, zip(*pieces, strict=True))
    period, time, vertex, amount = (column[costly] for column in columns)
    # Shuffled, so that the first periods of the table are a fair sample of the draws too.
    period = rng.permutation(size)[period] if shuffled else period
    order = np.lexsort((vertex, time, period))
    period, time = period[order], time[order]
    new = (np.diff(period, prepend=-1) != 0) | (np.diff(time, prepend=-1) != 0)
    table = period + 1, new.cumsum(), label_index(programme.labels)[vertex[order]], amount[order]
    return pd.DataFrame(dict(zip(EVENT_TABLE, table, strict=True)))


def period_figures(holding: Holding, size: int, by_occurrence: bool) -> tuple[Array, Array, Array]:
    """Simulate about ``size`` gross periods, evenly from all the draws, and summarise each.

    It returns each period's number of claims, its largest claim or occurrence, and its losses
    (period, vertex).
    """
    programme, rng, found = holding.programme, np.random.default_rng(0), []
    width, each = len(programme.labels), -(-size // len(programme))
    for row in range(len(programme)):
        for claims in simulated(programme.parts, programme.attritional, row, each, rng):
            listed, period = (
                claims.amount * (claims.vertex < width),
                claims.period[claims.occurrence],
            )
            largest = claims.largest(listed) if by_occurrence else np.zeros(claims.periods)
            np.maximum.at(largest, period, listed)
            losses = holding.by_vertex(claims.by_period(claims.amount, width))
            found.append((np.bincount(period, listed > 0, claims.periods), largest, losses))
    events, largest, losses = map(np.concatenate, zip(*found, strict=True))
    return events, largest, losses
