"""A portfolio under reinsurance (`Book`), and its gross, ceded and net losses (`Position`)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import xarray as xr

from ..core.labels import Values, flat_list
from ..core.messages import whole_number
from ..core.threads import on_cluster
from ..frequency.tree import index_of
from .accuracy import TOLERANCE, Accuracy
from .covers.compound_form import Side
from .covers.ordering import arranged
from .covers.terms import Cover, stages
from .covers.tower import Tower
from .deciding import Deciding
from .distortion import Distortion, checked
from .measures import prices
from .measures.event_table import EventTable
from .measures.exceedance import Exceedance
from .measures.holding import Holding
from .measures.price import Price
from .measures.return_levels import ReturnLevels
from .measures.tail import TailRisk


class Insurable(TailRisk, Exceedance, ReturnLevels, EventTable, Price, Deciding):
    """The methods that `Portfolio` and `Position` share. Add a new measure to its bases."""

    def _as_position(self, holding: Holding) -> "Position":
        return Position(holding)

    def reinsure(
        self,
        *covers: Cover | Tower | Sequence[Cover | Tower],
        periods: int | None = None,
        random_seed: int = 0,
    ) -> "Book":
        """Apply covers in order, each to what those before it have left.

        A net or ceded position takes no more covers.

        Parameters
        ----------
        *covers : Cover or Tower, or a list of them
            The contracts. Layers that see the same loss go in one `Tower`.
        periods : int, optional
            How many to simulate for each draw, for a figure that the FFT cannot reach. By
            default from 2,000 to a million, as the number of draws and of claims allows.
        random_seed : int
            The seed of that simulation. Programmes with the same seed meet the same periods.

        Returns
        -------
        Book
            With the positions ``gross``, ``ceded`` and ``net``, and a `Book.summary`.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
        >>> book = portfolio.reinsure(mp.Cover(attachment=30, limit=50, per="occurrence"))
        >>> [round(side.risk(0.99)["TVaR"].item()) for side in (book.gross, book.net)]
        [179, 147]
        """
        return Book(self._holding.for_covers(), covers, periods, random_seed)


class Position(Insurable):
    """The gross, net or ceded losses of a `Book`. Made by `Portfolio.reinsure`, not directly.

    A sum of portfolios is one too, if they have a factor, an event table or a label in common.

    It shares its methods with `Portfolio`. A result's attribute ``method`` is "fft" or
    "simulation". If it is simulated, each figure has its standard error beside it, such as
    "TVaR_error".

    Examples
    --------
    >>> from scipy import stats
    >>> import pymc_mpmrf as mp
    >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5, stats.expon(scale=10))
    >>> book = portfolio.reinsure(mp.Cover(attachment=30, limit=50, per="occurrence"))
    >>> book.net
    <Position: net, 2 vertices, by FFT>
    """

    def __init__(self, holding: Holding) -> None:
        self._held = holding

    @property
    def _holding(self) -> Holding:
        return self._held

    def __add__(self, other: Insurable) -> "Position":
        """The sum with another independent portfolio. Neither may be net or ceded.

        Parameters
        ----------
        other : Portfolio or Position
            Where both have a label, that vertex bears the losses of both.

        Returns
        -------
        Position

        Examples
        --------
        >>> import pymc_mpmrf as mp
        >>> a, b, c = (mp.Portfolio(mp.Tree([], [name]), 2, 0, factor_shape=5) for name in "abc")
        >>> a + b + c
        <Position: gross, 3 vertices, by FFT>
        """
        if not isinstance(other, Insurable):
            return NotImplemented
        return Position(self._holding.plus(other._holding))

    def __repr__(self) -> str:
        programme = self._holding.programme
        side = programme.side.name.lower() if programme.clauses else "gross"
        how = "simulation" if programme.form is None else "FFT"
        return f"<Position: {side}, {len(self._holding.tree.vertices)} vertices, by {how}>"


class Book:
    """A portfolio with its covers. Made by `Portfolio.reinsure`, not directly.

    Attributes
    ----------
    gross, ceded, net : Position
        The losses before the covers, what they all pay, and what they leave. Premiums, those for
        reinstatements included, are in none of them.
    covers : dict
        The covers by name, in order, with a tower's layers in its place.

    Examples
    --------
    >>> import pymc_mpmrf as mp
    >>> portfolio = mp.Portfolio(mp.Tree([("a", "b")]), [2, 3], 0.5)
    >>> portfolio.reinsure(mp.Cover(share=0.3, name="quota share"))
    <Book>
    quota share: 30% of every claim
    """

    def __init__(
        self, gross: Holding, given: Sequence[Any], periods: int | None, random_seed: int
    ) -> None:
        self.covers, clauses = arranged(given, index_of(gross.tree).vertices, gross.grain)
        clauses = [replace(clause, covered=clause.covered[gross.places]) for clause in clauses]
        if gross.programme.attritional is not None:
            clauses = [replace(clause, covered=clause.with_sums) for clause in clauses]
        periods = None if periods is None else whole_number("periods", periods, 100)
        gross = gross.changed(periods=periods, seed=whole_number("random_seed", random_seed, 0))
        # The retained losses before the first cover, and after each.
        self._left = [gross.changed(clauses=tuple(clauses[:n])) for n in range(len(clauses) + 1)]
        self._left[-1] = replace(self._left[-1], covers=self.covers)
        self.gross, self.net = Position(self._left[0]), Position(self._left[-1])
        self.ceded = Position(self._left[-1].changed(side=Side.CEDED))

    def summary(
        self,
        kappa: Values = 0.99,
        *,
        distortion: Distortion | None = None,
        tolerance: float = TOLERANCE,
        client: Any = None,
    ) -> xr.Dataset:
        """What each cover is expected to pay, what it is worth, and the capital that it saves.

        Parameters
        ----------
        kappa : float or list of float
            The level of the capital, which is TVaR.
        distortion : Distortion, optional
            The risk load, for technical premiums.
        tolerance : float
            As in `Portfolio.risk`. Chances get the tolerance of VaR.
        client : dask.distributed.Client, optional
            As in `Portfolio.risk`.

        Returns
        -------
        xarray.Dataset
            Each is (..., cover), and has an "_error" beside it if any cover's is simulated:

            - "expected_loss": what it pays in a period, on average;
            - "attachment_probability": that it pays something in a period;
            - "exhaustion_probability": that it pays all it can in a period or, with no end to
              the reinstatements, that some loss takes the whole limit;
            - "pure_premium": the premium which, with those expected for reinstatements, equals
              the expected loss;
            - "capital_saved" (..., kappa, cover): the fall in TVaR that it adds to those before.
              It is NaN if both TVaRs are infinite.

            With a distortion there are also:

            - "technical_premium": as the pure one, with the distortion's prices for the means;
            - "rate_on_line": that over the placed share of the limit; NaN without a limit;
            - "margin_per_capital" (..., kappa, cover): all the premiums expected, less the
              expected loss, for each unit of capital saved.

            If any cover has a quoted ``premium``, there are also, with NaN for the others:

            - "premium": the quote;
            - "cost": the quote and its expected reinstatements, less the expected loss;
            - "cost_per_capital" (..., kappa, cover): that for each unit of capital saved.

        Examples
        --------
        >>> from scipy import stats
        >>> import pymc_mpmrf as mp
        >>> portfolio = mp.Portfolio(mp.Tree([], ["a"]), 2, 0, stats.expon(scale=10))
        >>> book = portfolio.reinsure(mp.Cover(attachment=10, per="claim"))
        >>> round(book.summary()["expected_loss"].item(), 3)
        7.358
        """
        accuracy, levels = Accuracy(tolerance), flat_list(kappa, "kappa", below=1)
        distortion = None if distortion is None else checked(distortion)
        with on_cluster(client):
            return prices.summary(self._left, self.covers, levels, accuracy, distortion)

    def __repr__(self) -> str:
        return "\n".join(["<Book>", *(f"{name}: {text}" for name, text in terms_of(self).items())])


def with_cache(source: Insurable) -> Position:
    """Wrap the losses in a `Position`, which caches each VaR and TVaR that it computes."""
    return Position(source._holding)


def steps_of(book: Book) -> list[dict[str, Cover]]:
    """A book's covers by name, grouped in order: each tower together, and other covers alone."""
    named = iter(book.covers.items())
    return [dict(islice(named, len(stage))) for stage in stages(book._left[-1].programme.clauses)]


def terms_of(book: Book) -> dict[str, str]:
    """Each cover's terms in words, by name. A tower's later layers are "beside" its first."""
    return {
        name: f"{cover}, beside {next(iter(step))}" if n else f"{cover}"
        for step in steps_of(book)
        for n, (name, cover) in enumerate(step.items())
    }


def holding_of(source: Insurable) -> Holding:
    return source._holding
